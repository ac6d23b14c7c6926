#include "policy.h"

#define TIGHTER 1e-3    /* so that the check's own error is small beside the 100 tolerances */
#define OTHER_STEPS 0.6 /* a factor of rtol that makes the steps differ, at little cost */

INTERNAL void start_policy(policy *p, int checks, tolerance asked) {
    const policy first = {.checks = checks, .asked = asked, .pass = ANSWER, .tolerance = asked};
    *p = first;
}

static pass_kind after_answer(policy *p, comparison *c, const solution *s, int is_in_doubt) {
    const double rtol = p->tolerance.rtol;
    if (p->checks == HAMC_CHECK_NEVER || !s->wanted.count || end_time(s) == s->model->start)
        return NO_PASS;
    c->asked = p->asked;
    c->is_close_pair = p->was_refined;
    p->was_in_doubt |= note_answer(c, s) || is_in_doubt;
    if (!p->was_in_doubt && p->checks != HAMC_CHECK_ALWAYS) return NO_PASS;
    p->tolerance.atol = 0;
    p->tolerance.rtol =
        rtol > 2 * TIGHTEST ? larger(TIGHTER * rtol, TIGHTEST) : 3 * larger(rtol, TIGHTEST);
    return CHECK;
}

/* Where errors grow, two passes may be off by about as much, and the same way. So a check that has
 * seen any growth is made again. An atol asks for less, and then the answer is not refined. */
static pass_kind after_check(policy *p, const comparison *c, const solution *s,
                             hamc_status status) {
    const double rtol = p->tolerance.rtol;
    const int differs = status == HAMC_UNTRUSTED && s->fault.culprit == HAMC_NO_CULPRIT;
    if (differs && !p->was_refined && p->asked.atol == 0 && rtol < p->asked.rtol) {
        p->was_refined = p->was_in_doubt = 1;
        return ANSWER;
    }
    if (p->pass == SECOND_CHECK || !(status == HAMC_OK || differs)) return NO_PASS;
    if (!p->was_refined && !shows_growth(c, s->model)) return NO_PASS;
    p->first_trusted = status == HAMC_OK ? s->wanted.count : c->trusted;
    p->first_state = s->fault.state;
    p->tolerance.rtol *= rtol > 2 * TIGHTEST ? OTHER_STEPS : 1 / OTHER_STEPS;
    return SECOND_CHECK;
}

/* Of two checks, the worse counts. One that fails on its own leaves the answer unconfirmed. */
static hamc_status verdict_of_checks(const policy *p, pass_kind last, comparison *c, solution *s,
                                     hamc_status status) {
    const size_t trusted = status == HAMC_OK ? s->wanted.count : c->trusted;
    if (last == SECOND_CHECK && p->first_trusted < trusted) {
        c->trusted = p->first_trusted;
        s->fault.state = p->first_state;
    } else if (status == HAMC_OK) return HAMC_OK;
    if (status != HAMC_SMALL_WORKSPACE) return HAMC_UNTRUSTED;
    s->wanted.next = c->trusted;
    return status;
}

INTERNAL hamc_status choose_pass(policy *p, comparison *c, solution *s, hamc_status status,
                                 int is_in_doubt) {
    const pass_kind last = p->pass;
    if (last == ANSWER) {
        p->pass = status == HAMC_OK ? after_answer(p, c, s, is_in_doubt) : NO_PASS;
        return status;
    }
    p->pass = after_check(p, c, s, status);
    return p->pass == NO_PASS ? verdict_of_checks(p, last, c, s, status) : status;
}
