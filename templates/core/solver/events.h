/* ---- Events: when they are due, and what they set ----
 * A condition is made of switches, so it can turn true only at a stop. The other events have their
 * times in an agenda. */
#ifndef HAMC_EVENTS_H
#define HAMC_EVENTS_H

#include "agenda.h"
#include "switches.h"

typedef struct {
    int holds; /* its condition, when last looked at */
    int is_due;
    double periods; /* of a periodic event: how many lie between its first time and its next */
    double fired;   /* when it last did */
} event_state;

typedef struct {
    event_state *state;
    int *of_condition; /* the event that has each condition */
    agenda periodic, single;
    nodal *assigned; /* by formula */
    vec *trial_c;    /* the constants, while an event is tried out */
    hamc_event *log; /* NULL, or room for the first `capacity` events */
    size_t capacity, count;
} events;

INTERNAL void lay_out_events(events *e, const hamc_model *model, arena *memory);

/* The others read the conditions from the nodes' view, which stands at the start of a segment. */
INTERNAL void start_events(events *e, const solution *s);

/* The next stop that an agenda asks for, or HUGE_VAL. */
INTERNAL double next_planned_event(const events *e, const solution *s);

/* The first in the file, or NO_EVENT. One that has become due stays so, whatever the others do. */
INTERNAL int find_due_event(events *e, const solution *s);
INTERNAL hamc_status fire_event(events *e, switches *w, solution *s, int k);

#endif
