/* ---- Carrying the tangents ---- */
#include "tangents.h"

#define SETTLING 0.3 /* of rtol: the share of a tangent that its iteration may leave unsolved */
#define UNRESOLVED_OWN 100  /* tolerances of a tangent's size, past which its step was too long, */
#define UNRESOLVED_STATE 10 /* and of its state's, over the parameter's size */

static size_t lay_out_tangents(hamc_tangents *all, const hamc_model *model, int count, char *base) {
    const int n = model->components;
    arena memory = {base, 0};
    take(&memory, 1, sizeof *all);
    TAKE(&memory, all->each, count);
    TAKE(&memory, all->past, n);
    TAKE(&memory, all->v, n);
    TAKE(&memory, all->g, n);
    TAKE(&memory, all->forcing, n + 1);
    TAKE(&memory, all->named, model->outputs + 1);
    TAKE(&memory, all->absolute, n);
    TAKE(&memory, all->by_order, n);
    for (int k = 0; k < count; k++) {
        tangent counted, *one = base ? &all->each[k] : &counted;
        TAKE(&memory, one->dc, model->changes);
        TAKE(&memory, one->value, n);
        TAKE(&memory, one->rate, n);
        TAKE(&memory, one->carried, n);
        TAKE(&memory, one->v_legendre, n);
        TAKE(&memory, one->g_legendre, n);
        lay_out_trace(&one->trace, one->g_legendre, n, &memory);
    }
    return memory.used;
}

HAMC_API size_t hamc_tangents_size(const hamc_model *model, int count) {
    hamc_tangents counted;
    return lay_out_tangents(&counted, model, count, NULL) + ALIGNMENT;
}

HAMC_API hamc_tangents *hamc_tangents_ask(const hamc_model *model, void *memory, const int *by,
                                          int count, size_t times, double *values) {
    if (!model->forcing) return NULL;
    hamc_tangents *all = (hamc_tangents *)(void *)aligned(memory);
    lay_out_tangents(all, model, count, (char *)all);
    all->count = count;
    for (int k = 0; k < count; k++) {
        all->each[k].by = by[k];
        all->each[k].values = values + (size_t)k * (size_t)(model->states + model->outputs) * times;
    }
    return all;
}

INTERNAL void lose_tangent(const hamc_model *model, size_t times, tangent *one) {
    const size_t count = (size_t)(model->states + model->outputs) * times;
    for (size_t e = 0; e < count; e++) one->values[e] = (double)NAN;
    one->is_lost = 1;
}

INLINE int vanishes(const nodal *x) { return is_finite(x, 1) && largest(x) == 0; }

INLINE double change_of(const tangent *one, int index) { return LANE(one->dc[index], 0); }

INLINE double change_of_leap(const tangent *one, const component_entry *entry) {
    return entry->has_leap ? change_of(one, entry->leap) : 0;
}

/* Returns 0 if an order of 1 moves, since no past is kept for it. */
static int start_tangent(hamc_tangents *all, const solution *s, tangent *one) {
    const hamc_model *model = s->model;
    const double p = constant(s, one->by);
    one->unit = p == 0 ? 1 : fabs(p);
    for (int k = 0; k < model->parameters; k++) one->dc[k] = splat(k == one->by);
    model->derive_changes(s->c, one->dc);
    for (int i = 0; i < model->components; i++) {
        const kernel *own = s->history.kernel_of[i];
        kernel *slope = &all->by_order[own - s->history.kernels];
        one->value[i] = one->carried[i] = change_of(one, model->component[i].initial);
        one->rate[i] = 0;
        if (change_of(one, model->component[i].order) == 0 || slope->order == own->order) continue;
        if (own->order == 1) return 0;
        differentiate_kernel(slope, &s->rule, own->order);
    }
    return 1;
}

INTERNAL void start_tangents(hamc_tangents *all, stepper *m) {
    solution *s = &m->solution;
    if (all) all->stepper = m;
    trace *last = &s->history.own;
    for (int i = 0; all && i < s->model->components; i++) all->by_order[i].order = 0;
    for (int k = 0; all && k < all->count; k++) {
        tangent *one = &all->each[k];
        one->is_lost = 0;
        if (start_tangent(all, s, one)) last = last->next = &one->trace;
        else lose_tangent(s->model, s->wanted.count, one);
    }
    last->next = NULL;
}

/* f_p at the nodes. Returns 0 if p moves a switch. */
static int find_forcing(hamc_tangents *all, const solution *s, const tangent *one) {
    moment now = s->nodes.now;
    now.dc = one->dc;
    s->model->forcing(&now, s->step.u, all->forcing);
    return vanishes(&all->forcing[s->model->components]);
}

/* Adds the change of c J^a f with the order, whose kernel is h^a Q on the step, and the weights
 * times lambda^(1-a) before it. */
static void add_change_of_order(hamc_tangents *all, solution *s, int i, double by, nodal *sum) {
    const history *past = &s->history;
    const time_step *p = &s->step;
    kernel *slope = &all->by_order[past->kernel_of[i] - past->kernels];
    const double log_length = log(p->length), log_rate = past->lowest_mode * (LN2 / 2);
    nodal before, within;
    fill(&before, 0);
    add_modes(&before, past->mode_scale + i, &slope, past->own.mode + i, 1, past->decay,
              past->modes ? past->needed : 0);
    transform(&within, slope->integral, &p->f[i]);
    FOR_UNROLLED (int b = 0; b < SPAN; b++) {
        const vec old = past->modes ? p->past[i].v[b] - s->components[i].initial : splat(0);
        const vec fresh = p->u[i].v[b] - p->past[i].v[b] - p->leap[i] * p->f[i].v[b];
        sum->v[b] +=
            by * (before.v[b] - log_rate * old + p->gain[i] * within.v[b] + log_length * fresh);
    }
}

