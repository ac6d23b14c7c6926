#include "output.h"

#include "dense.h"

/* The named outputs at the wanted times from `first` on, which the probe holds. */
static void write_named(const output *o, const solution *s, size_t first, size_t count) {
    moment unheld = o->probe->view.now;
    unheld.side = NULL;
    s->model->name_values(&unheld, o->probe->view.u, o->values);
    for (size_t k = 0; k < (size_t)s->model->outputs; k++)
        memcpy(o->named + k * s->wanted.count + first, &o->values[k], count * sizeof(double));
}

INTERNAL void write_step(output *o, solution *s, double end) {
    const int states = s->model->states;
    const double *t = s->wanted.t;
    const size_t first = s->wanted.next, past = first_after(t, first, s->wanted.count, end);
    hamc_step place = {s->at.origin, s->at.offset, s->step.length, s->step.is_rough};
    interpolate(&place, s->step.u_legendre, states, t, first, past, s->wanted.count, o->y,
                o->stride);
    for (int i = 0; i < states; i++) {
        double *y = o->y + i * o->stride;
        if (!s->components[i].is_near_zero) continue;
        for (size_t j = first; j < past; j++) y[j] = larger(y[j], 0);
        place.is_rough = 1;
    }
    for (size_t j = first; (o->named || o->tangents) && j < past; j += NODES) {
        const size_t count = past - j < NODES ? past - j : NODES;
        for (size_t n = 0; n < NODES; n++)
            o->probe->view.now.t.at[n] = t[j + n < past ? j + n : past - 1];
        if (o->named) {
            move_probe(o->probe, s, 0);
            write_named(o, s, j, count);
        }
        if (o->tangents) write_tangents(o->tangents, o->named != NULL, j, count, 1);
    }
    for (int k = 0; k < o->peaks.options->peaks; k++) {
        const nodal *u = &s->step.u[o->peaks.options->peaked[k]];
        const stretch step = {*u, time_of(&s->at), s->step.end, first, s->step.is_rough};
        follow_peak(&o->peaks, o->y, k, &step);
    }
    if (o->kept && o->steps < o->capacity) {
        char *kept = o->kept + o->steps * kept_step_size(s->model);
        memcpy(kept, &place, sizeof place);
        memcpy(kept + sizeof place, s->step.u_legendre, (size_t)states * sizeof(nodal));
    }
    o->steps++;
    s->wanted.next = past;
}

INTERNAL void write_constant(output *o, solution *s, double end) {
    for (; !is_finished(s) && wanted_time(s) <= end; s->wanted.next++) {
        const size_t j = s->wanted.next;
        for (int i = 0; i < s->model->states; i++) o->y[i * o->stride + j] = s->components[i].value;
        if (o->named) {
            stand_still(&o->probe->view, o->probe->delays, s);
            write_named(o, s, j, 1);
        }
        if (o->tangents) write_tangents(o->tangents, o->named != NULL, j, 1, 0);
    }
}

INTERNAL void write_failure(const output *o, const solution *s) {
    for (size_t j = s->wanted.next; j < s->wanted.count; j++) {
        for (int i = 0; i < s->model->states; i++) o->y[i * o->stride + j] = (double)NAN;
        for (int k = 0; o->named && k < s->model->outputs; k++)
            o->named[k * s->wanted.count + j] = (double)NAN;
    }
}
