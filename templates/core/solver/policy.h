/* ---- The policy of checking: which pass over the times comes next ----
 *
 *     ANSWER        is in doubt               -> CHECK, at a tighter tolerance
 *     CHECK         agrees, but errors grow   -> SECOND_CHECK, on other steps
 *     either check  disagrees                 -> ANSWER at that tolerance, once
 *
 * In every other case the solve is over. */
#ifndef HAMC_POLICY_H
#define HAMC_POLICY_H

#include "check.h"

#define TIGHTEST 1e-13 /* rtol: past this, only the steps can be made to differ */

typedef enum { ANSWER, CHECK, SECOND_CHECK, NO_PASS } pass_kind;

typedef struct {
    int checks; /* HAMC_CHECK_... */
    tolerance asked;
    pass_kind pass;
    tolerance tolerance; /* of that pass */
    int was_in_doubt, was_refined;
    size_t first_trusted; /* what the first check found, during the second */
    int first_state;
} policy;

INTERNAL void start_policy(policy *p, int checks, tolerance asked);

/* After a pass that ended with `status`: chooses the next. If that is NO_PASS, returns the status of
 * the whole solve. `is_in_doubt` says that the drift could not vouch for the pass. */
INTERNAL hamc_status choose_pass(policy *p, comparison *c, solution *s, hamc_status status,
                                 int is_in_doubt);

#endif
