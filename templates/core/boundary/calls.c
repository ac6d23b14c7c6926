/* ---- The entry points for a boundary-value problem, and its workspace ---- */
#include "work.h"

#define MOST_INTERVALS 4096
#define POLE 1.001 /* the growth at one halving that shows a pole, or a logarithm */
#define FEWEST_INTERVALS 64
#define BYTES_FOR_FACTORS 0x1p28 /* and as many again for the past, if there is memory */

static void lay_out_piecewise(const workspace *w, piecewise *x, int count, arena *memory) {
    TAKE(memory, x->edge, count + 2);
    TAKE(memory, x->z, (count + 2) * w->problem->slots);
    TAKE(memory, x->u, (count + 1) * w->problem->fields);
}

static tableau *lay_out_tableaux(int count, int rows, int columns, int steps, arena *memory) {
    tableau *all, one = {(rows + LANES - 1) / LANES, columns, steps, NULL, NULL, NULL};
    TAKE(memory, all, count);
    for (int k = 0; k < count; k++) {
        TAKE(memory, one.entry, one.height * columns);
        TAKE(memory, one.row_scale, one.height);
        TAKE(memory, one.pivot, steps);
        if (all) all[k] = one;
    }
    return all;
}

static void lay_out_series(workspace *w, int order, arena *memory) {
    const boundary_problem *p = w->problem;
    const int room = order ? SERIES_ROOM : 0;
    piecewise spare;
    TAKE(memory, w->term, order + 1);
    for (int m = 0; m <= order; m++)
        lay_out_piecewise(w, memory->base ? &w->term[m] : &spare, SERIES_ROOM, memory);
    TAKE(memory, w->rows,
         (size_t)(p->of_conditions.rows + room * SPAN * p->of_residuals.rows) * order);
    TAKE(memory, w->auxiliary, SERIES_ROOM * w->model->states);
    TAKE(memory, w->sampled, (order + 1) * p->fields);
    TAKE(memory, w->coefficients, 3 * (order + 1));
    TAKE(memory, w->levels, order + 1);
    TAKE(memory, w->hbar, w->model->states);
    TAKE(memory, w->pairs, order + 1);
    lay_out_pade(&w->pade, order, memory);
}

static void lay_out_problem(workspace *w, const hamc_model *model, int order, arena *memory) {
    const boundary_problem *p = w->problem = model->boundary;
    const int n = model->states, d = p->slots, marks = p->held + p->landmarks;
    const double fits = BYTES_FOR_FACTORS / ((n * NODES + d) * n * (double)sizeof(nodal));
    const int count = (int)larger(FEWEST_INTERVALS + 4 * marks, smaller(MOST_INTERVALS, fits));
    const int remembered = (int)smaller(
        count, sqrt(2 * BYTES_FOR_FACTORS / (p->fields * NODES * (double)sizeof(nodal))));
    w->model = model, w->capacity = count, w->most_order = order, w->room_with_memory = remembered;
    TAKE(memory, w->c, model->constants);
    TAKE(memory, w->mark, marks);
    TAKE(memory, w->old_mark, marks);
    TAKE(memory, w->depth, p->fields);
    TAKE(memory, w->least, p->fields);
    TAKE(memory, w->integral, p->fields);
    TAKE(memory, w->condition_slope, d * (p->held + d));
    TAKE(memory, w->anchor_params, model->parameters);
    TAKE(memory, w->params_in_hand, model->parameters);
    TAKE(memory, w->input, p->fields + p->values);
    TAKE(memory, w->output, p->fields + n + model->outputs + 2 * p->roots + d * (1 + p->held + d));
    TAKE(memory, w->legendre, p->fields);
    TAKE(memory, w->column, n + d);
    TAKE(memory, w->numbers, p->fields + p->values + d);
    TAKE(memory, w->defect.condition, d);
    TAKE(memory, w->defect.jump, count * d);
    TAKE(memory, w->defect.equation, count * n);
    TAKE(memory, w->size, count * p->fields);
    TAKE(memory, w->error, count);
    TAKE(memory, w->body, count);
    TAKE(memory, w->jacobian, count * p->slopes);
    TAKE(memory, w->carried, (count + 1) * d);
    TAKE(memory, w->sides, (count + 1) * ((2 * d + LANES - 1) / LANES));
    TAKE(memory, w->past,
         (size_t)(p->may_have_memory * remembered * remembered / 2) * p->fields * NODES);
    w->local = lay_out_tableaux(count, n * NODES, n * NODES + d, n * NODES, memory);
    w->chain = lay_out_tableaux(count + 1, 2 * d, 2 * d + p->held, d, memory);
    piecewise *const all[] = {&w->x,     &w->step, &w->trial, &w->next,
                              &w->saved, &w->kept, &w->anchor};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++)
        lay_out_piecewise(w, all[i], count, memory);
    lay_out_series(w, order, memory);
}

