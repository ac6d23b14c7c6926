/* ---- Why a solve cannot go on ---- */
#include "stepper.h"

#define OVERFLOWING 1e290 /* a few more steps of growth would overflow */
#define RUNAWAY 16 /* the growth of f, since the last ordinary step, that shows a singularity */

static int fastest_component(const solution *s) {
    int fastest = 0;
    for (int i = 1; i < s->model->components; i++)
        if (fabs(s->components[i].rate) > fabs(s->components[fastest].rate)) fastest = i;
    return fastest;
}

INTERNAL double largest_rate(const solution *s) {
    return fabs(s->components[fastest_component(s)].rate);
}

/* Evaluates f on a fresh guess, to name the function and the equation that are not finite. */
static void find_not_finite(stepper *m) {
    solution *s = &m->solution;
    const int has_culprit = s->fault.culprit != HAMC_NO_CULPRIT;
    m->iteration.is_stiff = 0;
    guess_step(&m->iteration, s);
    s->nodes.now.slack = has_culprit ? NULL : m->watches.any_slack;
    move_view(&s->nodes);
    if (!has_culprit) s->fault.culprit = find_undefined(&m->watches, s);
    s->model->rates(&s->nodes.now, s->step.u, s->spare);
    s->nodes.now.slack = m->watches.any_slack;
    for (int i = s->model->components - 1; i >= 0; i--)
        if (!is_finite(&s->spare[i], 1)) s->fault.state = s->model->component[i].state;
}

INTERNAL hamc_status explain_failure(stepper *m) {
    solution *s = &m->solution;
    int is_running_away = largest_rate(s) > RUNAWAY * m->calm_rate, is_leaping = 0;
    for (int i = 0; i < s->model->components; i++) {
        is_running_away |= fabs(s->components[i].value) > OVERFLOWING;
        is_leaping |= s->step.leap[i] != 0;
    }
    if (!is_running_away && m->controller.last_outcome != UNDEFINED)
        return is_leaping ? HAMC_NO_LEAP : HAMC_UNREACHABLE_TOLERANCE;
    s->fault.state = s->model->component[fastest_component(s)].state;
    if (is_running_away) s->fault.culprit = find_pole(&m->watches, s);
    else find_not_finite(m);
    return is_running_away && s->fault.culprit == HAMC_NO_CULPRIT ? HAMC_BLOW_UP : HAMC_NOT_FINITE;
}

INTERNAL hamc_status blame_chatter(stepper *m, int thrown) {
    const hamc_model *model = m->solution.model;
    const int event = m->switches.state[thrown].pinned_by;
    m->solution.fault.culprit =
        event == NO_EVENT ? thrown : model->switches + model->watches + event;
    return HAMC_CHATTER;
}
