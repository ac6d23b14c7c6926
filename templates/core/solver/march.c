/* ---- Marching from piece to piece ---- */
#include "solver.h"

#define STUCK_ATTEMPTS 20000 /* at pieces, in which the time must grow by this share: */
#define LEAST_PROGRESS 1e-6
#define OVERFLOWING 1e290
#define ORDINARY 0x1p-12 /* of its segment so far: the length of a piece that is in no trouble */
#define RUNAWAY 16       /* the growth of f, since the last such piece, that shows a singularity */
#define EMPTYING 1e-9    /* of the time so far: how soon a state must be due to empty */

static double largest_rate(const solver *s) {
    double top = 0;
    for (int i = 0; i < s->model->components; i++) top = larger(top, fabs(s->tracks[i].rate));
    return top;
}

/* Why the pieces have shrunk to nothing. */
static hamc_status explain_failure(solver *s) {
    const hamc_model *model = s->model;
    double size = 0;
    int fastest = 0, is_leaping = 0;
    for (int i = 0; i < model->components; i++) {
        size = larger(size, fabs(s->tracks[i].value));
        is_leaping |= s->piece.leap[i] != 0;
        if (fabs(s->tracks[i].rate) > fabs(s->tracks[fastest].rate)) fastest = i;
    }
    if (size > OVERFLOWING || largest_rate(s) > RUNAWAY * s->calm_rate) {
        s->report.state = model->component[fastest].state;
        s->report.culprit = find_pole(s);
        return s->report.culprit == HAMC_NO_CULPRIT ? HAMC_BLOW_UP : HAMC_NOT_FINITE;
    }
    if (s->controller.last_outcome != UNDEFINED)
        return is_leaping ? HAMC_NO_LEAP : HAMC_UNREACHABLE_TOLERANCE;
    s->iteration.is_stiff = 0;
    guess_piece(s);
    s->nodes.now.slack = s->report.culprit == HAMC_NO_CULPRIT ? s->watches.any_slack : NULL;
    move_view(s, &s->nodes);
    if (s->report.culprit == HAMC_NO_CULPRIT) s->report.culprit = find_undefined(s);
    model->rates(&s->nodes.now, s->piece.u, s->spare);
    s->nodes.now.slack = s->watches.any_slack;
    s->report.state = model->component[fastest].state;
    for (int i = model->components - 1; i >= 0; i--)
        if (!is_finite(&s->spare[i], 1)) s->report.state = model->component[i].state;
    return HAMC_NOT_FINITE;
}

static void move_on(solver *s) {
    const piece *done = &s->piece;
    position *at = &s->at;
    const double added = done->length + at->carry, offset = at->offset + added;
    at->carry = added - (offset - at->offset);
    at->offset = offset;
    const double per_gap = 1 / (done->length * (1 - s->rule.node.at[LAST - 2]));
    for (int i = 0; i < s->model->components; i++) {
        track *own = &s->tracks[i];
        const nodal *u = &done->u[i];
        const int has_underflowed =
            !done->leap[i] && fabs(u->at[LAST]) < TINY && fabs(u->at[LAST]) <= fabs(own->value);
        own->value = has_underflowed ? 0 : u->at[LAST];
        own->rate = has_underflowed ? 0 : done->f[i].at[LAST];
        own->slope = has_underflowed ? 0 : (own->rate - done->f[i].at[LAST - 2]) * per_gap;
        own->peak = larger(own->peak, larger(end_size(u), fabs(u->at[NODES / 2])));
        if (offset >= s->floors_end) own->floor = 0;
    }
    if (done->length >= ORDINARY * offset) s->calm_rate = largest_rate(s);
}

/* At a stop that ends the segment, or so near to it that no piece fits. */
static hamc_status arrive(solver *s, double distance) {
    stops *ahead = &s->stops;
    const int thrown = ahead->pending;
    if (distance > 0) {
        const double latest = smaller(ahead->planned, end_time(s));
        ahead->pending = ahead->next + distance < latest ? thrown : -1;
        ahead->next = smaller(ahead->next + distance, latest);
        return HAMC_OK;
    }
    const hamc_status status = thrown < 0 ? HAMC_OK : throw_switch(s);
    s->progress.thrown = thrown;
    return status == HAMC_OK ? start_segment(s, larger(ahead->next, s->at.origin), thrown) : status;
}

static hamc_status cross_or_fail(solver *s) {
    const hamc_status failure = explain_failure(s);
    if ((s->stops.pending = find_blocked_switch(s)) < 0) return failure;
    s->stops.next = time_of(&s->at);
    return arrive(s, 0);
}

static hamc_status skip_to_stop(solver *s, double left) {
    const int is_whole_segment = !ends_segment(s) && s->at.offset == 0 && left > 0;
    if (is_whole_segment && !is_instant(s, left)) return HAMC_UNREACHABLE_TOLERANCE;
    const double end = s->stops.next;
    const hamc_status status =
        deliver_constant(s, ends_segment(s) ? nextafter(end, -HUGE_VAL) : end);
    return status == HAMC_OK && ends_segment(s) ? arrive(s, 0) : status;
}

