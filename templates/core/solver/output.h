/* ---- Writing the answer at the wanted times ---- */
#ifndef HAMC_OUTPUT_H
#define HAMC_OUTPUT_H

#include "peaks.h"
#include "tangents.h"

/* The caller's arrays, for one set of parameters. */
typedef struct {
    double *y; /* [state][stride] */
    size_t stride;
    double *named;           /* NULL, or [output][time] */
    hamc_tangents *tangents; /* or NULL */
    peak_finder peaks;
    char *kept;              /* NULL, or room for the first `capacity` steps */
    size_t capacity, steps;
    probe *probe;
    nodal *values; /* by output: room to work in */
} output;

/* At the wanted times up to `end`: from the current step, or from the states as they stand. */
INTERNAL void write_step(output *o, solution *s, double end);
INTERNAL void write_constant(output *o, solution *s, double end);

/* NaN at the times that were not reached. */
INTERNAL void write_failure(const output *o, const solution *s);

#endif
