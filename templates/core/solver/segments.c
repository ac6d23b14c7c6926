/* ---- Segments: from the start, a switch, an event or the break of a delay ----
 * There f may jump, and with memory the solution goes on like t^a. */
#include "stepper.h"

#define CASCADE 8 /* rounds at one instant, for each event and switch: past that it is a loop */

static void look_around(stepper *m, int thrown, int has_jumped) {
    solution *s = &m->solution;
    stand_still(&s->nodes, &m->delays, s);
    if (s->model->switches || s->model->watches || s->model->events)
        choose_sides(&m->switches, s, thrown, has_jumped);
}

/* Events fire one at a time, in the order of the file. Each may make others due. */
static hamc_status fire_events(stepper *m, int thrown) {
    solution *s = &m->solution;
    if (!s->model->events) return HAMC_OK;
    for (int k, round = 0; (k = find_due_event(&m->events, s)) != NO_EVENT; round++) {
        s->fault.culprit = s->model->switches + s->model->watches + k;
        if (round == CASCADE * s->model->events) return HAMC_CHATTER;
        const hamc_status status = fire_event(&m->events, &m->switches, s, k);
        if (status != HAMC_OK) return status;
        s->fault.culprit = HAMC_NO_CULPRIT;
        m->has_jumped = 1;
        m->delays.smoothness = 0;
        look_around(m, thrown, 1);
    }
    return HAMC_OK;
}

/* A leap may throw switches and fire events, and each of those calls for another. */
static hamc_status leap_until_settled(stepper *m, int thrown, int is_start) {
    solution *s = &m->solution;
    if (!s->model->has_leaps) return HAMC_OK;
    for (int round = 0; round < CASCADE * (1 + s->model->switches); round++) {
        const size_t fired = m->events.count;
        hamc_status status = take_leap(&m->leaps, &m->iteration, s, is_start);
        if (status != HAMC_OK) return status;
        stand_still(&s->nodes, &m->delays, s);
        const int has_thrown = choose_sides(&m->switches, s, thrown, 1);
        status = fire_events(m, thrown);
        if (status != HAMC_OK || (!has_thrown && fired == m->events.count)) return status;
    }
    return HAMC_NO_LEAP;
}

INTERNAL hamc_status start_stepper(stepper *m, double max_step) {
    solution *s = &m->solution;
    const hamc_model *model = s->model;
    for (int i = 0; i < model->components; i++) {
        const double initial = constant(s, model->component[i].initial);
        const component_state first = {
            .initial = initial, .value = initial, .peak = fabs(initial), .is_signed = initial < 0};
        s->components[i] = first;
    }
    s->history.modes = 0;
    m->has_jumped = 0;
    m->calm_rate = HUGE_VAL;
    m->progress.time = -1;
    start_watches(&m->watches, model);
    start_iteration(&m->iteration, s);
    start_controller(&m->controller, s->history.lowest_order, max_step);
    start_switches(&m->switches, model);
    if (model->delayed_values) start_delays(&m->delays, s);
    look_around(m, NO_SWITCH, 1);
    start_events(&m->events, s);
    return fire_events(m, NO_SWITCH);
}

INTERNAL hamc_status leap_at_start(stepper *m) { return leap_until_settled(m, NO_SWITCH, 1); }

/* Rising levels cross first, so that a condition such as x == 1 holds for an instant. */
INTERNAL hamc_status cross_stop(stepper *m) {
    solution *s = &m->solution;
    const hamc_model *model = s->model;
    switches *w = &m->switches;
    const int thrown = m->progress.thrown = m->stop.pending;
    const int restless = mark_crossings(w, s, thrown);
    if (restless != NO_SWITCH) return blame_chatter(m, restless);
    const int rises = has_crossing(w, model, RISING_ACROSS);
    const int falls = has_crossing(w, model, FALLING_ACROSS);
    const position start = {larger(m->stop.time, s->at.origin), 0, 0};
    s->at = start;
    if (thrown != NO_SWITCH)
        m->has_jumped |= !model->switch_at[thrown].is_timed && !model->switch_at[thrown].is_kink;
    if (model->delayed_values) pass_breaks(&m->delays, s, rises || falls);
    throw_switches(w, model, RISING_ACROSS);
    if (rises && falls) {
        look_around(m, thrown, 0);
        find_due_event(&m->events, s);
    }
    throw_switches(w, model, FALLING_ACROSS);
    look_around(m, thrown, 0);
    const hamc_status status = fire_events(m, thrown);
    return status == HAMC_OK ? leap_until_settled(m, thrown, 0) : status;
}

static void plan_stop(stepper *m) {
    const solution *s = &m->solution;
    double planned = HUGE_VAL;
    if (s->model->events || s->model->delayed_values)
        planned = smaller(next_planned_event(&m->events, s),
                          nearest_wanted(s, next_break(&m->delays, s)));
    const stop next = {smaller(planned, end_time(s)), planned, NO_SWITCH};
    m->stop = next;
    m->delays.planned = planned;
}

/* With the nodes' view at the start of the segment. */
INTERNAL void set_out(stepper *m, int is_first) {
    solution *s = &m->solution;
    plan_stop(m);
    advance_watches(&m->watches, s);
    s->model->rates(&s->nodes.now, s->step.u, s->step.f);
    s->work.evaluations += NODES;

    double fastest = 0, growth = 0; /* relative rates, and so in units of time^-a */
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const double rate = s->step.f[i].at[0], relative = rate / own->value;
        own->floor = own->slope = 0;
        own->has_moved |= rate != 0;
        if (s->history.order[i] == 1 && !s->step.leap[i])
            own->rate = fabs(rate) <= DBL_MAX ? rate : 0;
        if (!(fabs(relative) <= DBL_MAX) || fabs(own->value) <= s->tolerance.atol) continue;
        fastest = larger(fastest, fabs(relative));
        growth = larger(growth, relative);
    }
    const double smoothness = m->delays.smoothness <= DBL_MAX ? m->delays.smoothness : 0;
    restart_error_test(&m->test, s, growth);
    restart_controller(&m->controller, fastest, end_time(s) - s->at.origin,
                       wanted_time(s) - s->at.origin, s->tolerance.rtol, smoothness, is_first);
}
