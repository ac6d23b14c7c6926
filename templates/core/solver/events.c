/* ---- Events: when they are due, and what they set ----
 * A condition is made of switches, so it can turn only at a stop. */
#include "solver.h"

#define RESTLESS 0x1p-40 /* of the time: a condition that turns true again so soon never rests */

INLINE double constant(const solver *s, int index) { return LANE(s->c[index], 0); }

INLINE int condition_holds(const solver *s, const event_entry *entry) {
    return entry->condition >= 0 && s->nodes.condition[entry->condition].at[0] == 1;
}

static double time_due(const solver *s, int k) {
    const event_entry *entry = &s->model->event[k];
    if (entry->condition >= 0) return HUGE_VAL;
    const double due = constant(s, entry->from) + s->events[k].turn * constant(s, entry->period);
    return due - time_slack(s, due) <= constant(s, entry->until) ? due : HUGE_VAL;
}

/* A condition that holds from the start has not turned true. */
INTERNAL void start_events(solver *s) {
    const double start = s->model->start;
    if (!s->request.is_check) s->report.events = 0;
    for (int k = 0; k < s->model->events; k++) {
        const event_entry *entry = &s->model->event[k];
        event_state first = {condition_holds(s, entry), 0, 0, -HUGE_VAL};
        if (entry->condition < 0) {
            const double missed = (start - constant(s, entry->from)) / constant(s, entry->period);
            first.turn = larger(0, ceil(missed - 1e-9));
        }
        s->events[k] = first;
    }
}

INTERNAL double next_periodic_event(const solver *s) {
    double next = HUGE_VAL;
    for (int k = 0; k < s->model->events; k++) next = smaller(next, time_due(s, k));
    return next;
}

/* The first, or -1. One that has become due stays so, whatever those before it do. */
INTERNAL int find_due_event(solver *s) {
    const double now = s->at.origin;
    int first = -1;
    for (int k = s->model->events - 1; k >= 0; k--) {
        event_state *own = &s->events[k];
        const int holds = condition_holds(s, &s->model->event[k]);
        own->is_due |= (holds && !own->holds) || time_due(s, k) <= now + 2 * time_slack(s, now);
        own->holds = holds;
        if (own->is_due) first = k;
    }
    return first;
}

/* The jump adds to the constant of the integral form, so the memory is kept. */
static void jump(solver *s, int i, double value) {
    track *own = &s->tracks[i];
    own->initial += value - own->value;
    own->value = value;
    own->peak = larger(own->peak, fabs(value));
    own->is_signed |= value < 0;
}

INTERNAL hamc_status fire_event(solver *s, int k) {
    const hamc_model *model = s->model;
    const event_entry *entry = &model->event[k];
    event_state *own = &s->events[k];
    request *r = &s->request;
    const double now = s->at.origin;
    if (now > own->fired && now - own->fired <= RESTLESS * fabs(now)) return HAMC_CHATTER;
    if (entry->condition < 0
        && constant(s, entry->period) < RESTLESS * (end_time(s) - model->start))
        return HAMC_CHATTER;
    own->fired = now;
    own->is_due = 0;
    own->turn++;

    int has_set_parameters = 0;
    model->assign(&s->nodes.now, s->piece.u, s->assigned);
    for (int n = entry->first; n < entry->first + entry->targets; n++) {
        const double value = s->assigned[n].at[0];
        if (!(fabs(value) <= DBL_MAX)) return HAMC_NOT_FINITE;
        if (model->target[n].is_parameter) s->c[model->target[n].index] = splat(value);
        else jump(s, model->target[n].index, value);
        has_set_parameters |= model->target[n].is_parameter;
    }
    if (has_set_parameters) {
        model->derive_constants(s->c);
        s->has_constants = 0;
    }
    s->drift.is_in_doubt = 1; /* an error is not followed through what an event sets */

    const hamc_event record = {now, k};
    if (!r->is_check && r->options.events && s->report.events < r->options.event_capacity)
        memcpy(r->options.events + s->report.events, &record, sizeof record);
    *(r->is_check ? &r->checked_events : &s->report.events) += 1;
    return HAMC_OK;
}
