/* ---- A step, and what is handed from one step to the next ---- */
#ifndef HAMC_STEP_H
#define HAMC_STEP_H

#include "polynomial.h"

#define TINY 1e-300 /* no state has digits below this: rtol times it would be subnormal */

typedef struct {
    double rtol, atol;
} tolerance;

/* The time is origin + offset. The origin is the start of a segment, which is the start of the model
 * or the last stop. So the short steps that follow a switch lose nothing to rounding. */
typedef struct {
    double origin, offset;
    double carry; /* what the sum of the offset has lost */
} position;

INLINE double time_of(const position *at) { return at->origin + at->offset; }

/* The last time that a step holds. Rounded up, it could lie many lengths past a short step. */
INLINE double time_within(double origin, double offset) {
    const double t = origin + offset;
    return t - origin > offset ? nextafter(t, -HUGE_VAL) : t;
}

/* One component, between two steps. */
typedef struct {
    double initial;     /* u(start), with the jumps so far */
    double value, rate; /* u and f */
    double slope;       /* of f, roughly; 0 at the start of a segment */
    double peak;        /* the largest |u| so far */
    double floor;       /* the size that it counts as having while it rises from 0 */
    double rate_noise;  /* the rounding error of f, when last measured */
    double allowed;     /* the error allowed at the end of the current step */
    double clipped;     /* the negative value that was put back to 0 at the end of that step */
    int is_near_zero;   /* on that step, so that its error could give it the wrong sign */
    int has_moved;      /* if not, it is exact */
    int is_signed;      /* it has been clearly below 0 */
} component_state;

/* The equations of one step are u = past + (leap + gain Q) f at the nodes, where Q is the matrix of
 * J^a on [0, 1]. The arrays go by component. */
typedef struct {
    double length, end;
    double rung;           /* 2 log2 of the length */
    int is_last;           /* it ends on a stop, and so its rung need not be whole */
    int is_rough;          /* right in its effect on later times, but not point by point */
    double *gain;          /* c length^a */
    double *leap;          /* b, or a share of it while a leap is sought */
    const double *damping; /* |J_ii| length^a if the step is stiff, or else NULL */
    nodal *past;
    nodal *u, *f;
    vec *last_move; /* of the last vector of u, in the latest iteration */
    nodal *u_legendre, *f_legendre;
} time_step;

typedef enum {
    SOLVED,
    STALLED,    /* the iteration does not converge */
    UNDEFINED,  /* f is NaN or infinite */
    UNRESOLVED, /* something may happen between the nodes */
} outcome;

INLINE int can_jump(const hamc_model *model) { return model->events || model->has_leaps; }

/* Arrays that are read a vector at a time have this many entries. */
INLINE int padded(int count) { return (count + 7) / 8 * 8; }

/* A size towards the step's end, from two nodes since the component may cross 0 at one. */
INLINE double end_size(const nodal *u) {
    const double inner = fabs(u->at[NODES - 4]), end = fabs(u->at[LAST]);
    return end > inner ? end : inner;
}

/* Unequal shares by component, so that a perturbation keeps no symmetry of the model. */
INLINE double uneven(int i) { return 1 - i % 7 / 16.; }

#endif
