/* ---- Trying a step, and going on from it ---- */
#include "stepper.h"

#define STUCK_ATTEMPTS 20000 /* at steps, in which the time must grow by this share: */
#define LEAST_PROGRESS 1e-6  /* at a slower pace, doubling it would take 1e10 attempts */
#define ORDINARY 0x1p-12     /* of its segment so far: the length of a step that is in no trouble */
#define EMPTYING 1e-9        /* of the time so far: a state that empties so soon is as good as 0 */
#define NEAR_ZERO_ERRORS 4   /* allowed errors within which a value may have the wrong sign */

INLINE attempt attempt_of(int kind) {
    const attempt result = {kind, 0, HAMC_OK};
    return result;
}

INLINE attempt failed(hamc_status status) {
    const attempt result = {FAILED, 0, status};
    return result;
}

/* A root's slope is infinite at 0, so the steps would only near the time at which a state under one
 * empties. Once that time is as good as there, the state is set to 0. Returns whether any was. */
static int empty_states(solution *s) {
    int has_emptied = 0;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const int is_due = own->value > 0 && own->value < -own->rate * EMPTYING * elapsed(s);
        if (!is_due || own->value > DBL_EPSILON * own->peak || s->history.order[i] < 1) continue;
        own->value = own->rate = 0;
        has_emptied = 1;
    }
    return has_emptied;
}

INTERNAL void reject_step(stepper *m, outcome result, double error) {
    solution *s = &m->solution;
    if (is_root_vanishing(&m->watches, s) && empty_states(s)) return;
    for (int i = 0; i < s->model->components; i++) s->components[i].rate_noise = 0;
    if (result == SOLVED) set_floors(&m->test, s);
    if (result == STALLED || result == UNDEFINED) note_stall(&m->iteration, s);
    note_rejection(&m->controller, &s->at, &s->step, result, error);
    s->work.rejected++;
}

INLINE attempt rejected(stepper *m, outcome result, double error) {
    reject_step(m, result, error);
    return attempt_of(TRY_AGAIN);
}

/* However each step fares, time must move on. */
static int is_stuck(stepper *m, double now) {
    if (now - m->progress.time > LEAST_PROGRESS * now) {
        m->progress.time = now;
        m->progress.attempts = 0;
        m->progress.thrown = NO_SWITCH;
    }
    return ++m->progress.attempts > STUCK_ATTEMPTS;
}

/* The steps have shrunk to nothing. If f is undefined ahead, a switch may yet take that branch away. */
static attempt cross_or_fail(stepper *m) {
    const int may_cross = m->controller.last_outcome == UNDEFINED;
    const hamc_status failure = explain_failure(m);
    if (!may_cross) return failed(failure);
    m->stop.pending = find_blocked_switch(&m->switches, &m->solution);
    m->stop.time = time_of(&m->solution.at);
    return m->stop.pending == NO_SWITCH ? failed(failure) : attempt_of(AT_STOP);
}

static void place_nodes(solution *s) {
    nodal *t = &s->nodes.now.t;
    for (int b = 0; b < SPAN; b++)
        t->v[b] = s->at.origin + (s->at.offset + s->step.length * s->rule.node.v[b]);
    t->at[LAST] = s->step.end;
    move_view(&s->nodes);
}

/* All of the step's equations that the past fixes. Returns 0 if the step is too short for that. */
static int set_up_equations(stepper *m) {
    solution *s = &m->solution;
    if (!recall_past(&s->history, &s->rule, s->components, elapsed(s), &s->step)) return 0;
    raise_to_orders(&s->history, s->step.gain, s->step.length, 0);
    for (int i = 0; s->model->has_leaps && i < s->model->components; i++)
        s->step.gain[i] *= s->history.scale[i];
    if (s->model->delayed_values) recall_for_step(&m->delays, s);
    return 1;
}

/* What depends on t alone is looked at first, since that needs no solution. */
static attempt solve_and_judge(stepper *m) {
    solution *s = &m->solution;
    const int has_delays = s->model->delayed_values > 0;
    place_nodes(s);
    if (m->has_timed) {
        inspect_view(&s->nodes);
        if (check_watches(&m->watches, s, 1) != SOLVED) return rejected(m, UNRESOLVED, 0);
        if (find_crossing(&m->switches, s, &m->stop, 1)) return attempt_of(TRY_AGAIN);
    }

    if (!set_up_equations(m)) return failed(explain_failure(m));
    outcome result = solve_step(&m->iteration, s);
    if (result != SOLVED) return rejected(m, result, 0);
    attempt passed = {PASSED, judge_step(&m->test, s), HAMC_OK};
    if (passed.error < 0) return failed(HAMC_UNREACHABLE_TOLERANCE);
    if (has_delays && passed.error <= 1)
        passed.error = larger(passed.error, fit_for_delays(&m->delays, s));
    if (!(passed.error <= 1)) return rejected(m, SOLVED, passed.error);
    if (has_delays && check_delayed(&m->delays, s) != SOLVED) return rejected(m, UNRESOLVED, 0);

    if (m->has_untimed) {
        inspect_view(&s->nodes);
        if (check_watches(&m->watches, s, 0) != SOLVED) return rejected(m, UNRESOLVED, 0);
        if (find_crossing(&m->switches, s, &m->stop, 0)) {
            s->work.rejected++;
            return attempt_of(TRY_AGAIN);
        }
    }
    result = check_poles(&m->watches, s, m->calm_rate);
    if (result == SOLVED) result = check_roots(&m->watches, s);
    return result == SOLVED ? passed : rejected(m, result, 0);
}