/* A root's slope is infinite at 0, so the pieces would only near the time at which a state under one
 * empties. Once that time is as good as there, the state is set to 0. Returns whether any was. */
static int empty_states(solver *s) {
    const double now = elapsed(s);
    int has_emptied = 0;
    for (int i = 0; i < s->model->components; i++) {
        track *own = &s->tracks[i];
        const int is_due = own->value > 0 && own->value < -own->rate * EMPTYING * now;
        if (!is_due || own->value > DBL_EPSILON * own->peak || s->history.order[i] < 1) continue;
        own->value = own->rate = s->drift.error[i] = 0;
        has_emptied = 1;
    }
    return has_emptied;
}

static hamc_status reject(solver *s, outcome result, double error) {
    if (is_root_vanishing(s) && empty_states(s)) return HAMC_OK;
    for (int i = 0; i < s->model->components; i++) s->tracks[i].rate_noise = 0;
    if (result == SOLVED) set_floors(s);
    if (result == STALLED || result == UNDEFINED) note_stall(s);
    note_rejection(&s->controller, &s->at, &s->piece, result, error);
    s->report.rejected++;
    return HAMC_OK;
}

static hamc_status accept(solver *s, double error) {
    const piece *done = &s->piece;
    if (s->tangents) carry_tangents(s);
    hamc_status status = deliver_piece(s);
    if (status == HAMC_OK && s->model->delayed_values) status = keep_for_delays(s);
    if (status != HAMC_OK) return status;
    if (s->request.options.checks != HAMC_CHECK_NEVER) add_drift(s, error);
    review_iteration(s, note_success(&s->controller, &s->at, done, error, most_rise(s)));
    settle_switches(s);
    advance_watches(s);
    move_on(s);
    if (s->request.is_check) disturb(s);
    if (s->request.next == s->request.times) return HAMC_OK;
    if (has_memory(&s->history)) remember_piece(&s->history, done);
    if (done->end != s->stops.next) return HAMC_OK;
    return arrive(s, s->stops.pending < 0 ? 0 : distance_to_switch(s));
}

/* However each piece fares, time must move on. */
static int is_stuck(solver *s, double now) {
    if (now - s->progress.time > LEAST_PROGRESS * now) {
        s->progress.time = now;
        s->progress.attempts = 0;
        s->progress.thrown = -1;
    }
    return ++s->progress.attempts > STUCK_ATTEMPTS;
}

/* Tries one piece. What depends on t alone is looked at first, since that needs no solution. */
INTERNAL hamc_status step_forward(solver *s) {
    piece *p = &s->piece;
    const position *at = &s->at;
    const double left = (s->stops.next - at->origin) - at->offset - at->carry, now = elapsed(s);
    /* The nodes must be distinct doubles, and the window of modes must reach. */
    const double shortest = larger(larger(0x1p-46 * at->offset, 0x1p-90 * now), SHORTEST);
    if (is_stuck(s, now)) {
        s->report.culprit = s->progress.thrown;
        return s->progress.thrown < 0 ? explain_failure(s) : HAMC_CHATTER;
    }
    if (left < shortest) return skip_to_stop(s, left);
    choose_length(&s->controller, at, s->stops.next, left, shortest, p);
    if (p->length < shortest)
        return s->controller.last_outcome == UNDEFINED ? cross_or_fail(s) : explain_failure(s);
    s->report.culprit = HAMC_NO_CULPRIT;

    nodal *t = &s->nodes.now.t;
    for (int b = 0; b < SPAN; b++)
        t->v[b] = at->origin + (at->offset + p->length * s->rule.node.v[b]);
    t->at[LAST] = p->end;
    move_view(s, &s->nodes);
    if (s->watches.has_timed) {
        inspect_view(s, &s->nodes);
        if (check_watches(s, 1) != SOLVED) return reject(s, UNRESOLVED, 0);
        if (find_switch(s, 1)) return HAMC_OK;
    }

    if (!recall_past(&s->history, &s->rule, s->tracks, now, p)) return explain_failure(s);
    raise_to_orders(&s->history, p->gain, p->length, 0);
    for (int i = 0; s->model->has_leaps && i < s->model->components; i++)
        p->gain[i] *= s->history.scale[i];
    if (s->model->delayed_values) recall_for_piece(s);
    outcome result = solve_piece(s);
    if (result != SOLVED) return reject(s, result, 0);
    const double error = judge_piece(s);
    if (error < 0) return HAMC_UNREACHABLE_TOLERANCE;
    if (!(error <= 1)) return reject(s, SOLVED, error);

    if (s->watches.has_untimed) {
        inspect_view(s, &s->nodes);
        if (check_watches(s, 0) != SOLVED) return reject(s, UNRESOLVED, 0);
        if (find_switch(s, 0)) {
            s->report.rejected++;
            return HAMC_OK;
        }
    }
    result = check_poles(s) == SOLVED ? check_roots(s) : UNDEFINED;
    if (result == SOLVED && s->request.options.checks != HAMC_CHECK_NEVER) result = carry_drift(s);
    return result == SOLVED ? accept(s, error) : reject(s, result, 0);
}
