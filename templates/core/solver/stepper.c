/* ---- Putting a stepper together ---- */
#include "stepper.h"

static void lay_out_solution(solution *s, const hamc_model *model, arena *memory) {
    const int n = model->components;
    s->model = model;
    TAKE(memory, s->c, model->constants);
    TAKE(memory, s->components, n);
    TAKE(memory, s->step.gain, padded(n));
    TAKE(memory, s->step.leap, n);
    TAKE(memory, s->step.past, n);
    TAKE(memory, s->step.f, n);
    TAKE(memory, s->step.last_move, n);
    TAKE(memory, s->step.u_legendre, n);
    TAKE(memory, s->step.f_legendre, n);
    TAKE(memory, s->spare, n);
}

INTERNAL void lay_out_stepper(stepper *m, const hamc_model *model, arena *memory) {
    solution *s = &m->solution;
    const size_t start = memory->used;
    lay_out_solution(s, model, memory);
    lay_out_switches(&m->switches, model, memory);
    lay_out_watches(&m->watches, model, memory);
    const moment held = {.c = s->c,
                         .side = m->switches.side,
                         .count = m->switches.count,
                         .slack = m->watches.any_slack};
    lay_out_view(&s->nodes, model, &held, memory);
    lay_out_view(&m->probe.view, model, &held, memory);
    lay_out_iteration(&m->iteration, s, memory);
    lay_out_events(&m->events, model, memory);
    if (model->has_leaps) lay_out_leaps(&m->leaps, model, memory);
    TAKE(memory, m->test.fading, padded(model->components));
    if (memory->base) memset(memory->base + start, 0, memory->used - start);
    /* Pages of these that go unused are never touched. */
    lay_out_history(&s->history, &s->step, model->components, memory);
    lay_out_matrix(&m->iteration.matrix, model, memory);
    if (model->delayed_values) lay_out_delays(&m->delays, model, memory);
}

INTERNAL void open_stepper(stepper *m, size_t spare) {
    solution *s = &m->solution;
    const hamc_model *model = s->model;
    s->step.u = s->nodes.u;
    m->probe.delays = &m->delays;
    m->switches.probe = &m->probe;
    for (int k = 0; k < model->switches; k++)
        *(model->switch_at[k].is_timed ? &m->has_timed : &m->has_untimed) = 1;
    for (int k = 0; k < model->watches; k++)
        *(model->watch[k].is_timed ? &m->has_timed : &m->has_untimed) = 1;
    m->test.needs_polynomial = m->has_untimed || model->delayed_values;
    if (model->delayed_values) open_delays(&m->delays, model, spare);
    make_rule(&s->rule);
    open_iteration(&m->iteration, s, &m->delays);
}

/* After the constants have changed. */
INTERNAL void take_orders(stepper *m) {
    solution *s = &m->solution;
    for (int i = 0; i < s->model->components; i++) {
        const component_entry *entry = &s->model->component[i];
        const double order = constant(s, entry->order);
        m->iteration.has_split = m->iteration.has_split && order == s->history.order[i];
        s->history.order[i] = order;
        s->history.scale[i] = entry->has_leap ? constant(s, entry->scale) : 1;
    }
    assign_kernels(&s->history, &s->rule);
}
