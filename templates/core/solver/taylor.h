/* ---- Taylor's method: the quick way at order 1 ----
 * Without memory, the series can be started anew at each step. Each lane holds one problem and takes
 * steps of its own, so its answer does not depend on its neighbours. The method explains nothing. A
 * lane that is stiff, fails or raises a doubt is given up, and the stepper solves it from the start.
 *
 * The last two terms set the length of a step. Three tests guard against what they cannot see:
 *
 *     exponentials, powers and the inverses of denominators are resolved, so no pulse is missed;
 *     at the end of the step, the polynomial's slope must be the rate;
 *     a shadow, which is given each step's error, must stay close to the answer. */
#ifndef HAMC_TAYLOR_H
#define HAMC_TAYLOR_H

#include "coefficients.h"
#include "peaks.h"

/* What the last step has left of one unknown. */
typedef struct {
    vec size;          /* against which its error is judged */
    vec peak;          /* its largest so far */
    vec end;           /* its value there */
    vec slope, leeway; /* at the end, times the length; and how far the rate may be from that */
} taylor_unknown;

typedef struct {
    const hamc_model *model;
    const hamc_solve_options *options;
    wanted_times wanted;
    const peak_finder *peaks;
    size_t stride; /* of the states' results */

    vec *c, *dc;
    vec per_unit; /* with tangents: 1 over the size of each lane's parameter */
    /* By lane: NULL, or where the states and their tangents go. */
    double *states[LANES], *tangents[LANES];
    vec steps;
    double effort; /* in vector operations */

    taylor_point at;
    double accuracy; /* the share of its size that an unknown's last two terms may have */
    taylor_row *rows, *shadow;
    enum { NOWHERE, IN_OWN_ROWS, IN_LAST_LANE } shadow_place;
    int shadow_degree; /* in its own rows */
    taylor_unknown *unknown;
    size_t next[LANES]; /* the first wanted time still to be reached */
} taylor;

INTERNAL void lay_out_taylor(taylor *y, const hamc_model *model, arena *memory);

/* Whether the method can serve a call. If so, it is made ready. */
INTERNAL int open_taylor(taylor *y, const hamc_solve_options *options, wanted_times wanted,
                         const hamc_batch *batch);

/* The lanes whose constants are sound, and whose orders are all 1. */
INTERNAL mask ordinary_lanes(const hamc_model *model, const vec *c, mask lanes);

/* With the constants and the results' places set. Returns those of the lanes that it has solved. */
INTERNAL mask run_taylor(taylor *y, const taylor_system *system, mask lanes);

/* taylor_tangents.c: one set, with a parameter in each lane. Returns whether it has solved all. */
INTERNAL int run_taylor_tangents(taylor *y, double *states, view *room);

INLINE mask first_lanes(size_t count) {
    static const double place[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return WHERE(vec_load(place) < (double)count);
}

#endif