HAMC_API size_t hamc_boundary_size(const hamc_model *model, int order) {
    workspace w;
    arena memory = {NULL, 0};
    if (order < 0 || order > HIGHEST_TERM) return 0;
    take(&memory, 1, sizeof w);
    lay_out_problem(&w, model, order, &memory);
    return memory.used + ALIGNMENT;
}

HAMC_API hamc_boundary *hamc_boundary_init(const hamc_model *model, int order, void *memory,
                                           size_t size) {
    const size_t needed = hamc_boundary_size(model, order);
    if (!memory || !needed || size < needed || !arithmetic_is_sound()) return NULL;
    arena room = {aligned(memory), 0};
    workspace *w = memset(take(&room, 1, sizeof *w), 0, sizeof *w);
    lay_out_problem(w, model, order, &room);
    make_gauss_rule(w);
    memset(w->input, 0, (size_t)(w->problem->fields + w->problem->values) * sizeof *w->input);
    memset(w->levels, 0, (size_t)(order + 1) * sizeof *w->levels);
    for (int m = 0; m <= order; m++) w->levels[m].level = m;
    for (int f = 0; f < w->problem->fields; f++) w->depth[f] = NONE;
    w->now.c = w->c, w->now.width = SPAN, w->order = NONE;
    return w;
}

HAMC_API const hamc_boundary_report *hamc_boundary_last_report(const hamc_boundary *work) {
    return &work->report;
}

INLINE int has_params(const workspace *w, const double *params) {
    return params || !w->model->parameters;
}

/* Sets w->earliest. Returns the latest time, or NaN if one is outside the interval. */
static double latest_of(workspace *w, const double *t, size_t times) {
    const double start = w->report.start, end = w->report.end;
    const double slack = end < HUGE_VAL ? 4 * DBL_EPSILON * fabs(end) : 0; /* an end such as 3*L */
    double latest = start;
    w->earliest = HUGE_VAL;
    for (size_t j = 0; j < times; j++) {
        if (!(t[j] >= start && t[j] <= end + slack && t[j] <= DBL_MAX)) return NAN;
        latest = t[j] > latest ? t[j] : latest;
        if (t[j] > start && t[j] < w->earliest) w->earliest = t[j];
    }
    for (int v = w->problem->held; v < w->problem->values; v++)
        if (w->problem->value[v].point != NONE)
            latest = fmax(latest, constant(w, w->problem->value[v].point));
    return latest;
}

/* Takes the times from j on as those in hand, and returns how many there are. */
static size_t at_times(workspace *w, const double *t, size_t j, size_t times) {
    for (size_t i = 0; i < NODES; i++) w->now.t.at[i] = t[j + i < times ? j + i : times - 1];
    return times - j < NODES ? times - j : NODES;
}

static void store_rows(const nodal *rows, int count, size_t some, double *y, size_t times) {
    for (int r = 0; r < count; r++) memcpy(y + r * times, rows[r].at, some * sizeof *y);
}

