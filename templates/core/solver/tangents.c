/* ---- Carrying the tangents ---- */
#include "tangents.h"

#define SETTLING 0.3 /* of rtol: the share of a tangent that its iteration may leave unsolved */
#define FARTHEST 1e3 /* of a component's size, from it to a neighbour */
#define UNRESOLVED_OWN 100  /* tolerances of a tangent's size, past which its step was too long, */
#define UNRESOLVED_STATE 10 /* and of its state's, over the parameter's size */

/* The two passes differ in all that could be wrong. Their neighbours lie to opposite sides, so that
 * they disagree at a corner. */
static const struct {
    double rtol, step;
    int checks;
} TANGENT_PASSES[] = {{1e-8, -0x1.8p-11, HAMC_CHECK_IN_DOUBT}, {1e-10, 0x1p-11, HAMC_CHECK_NEVER}};

/* A derivative of fourth order, from the changes at so many steps. */
static const double NEIGHBOUR_AT[NEIGHBOURS] = {-1, 1, 2, 3};
static const double NEIGHBOUR_WEIGHT[NEIGHBOURS] = {-3. / 12, 18. / 12, -6. / 12, 1. / 12};

static size_t lay_out_tangents(hamc_tangents *all, const hamc_model *model, int count, char *base) {
    const int n = model->components;
    arena memory = {base, 0};
    take(&memory, 1, sizeof *all);
    TAKE(&memory, all->each, count);
    TAKE(&memory, all->past, n);
    TAKE(&memory, all->v, n);
    TAKE(&memory, all->g, n);
    TAKE(&memory, all->forcing, n);
    TAKE(&memory, all->centre, n + model->outputs);
    TAKE(&memory, all->beside, n + model->outputs);
    TAKE(&memory, all->sum, model->outputs);
    TAKE(&memory, all->absolute, n);
    TAKE(&memory, all->by_order, n);
    for (int k = 0; k < count; k++) {
        tangent counted, *one = base ? &all->each[k] : &counted;
        for (int m = 0; m < NEIGHBOURS; m++) TAKE(&memory, one->c[m], model->constants);
        TAKE(&memory, one->moved, n);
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

/* Whether the solution's steps join in a way that no parameter can move. */
static int can_carry(const hamc_model *model) {
    int is_plain = !model->events && !model->delayed_values;
    for (int k = 0; k < model->switches; k++) is_plain &= model->switch_at[k].is_timed;
    for (int i = 0; i < model->components; i++) is_plain &= !model->component[i].is_continuous;
    return is_plain;
}

HAMC_API int hamc_tangents_ask(const hamc_model *model, void *memory, const int *by, int count,
                               int pass, size_t times, double *values,
                               hamc_solve_options *options) {
    if (!can_carry(model)) return 0;
    hamc_tangents *all = options->tangents = (hamc_tangents *)(void *)aligned(memory);
    lay_out_tangents(all, model, count, (char *)all);
    all->count = count;
    all->step = TANGENT_PASSES[pass].step;
    options->rtol = TANGENT_PASSES[pass].rtol, options->atol = 0;
    options->checks = TANGENT_PASSES[pass].checks;
    for (int k = 0; k < count; k++) {
        all->each[k].by = by[k];
        all->each[k].values = values + (size_t)k * (size_t)(model->states + model->outputs) * times;
    }
    return 1;
}

static void lose_tangent(const solution *s, tangent *one) {
    const size_t count = (size_t)(s->model->states + s->model->outputs) * s->wanted.count;
    for (size_t e = 0; e < count; e++) one->values[e] = (double)NAN;
    one->is_lost = 1;
}

/* Adds neighbour m's part of the derivatives of `count` functions. */
static void add_neighbour(nodal *sum, const nodal *beside, const nodal *centre, int count, int m,
                          double step) {
    const double weight = NEIGHBOUR_WEIGHT[m] / step;
    for (int i = 0; i < count; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++)
            sum[i].v[b] = (m ? sum[i].v[b] : splat(0)) + weight * (beside[i].v[b] - centre[i].v[b]);
}

static double moved_constant(const solution *s, const tangent *one, int index) {
    double sum = 0;
    for (int m = 0; m < NEIGHBOURS; m++)
        sum += NEIGHBOUR_WEIGHT[m] * (LANE(one->c[m][index], 0) - LANE(s->c[index], 0));
    return sum / one->step;
}

/* Returns 0 if the order is too near 1, where the past is not kept. */
static int differentiate_kernel(hamc_tangents *all, solution *s, const kernel *own) {
    kernel *slope = &all->by_order[own - s->history.kernels], centre, beside;
    const double step = all->step * own->order;
    if (own->order + NEIGHBOURS * fabs(step) >= 1) return 0;
    if (slope->order == own->order) return 1;
    make_kernel(&centre, &s->rule, slope->order = own->order);
    extend_weights(&centre, MODES);
    for (int m = 0; m < NEIGHBOURS; m++) {
        make_kernel(&beside, &s->rule, own->order + NEIGHBOUR_AT[m] * step);
        extend_weights(&beside, MODES);
        add_neighbour(slope->integral, beside.integral, centre.integral, NODES, m, step);
        for (int n = 0; n < MODES; n++)
            slope->weight[n] = (m ? slope->weight[n] : 0)
                               + NEIGHBOUR_WEIGHT[m] / step * (beside.weight[n] - centre.weight[n]);
    }
    return 1;
}

static int start_tangent(hamc_tangents *all, solution *s, tangent *one) {
    const hamc_model *model = s->model;
    const double p = LANE(s->c[one->by], 0);
    one->unit = p == 0 ? 1 : fabs(p);
    one->step = all->step * one->unit;
    for (int m = 0; m < NEIGHBOURS; m++) {
        memcpy(one->c[m], s->c, (size_t)model->parameters * sizeof(vec));
        one->c[m][one->by] = splat(p + NEIGHBOUR_AT[m] * one->step);
        model->derive_constants(one->c[m]);
        if (check_constants(model, one->c[m]) != HAMC_OK) return 0;
    }
    for (int i = 0; i < model->components; i++) {
        const component_entry *entry = &model->component[i];
        moved_constants *moved = &one->moved[i];
        moved->initial = moved_constant(s, one, entry->initial);
        moved->order = moved_constant(s, one, entry->order);
        moved->leap = entry->has_leap ? moved_constant(s, one, entry->leap) : 0;
        moved->scale =
            entry->has_leap ? moved_constant(s, one, entry->scale) / s->history.scale[i] : 0;
        if (moved->order != 0 && !differentiate_kernel(all, s, s->history.kernel_of[i])) return 0;
        one->value[i] = one->carried[i] = moved->initial;
        one->rate[i] = 0;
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
        else lose_tangent(s, one);
    }
    last->next = NULL;
}

/* f_p at the nodes. Returns 0 if p moves a switch. */
static int find_forcing(hamc_tangents *all, solution *s, const tangent *one) {
    const hamc_model *model = s->model;
    view *beside = &all->stepper->probe.view;
    int is_still = 1;
    beside->now.t = s->nodes.now.t;
    for (int m = 0; m < NEIGHBOURS; m++) {
        beside->now.c = one->c[m];
        move_view(beside);
        model->rates(&beside->now, s->step.u, all->beside);
        add_neighbour(all->forcing, all->beside, all->centre, model->components, m, one->step);
        if (!model->switches) continue;
        model->inspect(&beside->now, s->step.u, beside->level);
        is_still &= !memcmp(beside->level, s->nodes.level, (size_t)model->switches * sizeof(nodal));
    }
    beside->now.c = s->c;
    return is_still;
}

/* Adds the change of c J^a f with the order, whose kernel is h^a Q on the step, and the weights
 * times lambda^(1-a) before it. */
static void add_change_of_order(hamc_tangents *all, solution *s, int i, double by, nodal *sum) {
    const history *past = &s->history;
    const time_step *p = &s->step;
    const kernel *slope = &all->by_order[past->kernel_of[i] - past->kernels];
    const double log_length = log(p->length), log_rate = past->lowest_mode * (LN2 / 2);
    nodal before, within;
    recall_trace(past, &past->own, i, slope, 0, &before);
    transform(&within, slope->integral, &p->f[i]);
    FOR_UNROLLED (int b = 0; b < SPAN; b++) {
        const vec old = past->modes ? p->past[i].v[b] - s->components[i].initial : splat(0);
        const vec fresh = p->u[i].v[b] - p->past[i].v[b] - p->leap[i] * p->f[i].v[b];
        sum->v[b] +=
            by * (before.v[b] - log_rate * old + p->gain[i] * within.v[b] + log_length * fresh);
    }
}

/* All of v that does not depend on this step's g. */
static void recall_tangent(hamc_tangents *all, solution *s, const tangent *one, int i, nodal *sum) {
    const time_step *p = &s->step;
    const moved_constants *moved = &one->moved[i];
    const int is_ordinary = s->history.order[i] == 1;
    if (is_ordinary) fill(sum, one->carried[i]);
    else recall_trace(&s->history, &one->trace, i, s->history.kernel_of[i], moved->initial, sum);
    if (moved->order != 0) add_change_of_order(all, s, i, moved->order, sum);
    if (moved->leap == 0 && moved->scale == 0) return;
    const double base = is_ordinary ? p->past[i].at[0] : s->components[i].initial;
    FOR_UNROLLED (int b = 0; b < SPAN; b++)
        sum->v[b] += moved->leap * p->f[i].v[b]
                     + moved->scale * (p->u[i].v[b] - base - p->leap[i] * p->f[i].v[b]);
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
    if (settle_linearised(&all->stepper->iteration, s, &system) != SOLVED) return 0;
    if (has_memory(&s->history)) transform_all(one->g_legendre, s->rule.to_legendre, all->g, n);
    transform_all(one->v_legendre, s->rule.to_legendre, all->v, n);
    for (int i = 0; i < n; i++) {
        if (!fits_step(all, s, one, i)) return 0;
        one->value[i] = all->v[i].at[LAST];
        one->rate[i] = all->g[i].at[LAST];
        one->carried[i] = one->value[i] - s->step.leap[i] * one->rate[i]
                          - one->moved[i].leap * s->step.f[i].at[LAST];
    }
    return 1;
}

INTERNAL void carry_tangents(hamc_tangents *all) {
    solution *s = &all->stepper->solution;
    s->model->rates(&s->nodes.now, s->step.u, all->centre);
    for (int k = 0; k < all->count; k++) {
        tangent *one = &all->each[k];
        if (!one->is_lost && !carry_tangent(all, s, one)) lose_tangent(s, one);
    }
}

/* Of the named outputs, which are in `named`, where the components change by `v`. Returns 0 if a
 * neighbour lies so far off that the derivative would drown in the curvature's rounding. */
static int differentiate_outputs(hamc_tangents *all, solution *s, const tangent *one,
                                 const nodal *named) {
    const hamc_model *model = s->model;
    moment beside = all->stepper->probe.view.now;
    beside.side = NULL;
    for (int i = 0; i < model->components; i++) {
        const double size = larger(s->components[i].peak, largest(&all->stepper->probe.view.u[i]));
        if (size > 0 && fabs(one->step) * largest(&all->v[i]) > FARTHEST * size) return 0;
    }
    for (int m = 0; m < NEIGHBOURS; m++) {
        for (int i = 0; i < model->components; i++)
            FOR_UNROLLED (int b = 0; b < SPAN; b++)
                all->past[i].v[b] = all->stepper->probe.view.u[i].v[b]
                                    + NEIGHBOUR_AT[m] * one->step * all->v[i].v[b];
        beside.c = one->c[m];
        model->name_values(&beside, all->past, all->beside);
        add_neighbour(all->sum, all->beside, named, model->outputs, m, one->step);
    }
    return 1;
}

INTERNAL void write_tangents(hamc_tangents *all, const nodal *named, size_t first, size_t count,
                             int is_within) {
    solution *s = &all->stepper->solution;
    const hamc_model *model = s->model;
    const int rows = model->states + (named ? model->outputs : 0);
    vec p[SPAN][NODES];
    for (int b = 0; b < SPAN && is_within; b++)
        legendre_basis(p[b], place_in_step(s, all->stepper->probe.view.now.t.v[b]));
    for (int k = 0; k < all->count; k++) {
        tangent *one = &all->each[k];
        if (!is_within && model->has_leaps && wanted_time(s) > model->start)
            lose_tangent(s, one); /* v leaps too */
        if (one->is_lost) continue;
        for (int i = 0; i < model->components; i++)
            for (int b = 0; b < SPAN; b++)
                all->v[i].v[b] =
                    is_within ? legendre_sum(one->v_legendre[i].at, p[b]) : splat(one->value[i]);
        if (rows > model->states && !differentiate_outputs(all, s, one, named))
            lose_tangent(s, one);
        for (int row = 0; row < rows && !one->is_lost; row++)
            memcpy(one->values + (size_t)row * s->wanted.count + first,
                   row < model->states ? &all->v[row] : &all->sum[row - model->states],
                   count * sizeof(double));
    }
}
