/* ---- Half of an iteration: u from f ----
 * Where a mode decays within the step, plain iteration overshoots it to and fro, and its error swells
 * like (|J| h)^k / k! before it falls. So u lags: it goes only part of the way to what f gives. The
 * share follows how much of each move turns the one before back, as in Aitken's method. */
#ifndef HAMC_RELAXATION_H
#define HAMC_RELAXATION_H

#include "iteration.h"

#define LAG_SHARE 0.7  /* of the overshoot that is made up for: a lag slows the other modes */
#define STEADINESS 0.7 /* of the lag that is kept, since the overshoot varies */
#define MOST_LAG 0.5   /* past this, shorter steps or Newton's method are cheaper */

typedef struct {
    double lag, last_lag; /* of the next iteration, and of the one before it */
    double last_size;     /* of the move at the step's end, or 0 */
} relaxation;

/* In units of the least move that counts. */
typedef struct {
    vec moved;
    vec size, onward; /* on the last vector; with a minus where a move turns the one before back */
} movement;

/* For `count` components of one order. `behind` is the lag. */
INLINE void integrate_some(const solution *s, const collocation *system, double behind, int first,
                           const int count, const int has_leaps, movement *sum) {
    const double gain = s->step.gain[first];
    nodal integral[TOGETHER];
    vec moved = splat(0);
    transform_some(integral, s->history.kernel_of[first]->integral, system->f + first, count);
    FOR_UNROLLED (int k = 0; k < count; k++) {
        nodal *u = &system->u[first + k];
        const double weight = 1 / (system->absolute[first + k] + system->relative * end_size(u));
        vec move, *last_move = &s->step.last_move[first + k];
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            vec next = integral[k].v[b] * gain + system->past[first + k].v[b];
            if (has_leaps) next += s->step.leap[first + k] * system->f[first + k].v[b];
            move = next - u->v[b];
            u->v[b] = behind ? next - behind * move : next;
            moved += vec_abs(move) * weight;
        }
        sum->size += vec_abs(move) * weight;
        sum->onward += from_bits(bits_of(move) ^ (bits_of(*last_move) & SIGN_BIT)) * weight;
        *last_move = move;
    }
    /* A sum is the quicker, but over many components it would ask too much of each. */
    sum->moved = count < TOGETHER ? sum->moved + moved : vec_max(sum->moved, moved);
}

/* Returns how far u was from what f gives: under 1 is as good as still. NaN passes. */
INLINE double relax(relaxation *r, const solution *s, const collocation *system) {
    const int *alike = s->history.alike, n = s->model->components;
    const double behind = r->lag;
    movement sum = {splat(0), splat(0), splat(0)};
    int i = 0;
    for (; i < n && s->model->has_leaps; i++) integrate_some(s, system, behind, i, 1, 1, &sum);
    while (i < n)
        if (alike[i] >= TOGETHER)
            integrate_some(s, system, behind, i, TOGETHER, 0, &sum), i += TOGETHER;
        else if (alike[i] == THREE)
            integrate_some(s, system, behind, i, THREE, 0, &sum), i += THREE;
        else integrate_some(s, system, behind, i++, 1, 0, &sum);

    /* A move is last_lag - (1 - last_lag) x times the one before, where x is the overshoot. A lag
     * of x / (1 + x) would undo that. */
    const double lagged = r->last_lag * r->last_size, rest = r->last_size - lagged;
    const double turned = lagged - LANE(sum.onward, LANES - 1);
    const double excess = LAG_SHARE / 2 * (turned + fabs(turned)); /* with no branch */
    const double best = rest > 0 ? excess / (excess + rest) : 0;
    const double next = STEADINESS * behind + (1 - STEADINESS) * best;
    const relaxation after = {next < MOST_LAG ? next : MOST_LAG, behind, LANE(sum.size, LANES - 1)};
    *r = after;
    return largest_lane(sum.moved);
}

/* The same with no lag. */
HELPER double integrate(const solution *s, const collocation *system) {
    relaxation none = {0, 0, 0};
    return relax(&none, s, system);
}

#endif
