/* ---- Leaps: u = base + b f(u), at the start of a segment ----
 * A leap is solved as a step of no length. The equation may have several solutions, and the one meant
 * is that which the states reach as the leap is turned on by degrees. */
#ifndef HAMC_LEAPS_H
#define HAMC_LEAPS_H

#include "iteration.h"

typedef struct {
    double *before, *base; /* by component: u, and u less its last leap */
    double *first;         /* by state: its leap at the start */
} leaps;

INTERNAL void lay_out_leaps(leaps *l, const hamc_model *model, arena *memory);
INTERNAL hamc_status take_leap(leaps *l, iteration *it, solution *s, int is_start);

/* After the last step: which state leapt furthest at the start. */
INTERNAL void report_leap(const leaps *l, const solution *s, hamc_solve_report *report);

#endif