static void tabulate(workspace *w, const piecewise *x, const double *t, size_t times, double *y) {
    const int fields = w->problem->fields;
    sample(w, x, 0, t, times, y, times);
    if (!w->model->outputs) return;
    load_values(w, x, w->problem->values);
    for (size_t j = 0; j < times; j += NODES) {
        const size_t some = at_times(w, t, j, times);
        for (int f = 0; f < fields; f++)
            memcpy(w->input[f].at, y + f * times + j, some * sizeof *y);
        w->model->name_values(&w->now, w->input, w->output);
        store_rows(w->output, w->model->outputs, some, y + fields * times + j, times);
    }
}

/* A derivative that grows as the mesh closes in on the start is infinite there. */
static void mark_poles(workspace *w, const double *t, size_t times, double *y) {
    const double start = w->report.start;
    if (width(&w->x, 0) > ROOT_LIKE * (w->core - start)) return;
    sample(w, &w->kept, 0, &start, 1, w->numbers, 1);
    for (int f = w->model->states; f < w->problem->fields; f++)
        for (double *value = y + f * times; value < y + (f + 1) * times; value++)
            if (t[value - y - f * times] == start
                && fabs(*value) > larger(POLE * fabs(w->numbers[f]), w->least[f]))
                *value *= HUGE_VAL;
}

HAMC_API hamc_boundary_status hamc_boundary_solve(hamc_boundary *w,
                                                  const hamc_boundary_options *options,
                                                  const double *params, const double *t,
                                                  size_t times, double *y, double *error) {
    if (!w || !options || !has_params(w, params) || (times && (!t || !y)) || !rounds_to_nearest()
        || !(options->rtol >= 0 && options->rtol < 1 && options->atol >= 0
             && options->max_step >= 0))
        return HAMC_BOUNDARY_BAD_ARGUMENT;
    const size_t count = (size_t)(w->problem->fields + w->model->outputs) * times;
    w->order = NONE, w->report.factorisations = 0, w->report.error = NAN;
    w->atol = options->atol / larger(options->rtol, LEAST_TAIL), w->max_step = options->max_step;
    w->has_anchor &= options->continues != 0;
    hamc_boundary_status status = bind_problem(w, params);
    const double latest = status == HAMC_BOUNDARY_OK ? latest_of(w, t, times) : 0;
    if (latest != latest) status = HAMC_BOUNDARY_BAD_TIME;
    if (status == HAMC_BOUNDARY_OK) status = search(w, options, params, latest);
    if (!is_answer(status)) {
        for (size_t i = 0; i < count; i++) y[i] = NAN;
        for (size_t i = 0; i < count && error; i++) error[i] = NAN;
        return status;
    }
    w->report.intervals = w->x.count, w->report.cut = cut_of(&w->x), w->report.core = w->core;
    tabulate(w, &w->x, t, times, y);
    if (error) tabulate(w, &w->kept, t, times, error);
    for (size_t i = 0; i < count && error; i++) error[i] -= y[i];
    mark_poles(w, t, times, y);
    return status;
}

HAMC_API hamc_boundary_status hamc_boundary_expand(hamc_boundary *w, const double *params,
                                                   int order, const double *hbar) {
    if (!w || !has_params(w, params) || !hbar || order < 0 || order > w->most_order
        || !rounds_to_nearest())
        return HAMC_BOUNDARY_BAD_ARGUMENT;
    int is_known = w->order == order;
    for (int i = 0; i < w->model->parameters; i++) is_known &= constant(w, i) == params[i];
    if (!is_known) {
        const hamc_boundary_status status = bind_problem(w, params);
        w->order = NONE, w->has_anchor = 0;
        if (status != HAMC_BOUNDARY_OK) return status;
        if (w->has_memory) return HAMC_BOUNDARY_FRACTIONAL;
    }
    const hamc_boundary_status status = find_terms(w, order, hbar);
    w->report.intervals = w->term->count, w->report.cut = cut_of(w->term), w->report.core = w->core;
    return status;
}

