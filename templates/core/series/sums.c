/* ---- Evaluating a series ----
 * One log for each time, one exp for each generator, and Horner's rule along each chain. The same
 * code runs on `width` = 1 vector or BLOCK of them, and on times or sets in the lanes. */
#include "series.h"

#define LOG_OF_TINY 35
#define LOG_OF_LARGEST 710
#define EXP_RANGE 708 /* of vec_exp_in_range */
#define SURVEYED 512  /* times checked at once; one that is out of the ordinary slows only these */
#define LINE 8        /* doubles in a line of the cache */

/* A bound on |log t| from TINY_TIME to `latest`. Within it, exp needs no guard. */
INLINE double log_range_to(double latest) {
    return latest < 1 / TINY_TIME ? LOG_OF_TINY : LOG_OF_LARGEST;
}

INLINE void raise_time(const series *w, const int width, const vec *t, double log_range,
                       exponent power, vec *out) {
    if (power.value == 1) {
        ACROSS(out[b] = t[b]);
    } else if (fabs(power.value) * log_range <= EXP_RANGE) {
        for (int b = 0; b < width; b++) out[b] = vec_exp_in_range(w->log_t[b] * power.value);
    } else {
        for (int b = 0; b < width; b++) out[b] = vec_exp(w->log_t[b] * power.value);
    }
}

INLINE void sum_chains(series *w, const int width, const vec *coefficients, int rows,
                       vec (*out)[BLOCK]) {
    vec s[BLOCK], sum[BLOCK], carried[BLOCK];
    ACROSS(s[b] = w->base[main_generator(w)][b]);
    for (int i = 0; i < rows; i++, coefficients += w->set.count) {
        ACROSS(carried[b] = splat(0));
        for (const horner_run *run = w->runs + i * w->chains;; run++) {
            const vec *first = coefficients + run->first, *next = first + run->length - 1;
            ACROSS(sum[b] = *next);
            while (next != first) {
                const vec coefficient = *--next;
                ACROSS(sum[b] = sum[b] * s[b] + coefficient);
            }
            ACROSS(sum[b] += carried[b]);
            if (run->has_parked) ACROSS(sum[b] += w->parked[run->chain][b]);
            if (!run->chain) break;
            const chain *x = &w->chain[run->chain];
            ACROSS(carried[b] = sum[b] * w->base[x->via][b]);
            if (run->parks == IS_CARRIED) continue;
            if (run->parks == JOINS_PARKED) ACROSS(carried[b] += w->parked[x->parent][b]);
            ACROSS((w->parked[x->parent][b] = carried[b], carried[b] = splat(0)));
        }
        ACROSS(out[i][b] = sum[b]);
    }
}

/* A series knows a delayed value only while that lies in the history. Later it is NaN. */
INLINE void recall_history(series *w, int b, vec t) {
    for (int k = 0; k < w->model->delayed_values; k++) {
        const delayed_entry *x = &w->model->delayed[k];
        const vec early =
            x->component < 0 ? splat(0) : w->c[w->model->component[x->component].initial];
        w->now.delayed[k].v[b] = vec_select(WHERE(t <= w->c[x->delay]), early, splat((double)NAN));
    }
}

/* du <- du - f(t, u) */
static void subtract_rates(series *w, int width, const vec *t) {
    w->now.width = width < SPAN ? width : SPAN;
    for (int first = 0; first < width; first += SPAN) {
        for (int b = 0; b < w->now.width; b++) {
            w->now.t.v[b] = t[first + b] + w->model->start;
            for (int i = 0; i < w->unknowns; i++)
                w->point[component_of(w, i)].v[b] = w->u[i][first + b];
            recall_history(w, b, t[first + b]);
        }
        w->model->time_values(&w->now);
        w->model->rates(&w->now, w->point, w->f);
        for (int i = 0; i < w->states; i++)
            for (int b = 0; b < w->now.width; b++)
                w->du[i][first + b] -= w->f[top_component(w, i)].v[b];
    }
}

/* Leaves the sum in u, and what else is asked for in du. |log t| <= log_range. */
INLINE void evaluate(series *w, const int width, int what, const vec *t, double log_range) {
    if (w->needs_log || what != VALUES)
        for (int b = 0; b < width; b++) w->log_t[b] = vec_log(t[b]);
    for (int g = 0; g < w->set.generators; g++)
        if (w->is_live[g]) raise_time(w, width, t, log_range, w->set.generator[g], w->base[g]);
    for (int pass = what > 0; pass <= (what != VALUES); pass++)
        sum_chains(w, width, pass ? w->slopes : w->values, pass ? w->states : w->unknowns,
                   pass ? w->du : w->u);
    if (what == VALUES) return;

    for (int i = 0; i < w->states; i++) {
        const exponent order = derivative_order(w, what, i);
        const vec *divisor = what == CAPUTO ? lift_of(w, i) : w->lift[i];
        if (divisor == w->lift[i]) raise_time(w, width, t, log_range, order, w->lift[i]);
        ACROSS(w->du[i][b] /= divisor[b]);
    }
    if (what == CAPUTO) subtract_rates(w, width, t);
}

