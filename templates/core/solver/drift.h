/* ---- Drift: how the steps' errors add up and grow ----
 * One perturbation is carried along by the linearised equations, and each step adds its own error
 * to it, with the worse sign. It forgets the memory at each step. That is all too rough to measure
 * the answer's error, but good enough to say when it needs measuring. */
#ifndef HAMC_DRIFT_H
#define HAMC_DRIFT_H

#include "iteration.h"

typedef struct {
    double *error;
    double *noise;  /* the sum of the rounding errors, which no tolerance lowers */
    int sums_noise; /* if not, it keeps the sums of the pass before */
    int *has_faded; /* by component: it has come near to underflow */
    nodal *past, *u, *f;
    double *absolute;
    int has_grown;  /* past the tolerance, in this pass */
    double lost_at; /* when a state that had underflowed may have mattered again */
    int lost_state;
} drift;

INTERNAL void lay_out_drift(drift *d, const hamc_model *model, arena *memory);
INTERNAL void start_drift(drift *d, const solution *s, int sums_noise);

/* Over a step that has passed. It stalls where a fast mode is at rest in the solution. */
INTERNAL outcome carry_drift(drift *d, iteration *it, solution *s);

/* Adds the error of that step, once it is closed. Returns whether the sum passes the tolerance. */
INTERNAL int add_drift(drift *d, const iteration *it, const solution *s, double error);

/* The error that a state may have because it is nothing but rounding. */
INTERNAL double excused_noise(const drift *d, int i, double peak);

#endif
