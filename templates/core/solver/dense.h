/* ---- Dense output: values between the nodes, from a step's polynomials ---- */
#ifndef HAMC_DENSE_H
#define HAMC_DENSE_H

#include "step.h"

INLINE size_t kept_step_size(const hamc_model *model) {
    return sizeof(hamc_step) + (size_t)model->states * sizeof(nodal);
}

INLINE size_t first_after(const double *t, size_t from, size_t times, double end) {
    while (from < times && t[from] <= end) from++;
    return from;
}

/* Fills y[state][j] for j in [first, past). Lanes after that are written too, up to `times`: the
 * next step mends them. */
INTERNAL void interpolate(const hamc_step *place, const void *legendre, int states, const double *t,
                          size_t first, size_t past, size_t times, double *y, size_t stride);

INTERNAL hamc_status check_times(const hamc_model *model, const double *t, size_t times);

#endif
