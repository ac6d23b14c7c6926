#include "collocation.h"
#include "../evaluate.h"

#define STAGES HAMC_STAGES
#define SETTLED 1e-12 /* of a state's size: far below the changes that the optimiser compares */
#define STALLED 1e-9  /* likewise, for an iteration that rounding keeps from going further */
#define NOISE 1e-4    /* in a stall, a state counts as this share of the largest at the least */
#define SLOW 0.1      /* a contraction past which a new Jacobian costs less than the iterations */
#define DIVERGING 0.8 /* and past which fixed-point iteration would use up all its iterations */
#define SMALL 8       /* so many implicit unknowns cost less to factor than to iterate */
#define MOST_NEWTON 16
#define MOST_FIXED_POINT 100

/* One interval, with its nodes in the order of time. */
typedef struct {
    const hamc_collocation *task;
    size_t first;
    moment now;
    vec *c;
    nodal *y, *f, *dy, *df;
    double (*past)[STAGES], (*own)[STAGES][STAGES]; /* by unknown: y = past + own f */
    double (*step)[STAGES];
    double *sums, *latest; /* by unknown: of weights times f so far, and the last value */
    int *implicit, implicits, *pivots;
    double *matrix, *side;
} interval;

static size_t lay_out_interval(const hamc_collocation *task, interval *at, char *base) {
    const hamc_model *model = task->model;
    arena memory = {base, 0};
    size_t rows = 0;
    for (int k = 0; k < task->unknowns; k++) rows += task->unknown[k].is_implicit ? STAGES : 0;
    TAKE(&memory, at->c, model->constants);
    TAKE(&memory, at->now.timed, model->timed_parts);
    TAKE(&memory, at->y, model->components);
    TAKE(&memory, at->f, model->components);
    TAKE(&memory, at->dy, model->components);
    TAKE(&memory, at->df, model->components);
    TAKE(&memory, at->past, task->unknowns);
    TAKE(&memory, at->own, task->unknowns);
    TAKE(&memory, at->step, task->unknowns);
    TAKE(&memory, at->sums, task->unknowns);
    TAKE(&memory, at->latest, task->unknowns);
    TAKE(&memory, at->implicit, task->unknowns);
    TAKE(&memory, at->pivots, rows);
    TAKE(&memory, at->side, rows);
    TAKE(&memory, at->matrix, rows * rows);
    return memory.used;
}

/* The lanes past the last node repeat it. */
static void load_nodes(nodal *to, const double *from) {
    fill(to, from[STAGES - 1]);
    memcpy(to->at, from, STAGES * sizeof *from);
}

static void split_kernel(interval *at, int k) {
    const hamc_collocation *task = at->task;
    const double *kernel = task->unknown[k].kernel, *w = task->weights;
    const double *f = task->f + (size_t)task->unknown[k].component * task->nodes;
    const size_t first = at->first, size = kernel ? task->nodes : STAGES;
    const size_t down = task->is_backward ? 1 : size, across = task->is_backward ? size : 1;
    const size_t from = task->is_backward ? first + STAGES : 0;
    const size_t until = task->is_backward ? task->nodes : first;
    const double *block = kernel ? kernel + first * (size + 1) : task->local;
    double past[STAGES] = {0};
    for (size_t j = from; kernel && j < until; j++)
        FOR_UNROLLED (size_t i = 0; i < STAGES; i++)
            past[i] += kernel[(first + i) * down + j * across] * (w[j] * f[j]);
    for (size_t i = 0; i < STAGES; i++) {
        at->past[k][i] = task->unknown[k].initial + (kernel ? past[i] : at->sums[k]);
        for (size_t j = 0; j < STAGES; j++)
            at->own[k][i][j] = block[i * down + j * across] * w[first + j];
    }
}

