/* ---- Drift: how the pieces' errors add up and grow ----
 * One perturbation is carried along by the linearised equations, and each piece adds its own error
 * to it, with the worse sign. It forgets the memory at each piece. That is all too rough to measure
 * the answer's error, but good enough to say when it needs measuring. */
#include "solver.h"

#define ADDED 0.01 /* of a piece's estimated error: at order 1 its end is its best point */
#define ADDED_BY_MEMORY 0.2
#define PURE_NOISE 16 /* a state within so many of its rounding errors has no size of its own */
#define DOUBTFUL 10   /* tolerances, where 100 are promised */
#define SLIGHT 0.1    /* a coupling under which the worst growth may stand for the true one */
#define ACCURACY 0.2  /* of the perturbation on one piece */
#define UNDERFLOWED (1e20 * TINY)

/* Unequal shares, or the perturbation would keep any symmetry of the model. */
INLINE double uneven(int i) { return 1 - i % 7 / 16.; }

INLINE double error_added(const solver *s, int i, double error) {
    const track *own = &s->tracks[i];
    const double size = end_size(&s->piece.u[i]);
    const double share = 2 * CONVERGED * s->iteration.unsolved
                         + (s->history.order[i] < 1 ? ADDED_BY_MEMORY : ADDED) * error;
    return uneven(i) * (share * own->allowed + noise_of(s, i, size) + CONVERGED * TINY);
}

INTERNAL void start_drift(solver *s) {
    if (!s->request.is_check) s->check.landmarks = 0;
    s->drift.is_in_doubt |= s->model->delayed_values > 0; /* nor is it carried through delays */
    for (int i = 0; i < s->model->components; i++) {
        const track *own = &s->tracks[i];
        s->drift.error[i] = own->has_moved * uneven(i) * DBL_EPSILON * own->value;
        if (!s->request.is_check) s->drift.noise[i] = 0;
    }
}

/* A state that decays takes its perturbation with it, so that is carried as a share of the state:
 * w = d/e with e = u/u(start), and w' = (J d)/e - (f/u) w. Iteration then has no decay to work off. */
static void choose_frame(solver *s, int i) {
    const nodal *u = &s->piece.u[i];
    const double start = s->tracks[i].value;
    frame *own = &s->drift.frames[i];
    mask is_apart = {0};
    own->is_used = 0;
    if (s->iteration.is_stiff || s->history.order[i] < 1 || s->piece.leap[i]
        || !(2 * end_size(u) < fabs(start)))
        return;
    FOR_UNROLLED (int b = 0; b < SPAN; b++) {
        own->scale.v[b] = u->v[b] * (1 / start);
        own->inverse.v[b] = 1.0 / own->scale.v[b];
        own->rate.v[b] = s->piece.f[i].v[b] * own->inverse.v[b] * (1 / start);
        is_apart |= ~WHERE(own->scale.v[b] > 1e-6);
    }
    own->is_used = !any(is_apart);
}

static void linearised_rates(solver *s, nodal *f) {
    const drift *d = &s->drift;
    const int n = s->model->components;
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++)
            s->spare[i].v[b] =
                d->frames[i].is_used ? d->u[i].v[b] * d->frames[i].scale.v[b] : d->u[i].v[b];
    s->model->rate_changes(&s->nodes.now, s->piece.u, s->spare, f);
    for (int i = 0; i < n; i++) {
        const frame *own = &d->frames[i];
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            const vec change = finite_or_zero(f[i].v[b]); /* as where a root's slope is infinite */
            f[i].v[b] =
                own->is_used ? change * own->inverse.v[b] - own->rate.v[b] * d->u[i].v[b] : change;
        }
    }
}

/* It stalls where a fast mode is at rest in the solution, so that only this sees it. */
INTERNAL outcome carry_drift(solver *s) {
    drift *d = &s->drift;
    const collocation system = {d->past, d->u, d->f, d->absolute, ACCURACY, linearised_rates};
    double size = 0; /* in allowed errors */
    if (s->iteration.coupling < SLIGHT) {
        for (int i = 0; i < s->model->components; i++)
            d->u[i].at[LAST] = d->error[i] * (1 + 2 * s->iteration.coupling);
        return SOLVED;
    }
    for (int i = 0; i < s->model->components; i++) {
        const double own = fabs(d->error[i]) / s->tracks[i].allowed;
        size = own > size ? own : size;
    }
    for (int i = 0; i < s->model->components; i++) {
        choose_frame(s, i);
        fill(&d->past[i], d->error[i]);
        fill(&d->u[i], d->error[i]);
        fill(&d->f[i], 0);
        d->absolute[i] = ACCURACY * (size < 1 ? size : 1) * s->tracks[i].allowed + DBL_MIN;
        if (d->frames[i].is_used) d->absolute[i] *= d->frames[i].inverse.at[LAST];
    }
    const outcome result = solve_linearised(s, &system);
    for (int i = 0; i < s->model->components; i++) {
        if (d->frames[i].is_used) d->u[i].at[LAST] *= d->frames[i].scale.at[LAST];
        d->u[i].at[LAST] -= s->piece.leap[i] * d->f[i].at[LAST]; /* the next piece adds it again */
    }
    return result;
}

/* A second solve would lose a state that has underflowed just as the first did, so if its error
 * has grown to matter, the answer is beyond checking. */
static void raise_doubt(solver *s, int i) {
    drift *d = &s->drift;
    const int is_lost = s->tolerance.atol == 0 && s->tracks[i].peak > UNDERFLOWED
                        && fabs(s->piece.u[i].at[LAST]) < UNDERFLOWED && s->tracks[i].rate == 0;
    d->is_in_doubt = 1;
    d->error[i] = 0;
    if (!is_lost || d->lost_at < time_of(&s->at)) return;
    d->lost_at = time_of(&s->at);
    d->lost_state = s->model->component[i].state;
}

INTERNAL double excused_noise(const solver *s, int i, double peak) {
    return peak <= PURE_NOISE * s->drift.noise[i] ? PURE_NOISE * s->drift.noise[i] : 0;
}

/* After a piece is accepted, and before the tracks move on. */
INTERNAL void add_drift(solver *s, double error) {
    drift *d = &s->drift;
    int has_grown = 0;
    for (int i = 0; i < s->model->components; i++) {
        track *own = &s->tracks[i];
        const nodal *u = &s->piece.u[i];
        const double carried = d->u[i].at[LAST], peak = larger(own->peak, end_size(u));
        own->has_moved |= u->at[LAST] != own->value || s->piece.f[i].at[LAST] != 0;
        d->error[i] = carried + own->has_moved * copysign(error_added(s, i, error), carried);
        if (!s->request.is_check) d->noise[i] += noise_of_rate(s, i);
        const double tolerated = s->tolerance.atol + s->tolerance.rtol * larger(peak, own->floor)
                                 + excused_noise(s, i, peak) + TINY;
        if (fabs(d->error[i]) <= DOUBTFUL * tolerated) continue;
        raise_doubt(s, i);
        has_grown = 1;
    }
    if (has_grown) keep_landmark(s);
}
