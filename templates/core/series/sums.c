/* ---- Evaluating a series ----
 * One log for each time, one exp for each generator, and Horner's rule along each chain. The same
 * code runs on `width` = 1 vector or BLOCK of them, and on times or sets in the lanes. */
#include "series.h"

#define EXP_RANGE 708 /* of vec_exp_in_range */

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

INLINE void raise_generators(series *w, const int width, int needs_log, const vec *t,
                             double log_range) {
    for (int b = 0; needs_log && b < width; b++) w->log_t[b] = vec_log(t[b]);
    for (int g = 0; g < w->set.generators; g++)
        if (w->is_live[g]) raise_time(w, width, t, log_range, w->set.generator[g], w->base[g]);
}

/* The sums of row i go to out + i stride. Unless `ahead` is 0, the lines that far on are fetched:
 * between the sums, where the arithmetic hides the wait. */
INLINE void sum_chains(series *w, const int width, const vec *coefficients, int rows, double *out,
                       size_t stride, size_t ahead) {
    vec s[BLOCK], sum[BLOCK], carried[BLOCK];
    ACROSS(s[b] = w->base[main_generator(w)][b]);
    for (int i = 0; i < rows; i++, coefficients += w->set.count, out += stride) {
        if (ahead) fetch_block(out + ahead);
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
        ACROSS(vec_store(out + b * LANES, sum[b]));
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
    raise_generators(w, width, w->needs_log || what != VALUES, t, log_range);
    for (int pass = what > 0; pass <= (what != VALUES); pass++)
        sum_chains(w, width, pass ? w->slopes : w->values, pass ? w->states : w->unknowns,
                   (double *)(pass ? w->du : w->u), BLOCK * LANES, 0);
    if (what == VALUES) return;

    for (int i = 0; i < w->states; i++) {
        const exponent order = derivative_order(w, what, i);
        const vec *divisor = what == CAPUTO ? lift_of(w, i) : w->lift[i];
        if (divisor == w->lift[i]) raise_time(w, width, t, log_range, order, w->lift[i]);
        ACROSS(w->du[i][b] /= divisor[b]);
    }
    if (what == CAPUTO) subtract_rates(w, width, t);
}

INTERNAL void evaluate_block(series *w, int what, const vec *t, double log_range) {
    if (!is_resummed(w)) {
        evaluate(w, BLOCK, what, t, log_range);
        return;
    }
    if (w->resummed.unit.value != 1)
        for (int b = 0; b < BLOCK; b++) w->log_t[b] = vec_log(t[b]);
    raise_time(w, BLOCK, t, log_range, w->resummed.unit, w->base[0]);
    divide_block(w, w->base[0]);
}

/* The plain sums at a block of times, straight into the rows of y. */
INTERNAL void sum_block(series *w, const vec *t, double log_range, double *y, size_t stride,
                        size_t ahead) {
    raise_generators(w, BLOCK, w->needs_log, t, log_range);
    sum_chains(w, BLOCK, w->values, w->states, y, stride, ahead);
}

INTERNAL void evaluate_vector(series *w, int what, vec t, double log_range) {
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
    if (w->is_tabled && sum_by_table(w, what, t)) {
        if (what == CAPUTO) subtract_rates(w, 1, &times);
        return;
    }
    pack(w, what);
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
