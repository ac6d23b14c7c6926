/* ---- Segments: from the start, a switch, an event or the break of a delay ----
 * There f may jump, and with memory the solution goes on like t^a. */
#include "solver.h"

#define FADING_TIMES 16    /* of growth, for which an early error may be counted on to fade */
#define LEAST_HORIZON 1e-6 /* of the time to the next wanted value */
#define FIRST_PIECES 16    /* times the shortest piece: no earlier time can be solved for */
#define CASCADE 8          /* rounds at one instant, for each event and switch */

static void look_around(solver *s, int thrown, int has_jumped) {
    stand_still(s, &s->nodes);
    if (s->model->switches || s->model->watches || s->model->events)
        choose_sides(s, thrown, has_jumped);
}

/* Events fire one at a time, in the order of the file. Each may make others due. */
static hamc_status fire_events(solver *s, int thrown) {
    for (int k, round = 0; (k = find_due_event(s)) >= 0; round++) {
        s->report.culprit = s->model->switches + s->model->watches + k;
        const hamc_status status =
            round < CASCADE * s->model->events ? fire_event(s, k) : HAMC_CHATTER;
        if (status != HAMC_OK) return status;
        s->report.culprit = HAMC_NO_CULPRIT;
        s->delays.smoothness = 0;
        look_around(s, thrown, 1);
    }
    return HAMC_OK;
}

/* A leap may throw switches and fire events, and each of those calls for another. */
static hamc_status leap_until_settled(solver *s, int thrown, int is_start) {
    for (int round = 0; round < CASCADE * (1 + s->model->switches); round++) {
        const size_t fired = s->report.events + s->request.checked_events;
        hamc_status status = take_leap(s, is_start);
        if (status != HAMC_OK) return status;
        stand_still(s, &s->nodes);
        const int has_thrown = choose_sides(s, thrown, 1);
        status = fire_events(s, thrown);
        if (status != HAMC_OK
            || (!has_thrown && fired == s->report.events + s->request.checked_events))
            return status;
    }
    return HAMC_NO_LEAP;
}

static void plan_stops(solver *s) {
    stops *ahead = &s->stops;
    ahead->pending = -1;
    ahead->planned = HUGE_VAL;
    if (s->model->events || s->model->delayed_values)
        ahead->planned = nearest_wanted(s, smaller(next_periodic_event(s), next_break(s)));
    ahead->next = smaller(ahead->planned, end_time(s));
}

/* With the nodes' view at the start of the segment. */
static void set_out(solver *s, int is_first) {
    const hamc_model *model = s->model;
    plan_stops(s);
    s->floors_end = 0;
    advance_watches(s);
    model->rates(&s->nodes.now, s->piece.u, s->piece.f);
    s->report.evaluations += NODES;

    double fastest = 0, growth = 0; /* relative rates, and so in units of time^-a */
    for (int i = 0; i < model->components; i++) {
        track *own = &s->tracks[i];
        const double rate = s->piece.f[i].at[0], relative = rate / own->value;
        own->floor = own->slope = 0;
        own->has_moved |= rate != 0;
        if (s->history.order[i] == 1 && !s->piece.leap[i])
            own->rate = fabs(rate) <= DBL_MAX ? rate : 0;
        if (!(fabs(relative) <= DBL_MAX) || fabs(own->value) <= s->tolerance.atol) continue;
        fastest = larger(fastest, fabs(relative));
        growth = larger(growth, relative);
    }
    const double origin = s->at.origin, wanted = wanted_time(s) - origin,
                 a = s->history.lowest_order;
    const int may_fade = a < 1 && !model->events && !model->delayed_values; /* these use values */
    s->horizon = may_fade ? larger(FADING_TIMES * pow(growth, -1 / a), LEAST_HORIZON * wanted) : 0;
    restart_controller(&s->controller, fastest, end_time(s) - origin, wanted, s->tolerance.rtol,
                       is_first);
}

/* `thrown` is the switch at this stop, or -1. */
INTERNAL hamc_status start_segment(solver *s, double origin, int thrown) {
    const position start = {origin, 0, 0};
    s->at = start;
    if (s->model->delayed_values) pass_breaks(s, thrown >= 0);
    look_around(s, thrown, 0);
    hamc_status status = fire_events(s, thrown);
    if (status == HAMC_OK && s->model->has_leaps) status = leap_until_settled(s, thrown, 0);
    if (status == HAMC_OK) status = deliver_constant(s, origin);
    if (status == HAMC_OK && s->request.next < s->request.times) set_out(s, 0);
    return status;
}

INTERNAL hamc_status start_march(solver *s) {
    const hamc_model *model = s->model;
    const double max_step = s->request.options.max_step;
    const position start = {model->start, 0, 0};
    s->at = start;
    for (int i = 0; i < model->components; i++) {
        const double initial = LANE(s->c[model->component[i].initial], 0);
        const track first = {
            .initial = initial, .value = initial, .peak = fabs(initial), .is_signed = initial < 0};
        s->tracks[i] = first;
    }
    for (int k = 0; k < model->watches; k++) s->watches.peak[k] = 0;
    s->history.modes = 0;
    s->iteration.is_stiff = s->iteration.patience = 0;
    s->iteration.wasted = 0;
    s->iteration.digits = -log10(CONVERGED * s->tolerance.rtol + DBL_EPSILON);
    s->controller.order = s->history.lowest_order;
    s->controller.longest = max_step > 0 ? 2 * log2(max_step) : HUGE_VAL;
    s->controller.last_outcome = SOLVED;
    s->calm_rate = HUGE_VAL;
    s->progress.time = -1;
    s->request.next = s->request.attempts = 0;
    if (!s->request.times) return HAMC_OK;

    start_switches(s);
    if (model->delayed_values) start_delays(s);
    look_around(s, -1, 1);
    start_events(s);
    hamc_status status = fire_events(s, -1);
    if (status == HAMC_OK) status = deliver_constant(s, model->start);
    if (status != HAMC_OK || s->request.next == s->request.times) return status;
    if (model->has_leaps && (status = leap_until_settled(s, -1, 1)) != HAMC_OK) return status;
    const double first_end = model->start + FIRST_PIECES * SHORTEST;
    if (wanted_time(s) <= first_end && is_instant(s, FIRST_PIECES * SHORTEST)) {
        status = deliver_constant(s, first_end);
        if (status != HAMC_OK || s->request.next == s->request.times) return status;
    }
    set_out(s, 1);
    start_drift(s);
    if (s->request.is_check) disturb(s);
    return HAMC_OK;
}
