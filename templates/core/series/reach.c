/* ---- An estimate of the error of a series, on the safe side ----
 * To first order the error e obeys D^a e = R + f'(u) e, where R is the residual. While |R| grows,
 *
 *     |e| <= sum_k |(t^a f')^k t^a R| / Gamma(a k + a + 1)
 *
 * The first term mostly does, within MARGIN. The later ones rule near an unstable equilibrium.
 * With a leap, b + c t^a stands for t^a. A lower derivative D^c e goes as t^-c e. */
#include "series.h"

#define MARGIN 16
#define GROWTH_TERMS 256 /* a sum that has not passed its peak by then is taken as infinite */
#define ROUNDING (4 * DBL_EPSILON)
#define FEW_SAMPLES 2
#define RESUMMED_SAMPLES 8 /* the residual of a rational function need not grow */
#define MANY_SAMPLES 32
#define STAGGER 0.3        /* keeps the samples off round times, where a residual may vanish */
#define SAMPLES_PER_SPAN 8 /* that a saturating function needs, to be followed */

/* The worst state's error, as a share of the state. */
INLINE vec worst_share(const series *w, const vec *error) {
    vec worst = splat(0);
    for (int i = 0; i < w->states; i++)
        worst = vec_max(worst, vec_abs(error[i]) / (vec_abs(w->u[i][0]) + DBL_MIN));
    return worst;
}

/* Of the integral that takes f to this unknown. */
INLINE double integral_order(const series *w, int i) {
    return w->order[state_of(w, i)].value - (i < w->states ? 0 : w->order[i].value);
}

/* That sum as a share of the state, from its first term; other lanes than `growing` keep that term.
 * It ends once each state's term is below the mean of those before. f' is held as it is now. */
static vec grown_share(series *w, const vec *lift, vec *part, mask growing) {
    vec *const sum = w->growth.sum;
    for (int i = 0; i < w->unknowns; i++) sum[i] = vec_abs(part[i]);
    for (int k = 1; k <= GROWTH_TERMS && any(growing); k++) {
        mask rises = WHERE(splat(k) < 2.0); /* two states may drive each other in turn */
        double gamma_step = 1;
        for (int i = 0; i < w->unknowns; i++) w->growth.change[component_of(w, i)].v[0] = part[i];
        w->model->rate_changes(&w->now, w->point, w->growth.change, w->f);
        for (int i = 0; i < w->unknowns; i++) {
            const int state = state_of(w, i);
            const double a = integral_order(w, i);
            if (!i || a != integral_order(w, i - 1)) gamma_step = pow(a * k + (a + 1) / 2, -a);
            const vec change = w->f[top_component(w, state)].v[0];
            part[i] = vec_select(growing, change * (w->linear[state].leap + lift[i] * gamma_step),
                                 splat(0));
            rises |=
                WHERE(vec_abs(part[i]) * (double)k > sum[i] + DBL_EPSILON * vec_abs(w->u[i][0]));
            sum[i] += vec_abs(part[i]);
        }
        growing &= rises;
    }
    return vec_select(growing, splat(HUGE_VAL), worst_share(w, sum));
}

/* Whether a switch or a pulse may lie between sample n, just evaluated, and those before it. The
 * second difference bounds how far a level or an argument strays between its samples. */
static mask may_hide_a_feature(series *w, int n) {
    mask may = {0};
    w->model->inspect(&w->now, w->point, w->seen);
    for (int k = 0; k < w->model->switches + w->model->watches; k++) {
        const watch_entry *watch =
            k < w->model->switches ? NULL : &w->model->watch[k - w->model->switches];
        const int is_by_value = watch && watch->kind == BY_VALUE;
        const vec x = w->seen[k + is_by_value * w->model->watches].v[0];
        const vec last = n > 0 ? w->earlier[k][0] : x, first = n > 1 ? w->earlier[k][1] : last;
        const vec bend = n > 1 ? vec_abs(x - 2.0 * last + first) : splat(0);
        const vec move = vec_max(vec_abs(x - last), vec_abs(last - first)) + bend;
        const vec low = vec_min(vec_min(x, last), first), high = vec_max(vec_max(x, last), first);
        const vec least = vec_max(low, -high); /* the nearest to 0, unless they straddle it */
        const mask dips = WHERE(least < bend) & WHERE(first != 0.0);
        w->earlier[k][1] = last;
        w->earlier[k][0] = x;
        if (w->model->delayed_values) may |= not_finite(x); /* past a delay, it is unknown */
        if (!watch) may |= dips | (WHERE(x >= 0.0) ^ WHERE(last >= 0.0));
        else if (is_by_value) may |= WHERE(bend > vec_max(high, -low)) & WHERE(first != 0.0);
        else if (watch->kind == BY_SATURATION)
            may |= WHERE(high + bend > watch->low) & WHERE(low - bend < watch->high)
                   & WHERE(move > watch->span / SAMPLES_PER_SPAN);
        else {
            const vec p = w->c[watch->exponent];
            const mask is_tame = WHERE(p >= 0.0) & WHERE(p <= TAME_POWER);
            may |= (is_tame & dips) | (~is_tame & WHERE(vec_abs(p) * move > least));
        }
    }
    const nodal *counts =
        w->seen + w->model->switches + 2 * w->model->watches + w->model->conditions;
    for (int k = 0; k < w->model->counts; k++) {
        if (!n) w->first_counts[k] = counts[k].v[0];
        may |= WHERE(counts[k].v[0] != w->first_counts[k]);
    }
    return may;
}

