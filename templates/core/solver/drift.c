#include "drift.h"

#include "noise.h"

#define ADDED 0.01          /* of a step's estimated error: at order 1 its end is its best point */
#define ADDED_BY_MEMORY 0.2 /* with memory it is no better than the others */
#define PURE_NOISE 16 /* a state within so many of its rounding errors has no size of its own */
#define DOUBTFUL 10   /* tolerances, where 100 are promised */
#define SLIGHT 0.1    /* a coupling under which the worst growth may stand for the true one */
#define ACCURACY 0.2  /* of the perturbation on one step: only its order of magnitude matters */
#define UNDERFLOWED (1e20 * TINY) /* a step takes a state down by fewer decades than this */

INTERNAL void lay_out_drift(drift *d, const hamc_model *model, arena *memory) {
    const int n = model->components;
    TAKE(memory, d->error, n);
    TAKE(memory, d->noise, n);
    TAKE(memory, d->has_faded, n);
    TAKE(memory, d->absolute, n);
    TAKE(memory, d->past, n);
    TAKE(memory, d->u, n);
    TAKE(memory, d->f, n);
}

INTERNAL void start_drift(drift *d, const solution *s, int sums_noise) {
    d->sums_noise = sums_noise;
    d->has_grown = 0;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        d->error[i] = own->has_moved * uneven(i) * DBL_EPSILON * own->value;
        d->has_faded[i] = 0;
        if (sums_noise) d->noise[i] = 0;
    }
}

/* A change is not finite where a root's slope is infinite. */
static void linearised_rates(void *owner, solution *s, nodal *f) {
    s->model->rate_changes(&s->nodes.now, s->step.u, ((const drift *)owner)->u, f);
    for (int i = 0; i < s->model->components; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) f[i].v[b] = finite_or_zero(f[i].v[b]);
}

INTERNAL outcome carry_drift(drift *d, iteration *it, solution *s) {
    const int n = s->model->components;
    const collocation system = {d->past, d->u, d->f, d->absolute, ACCURACY, linearised_rates, d};
    double size = 0; /* in allowed errors */
    if (it->coupling < SLIGHT) {
        for (int i = 0; i < n; i++) d->u[i].at[LAST] = d->error[i] * (1 + 2 * it->coupling);
        return SOLVED;
    }
    for (int i = 0; i < n; i++) {
        const double own = fabs(d->error[i]) / s->components[i].allowed;
        size = own > size ? own : size;
    }
    for (int i = 0; i < n; i++) {
        fill(&d->past[i], d->error[i]);
        fill(&d->u[i], d->error[i]);
        fill(&d->f[i], 0);
        d->absolute[i] = ACCURACY * (size < 1 ? size : 1) * s->components[i].allowed + DBL_MIN;
    }
    const outcome result = estimate_linearised(it, s, &system);
    for (int i = 0; i < n; i++)
        d->u[i].at[LAST] -= s->step.leap[i] * d->f[i].at[LAST]; /* the next step adds it again */
    return result;
}

INLINE double error_added(const iteration *it, const solution *s, int i, double error) {
    const double size = end_size(&s->step.u[i]);
    const double share =
        2 * CONVERGED * it->unsolved + (s->history.order[i] < 1 ? ADDED_BY_MEMORY : ADDED) * error;
    return uneven(i) * (share * s->components[i].allowed + noise_of(s, i, size) + CONVERGED * TINY);
}

/* A second solve would lose a state that has underflowed just as the first did, so if its error
 * has grown to matter, the answer is beyond checking. */
static void note_growth(drift *d, const solution *s, int i) {
    const component_state *own = &s->components[i];
    const int is_lost = s->tolerance.atol == 0 && d->has_faded[i] && own->peak > UNDERFLOWED
                        && fabs(s->step.u[i].at[LAST]) < UNDERFLOWED && own->rate == 0;
    d->has_grown = 1;
    d->error[i] = 0;
    if (!is_lost || d->lost_at < time_of(&s->at)) return;
    d->lost_at = time_of(&s->at);
    d->lost_state = s->model->component[i].state;
}

INTERNAL double excused_noise(const drift *d, int i, double peak) {
    return peak <= PURE_NOISE * d->noise[i] ? PURE_NOISE * d->noise[i] : 0;
}

INTERNAL int add_drift(drift *d, const iteration *it, const solution *s, double error) {
    int has_grown = 0;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        const double carried = d->u[i].at[LAST], size = end_size(&s->step.u[i]);
        const double peak = larger(own->peak, size);
        const double added = own->has_moved * error_added(it, s, i, error) - own->clipped;
        d->error[i] = carried + copysign(added, carried);
        d->has_faded[i] |= size > 0 && size < UNDERFLOWED && own->peak > UNDERFLOWED;
        if (d->sums_noise) d->noise[i] += noise_of_rate(s, i);
        const double tolerated = s->tolerance.atol + s->tolerance.rtol * larger(peak, own->floor)
                                 + excused_noise(d, i, peak) + TINY;
        if (fabs(d->error[i]) <= DOUBTFUL * tolerated) continue;
        note_growth(d, s, i);
        has_grown = 1;
    }
    return has_grown;
}
