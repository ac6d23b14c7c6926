#include "peaks.h"

#define EQUAL_PEAKS 10 /* tolerances: the least gain over the whole time that sets a record */
#define TURN_ZOOMS 3   /* of four bits each, after which a chord gives the time to 1e-11 */

typedef struct {
    const stretch *step;
    wanted_times wanted;
    double *value, *time; /* the last entry of each has the latest record of all */
    double least_slope;   /* from one record to the next */
    nodal legendre, slope;
    int is_rough;
} ascent;

INTERNAL void start_peaks(const peak_finder *f, double *y, const vec *c, int lane) {
    const hamc_model *model = f->solution->model;
    for (int k = 0; k < f->options->peaks; k++) {
        double *value = records_of(f, y, k), *time = value + f->stride;
        const double initial = LANE(c[model->component[f->options->peaked[k]].initial], lane);
        for (size_t j = 0; j < f->solution->wanted.count; j++)
            value[j] = initial, time[j] = model->start;
    }
}

static void offer(ascent *a, double value, double time) {
    const size_t last = a->wanted.count - 1;
    const double gain = value - a->value[last];
    if (!(gain > 0) || gain <= a->least_slope * (time - a->time[last])) return;
    size_t j = a->step->next;
    while (j < last && a->wanted.t[j] < time) j++;
    a->value[j] = a->value[last] = value;
    a->time[j] = a->time[last] = a->is_rough ? (double)NAN : time;
}

/* Offers each place in [low, high] where the slope turns down. Between two of the samples, the
 * slope may stray from their chord by `bend`. */
static void find_turns(ascent *a, double low, double high, double bend, int zooms) {
    nodal s, slope;
    vec p[NODES];
    for (int n = 0; n < NODES; n++) s.at[n] = n == LAST ? high : low + (high - low) / LAST * n;
    for (int b = 0; b < SPAN; b++) {
        legendre_basis(p, s.v[b]);
        slope.v[b] = legendre_sum(a->slope.at, p);
    }
    for (int n = 1; n < NODES; n++) {
        const double before = slope.at[n - 1], after = slope.at[n];
        if (!(before > 0 && after <= 0) && !(smaller(fabs(before), fabs(after)) < bend)) continue;
        if (zooms) {
            find_turns(a, s.at[n - 1], s.at[n], 0, zooms - 1);
            continue;
        }
        const double turn = s.at[n - 1] + (s.at[n] - s.at[n - 1]) * before / (before - after);
        legendre_basis(p, splat(turn));
        const vec value = legendre_sum(a->legendre.at, p);
        offer(a, LANE(value, 0), a->step->from + turn * (a->step->to - a->step->from));
    }
}

INTERNAL void follow_peak(const peak_finder *f, double *y, int which, const stretch *step) {
    const solution *s = f->solution;
    const double error = larger(EQUAL_PEAKS * f->options->rtol, 1e-12) * largest(&step->u);
    double *const value = records_of(f, y, which);
    ascent a = {.step = step, .wanted = s->wanted, .value = value, .time = value + f->stride};
    transform(&a.legendre, s->rule.to_legendre, &step->u);
    if (a.legendre.at[0] + radius(&a.legendre) <= record_of(f, y, which)) return;
    a.least_slope = error / (end_time(s) - s->model->start);
    a.is_rough = step->is_rough || tail(&a.legendre) > error;
    if (!is_monotone(&a.legendre)) {
        /* P_j' = P_(j-2)' + (2j - 1) P_(j-1), and |P_j'''| < j^6/40. */
        double sums[2] = {0, 0}, bend = 0;
        for (int j = LAST; j > 0; j--) {
            a.slope.at[j - 1] = (2 * j - 1) * (sums[j % 2] += a.legendre.at[j]);
            bend += fabs(a.legendre.at[j]) * (j > 2) * (j * j * j) * (j * j * j);
        }
        find_turns(&a, 0, 1, bend / (40 * 2 * LAST * LAST), TURN_ZOOMS);
    }
    offer(&a, step->u.at[LAST], step->to);
}
