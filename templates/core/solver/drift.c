/* ---- Drift: how the pieces' errors add up and grow ----
 * One perturbation is carried along by the linearised equations, and each piece adds its own error
 * to it, with the worse sign. It forgets the memory at each piece. That is all too rough to measure
 * the answer's error, but good enough to say when it needs measuring. */
#include "solver.h"

#define ADDED (2 * CONVERGED) /* of the tolerance: at order 1 a piece's end is its best point */
#define ADDED_BY_MEMORY 0.2   /* of the piece's estimated error */
#define PURE_NOISE 16 /* a state within so many of its rounding errors has no size of its own */
#define DOUBTFUL 10   /* tolerances, where 100 are promised */
#define ACCURACY 0.2  /* of the perturbation on one piece */
#define UNDERFLOWED (1e20 * TINY)

/* Unequal shares, or the perturbation would keep any symmetry of the model. */
INLINE double share_added(const solver *s, int i, double error) {
    return (ADDED + (s->history.order[i] < 1 ? ADDED_BY_MEMORY * error : 0)) * (1 - i % 7 / 16.);
}

INTERNAL void start_drift(solver *s) {
    if (!s->request.is_check) s->check.landmarks = 0;
    for (int i = 0; i < s->model->components; i++) {
        const track *own = &s->tracks[i];
        s->drift.error[i] = own->has_moved * share_added(s, i, 0) * s->tolerance.rtol * own->value;
        if (!s->request.is_check) s->drift.noise[i] = 0;
    }
}

/* It stalls where a fast mode is at rest in the solution, so that only this sees it. */
INTERNAL outcome carry_drift(solver *s) {
    drift *d = &s->drift;
    const collocation system = {d->past, d->u, d->f, d->absolute, ACCURACY, 1};
    for (int i = 0; i < s->model->components; i++) {
        fill(&d->past[i], d->error[i]);
        fill(&d->u[i], d->error[i]);
        fill(&d->f[i], 0);
        d->absolute[i] = ADDED * s->tracks[i].allowed;
    }
    return solve_linearised(s, &system);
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
        d->error[i] =
            carried + own->has_moved * copysign(share_added(s, i, error) * own->allowed, carried);
        if (!s->request.is_check) d->noise[i] += noise_of_rate(s, i);
        const double tolerated = s->tolerance.atol + s->tolerance.rtol * larger(peak, own->floor)
                                 + excused_noise(s, i, peak) + TINY;
        if (fabs(d->error[i]) <= DOUBTFUL * tolerated) continue;
        raise_doubt(s, i);
        has_grown = 1;
    }
    if (has_grown) keep_landmark(s);
}
