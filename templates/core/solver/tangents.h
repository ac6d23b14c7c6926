/* ---- Tangents: derivatives by parameters that ride along with a solve ----
 * On each step that the solve accepts, v = du/dp solves the collocation equations differentiated,
 *
 *     v = v(start) + (b + c J^a) g + what the changes of a, b and c do to f,   g = f_u v + f_p.
 *
 * They have no say in the steps. One that cannot be trusted on them is lost: its values become NaN,
 * and slopes.c takes over. So it is with jumps that move, and with an order of 1 that does. */
#ifndef HAMC_TANGENTS_H
#define HAMC_TANGENTS_H

#include "stepper.h"

typedef struct {
    int by, is_lost;
    double unit;          /* the parameter's size */
    vec *dc;              /* the constants' derivatives */
    double *values;       /* [states + outputs][times] */
    double *value, *rate; /* by component: v and g, between two steps */
    double *carried;      /* v less its leap, which is what a component of order 1 goes on from */
    nodal *v_legendre, *g_legendre;
    trace trace; /* of g */
} tangent;

struct hamc_tangents {
    stepper *stepper;
    int count;
    tangent *each;
    kernel *by_order; /* the derivative of each of the history's kernels; of order 0 until needed */

    /* Room for the current step. */
    nodal *past, *v, *g, *forcing;
    nodal *named; /* the derivatives of the outputs */
    double *absolute;
};

INTERNAL void lose_tangent(const hamc_model *model, size_t times, tangent *one);

/* At the start of a pass. `all` is NULL if it has none. */
INTERNAL void start_tangents(hamc_tangents *all, stepper *m);

/* Over the current step, once it has passed. */
INTERNAL void carry_tangents(hamc_tangents *all);

/* At the wanted times from `first` on, which the probe holds: within the step, or after it. With
 * `has_outputs`, those of the named outputs too. */
INTERNAL void write_tangents(hamc_tangents *all, int has_outputs, size_t first, size_t count,
                             int is_within);

#endif
