#include "probe.h"

INTERNAL void move_probe(probe *p, solution *s, int is_timed) {
    view *v = &p->view;
    nodal offset;
    for (int b = 0; b < SPAN; b++) offset.v[b] = v->now.t.v[b] - s->at.origin;
    if (!is_timed) recall_delayed(p->delays, s, v, &offset, s->step.u_legendre);
    for (int b = 0; b < SPAN && !is_timed; b++) {
        vec basis[NODES];
        legendre_basis(basis, place_in_step(s, v->now.t.v[b]));
        for (int i = 0; i < s->model->components; i++)
            v->u[i].v[b] = legendre_sum(s->step.u_legendre[i].at, basis);
    }
    move_view(v);
    s->work.effort += 2 * s->work.per_iteration;
}

INTERNAL void stand_still(view *v, const delays *d, const solution *s) {
    fill(&v->now.t, time_of(&s->at));
    for (int i = 0; i < s->model->components; i++) fill(&v->u[i], s->components[i].value);
    if (s->model->delayed_values) {
        nodal offset;
        fill(&offset, s->at.offset);
        recall_delayed(d, s, v, &offset, NULL);
    }
    move_view(v);
}