/* I - own J, by Gauss's elimination with partial pivoting. */
static void factor_newton(interval *at) {
    const hamc_unknown *unknown = at->task->unknown;
    const size_t count = (size_t)at->implicits, n = count * STAGES;
    double *a = at->matrix;
    for (size_t q = 0; q < count; q++) {
        nodal *direction = &at->dy[unknown[at->implicit[q]].component];
        fill(direction, 1);
        at->task->model->rate_changes(&at->now, at->y, at->dy, at->df);
        fill(direction, 0);
        for (size_t p = 0; p < count; p++)
            for (size_t j = 0; j < STAGES; j++) {
                const double slope = at->df[unknown[at->implicit[p]].component].at[j];
                for (size_t i = 0; i < STAGES; i++)
                    a[(p * STAGES + i) * n + q * STAGES + j] =
                        (p == q && i == j)
                        - (isfinite(slope) ? at->own[at->implicit[p]][i][j] * slope : 0);
            }
    }
    for (size_t k = 0; k < n; k++) {
        size_t best = k;
        for (size_t i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
        at->pivots[k] = (int)best;
        for (size_t j = k; best != k && j < n; j++) {
            const double kept = a[k * n + j];
            a[k * n + j] = a[best * n + j], a[best * n + j] = kept;
        }
        a[k * n + k] = 1 / a[k * n + k];
        for (size_t i = k + 1; i < n; i++) {
            const double share = a[i * n + k] *= a[k * n + k];
            for (size_t j = k + 1; share != 0 && j < n; j++) a[i * n + j] -= share * a[k * n + j];
        }
    }
}

/* Turns the implicit unknowns' residuals into Newton's step. */
static void solve_newton(interval *at) {
    const size_t count = (size_t)at->implicits, n = count * STAGES;
    const double *a = at->matrix;
    double *x = at->side;
    for (size_t p = 0; p < count; p++)
        memcpy(x + p * STAGES, at->step[at->implicit[p]], sizeof *at->step);
    for (size_t k = 0; k < n; k++) {
        const double pivot = x[at->pivots[k]];
        x[at->pivots[k]] = x[k], x[k] = pivot;
        for (size_t i = k + 1; i < n; i++) x[i] -= a[i * n + k] * pivot;
    }
    for (size_t k = n; k-- > 0;) {
        const double found = x[k] *= a[k * n + k];
        for (size_t i = 0; i < k; i++) x[i] -= a[i * n + k] * found;
    }
    for (size_t p = 0; p < count; p++)
        memcpy(at->step[at->implicit[p]], x + p * STAGES, sizeof *at->step);
}

/* The largest step as a share of its state's size. The sizes are at least `floor` of the largest. */
static double step_size(const interval *at, double floor) {
    const hamc_collocation *task = at->task;
    double worst = 0, longest = 0, largest = DBL_MIN;
    for (int k = 0; k < task->unknowns; k++) {
        const double *y = at->y[task->unknown[k].component].at;
        double size = DBL_MIN + fabs(at->past[k][0]), step = 0;
        for (int i = 0; i < STAGES; i++) size += fabs(y[i]), step += fabs(at->step[k][i]);
        worst = larger(worst, step / size);
        longest = larger(longest, step / size > STALLED ? step : 0),
        largest = larger(largest, size);
    }
    return floor > 0 ? smaller(worst, longest / (floor * largest)) : worst;
}

/* From the last values before the interval. On success f belongs to y. */
static int iterate(interval *at, int uses_newton) {
    const hamc_collocation *task = at->task;
    const hamc_unknown *unknown = task->unknown;
    double last = HUGE_VAL;
    int is_stale = uses_newton;
    for (int k = 0; k < task->unknowns; k++) fill(&at->y[unknown[k].component], at->latest[k]);
    task->model->rates(&at->now, at->y, at->f);
    for (int n = 0; n < (uses_newton ? MOST_NEWTON : MOST_FIXED_POINT); n++) {
        if (is_stale) factor_newton(at);
        for (int k = 0; k < task->unknowns; k++)
            for (int i = 0; i < STAGES; i++) {
                double sum = at->past[k][i] - at->y[unknown[k].component].at[i];
                FOR_UNROLLED (int j = 0; j < STAGES; j++)
                    sum += at->own[k][i][j] * at->f[unknown[k].component].at[j];
                at->step[k][i] = sum;
            }
        if (uses_newton) solve_newton(at);
        for (int k = 0; k < task->unknowns; k++)
            for (int i = 0; i < STAGES; i++) at->y[unknown[k].component].at[i] += at->step[k][i];
        task->model->rates(&at->now, at->y, at->f);
        const double size = step_size(at, 0);
        if (size <= SETTLED) return 1;
        if (!isfinite(size)) return 0;
        if (n > STAGES && size > DIVERGING * last) { /* at first, changes spread along the states */
            if (step_size(at, NOISE) <= STALLED) return 1;
            if (!uses_newton && n > 2 * STAGES) return 0;
        }
        is_stale = uses_newton && n > 1 && size > SLOW * last;
        last = size;
    }
    return 0;
}

static int solve_interval(interval *at) {
    const hamc_collocation *task = at->task;
    const size_t components = (size_t)task->model->components, bytes = STAGES * sizeof(double);
    load_nodes(&at->now.t, task->t + at->first);
    for (size_t i = 0; i < components; i++)
        load_nodes(&at->y[i], task->y + i * task->nodes + at->first);
    task->model->time_values(&at->now);
    for (int k = 0; k < task->unknowns; k++) split_kernel(at, k);
    if (!((at->implicits > SMALL && iterate(at, 0)) || iterate(at, 1))) return 0;
    for (size_t i = 0; i < components; i++) {
        memcpy(task->y + i * task->nodes + at->first, at->y[i].at, bytes);
        memcpy(task->f + i * task->nodes + at->first, at->f[i].at, bytes);
    }
    for (int k = 0; k < task->unknowns; k++) {
        const int i = task->unknown[k].component;
        for (size_t j = 0; j < STAGES; j++)
            at->sums[k] += task->weights[at->first + j] * at->f[i].at[j];
        at->latest[k] = at->y[i].at[task->is_backward ? 0 : STAGES - 1];
    }
    return 1;
}

HAMC_API size_t hamc_collocation_size(const hamc_collocation *task) {
    interval at;
    return lay_out_interval(task, &at, NULL) + ALIGNMENT;
}

HAMC_API int hamc_collocate(const hamc_collocation *task, void *scratch) {
    interval at = {.task = task};
    lay_out_interval(task, &at, aligned(scratch));
    at.now.c = at.c, at.now.width = (STAGES + LANES - 1) / LANES;
    bind_parameters(task->model, at.c, task->params, NULL, 0, 1, 0);
    memset(at.dy, 0, (size_t)task->model->components * sizeof *at.dy);
    for (int k = 0; k < task->unknowns; k++) {
        at.sums[k] = 0, at.latest[k] = task->unknown[k].initial;
        if (task->unknown[k].is_implicit) at.implicit[at.implicits++] = k;
    }
    for (size_t done = 0; done < task->nodes; done += STAGES) {
        at.first = task->is_backward ? task->nodes - STAGES - done : done;
        if (!solve_interval(&at)) return 0;
    }
    return 1;
}
