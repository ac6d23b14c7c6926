#include "watches.h"

#define RESOLUTION 1e-3 /* a tail this small shows every feature, so the error test can take over */
#define NOISY 100       /* an argument that moves by fewer roundings than this is still */
#define POWER_SPAN 24   /* of the log of a power over one step: ten decades, which the nodes show */
#define DEEP_DIP 16     /* the factor by which a root's argument may fall below its samples */
#define POLE_STEP 1e3   /* tolerances by which no minute step may move a state */
#define ROOT_SLACK 100  /* tolerances, as promised, by which a root's argument may be below 0 */

INTERNAL void lay_out_watches(watches *w, const hamc_model *model, arena *memory) {
    TAKE(memory, w->start, model->watches);
    TAKE(memory, w->peak, model->watches);
    TAKE(memory, w->slack, model->watches);
    TAKE(memory, w->any_slack, model->watches);
}

INTERNAL void start_watches(watches *w, const hamc_model *model) {
    for (int k = 0; k < model->watches; k++) w->peak[k] = 0, w->any_slack[k] = HUGE_VAL;
}

INLINE double exponent_of_watch(const solution *s, int k) {
    return constant(s, s->model->watch[k].exponent);
}

static int is_resolved(const watches *w, const solution *s, int k) {
    const nodal *value = &s->nodes.value[k];
    nodal legendre;
    transform(&legendre, s->rule.to_legendre, value);
    const double start = w->start[k], most = RESOLUTION * largest(value) + TINY;
    const double jump = fabs(start) <= DBL_MAX ? fabs(at_start(&legendre) - start) : 0;
    return !(tail(&legendre) > most || jump > NODES * most);
}

/* A root is all but a kink where its argument dips towards 0 and comes back. */
static int has_no_dip(const nodal *argument, const nodal *legendre, double low) {
    const double least = lowest(argument);
    if (least <= 0 || low > least / DEEP_DIP) return 1;
    if (least == argument->at[LAST]) return slope_at(legendre, 1) <= 0;
    if (least > argument->at[LAST] || least < argument->at[0]) return 0;
    return slope_at(legendre, -1) >= 0 || at_start(legendre) <= least;
}

/* Its argument has these coefficients, and stays between `low` and `high`. */
static int power_is_seen(const watches *w, const solution *s, int k, const nodal *legendre,
                         double low, double high) {
    const double p = exponent_of_watch(s, k), size = largest(&s->nodes.value[k]);
    if (p >= 0 && p <= TAME_POWER)
        return p == floor(p) || has_no_dip(&s->nodes.argument[k], legendre, low);
    if (size > TINY && size <= DBL_MAX) return is_resolved(w, s, k);
    /* It underflows or overflows at the nodes. Between them it must too, or else change slowly. */
    const double near = p * log(larger(larger(low, -high), 0)), far = p * log(larger(high, -low));
    return larger(near, far) < log(TINY) || smaller(near, far) > -log(TINY)
           || fabs(far - near) <= POWER_SPAN;
}

static int is_seen(const watches *w, solution *s, int k) {
    const hamc_model *model = s->model;
    const watch_entry *watch = &model->watch[k];
    nodal legendre;
    if (watch->kind == BY_VALUE && is_resolved(w, s, k)) return 1;
    transform(&legendre, s->rule.to_legendre, &s->nodes.argument[k]);
    const double spread = radius(&legendre);
    const double low = legendre.at[0] - spread, high = legendre.at[0] + spread;
    if (!(spread <= DBL_MAX)) return 1; /* the part that overflows has a watch of its own */
    if (watch->kind == BY_POWER && power_is_seen(w, s, k, &legendre, low, high)) return 1;
    if (watch->kind == BY_SATURATION
        && (high < watch->low || low > watch->high || high - low <= watch->span))
        return 1;
    const nodal *rounding = &rounding_in(&s->nodes)[model->components + model->switches + k];
    return spread <= NOISY * DBL_EPSILON * lowest(rounding);
}