INLINE int has_terms(const workspace *w) {
    return w && w->order != NONE && is_answer(w->plan_status);
}

HAMC_API hamc_boundary_status hamc_boundary_sum(hamc_boundary *w, int pade, const double *t,
                                                size_t times, double *y) {
    if (!has_terms(w) || (times && (!t || !y))) return HAMC_BOUNDARY_BAD_ARGUMENT;
    const boundary_problem *p = w->problem;
    if (isnan(latest_of(w, t, times))) return HAMC_BOUNDARY_BAD_TIME;
    for (int v = 0; v < p->values && w->model->outputs; v++) {
        const double at = point_of(w, p->value[v].point);
        fill(&w->now.t, at < HUGE_VAL ? at : cut_of(w->term));
        sample_sum(w, pade);
        w->input[p->fields + v] = w->input[p->value[v].field];
        if (at < w->report.start || at > w->report.end) fill(&w->input[p->fields + v], NAN);
    }
    for (size_t j = 0; j < times; j += NODES) {
        const size_t some = at_times(w, t, j, times);
        sample_sum(w, pade);
        w->model->name_values(&w->now, w->input, w->output);
        p->residuals(&w->now, w->input, w->output + w->model->outputs);
        store_rows(w->input, p->fields, some, y + j, times);
        store_rows(w->output, w->model->outputs + w->model->states, some, y + p->fields * times + j,
                   times);
    }
    return w->plan_status;
}

HAMC_API hamc_boundary_status hamc_boundary_squared_residual(hamc_boundary *w, int pade,
                                                             double start, double end,
                                                             double *integral) {
    if (!has_terms(w) || !integral) return HAMC_BOUNDARY_BAD_ARGUMENT;
    if (!(w->report.start <= start && start < end && end <= w->report.end))
        return HAMC_BOUNDARY_BAD_TIME;
    memset(integral, 0, (size_t)w->model->states * sizeof *integral);
    for (int k = 0; k < w->x.count; k++) {
        const double from = larger(start, w->x.edge[k]), to = smaller(end, w->x.edge[k + 1]);
        if (from >= to) continue;
        at_nodes(w, from, to);
        const int is_whole = !pade && to - from == width(&w->x, k);
        if (!is_whole) sample_sum(w, pade);
        w->problem->residuals(&w->now, is_whole ? w->x.u + k * w->problem->fields : w->input,
                              w->output);
        for (int i = 0; i < w->model->states; i++) {
            FOR_UNROLLED (int b = 0; b < SPAN; b++) w->output[i].v[b] *= w->output[i].v[b];
            integral[i] += (to - from) * weighted_sum(&w->weight, &w->output[i]);
        }
    }
    return w->plan_status;
}

HAMC_API const char *hamc_boundary_status_text(hamc_boundary_status status) {
    switch (status) {
    case HAMC_BOUNDARY_OK: return "ok";
    case HAMC_BOUNDARY_UNTRUSTED: return "the error may pass 100 times the tolerance";
    case HAMC_BOUNDARY_BAD_ARGUMENT: return "an argument is NULL or out of range";
    case HAMC_BOUNDARY_BAD_TIME: return "a point is outside the interval, or not finite";
    case HAMC_BOUNDARY_BAD_PARAMETER:
        return "a constant is not finite, the interval is empty, or an order is out of range";
    case HAMC_BOUNDARY_NOT_FOUND: return "found no solution";
    case HAMC_BOUNDARY_NOT_ISOLATED: return "found no solution that the conditions determine";
    case HAMC_BOUNDARY_BAD_OPERATOR:
        return "the operator and the conditions do not determine the terms";
    case HAMC_BOUNDARY_FRACTIONAL:
        return "the series of a boundary-value problem needs whole orders";
    }
    return "unknown status";
}
