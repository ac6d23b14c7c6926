/* ---- Switches: where f changes its branch ----
 * Every step function, abs, min and max is held on one branch for a whole step, so f stays smooth.
 * Where its level changes sign, the step is cut short to end there, and the switch is thrown. */
#ifndef HAMC_SWITCHES_H
#define HAMC_SWITCHES_H

#include "probe.h"

#define NO_SWITCH (-1)
#define NO_EVENT (-1)

/* Where the steps must end next. */
typedef struct {
    double time;    /* the last wanted time, the planned stop, or a crossing that was found ahead */
    double planned; /* the next event of an agenda or break of a delay; or infinite */
    int pending;    /* the switch that crosses, or NO_SWITCH */
} stop;

INLINE int ends_segment(const stop *next) {
    return next->pending != NO_SWITCH || next->time == next->planned;
}

/* The way in which a level crosses 0. At 0 itself, it counts as above. */
typedef enum { STAYING, RISING_ACROSS, FALLING_ACROSS } crossing;

typedef struct {
    double allowance; /* how far its level may be back across, just after it was thrown */
    double peak;      /* the largest |level| so far */
    double level;     /* when its side was chosen, at this instant; or NaN */
    double slope;     /* of the level, when a step of this segment last showed it; or 0 */
    int returns;      /* throws since the level was last clear of 0 */
    crossing crosses; /* at this instant */
    int is_put_back;  /* an event has undone that crossing */
    int pinned_by;    /* the event that last did so by setting the level to 0, or NO_EVENT */
} switch_state;

typedef struct {
    probe *probe;
    double *side, *count; /* at which they are held */
    switch_state *state;
} switches;

/* A level times this is positive on the side at which the switch is held. */
INLINE double sign_of_side(const switches *w, int k) { return w->side[k] != 0 ? 1 : -1; }

INTERNAL void lay_out_switches(switches *w, const hamc_model *model, arena *memory);
INTERNAL void start_switches(switches *w, const hamc_model *model);

/* crossings.c. Makes the first crossing in the step the next stop. Returns whether the step is too
 * long. */
INTERNAL int find_crossing(const switches *w, solution *s, stop *next, int is_timed);

/* The step ended where a longer attempt crossed. The time by which it is still short of the crossing:
 * 0 if it is there, and HUGE_VAL if there is none after all. */
INTERNAL double distance_to_crossing(const switches *w, solution *s, int k);

/* switches.c. After a step is accepted. */
INTERNAL void settle_switches(switches *w, solution *s);

/* A switch whose level has all but vanished where the steps have stalled, or NO_SWITCH. */
INTERNAL int find_blocked_switch(const switches *w, solution *s);

/* At a stop: marks the switch `pending`, and those that cross at the same instant. Returns one that
 * is thrown back and forth without end, or NO_SWITCH. */
INTERNAL int mark_crossings(switches *w, solution *s, int pending);
INTERNAL int has_crossing(const switches *w, const hamc_model *model, crossing way);
INTERNAL void throw_switches(switches *w, const hamc_model *model, crossing way);
INTERNAL void put_switches_back(switches *w, const hamc_model *model);

/* At the start of a segment, which all of the nodes' view holds. Returns whether any has changed. */
INTERNAL int choose_sides(switches *w, solution *s, int thrown, int has_jumped);

/* What the two files share. */

#define LOOSEST_RTOL 1e-7 /* for a level: a looser tolerance would let narrow windows pass */

INLINE int is_across(const switches *w, int k, double level) {
    return w->side[k] != 0 ? level < 0 : level >= 0;
}

INLINE const nodal *rounding_of_level(view *v, int k) {
    return &rounding_in(v)[v->model->components + k];
}

#endif
