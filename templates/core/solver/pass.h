/* ---- A pass over the wanted times ----
 * It drives the stepper, and hands each step to the output or to the comparison, as the policy says. */
#ifndef HAMC_PASS_H
#define HAMC_PASS_H

#include "output.h"
#include "policy.h"

typedef struct {
    stepper stepper;
    policy policy;
    drift drift;
    comparison comparison;
    output output;
    size_t attempts; /* at steps */
} pass;

/* The constants must be in place. */
INTERNAL hamc_status start_pass(pass *p, double max_step);

/* Tries one step. */
INTERNAL hamc_status advance_pass(pass *p);

/* The drift does not follow an error through a delay, or through the time of a jump. */
INLINE int is_in_doubt(const pass *p) {
    return p->drift.has_grown || p->stepper.has_jumped || p->stepper.solution.model->delayed_values;
}

#endif
