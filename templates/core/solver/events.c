#include "events.h"

#define RESTLESS 0x1p-40 /* of the time: a condition that turns true again so soon never rests */
#define TRIAL_SHIFT 1e-6 /* of a state's size: far above its rounding, and below its curvature */
#define PINNED 1e-6 /* of a level's value on trial: what rounding leaves of it, with a margin */

INTERNAL void lay_out_events(events *e, const hamc_model *model, arena *memory) {
    if (!model->events) return;
    TAKE(memory, e->state, model->events);
    TAKE(memory, e->of_condition, model->conditions);
    TAKE(memory, e->assigned, model->formulas);
    TAKE(memory, e->trial_c, model->conditions ? model->constants : 0);
    lay_out_agenda(&e->periodic, model->events, memory);
    lay_out_agenda(&e->single, model->events, memory);
}

INLINE int condition_holds(const solution *s, int condition) {
    return s->nodes.condition[condition].at[0] == 1;
}

static void book_periodic(events *e, const solution *s, int k) {
    const event_entry *entry = &s->model->event[k];
    const double due = constant(s, entry->from) + e->state[k].periods * constant(s, entry->period);
    const int is_over = !(due - time_slack(s, due) <= constant(s, entry->until));
    book_event(&e->periodic, k, is_over ? HUGE_VAL : due);
}

/* If a condition is already true at the start, its event does not fire. */
INTERNAL void start_events(events *e, const solution *s) {
    if (!s->model->events) return;
    const double start = s->model->start;
    clear_agenda(&e->periodic);
    clear_agenda(&e->single);
    for (int k = 0; k < s->model->events; k++) {
        const event_entry *entry = &s->model->event[k];
        const event_state unfired = {.fired = -HUGE_VAL};
        e->state[k] = unfired;
        if (entry->kind == ON_CONDITION) {
            e->of_condition[entry->condition] = k;
            e->state[k].holds = condition_holds(s, entry->condition);
        } else if (entry->kind == PERIODIC) {
            const double missed = (start - constant(s, entry->from)) / constant(s, entry->period);
            e->state[k].periods = larger(0, ceil(missed - 1e-9));
            book_periodic(e, s, k);
        } else {
            const double from = constant(s, entry->from);
            const double due = entry->kind == AT_TIME ? from : nextafter(from, HUGE_VAL);
            if (due > start) book_event(&e->single, k, due);
        }
    }
}

/* A period's multiples are rounded either way, but a condition in t never turns true early. */
INTERNAL double next_planned_event(const events *e, const solution *s) {
    if (!s->model->events) return HUGE_VAL;
    const double single = earliest_time(&e->single);
    return smaller(nearest_wanted(s, earliest_time(&e->periodic)),
                   larger(single, nearest_wanted(s, single)));
}

INLINE int first_of(int a, int b) { return a < b ? a : b; }

INTERNAL int find_due_event(events *e, const solution *s) {
    if (!s->model->events) return NO_EVENT;
    const double now = s->at.origin, latest = now + 2 * time_slack(s, now);
    int first = first_of(first_due_by(&e->periodic, latest), first_due_by(&e->single, now));
    for (int n = 0; n < s->model->conditions; n++) {
        event_state *own = &e->state[e->of_condition[n]];
        const int holds = condition_holds(s, n);
        own->is_due |= holds && !own->holds;
        own->holds = holds;
        if (own->is_due) first = first_of(first, e->of_condition[n]);
    }
    return first == INT_MAX ? NO_EVENT : first;
}

/* Sets the event's targets in a view, and in the constants `c`. Returns whether all are finite. */
static int assign_targets(const events *e, view *v, vec *c, const event_entry *entry) {
    const hamc_model *model = v->model;
    int has_set_parameters = 0;
    v->now.given = model->given + entry->given;
    model->assign(&v->now, v->u, e->assigned);
    for (int n = entry->first; n < entry->first + entry->targets; n++) {
        const double value = e->assigned[model->target[n].formula].at[0];
        if (!(fabs(value) <= DBL_MAX)) return 0;
        if (model->target[n].is_parameter) c[model->target[n].index] = splat(value);
        else fill(&v->u[model->target[n].index], value);
        has_set_parameters |= model->target[n].is_parameter;
    }
    if (has_set_parameters) model->update_constants(c);
    return 1;
}