INTERNAL attempt try_step(stepper *m) {
    solution *s = &m->solution;
    const position *at = &s->at;
    const double left = (m->stop.time - at->origin) - at->offset - at->carry, now = elapsed(s);
    /* The nodes must be distinct doubles, and the window of modes must reach. */
    const double shortest = larger(larger(0x1p-46 * at->offset, 0x1p-90 * now), SHORTEST);
    if (is_stuck(m, now)) {
        const int thrown = m->progress.thrown;
        s->fault.culprit = HAMC_NO_CULPRIT;
        return failed(thrown == NO_SWITCH ? explain_failure(m) : blame_chatter(m, thrown));
    }
    if (left < shortest) {
        const int is_whole_segment = !ends_segment(&m->stop) && at->offset == 0 && left > 0;
        return is_whole_segment && !is_instant(s, left) ? failed(HAMC_UNREACHABLE_TOLERANCE)
                                                        : attempt_of(NEAR_STOP);
    }
    choose_length(&m->controller, at, m->stop.time, left, shortest, &s->step);
    if (s->step.length < shortest) return cross_or_fail(m);
    s->fault.culprit = HAMC_NO_CULPRIT;
    return solve_and_judge(m);
}

/* A component that has never been clearly negative is not allowed to be so by its error. */
static void keep_sign(component_state *own, nodal *u, double rtol, int is_rough) {
    const double error = NEAR_ZERO_ERRORS * (own->allowed + rtol * fabs(own->value));
    mask near = {0};
    own->clipped = own->is_near_zero = 0;
    if (own->is_signed) return;
    FOR_UNROLLED (int b = 0; b < SPAN; b++) near |= WHERE(u->v[b] < error);
    if (!any(near) && own->value >= error) return;
    if (lowest(u) < -error) {
        own->is_signed = !is_rough || u->at[LAST] < -error;
        return;
    }
    own->clipped = smaller(u->at[LAST], 0);
    u->at[LAST] = larger(u->at[LAST], 0);
    own->is_near_zero = own->value != 0 || largest(u) != 0;
}

INTERNAL void close_step(stepper *m) {
    solution *s = &m->solution;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        keep_sign(own, &s->step.u[i], s->tolerance.rtol, s->step.is_rough);
        own->has_moved |= s->step.u[i].at[LAST] != own->value || s->step.f[i].at[LAST] != 0;
    }
}

static void move_on(solution *s, double floors_end) {
    const time_step *done = &s->step;
    position *at = &s->at;
    const double added = done->length + at->carry, offset = at->offset + added;
    at->carry = added - (offset - at->offset);
    at->offset = offset;
    const double per_gap = 1 / (done->length * (1 - s->rule.node.at[LAST - 2]));
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const nodal *u = &done->u[i];
        const int has_underflowed =
            !done->leap[i] && fabs(u->at[LAST]) < TINY && fabs(u->at[LAST]) <= fabs(own->value);
        own->value = has_underflowed ? 0 : u->at[LAST];
        own->rate = has_underflowed ? 0 : done->f[i].at[LAST];
        own->slope = has_underflowed ? 0 : (own->rate - done->f[i].at[LAST - 2]) * per_gap;
        own->peak = larger(own->peak, larger(end_size(u), fabs(u->at[NODES / 2])));
        if (offset >= floors_end) own->floor = 0;
    }
}

INTERNAL hamc_status accept_step(stepper *m, double error) {
    solution *s = &m->solution;
    const time_step *done = &s->step;
    const hamc_status status = s->model->delayed_values ? keep_for_delays(&m->delays, s) : HAMC_OK;
    if (status != HAMC_OK) return status;
    const int was_held_back =
        note_success(&m->controller, &s->at, done, error, most_rise(&m->iteration));
    review_iteration(&m->iteration, m->controller.rung - done->rung, was_held_back);
    settle_switches(&m->switches, s);
    advance_watches(&m->watches, s);
    move_on(s, m->test.floors_end);
    if (done->length >= ORDINARY * s->at.offset) m->calm_rate = largest_rate(s);
    if (has_memory(&s->history) && !is_finished(s)) remember_step(&s->history, done);
    return HAMC_OK;
}

INTERNAL int has_reached_stop(stepper *m) {
    solution *s = &m->solution;
    stop *next = &m->stop;
    if (s->step.end != next->time) return 0;
    if (next->pending == NO_SWITCH) return 1;
    const double distance = distance_to_crossing(&m->switches, s, next->pending);
    if (distance == 0) return 1;
    const double latest = smaller(next->planned, end_time(s));
    if (!(next->time + distance < latest)) next->pending = NO_SWITCH;
    next->time = smaller(next->time + distance, latest);
    return 0;
}
