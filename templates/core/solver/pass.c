#include "pass.h"

#define FIRST_STEPS 16 /* times the shortest step: no earlier time can be solved for */

INLINE int is_check(const pass *p) { return p->policy.pass != ANSWER; }
INLINE int follows_drift(const pass *p) { return p->policy.checks != HAMC_CHECK_NEVER; }

/* The states as they stand, for the wanted times up to `end`. */
static hamc_status deliver_constant(pass *p, double end) {
    if (is_check(p)) return compare_constant(&p->comparison, &p->stepper.solution, end);
    write_constant(&p->output, &p->stepper.solution, end);
    return HAMC_OK;
}

static void disturb_if_check(pass *p) {
    if (is_check(p))
        disturb(&p->comparison, &p->stepper.solution, p->attempts, p->policy.pass == SECOND_CHECK);
}

INTERNAL hamc_status start_pass(pass *p, double max_step) {
    stepper *m = &p->stepper;
    solution *s = &m->solution;
    const double start = s->model->start, first_end = start + FIRST_STEPS * SHORTEST;
    s->tolerance = p->policy.tolerance;
    p->attempts = 0;
    if (is_check(p)) start_comparison(&p->comparison, s->model);
    else p->output.steps = p->comparison.landmarks = p->drift.has_grown = 0;
    start_tangents(is_check(p) ? NULL : p->output.tangents, m);
    if (is_finished(s)) return HAMC_OK;

    if (!is_check(p)) start_peaks(&p->output.peaks, p->output.y, s->c, 0);
    hamc_status status = start_stepper(m, max_step);
    if (status == HAMC_OK) status = deliver_constant(p, start);
    if (status != HAMC_OK || is_finished(s)) return status;
    status = leap_at_start(m);
    if (status == HAMC_OK && wanted_time(s) <= first_end && is_instant(s, FIRST_STEPS * SHORTEST))
        status = deliver_constant(p, first_end);
    if (status == HAMC_OK && !is_finished(s)) set_out(m, 1);
    start_drift(&p->drift, s, !is_check(p));
    disturb_if_check(p);
    return status;
}

static hamc_status start_next_segment(pass *p) {
    stepper *m = &p->stepper;
    hamc_status status = cross_stop(m);
    if (status == HAMC_OK) status = deliver_constant(p, m->solution.at.origin);
    if (status == HAMC_OK && !is_finished(&m->solution)) set_out(m, 0);
    return status;
}

static hamc_status skip_to_stop(pass *p) {
    const stop *next = &p->stepper.stop;
    if (!ends_segment(next)) return deliver_constant(p, next->time);
    const hamc_status status = deliver_constant(p, nextafter(next->time, -HUGE_VAL));
    return status == HAMC_OK ? start_next_segment(p) : status;
}

/* At its own time, a state has the value after a jump. */
static double last_time_of_step(const stepper *m) {
    const double end = m->solution.step.end;
    const int may_jump =
        can_jump(m->solution.model) && end == m->stop.time && ends_segment(&m->stop);
    return may_jump ? nextafter(end, -HUGE_VAL) : end;
}

static hamc_status use_step(pass *p, double error) {
    stepper *m = &p->stepper;
    solution *s = &m->solution;
    hamc_status status = HAMC_OK;
    if (!is_check(p) && p->output.tangents) carry_tangents(p->output.tangents);
    close_step(m);
    if (is_check(p)) status = compare_step(&p->comparison, s, last_time_of_step(m));
    else write_step(&p->output, s, last_time_of_step(m));
    if (status != HAMC_OK) return status;
    if (follows_drift(p) && add_drift(&p->drift, &m->iteration, s, error) && !is_check(p))
        keep_landmark(&p->comparison, s);
    if ((status = accept_step(m, error)) != HAMC_OK) return status;
    disturb_if_check(p);
    return !is_finished(s) && has_reached_stop(m) ? start_next_segment(p) : HAMC_OK;
}

INTERNAL hamc_status advance_pass(pass *p) {
    stepper *m = &p->stepper;
    const attempt tried = try_step(m);
    p->attempts++;
    if (tried.kind == NEAR_STOP) return skip_to_stop(p);
    if (tried.kind == AT_STOP) return start_next_segment(p);
    if (tried.kind != PASSED) return tried.status;
    const outcome result =
        follows_drift(p) ? carry_drift(&p->drift, &m->iteration, &m->solution) : SOLVED;
    if (result == SOLVED) return use_step(p, tried.error);
    reject_step(m, result, 0);
    return HAMC_OK;
}