/* The first sample, just evaluated at t = 0. A leap may cross a level on its way there. */
static mask may_hide_at_the_start(series *w) {
    if (!w->model->has_leaps) return may_hide_a_feature(w, 0);
    for (int i = 0; i < w->states; i++) w->point[component_of(w, i)].v[0] = row(w, i)[0];
    const mask before = may_hide_a_feature(w, 0);
    for (int i = 0; i < w->states; i++) w->point[component_of(w, i)].v[0] = w->u[i][0];
    return before | may_hide_a_feature(w, 1);
}

static mask has_met_a_schedule(const series *w, double latest) {
    mask has = {0};
    const double start = w->model->start, end = start + latest;
    for (int k = 0; k < w->model->events; k++) {
        const event_entry *entry = &w->model->event[k];
        if (entry->kind == ON_CONDITION) continue;
        const vec from = w->c[entry->from];
        has |= entry->kind == PERIODIC  ? WHERE(from <= end)
               : entry->kind == AT_TIME ? WHERE(from > start) & WHERE(from <= end)
                                        : WHERE(from >= start) & WHERE(from < end);
    }
    return has;
}

/* The sets whose resummed values may lie near a pole. A single one has had its times in the lanes. */
static mask may_be_near_a_pole(series *w, const timetable *times, size_t sets) {
    if (w->resummed.is_in_time) return may_have_a_pole(w, times->latest);
    return sets > 1 ? w->resummed.strays : WHERE(splat(any(w->resummed.strays)) > 0.0);
}

/* The error over the tolerance, the worst of all states at a few times: more of them where the
 * model may change course unseen. It leaves the sums at the latest time in u, unless that is 0. */
INTERNAL vec estimate_doubt(series *w, const timetable *times, size_t sets, double tolerance) {
    vec *const lift = w->growth.lift, *const error = w->growth.part, share = splat(0);
    const int samples = w->model->timed_parts || w->model->switches ? MANY_SAMPLES
                        : is_resummed(w)                            ? RESUMMED_SAMPLES
                                                                    : FEW_SAMPLES;
    const int has_features = w->model->switches + w->model->watches > 0;
    mask crossed = w->model->events ? has_met_a_schedule(w, times->latest) : bits_of(splat(0));
    if (times->latest == 0 && !any(crossed)) return share;
    if (is_resummed(w)) crossed |= may_be_near_a_pole(w, times, sets);
    watch_for_poles(w, 0);
    for (int n = -has_features; n <= samples; n++) {
        /* 0 for the switches and watches, the earliest time, then evenly up to the latest. */
        const double t = n < 0 ? 0
                         : n   ? times->latest * ((n + STAGGER) / (samples + STAGGER))
                               : times->earliest;
        if (n == 0 && t >= 0.5 * times->latest) continue;
        evaluate_time(w, CAPUTO, t);
        if (has_features && n != 0)
            crossed |= n < 0 ? may_hide_at_the_start(w) : may_hide_a_feature(w, n);
        if (n < 0) continue;
        for (int i = 0; i < w->unknowns; i++) {
            const linear_part *part = &w->linear[state_of(w, i)];
            const int is_known = i < w->states && t >= TINY_TIME;
            lift[i] =
                part->scale * (is_known ? *lift_of(w, i) : splat(pow(t, integral_order(w, i))));
            error[i] = w->du[state_of(w, i)][0] * (part->leap + lift[i]);
        }
        /* A departure from equilibrium is at least a state's last bit. So if it outgrows the series
         * by now, it stood above rounding at the sample before. */
        const mask growing = WHERE(share > ROUNDING) & WHERE(share < HUGE_VAL);
        share = vec_max(share, worst_share(w, error));
        if (any(growing)) share = vec_max(share, grown_share(w, lift, error, growing));
    }
    return vec_select(crossed | not_finite(share), splat(HUGE_VAL), share * (MARGIN / tolerance));
}
