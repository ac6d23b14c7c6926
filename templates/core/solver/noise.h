/* ---- Noise: what rounding does to a step, and no shorter step would avoid ---- */
#ifndef HAMC_NOISE_H
#define HAMC_NOISE_H

#include "solution.h"

#define LEAP_NOISE 8 /* a leap is solved for, to a few roundings of the values that it joins */

/* Where f is a small difference of large terms, its rounding outweighs that of u. */
INLINE void measure_noise(solution *s) {
    const nodal *size = rounding_in(&s->nodes);
    for (int i = 0; i < s->model->components; i++) {
        nodal finite;
        FOR_UNROLLED (int b = 0; b < SPAN; b++) finite.v[b] = finite_or_zero(size[i].v[b]);
        s->components[i].rate_noise = DBL_EPSILON * largest(&finite);
    }
}

/* What the rounding of f adds to component i over this step, unless that decays at once. */
INLINE double noise_of_rate(const solution *s, int i) {
    const double added = s->components[i].rate_noise * (s->step.gain[i] + s->step.leap[i]);
    return s->step.damping ? added / (1 + s->step.damping[i]) : added;
}

/* What all rounding may do. With memory, the component is a sum over its whole past. If its first
 * leap is taken off, it is the difference of two sums, which errors in other states upset too. */
INLINE double noise_of(const solution *s, int i, double size) {
    const double past = fabs(s->step.past[i].at[0]);
    const double summed = s->history.order[i] < 1 ? s->components[i].peak + past : 0;
    const int is_difference = s->step.leap[i] && s->model->component[i].is_continuous;
    size += is_difference ? LEAP_NOISE * past : 0;
    return 4 * DBL_EPSILON * (size + summed) + noise_of_rate(s, i);
}

#endif
