/* ---- The error test: a step's error, as a multiple of the tolerance ----
 * Each component is measured against its own size at the step's end, however small, since that is
 * what later times inherit. Only rounding and underflow set a limit to this. */
#ifndef HAMC_ERROR_H
#define HAMC_ERROR_H

#include "solution.h"

typedef struct {
    int has_outputs;      /* the caller wants named outputs, which may use any component */
    int needs_polynomial; /* something reads u between the nodes, even on a rough step */
    double horizon;       /* how long an error may be counted on to fade */
    int is_fading;        /* the step counts by its effect on later times, */
    double *fading;       /* which is less by this factor, by component */
    double floors_end;    /* the offset up to which the components' floors hold, or 0 */
} error_test;

/* At the start of a segment. `growth` is the fastest relative growth, in units of time^-a. */
INTERNAL void restart_error_test(error_test *test, const solution *s, double growth);

/* Sets each component's allowed error, and the step's polynomials. Returns -1 if rounding alone
 * passes the tolerance. */
INTERNAL double judge_step(error_test *test, solution *s);

/* What the polynomial of a rate leaves out, in its effect on component i. */
INTERNAL double left_out_of_rate(const error_test *test, const solution *s, int i,
                                 const nodal *legendre);

/* After a step has failed the test. */
INTERNAL void set_floors(error_test *test, solution *s);

#endif
