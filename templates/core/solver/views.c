/* ---- Looking at the model's inner parts, at 16 times ---- */
#include "solver.h"

INTERNAL void lay_out_view(view *v, const hamc_model *model, arena *memory) {
    v->now.width = SPAN;
    TAKE(memory, v->now.timed, model->timed_parts);
    TAKE(memory, v->now.delayed, model->delayed_values);
    TAKE(memory, v->u, model->components);
    TAKE(memory, v->level,
         model->switches + 2 * model->watches + model->conditions + model->counts);
    TAKE(memory, v->rounding, model->components + model->switches + model->watches);
    v->argument = v->level ? v->level + model->switches : NULL;
    v->value = v->level ? v->argument + model->watches : NULL;
    v->condition = v->level ? v->value + model->watches : NULL;
    v->count = v->level ? v->condition + model->conditions : NULL;
}

/* After its times have been set. */
INTERNAL void move_view(const solver *s, view *v) {
    if (s->model->timed_parts) s->model->time_values(&v->now);
    v->has_rounding = 0;
}

INTERNAL void inspect_view(const solver *s, view *v) { s->model->inspect(&v->now, v->u, v->level); }

/* Of the rates, then the levels, then the watches' arguments. */
INTERNAL const nodal *rounding_in(const solver *s, view *v) {
    if (!v->has_rounding) s->model->rounding(&v->now, v->u, v->rounding);
    v->has_rounding = 1;
    return v->rounding;
}

/* To its times, which lie within the piece. What is timed needs no states. */
INTERNAL void move_probe(solver *s, int is_timed) {
    view *v = &s->probe;
    nodal offset;
    for (int b = 0; b < SPAN; b++) offset.v[b] = v->now.t.v[b] - s->at.origin;
    if (!is_timed) recall_delayed(s, v, &offset, s->piece.u_legendre);
    for (int b = 0; b < SPAN && !is_timed; b++) {
        vec p[NODES];
        legendre_basis(p, place_in_piece(s, v->now.t.v[b]));
        for (int i = 0; i < s->model->components; i++)
            v->u[i].v[b] = legendre_sum(s->piece.u_legendre[i].at, p);
    }
    move_view(s, v);
    s->effort += 2 * s->turn_effort;
}

INTERNAL void probe_piece(solver *s, int is_timed) {
    move_probe(s, is_timed);
    inspect_view(s, &s->probe);
}

/* All of the view holds the components as they stand between two pieces. */
INTERNAL void stand_still(solver *s, view *v) {
    fill(&v->now.t, time_of(&s->at));
    for (int i = 0; i < s->model->components; i++) fill(&v->u[i], s->tracks[i].value);
    if (s->model->delayed_values) {
        nodal offset;
        fill(&offset, s->at.offset);
        recall_delayed(s, v, &offset, NULL);
    }
    move_view(s, v);
}
