/* ---- The kernel of a fractional integral, as decaying modes ----
 *
 *     t^(a-1)/Gamma(a) = sin(pi a)/pi * integral of exp(-lambda t) lambda^(1-a) d(log lambda)
 *
 * The trapezoid rule on the rates lambda = 2^(rung/2) gives this to 4e-13. A mode is the integral
 * of exp(-lambda (t - s)) f(s) ds, which one step updates exactly. Only a window of rungs is kept:
 *
 * - A mode with lambda t <= 2^-12 is a cubic in lambda to rounding, so all those below the window
 *   follow from four at its foot. The window slides down as t grows.
 * - A mode with lambda h > 2^13 is dead by a step's first node. If a shorter step needs it again,
 *   it is made anew from the last step alone.
 *
 * Steps' lengths are on the same ladder, so lambda h is too, and one table serves every order. */
#ifndef HAMC_KERNEL_H
#define HAMC_KERNEL_H

#include "polynomial.h"

#define SLOW_RUNG (-24)
#define FAST_RUNG 26
#define GROUP 8   /* the window moves and grows by so many modes: a multiple of LANES */
#define MODES 272 /* enough for a step 2^-110 as long as the time before it */
#define RUNGS (MODES + GROUP)
#define LOWEST_RUNG (FAST_RUNG + 1 - MODES)

INLINE double ladder(int rung) {
    return ldexp(rung % 2 ? 1.4142135623730951 : 1, (rung - (rung % 2 != 0)) / 2);
}

typedef double modes[RUNGS];

/* What a step does to modes with the given z = lambda h. */
typedef struct {
    nodal decay[RUNGS];          /* exp(-z s) at the nodes */
    double loss[RUNGS];          /* 1 - exp(-z), apart so that slow modes keep their digits */
    double moment[NODES][RUNGS]; /* the integral of exp(-z (1 - s)) P_j(2s - 1) over [0, 1] */
} mode_table;

/* J^a for one order: over the current step, and over the past. */
typedef struct {
    double order;
    nodal integral[NODES];
    double weight[MODES]; /* over lambda^(1-a) of the lowest mode */
    int weights;          /* how many are filled */
} kernel;

/* For a vector of rungs. Returns their losses. */
INTERNAL vec find_moments(vec *moments, double lowest_z);
INTERNAL void tabulate_decay(mode_table *table, const radau_rule *rule, double lowest_z, int count);
INTERNAL void tabulate_moments(mode_table *table, double lowest_z, int count);
INTERNAL void make_kernel(kernel *k, const radau_rule *rule, double order);
INTERNAL void extend_weights(kernel *k, int count);

/* The derivative of a kernel by its order, which is below 1. */
INTERNAL void differentiate_kernel(kernel *slope, const radau_rule *rule, double order);

/* Moves the window GROUP rungs down. */
INTERNAL void slide_modes(double *mode, int count);

/* Adds the past of some functions at the nodes: scale * sum of weight * mode * decay. */
INTERNAL void add_modes(nodal *sum, const double *scale, kernel *const *kernels, modes *mode,
                        int functions, const nodal *decay, int count);

/* Carries the modes over a step of length h on which some functions have these Legendre coefficients. */
INTERNAL void advance_modes(modes *mode, const nodal *f, int functions, double h,
                            const mode_table *table, int from, int count);

#endif
