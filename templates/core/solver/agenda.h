/* ---- An agenda: the next time of each event, in a tournament tree ----
 * Entry 1 is the root, and entry n holds the earlier of entries 2n and 2n + 1. The leaves are in
 * the order of the file. So the work for one event grows only as the logarithm of their number. */
#ifndef HAMC_AGENDA_H
#define HAMC_AGENDA_H

#include "../evaluate.h"

typedef struct {
    double *time;
    int leaves; /* a power of 2 */
} agenda;

INLINE void lay_out_agenda(agenda *a, int events, arena *memory) {
    for (a->leaves = 1; a->leaves < events;) a->leaves *= 2;
    TAKE(memory, a->time, 2 * a->leaves);
}

INLINE void clear_agenda(agenda *a) {
    for (int n = 1; n < 2 * a->leaves; n++) a->time[n] = HUGE_VAL;
}

INLINE double earliest_time(const agenda *a) { return a->time[1]; }

/* The time is HUGE_VAL for never. */
INLINE void book_event(agenda *a, int event, double time) {
    int n = a->leaves + event;
    for (a->time[n] = time; n /= 2;) a->time[n] = smaller(a->time[2 * n], a->time[2 * n + 1]);
}

/* The first event in the file that is due by this time, or INT_MAX. */
INLINE int first_due_by(const agenda *a, double time) {
    int n = 1;
    if (!(earliest_time(a) <= time)) return INT_MAX;
    while (n < a->leaves) n = 2 * n + !(a->time[2 * n] <= time);
    return n - a->leaves;
}

#endif