/* Of a resummed series, only the rational function's values come in blocks. */
INLINE int has_blocks(const series *w, int what) {
    return !is_resummed(w) || (w->resummed.is_in_time && what == VALUES);
}

static void evaluate_block(series *w, int what, const vec *t, double log_range) {
    if (!is_resummed(w)) {
        evaluate(w, BLOCK, what, t, log_range);
        return;
    }
    if (w->resummed.unit.value != 1)
        for (int b = 0; b < BLOCK; b++) w->log_t[b] = vec_log(t[b]);
    raise_time(w, BLOCK, t, log_range, w->resummed.unit, w->base[0]);
    divide_block(w, w->base[0]);
}

static void evaluate_vector(series *w, int what, vec t, double log_range) {
    if (!is_resummed(w)) {
        evaluate(w, 1, what, &t, log_range);
        return;
    }
    resum(w, what, t);
    if (what == CAPUTO) subtract_rates(w, 1, &t);
}

/* The sum of coefficient * t^(exponent - lowered), term by term. At 0 it may be infinite. */
static vec sum_terms(const series *w, const vec *coefficients, exponent lowered, double t) {
    vec regular = splat(0), singular = splat(0);
    for (int k = 0; k < w->set.count; k++) {
        const term *x = &w->set.terms[k];
        const exponent e = minus(x->power, lowered);
        const vec c = coefficients[x->slot];
        if (is_repeat(&w->set, x) || (t == 0 && e.key > 0)) continue;
        if (t == 0 && e.key < 0) singular += c * pow(TINY_TIME, e.value); /* the lowest decides */
        else regular += vec_select(WHERE(c == 0.0), c, c * (e.key ? pow(t, e.value) : 1));
    }
    return vec_select(WHERE(singular == 0.0), regular, singular * HUGE_VAL);
}

/* As evaluate_vector, for one time that may be 0 or tiny. A resummed series starts as it does. */
INTERNAL void evaluate_time(series *w, int what, double t) {
    for (int i = 0; what == CAPUTO && t < TINY_TIME && i < w->states; i++)
        if (w->linear[i].singular) t = TINY_TIME; /* a singular term has only a limit at 0 */
    const vec times = splat(t);
    if (t >= TINY_TIME || (t > 0 && what == VALUES && is_resummed(w))) {
        evaluate_vector(w, what, times, log_range_to(t));
        return;
    }
    for (int i = 0; i < w->unknowns; i++) {
        const int at = i * w->set.count;
        w->u[i][0] = sum_terms(w, w->values + at, derivative_order(w, 0, i), t);
        if (what != VALUES && i < w->states)
            w->du[i][0] = sum_terms(w, w->slopes + at, derivative_order(w, what, i), t);
    }
    if (what == CAPUTO) subtract_rates(w, 1, &times);
}

/* Returns 0 if a time is negative or not finite. */
INTERNAL int survey(timetable *times, double origin, const double *t, size_t count) {
    timetable found = {t, origin, count, count, 0, DBL_MAX, 0, NULL};
    vec earliest = splat(DBL_MAX), latest = splat(0);
    for (size_t start = 0, end; start < count; start = end) {
        end = count - start < SURVEYED ? count : start + SURVEYED;
        size_t j = start;
        vec low = earliest, high = latest, poison = splat(0);
        for (; j + LANES <= end; j += LANES) {
            const vec x = vec_load(t + j) - origin;
            low = vec_select(WHERE(x < low), x, low);
            high = vec_select(WHERE(x > high), x, high);
            poison += x - x;
        }
        if (any(WHERE(low < TINY_TIME) | WHERE(poison != 0.0))) j = start; /* look one by one */
        else earliest = low, latest = high;
        for (; j < end; j++) {
            const double x = t[j] - origin;
            if (!(x >= 0 && x <= DBL_MAX)) return 0;
            if (x > 0) found.earliest = smaller(found.earliest, x);
            found.latest = larger(found.latest, x);
            if (x >= TINY_TIME) continue;
            if (j < found.first_tiny) found.first_tiny = j;
            found.past_tiny = j + 1;
        }
    }
    for (int l = 0; l < LANES; l++) found.earliest = smaller(found.earliest, LANE(earliest, l));
    found.latest = larger(found.latest, largest_lane(latest));
    *times = found;
    return 1;
}

/* Lane l of the results is set l's value at one time. */
static void store_sets(const series *w, vec (*results)[BLOCK], int b, size_t sets, double *y,
                       size_t stride) {
    for (size_t l = 0; l < sets; l++)
        for (int i = 0; i < w->states; i++, y += stride) *y = LANE(results[i][b], l);
}