/* All of v that does not depend on g, with the integral of g so far if the order is 1. */
static void recall_tangent(hamc_tangents *all, solution *s, const tangent *one, int i, nodal *sum) {
    const time_step *p = &s->step;
    const component_entry *entry = &s->model->component[i];
    const double initial = change_of(one, entry->initial), order = change_of(one, entry->order);
    const int is_ordinary = s->history.order[i] == 1;
    fill(sum, is_ordinary ? one->carried[i] : initial);
    if (order != 0) add_change_of_order(all, s, i, order, sum);
    if (!entry->has_leap) return;
    const double scale = change_of(one, entry->scale) / s->history.scale[i];
    const double base = is_ordinary ? p->past[i].at[0] : s->components[i].initial;
    FOR_UNROLLED (int b = 0; b < SPAN; b++)
        sum->v[b] += change_of_leap(one, entry) * p->f[i].v[b]
                     + scale * (p->u[i].v[b] - base - p->leap[i] * p->f[i].v[b]);
}

static void tangent_rates(void *owner, solution *s, nodal *g) {
    const hamc_tangents *all = owner;
    s->model->rate_changes(&s->nodes.now, s->step.u, all->v, g);
    for (int i = 0; i < s->model->components; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) g[i].v[b] += all->forcing[i].v[b];
}

/* Where the states rest, the steps of both passes may be alike, and too long for a tangent. */
static int fits_step(hamc_tangents *all, const solution *s, const tangent *one, int i) {
    const int has_memory = s->history.order[i] < 1;
    const double size = larger(fabs(one->value[i]), end_size(&all->v[i]));
    const double error = has_memory || all->stepper->test.is_fading
                             ? left_out_of_rate(&all->stepper->test, s, i, &one->g_legendre[i])
                             : tail(&one->v_legendre[i]);
    return error <= UNRESOLVED_OWN * s->tolerance.rtol * size
                        + UNRESOLVED_STATE * s->components[i].allowed / one->unit;
}

static int carry_tangent(hamc_tangents *all, solution *s, tangent *one) {
    const int n = s->model->components;
    const double relative = SETTLING * s->tolerance.rtol;
    const collocation system = {all->past, all->v,        all->g, all->absolute,
                                relative,  tangent_rates, all};
    if (!find_forcing(all, s, one)) return 0;
    for (int i = 0; i < n; i++) {
        recall_tangent(all, s, one, i, &all->past[i]);
        fill(&all->v[i], one->value[i]);
        fill(&all->g[i], one->rate[i]);
        all->absolute[i] = 3 * CONVERGED * s->components[i].allowed / one->unit;
    }
    recall_trace(&s->history, &one->trace, all->past);
    if (settle_linearised(&all->stepper->iteration, s, &system) != SOLVED) return 0;
    if (has_memory(&s->history)) transform_all(one->g_legendre, s->rule.to_legendre, all->g, n);
    transform_all(one->v_legendre, s->rule.to_legendre, all->v, n);
    for (int i = 0; i < n; i++) {
        if (!fits_step(all, s, one, i)) return 0;
        one->value[i] = all->v[i].at[LAST];
        one->rate[i] = all->g[i].at[LAST];
        one->carried[i] = one->value[i] - s->step.leap[i] * one->rate[i]
                          - change_of_leap(one, &s->model->component[i]) * s->step.f[i].at[LAST];
    }
    return 1;
}

INTERNAL void carry_tangents(hamc_tangents *all) {
    solution *s = &all->stepper->solution;
    for (int k = 0; k < all->count; k++) {
        tangent *one = &all->each[k];
        if (!one->is_lost && !carry_tangent(all, s, one))
            lose_tangent(s->model, s->wanted.count, one);
    }
}

/* Of the named outputs, where the components change by v. Returns 0 at a corner. */
static int differentiate_outputs(hamc_tangents *all, const tangent *one) {
    const view *here = &all->stepper->probe.view;
    moment now = here->now;
    now.side = NULL, now.dc = one->dc;
    here->model->output_changes(&now, here->u, all->v, all->named);
    return vanishes(&all->named[here->model->outputs]);
}

INTERNAL void write_tangents(hamc_tangents *all, int has_outputs, size_t first, size_t count,
                             int is_within) {
    solution *s = &all->stepper->solution;
    const hamc_model *model = s->model;
    const int rows = model->states + (has_outputs ? model->outputs : 0);
    vec p[SPAN][NODES];
    for (int b = 0; b < SPAN && is_within; b++)
        legendre_basis(p[b], place_in_step(s, all->stepper->probe.view.now.t.v[b]));
    for (int k = 0; k < all->count; k++) {
        tangent *one = &all->each[k];
        if (!is_within && model->has_leaps && wanted_time(s) > model->start)
            lose_tangent(s->model, s->wanted.count, one); /* v leaps too */
        if (one->is_lost) continue;
        for (int i = 0; i < model->components; i++)
            for (int b = 0; b < SPAN; b++)
                all->v[i].v[b] =
                    is_within ? legendre_sum(one->v_legendre[i].at, p[b]) : splat(one->value[i]);
        if (rows > model->states && !differentiate_outputs(all, one))
            lose_tangent(s->model, s->wanted.count, one);
        for (int row = 0; row < rows && !one->is_lost; row++)
            memcpy(one->values + (size_t)row * s->wanted.count + first,
                   row < model->states ? &all->v[row] : &all->named[row - model->states],
                   count * sizeof(double));
    }
}
