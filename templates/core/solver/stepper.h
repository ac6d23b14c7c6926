/* ---- The stepper: Radau collocation, one step at a time ----
 * It holds the parts that take a step, and knows nothing of what becomes of the values or of how they
 * are checked. pass.c drives it:
 *
 *     start_stepper, leap_at_start, set_out;
 *     try_step, and then reject_step, or close_step and accept_step;
 *     at a stop, cross_stop and set_out. */
#ifndef HAMC_STEPPER_H
#define HAMC_STEPPER_H

#include "controller.h"
#include "error.h"
#include "events.h"
#include "leaps.h"
#include "watches.h"

#define SHORTEST 1e-150 /* of all steps: its square is still a normal number */

typedef struct {
    solution solution;
    controller controller;
    iteration iteration;
    error_test test;
    watches watches;
    switches switches;
    events events;
    leaps leaps;
    delays delays;
    probe probe;

    stop stop;
    int has_timed, has_untimed; /* watches or switches of each kind */
    int has_jumped;             /* an event has fired, or f has jumped where the states said */
    double calm_rate;           /* the largest |f| when the steps were last of ordinary length */
    struct {
        double time;
        int attempts, thrown; /* since that time; the last switch among them, or NO_SWITCH */
    } progress;
} stepper;

typedef struct {
    enum {
        TRY_AGAIN,
        PASSED,    /* the step met every test */
        NEAR_STOP, /* no step fits before the stop, so the states stay as they are */
        AT_STOP,
        FAILED,
    } kind;
    double error;       /* of a step that passed, in tolerances */
    hamc_status status; /* of one that failed */
} attempt;

/* A time too short to move the states, unless their order is near 0. */
INLINE int is_instant(const solution *s, double time) {
    return pow(time, s->history.lowest_order) <= 1e-14;
}

/* stepper.c. The delays' ring comes last in the memory, and takes the `spare` bytes after it. */
INTERNAL void lay_out_stepper(stepper *m, const hamc_model *model, arena *memory);
INTERNAL void open_stepper(stepper *m, size_t spare);
INTERNAL void take_orders(stepper *m);

/* segments.c. The first fires the events of the starting time. */
INTERNAL hamc_status start_stepper(stepper *m, double max_step);
INTERNAL hamc_status leap_at_start(stepper *m);
INTERNAL hamc_status cross_stop(stepper *m);
INTERNAL void set_out(stepper *m, int is_first);

/* march.c */
INTERNAL attempt try_step(stepper *m);
INTERNAL void reject_step(stepper *m, outcome result, double error);

/* Makes the values of a step that has passed final. */
INTERNAL void close_step(stepper *m);
INTERNAL hamc_status accept_step(stepper *m, double error);

/* After that. If the step fell short of a crossing, this moves the stop on. */
INTERNAL int has_reached_stop(stepper *m);

/* failure.c: why the steps have shrunk to nothing. */
INTERNAL hamc_status explain_failure(stepper *m);
INTERNAL double largest_rate(const solution *s);

/* The switch, or the event that holds its level at 0. */
INTERNAL hamc_status blame_chatter(stepper *m, int thrown);

#endif
