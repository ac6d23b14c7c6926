/* ---- The peaks of states, from the polynomial of each step ----
 * A record is a value above all before it. Each state that is followed has two more rows of results.
 * At each wanted time, they have the last record since the time before, and when it was set. */
#ifndef HAMC_PEAKS_H
#define HAMC_PEAKS_H

#include "solution.h"

typedef struct {
    const solution *solution;
    const hamc_solve_options *options;
    size_t stride;
} peak_finder;

/* One state over one step, which begins before the wanted time `next`. */
typedef struct {
    nodal u;
    double from, to;
    size_t next;
    int is_rough; /* then a record has the time NaN */
} stretch;

/* Here y has one set's results, and the lane of c its constants. */
INLINE double *records_of(const peak_finder *f, double *y, int which) {
    return y + (size_t)(f->solution->model->states + 2 * which) * f->stride;
}

INLINE double record_of(const peak_finder *f, double *y, int which) {
    return records_of(f, y, which)[f->solution->wanted.count - 1];
}

INTERNAL void start_peaks(const peak_finder *f, double *y, const vec *c, int lane);
INTERNAL void follow_peak(const peak_finder *f, double *y, int which, const stretch *step);

#endif
