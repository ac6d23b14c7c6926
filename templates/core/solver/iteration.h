/* ---- Solving one step: u = past + (b + c h^a Q) f, and f = f(t, u), at the nodes ----
 * Fixed-point iteration serves while the steps are short against the fastest rate, and a simplified
 * Newton's method beyond that (Hairer and Wanner, section IV.8). */
#ifndef HAMC_ITERATION_H
#define HAMC_ITERATION_H

#include "delays.h"
#include "linear.h"

#define CONVERGED 0.01 /* of the tolerance, since the iterations' errors add up over the steps */

/* The equations of a step, for the solution or for a perturbation of it. */
typedef struct {
    const nodal *past;
    nodal *u, *f;
    double *absolute, relative; /* a smaller change of u is as good as none */
    /* NULL, or what stands for the model's f. It is given the `owner`. */
    void (*linearised)(void *owner, solution *s, nodal *f);
    void *owner;
} collocation;

typedef struct {
    delays *delays; /* one that is shorter than the step reads the iterate */
    newton_matrix matrix;
    view middle; /* where the Jacobian is frozen */
    nodal *change;
    double *absolute;
    int has_split; /* the matrix fits the present orders */

    /* What the last step showed. */
    int count;       /* of iterations */
    double lag;      /* of the last of them: relaxation.h */
    double unsolved; /* what was left to move, where 1 is the most allowed */
    double coupling; /* the second move over the first, about |J| h^a / 2; or infinite */

    /* The choice between the two methods. */
    int is_stiff;
    double digits;                     /* to which each step is solved */
    double factor_effort, newton_cost; /* of a factorisation; of a stiff step, in iterations */
    double wasted; /* the iterations that stiffness has cost since Newton's method was last used */
    int easy_steps;
} iteration;

INTERNAL void lay_out_iteration(iteration *it, const solution *s, arena *memory);

/* Estimates the effort of each method, for this model. */
INTERNAL void open_iteration(iteration *it, solution *s, delays *d);
INTERNAL void start_iteration(iteration *it, const solution *s);

INTERNAL void guess_step(iteration *it, solution *s);

/* It leaves the rounding of f measured, at the solution. */
INTERNAL outcome solve_step(iteration *it, solution *s);

/* A perturbation of the solved step, to about one digit, from u = past and f = 0. */
INTERNAL outcome estimate_linearised(iteration *it, solution *s, const collocation *system);

/* The same to its tolerance, from a guess of f. */
INTERNAL outcome settle_linearised(iteration *it, solution *s, const collocation *system);

/* After an iteration has failed. */
INTERNAL void note_stall(iteration *it, const solution *s);

/* How many rungs longer the next step may be, before its iteration costs more than it gains. */
INTERNAL double most_rise(const iteration *it);

/* After a step is accepted. The next is `rise` rungs longer. */
INTERNAL void review_iteration(iteration *it, double rise, int was_held_back);

#endif