/* The share of a level that is left after the event, if the states are first shifted across it.
 * It is 0 if the event pins the level, negative if it sends it back, and NaN if there is no telling. */
static double share_left(const events *e, const switches *w, solution *s, const event_entry *entry,
                         int k, double shift) {
    view *trial = &w->probe->view;
    double share = (double)NAN;
    stand_still(trial, w->probe->delays, s);
    for (int i = 0; i < s->model->components; i++)
        fill(&trial->u[i], s->components[i].value + shift * uneven(i) * s->components[i].peak);
    inspect_view(trial);
    const double before = trial->level[k].at[0];
    if (!(sign_of_side(w, k) * before > 0)) return share;
    memcpy(e->trial_c, s->c, (size_t)s->model->constants * sizeof(vec));
    trial->now.c = e->trial_c;
    if (assign_targets(e, trial, e->trial_c, entry)) {
        move_view(trial);
        inspect_view(trial);
        share = trial->level[k].at[0] / before;
    }
    trial->now.c = s->c;
    return share;
}

/* With `when S < 0: S = 0`, the level is 0 to rounding both before and after, yet the condition is
 * false again. So the event is tried a little further on. S <= 0 would stay true, and then only an
 * event that does nothing else is taken for a clamp. */
static void find_undone_crossings(const events *e, switches *w, solution *s, int event) {
    const event_entry *entry = &s->model->event[event];
    for (int k = 0; k < s->model->switches; k++) {
        const switch_entry *at = &s->model->switch_at[k];
        if (w->state[k].crosses == STAYING || at->is_timed || at->direction) continue;
        double share = share_left(e, w, s, entry, k, TRIAL_SHIFT);
        if (share != share) share = share_left(e, w, s, entry, k, -TRIAL_SHIFT);
        const int is_strict = w->state[k].crosses == FALLING_ACROSS;
        const int is_pinned = fabs(share) <= PINNED && (is_strict || entry->targets == 1);
        if (is_pinned) w->state[k].pinned_by = event;
        w->state[k].is_put_back = is_pinned || share < -PINNED;
    }
}

/* The jump adds to the constant of the integral form, so the memory is kept. */
static void jump(component_state *own, double value) {
    own->initial += value - own->value;
    own->value = value;
    own->peak = larger(own->peak, fabs(value));
    own->is_signed |= value < 0;
}

INTERNAL hamc_status fire_event(events *e, switches *w, solution *s, int k) {
    const hamc_model *model = s->model;
    const event_entry *entry = &model->event[k];
    event_state *own = &e->state[k];
    const double now = s->at.origin;
    if (now > own->fired && now - own->fired <= RESTLESS * fabs(now)) return HAMC_CHATTER;
    if (entry->kind == PERIODIC
        && constant(s, entry->period) < RESTLESS * (end_time(s) - model->start))
        return HAMC_CHATTER;
    own->fired = now;
    own->is_due = 0;
    own->periods++;
    if (entry->kind == PERIODIC) book_periodic(e, s, k);
    else book_event(&e->single, k, HUGE_VAL);

    if (entry->kind == ON_CONDITION) find_undone_crossings(e, w, s, k);
    if (!assign_targets(e, &s->nodes, s->c, entry)) return HAMC_NOT_FINITE;
    put_switches_back(w, model);
    for (int n = entry->first; n < entry->first + entry->targets; n++)
        if (!model->target[n].is_parameter)
            jump(&s->components[model->target[n].index],
                 e->assigned[model->target[n].formula].at[0]);

    const hamc_event record = {fabs(now) < DBL_MIN ? 0 : now, k}; /* t > 0 fires at 0 */
    if (e->log && e->count < e->capacity) memcpy(e->log + e->count, &record, sizeof record);
    e->count++;
    return HAMC_OK;
}
