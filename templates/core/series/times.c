/* ---- The times of a call: checking them, and running through them in blocks ---- */
#include "series.h"

#define SURVEYED 64 /* times checked at once; one that is out of the ordinary slows only these */

/* Widens the range by SURVEYED times, unless one is tiny, negative or not finite. The bits of doubles
 * order as they do, with the negative ones and NaN last, and compilers vectorise such a loop. */
INLINE int survey_ordinary(timetable *found, const double *t) {
    uint64_t low = UINT64_MAX, high = 0;
    double earliest, latest;
    for (int j = 0; j < SURVEYED; j++) {
        const double x = t[j] - found->origin;
        uint64_t bits;
        memcpy(&bits, &x, sizeof bits);
        low = bits < low ? bits : low;
        high = bits > high ? bits : high;
    }
    memcpy(&earliest, &low, sizeof low);
    memcpy(&latest, &high, sizeof high);
    if (!(earliest >= TINY_TIME && latest >= earliest && latest <= DBL_MAX)) return 0;
    found->earliest = smaller(found->earliest, earliest);
    found->latest = larger(found->latest, latest);
    return 1;
}

/* Returns 0 if a time is before the origin or not finite. */
INTERNAL int survey(timetable *times, double origin, const double *t, size_t count) {
    timetable found = {t, origin, count, count, 0, DBL_MAX, 0, NULL};
    for (size_t first = 0; first < count; first += SURVEYED) {
        if (first + SURVEYED <= count && survey_ordinary(&found, t + first)) continue;
        for (size_t j = first; j < first + SURVEYED && j < count; j++) {
            const double x = t[j] - origin;
            if (!(x >= 0 && x <= DBL_MAX)) return 0;
            if (x > 0) found.earliest = smaller(found.earliest, x);
            found.latest = larger(found.latest, x);
            if (x >= TINY_TIME) continue;
            if (j < found.first_tiny) found.first_tiny = j;
            found.past_tiny = j + 1;
        }
    }
    *times = found;
    return 1;
}

/* Of a resummed series, only the rational function's values come in blocks. */
INLINE int has_blocks(const series *w, int what) {
    return !is_resummed(w) || (w->resummed.is_in_time && what == VALUES);
}

/* Lane l of the results is set l's value at one time. */
INTERNAL void store_sets(const series *w, vec (*results)[BLOCK], int b, size_t sets, double *y,
                         size_t stride) {
    const size_t per_set = (size_t)w->states * stride;
    for (int i = 0; i < w->states; i++, y += stride) {
        if (sets == LANES)
            FOR_UNROLLED (int l = 0; l < LANES; l++) y[l * per_set] = LANE(results[i][b], l);
        else
            for (size_t l = 0; l < sets; l++) y[l * per_set] = LANE(results[i][b], l);
    }
}

/* A single set, with its times in the lanes. */
static void tabulate_times(series *w, int what, const timetable *times, double log_range, double *y,
                           size_t stride) {
    const double *const t = times->t;
    const size_t count = times->count;
    enum { STEP = BLOCK * LANES, AHEAD = 2 * STEP };
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + STEP <= count && has_blocks(w, what); j += STEP) {
        const size_t ahead = j + AHEAD + STEP <= count ? AHEAD : 0;
        vec block[BLOCK];
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] = vec_load(t + j + b * LANES);
        if (times->copy) { /* here the arithmetic hides the cost of the memory */
            fetch_block(times->copy + j + ahead);
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(times->copy + j + b * LANES, block[b]);
        }
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] -= times->origin;
        if (what == VALUES && !is_resummed(w)) {
            sum_block(w, block, log_range, y + j, stride, ahead);
            continue;
        }
        for (int i = 0; i < w->states; i++) fetch_block(y + i * stride + j + ahead);
        evaluate_block(w, what, block, log_range);
        for (int i = 0; i < w->states; i++)
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(y + i * stride + j + b * LANES, results[i][b]);
    }
    if (times->copy) memcpy(times->copy + j, t + j, (count - j) * sizeof *t);
    for (; j < count; j += LANES) {
        evaluate_vector(w, what, vec_load_some(t + j, count - j) - times->origin, log_range);
        for (int i = 0; i < w->states; i++)
            vec_store_some(y + i * stride + j, results[i][0], count - j);
    }
}

/* Several sets in the lanes, and one time in each vector. */
static void tabulate_sets(series *w, int what, const timetable *times, double log_range,
                          size_t sets, double *y, size_t stride) {
    const double *const t = times->t;
    const size_t count = times->count;
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + BLOCK <= count && has_blocks(w, what); j += BLOCK) {
        vec block[BLOCK];
        for (int b = 0; b < BLOCK; b++) block[b] = splat(t[j + b] - times->origin);
        evaluate_block(w, what, block, log_range);
        for (int b = 0; b < BLOCK; b++) store_sets(w, results, b, sets, y + j + b, stride);
    }
    for (; j < count; j++) {
        evaluate_vector(w, what, splat(t[j] - times->origin), log_range);
        store_sets(w, results, 0, sets, y + j, stride);
    }
}

/* Fills y[set][state][time] for the sets that are loaded. Tiny times are then done again. */
INTERNAL void tabulate(series *w, int what, const timetable *times, size_t sets, double *y,
                       size_t stride) {
    const double range = log_range_to(times->latest);
    if (w->is_tabled) {
        for (size_t j = 0; j < times->count; j++) {
            evaluate_time(w, what, times->t[j] - times->origin);
            store_sets(w, w->u, 0, sets, y + j, stride);
        }
        return;
    }
    pack(w, what);
    if (sets == 1) tabulate_times(w, what, times, range, y, stride);
    else tabulate_sets(w, what, times, range, sets, y, stride);
    for (size_t j = times->first_tiny; j < times->past_tiny; j++) {
        const double t = times->t[j] - times->origin;
        if (t >= TINY_TIME) continue;
        evaluate_time(w, what, t);
        /* A state leaps just after the start. */
        for (int i = 0; t == 0 && w->model->has_leaps && i < w->states; i++)
            w->u[i][0] = row(w, i)[0];
        store_sets(w, what == VALUES ? w->u : w->du, 0, sets, y + j, stride);
    }
}
