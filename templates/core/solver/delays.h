/* ---- Delays: the recent steps, and the breaks that they hand on ----
 * Where the solution is not smooth, f is not smooth one delay later, so a segment starts there. Each
 * such break is smoother by the order, and they are followed until the error test can cope alone
 * (Bellen and Zennaro, Numerical Methods for Delay Differential Equations, section 2.2). */
#ifndef HAMC_DELAYS_H
#define HAMC_DELAYS_H

#include "solution.h"

/* A component on a past step: the polynomial q(s), or start + s^power q(s) if the power is not 0. */
typedef struct {
    double legendre[NODES];
    double start, power;
    double allowed; /* its error */
} past_component;

typedef struct {
    double origin, offset, length;
    double smoothness; /* the solution starts like this power of the time since; or infinite */
    past_component component[]; /* those that are delayed */
} past_step;

typedef struct {
    double length;
    double origin; /* the segment's, less the delay: exactly an earlier one's, if it is so near */
    size_t source; /* the first step whose start may yet bring a break */
} lag;

typedef struct {
    char *ring; /* of past steps */
    size_t capacity, stride;
    size_t oldest, newest; /* counted from the start; `newest` is the next to be written */
    int *place;            /* by component: among those that are kept, or -1 */
    double *initial;       /* by component */
    past_component *tried; /* by component, on the current step */
    nodal *legendre;       /* room for a polynomial of each component, or of each delayed value */
    lag *lags;             /* by delayed value; the first of each delay's is used */
    int count;             /* of distinct delays that are not 0 */
    double shortest, longest;
    double planned;     /* the end of the segment, as far as it is known in advance */
    double smoothness;  /* of the current segment, until it has a step */
    int is_overlapping; /* a delay is shorter than the step */
} delays;

/* The ring comes last, so that it can take the `spare` bytes that follow. */
INTERNAL void lay_out_delays(delays *d, const hamc_model *model, arena *memory);
INTERNAL void open_delays(delays *d, const hamc_model *model, size_t spare);
INTERNAL void start_delays(delays *d, const solution *s);

/* At the start of a segment: finds how smooth it is, and what each delay looks back to. */
INTERNAL void pass_breaks(delays *d, const solution *s, int is_switch);
INTERNAL double next_break(const delays *d, const solution *s);

/* The delayed values at these ascending offsets into the segment. `legendre` has the current step's
 * polynomials, or is NULL if the offsets do not reach into it. */
INTERNAL void recall_delayed(const delays *d, const solution *s, view *v, const nodal *offset,
                             const nodal *legendre);

/* At the nodes: from the past steps, and then from the current iterate. */
INTERNAL void recall_for_step(delays *d, solution *s);
INTERNAL void recall_within_step(delays *d, solution *s);

/* Whether the nodes of the solved step show all that the delays read between them. */
INTERNAL outcome check_delayed(delays *d, const solution *s);

/* The error, in tolerances, with which the solved step will be read by a delay. */
INTERNAL double fit_for_delays(delays *d, const solution *s);

/* After that, if the step is accepted. */
INTERNAL hamc_status keep_for_delays(delays *d, const solution *s);

#endif