/* A single set, with its times in the lanes. */
static void tabulate_times(series *w, int what, const timetable *times, double log_range, double *y,
                           size_t stride) {
    const double *const t = times->t;
    const size_t count = times->count;
    enum { STEP = BLOCK * LANES, AHEAD = 2 * STEP };
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + STEP <= count && has_blocks(w, what); j += STEP) {
        /* Unless the results' lines are fetched early, every other store queues behind them. */
        for (int i = 0; i < w->states && j + AHEAD + STEP <= count; i++)
            FOR_UNROLLED (int n = 0; n < STEP; n += LINE) PREFETCH(y + i * stride + j + AHEAD + n);
        vec block[BLOCK];
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] = vec_load(t + j + b * LANES);
        if (times->copy) { /* here the arithmetic hides the cost of the memory */
            if (j + AHEAD + STEP <= count)
                FOR_UNROLLED (int n = 0; n < STEP; n += LINE) PREFETCH(times->copy + j + AHEAD + n);
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(times->copy + j + b * LANES, block[b]);
        }
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] -= times->origin;
        evaluate_block(w, what, block, log_range);
        for (int i = 0; i < w->states; i++)
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(y + i * stride + j + b * LANES, results[i][b]);
    }
    if (times->copy) memcpy(times->copy + j, t + j, (count - j) * sizeof *t);
    for (; j < count; j += LANES) {
        evaluate_vector(w, what, vec_load_some(t + j, count - j) - times->origin, log_range);
        for (int i = 0; i < w->states; i++)
            vec_store_some(y + i * stride + j, results[i][0], count - j);
    }
}

/* Several sets in the lanes, and one time in each vector. */
static void tabulate_sets(series *w, int what, const timetable *times, double log_range,
                          size_t sets, double *y, size_t stride) {
    const double *const t = times->t;
    const size_t count = times->count;
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + BLOCK <= count && has_blocks(w, what); j += BLOCK) {
        vec block[BLOCK];
        for (int b = 0; b < BLOCK; b++) block[b] = splat(t[j + b] - times->origin);
        evaluate_block(w, what, block, log_range);
        for (int b = 0; b < BLOCK; b++) store_sets(w, results, b, sets, y + j + b, stride);
    }
    for (; j < count; j++) {
        evaluate_vector(w, what, splat(t[j] - times->origin), log_range);
        store_sets(w, results, 0, sets, y + j, stride);
    }
}

/* Fills y[set][state][time] for the sets that are loaded. Tiny times are then done again. */
INTERNAL void tabulate(series *w, int what, const timetable *times, size_t sets, double *y,
                       size_t stride) {
    const double range = log_range_to(times->latest);
    if (sets == 1) tabulate_times(w, what, times, range, y, stride);
    else tabulate_sets(w, what, times, range, sets, y, stride);
    for (size_t j = times->first_tiny; j < times->past_tiny; j++) {
        const double t = times->t[j] - times->origin;
        if (t >= TINY_TIME) continue;
        evaluate_time(w, what, t);
        /* A state leaps just after the start. */
        for (int i = 0; t == 0 && w->model->has_leaps && i < w->states; i++)
            w->u[i][0] = row(w, i)[0];
        store_sets(w, what == VALUES ? w->u : w->du, 0, sets, y + j, stride);
    }
}

/* The tanh-sinh rule, whose nodes crowd towards both ends: a residual is singular at 0, and rises
 * like a high power of t at the far end. */
INTERNAL void make_quadrature(series *w) {
    enum { NODES_BELOW = 97 }; /* the middle; with this spacing the first is near 1e-14 */
    const double spacing = 1. / 32;
    for (int n = 0; n < QUADRATURE_NODES && !w->has_quadrature; n++) {
        const double x = (n - NODES_BELOW) * spacing, node = 1 / (1 + exp(-PI * sinh(x)));
        w->quadrature[n][0] = node;
        w->quadrature[n][1] = spacing * PI * cosh(x) * node * (1 - node);
    }
    w->has_quadrature = 1;
}

INTERNAL void integrate_square(series *w, double start, double end, size_t sets, double *integral) {
    make_quadrature(w);
    for (size_t n = 0; n < sets * w->states; n++) integral[n] = 0;
    for (int n = 0; n < QUADRATURE_NODES; n++) {
        evaluate_time(w, CAPUTO, start + (end - start) * w->quadrature[n][0]);
        for (int i = 0; i < w->states; i++) {
            const vec part = w->du[i][0] * w->du[i][0] * ((end - start) * w->quadrature[n][1]);
            for (size_t l = 0; l < sets; l++) integral[l * w->states + i] += LANE(part, l);
        }
    }
}