INTERNAL outcome check_watches(const watches *w, solution *s, int is_timed) {
    if (is_minute(s)) return SOLVED;
    for (int k = 0; k < s->model->watches; k++)
        if (s->model->watch[k].is_timed == is_timed && !is_seen(w, s, k)) return UNRESOLVED;
    return SOLVED;
}

/* The iteration takes the root of any negative number for 0. Once it has converged, only an argument
 * within its own error of 0 may be negative, unless the term is switched off. */
INTERNAL outcome check_roots(watches *w, solution *s) {
    const hamc_model *model = s->model;
    int culprit = -1;
    for (int k = model->watches - 1; k >= 0; k--) {
        const nodal *argument = &s->nodes.argument[k];
        if (model->watch[k].kind != BY_POWER) continue;
        const double p = exponent_of_watch(s, k);
        if (p == floor(p)) continue;
        const double share = DBL_EPSILON + (model->watch[k].is_timed ? 0 : s->tolerance.rtol);
        w->slack[k] = ROOT_SLACK * share * larger(w->peak[k], largest(argument));
        if (lowest(argument) < -w->slack[k]) culprit = k;
    }
    if (culprit < 0) return SOLVED;
    s->nodes.now.slack = w->slack;
    model->time_values(&s->nodes.now);
    model->rates(&s->nodes.now, s->step.u, s->spare);
    s->nodes.now.slack = w->any_slack;
    if (is_finite(s->spare, model->components)) return SOLVED;
    s->fault.culprit = model->switches + culprit;
    return UNDEFINED;
}

INTERNAL void advance_watches(watches *w, const solution *s) {
    for (int k = 0; k < s->model->watches; k++) {
        const double size = fabs(s->nodes.argument[k].at[LAST]);
        w->start[k] = s->nodes.value[k].at[LAST];
        if (size > w->peak[k] && size <= DBL_MAX) w->peak[k] = size;
    }
}

/* One that has just become so is preferred. */
INTERNAL int find_undefined(const watches *w, solution *s) {
    int culprit = HAMC_NO_CULPRIT;
    inspect_view(&s->nodes);
    for (int k = 0; k < s->model->watches; k++) {
        if (is_finite(&s->nodes.value[k], 1)) continue;
        if (fabs(w->start[k]) <= DBL_MAX) return s->model->switches + k;
        if (culprit == HAMC_NO_CULPRIT) culprit = s->model->switches + k;
    }
    return culprit;
}

/* The first power with an exponent in (low, high) whose argument has all but vanished, or -1. */
static int find_vanishing(const watches *w, const solution *s, double low, double high) {
    for (int k = 0; k < s->model->watches; k++) {
        const double p = s->model->watch[k].kind == BY_POWER ? exponent_of_watch(s, k) : high;
        if (!(p > low && p < high)) continue;
        if (pow(fabs(w->start[k]), 1 / p) < RESOLUTION * w->peak[k]) return k;
    }
    return -1;
}

INTERNAL int is_root_vanishing(const watches *w, const solution *s) {
    return find_vanishing(w, s, 0, 1) >= 0;
}

INTERNAL int find_pole(const watches *w, const solution *s) {
    const int k = find_vanishing(w, s, -HUGE_VAL, 0);
    return k < 0 ? HAMC_NO_CULPRIT : s->model->switches + k;
}

/* So near to a pole, the rounding of its distance would excuse a step across it. */
INTERNAL outcome check_poles(const watches *w, solution *s, double calm_rate) {
    if (s->step.length > 0x1p-36 * s->at.offset || find_pole(w, s) == HAMC_NO_CULPRIT)
        return SOLVED;
    for (int i = 0; i < s->model->components; i++) {
        const double most = s->tolerance.atol + s->tolerance.rtol * s->components[i].peak;
        if (largest(&s->step.f[i]) * s->step.gain[i] <= POLE_STEP * most) continue;
        if (largest(&s->step.f[i]) <= calm_rate / RESOLUTION) continue;
        s->fault.culprit = find_pole(w, s);
        return UNDEFINED;
    }
    return SOLVED;
}
