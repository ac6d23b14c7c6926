/* ---- The solution so far, and the step that is being tried ----
 * This is all that the parts of the solver share. Each keeps the rest of its state to itself. */
#ifndef HAMC_SOLUTION_H
#define HAMC_SOLUTION_H

#include "history.h"
#include "views.h"

/* The times that the caller asked for, in ascending order. */
typedef struct {
    const double *t;
    size_t count, next; /* `next` is the first still to be reached */
} wanted_times;

typedef struct {
    size_t rejected, evaluations, factorisations;
    double effort;        /* since the last pause, in vector operations */
    double per_iteration; /* the effort of one fixed-point iteration */
} work_count;

/* What to name if the solve fails. */
typedef struct {
    int state;
    int culprit; /* a switch, a watch or an event, numbered in that order; or HAMC_NO_CULPRIT */
} fault;

typedef struct {
    const hamc_model *model;
    radau_rule rule;
    vec *c; /* the parameters, then the constants derived from them */
    tolerance tolerance;
    wanted_times wanted;
    position at;
    component_state *components;
    history history;
    time_step step;
    view nodes;   /* the model at the step's nodes; its u is the step's */
    nodal *spare; /* by component: room to work in */
    work_count work;
    fault fault;
} solution;

INLINE double constant(const solution *s, int index) { return LANE(s->c[index], 0); }

INLINE double end_time(const solution *s) { return s->wanted.t[s->wanted.count - 1]; }
INLINE double wanted_time(const solution *s) { return s->wanted.t[s->wanted.next]; }
INLINE int is_finished(const solution *s) { return s->wanted.next == s->wanted.count; }

INLINE double elapsed(const solution *s) { return (s->at.origin - s->model->start) + s->at.offset; }

/* 0 at the step's start, and 1 at its end. */
INLINE vec place_in_step(const solution *s, vec t) {
    return ((t - s->at.origin) - s->at.offset) / s->step.length;
}

/* So short against the time that its nodes are only some hundred doubles apart. A true singularity
 * is never resolved, so such a step is left to the error test. */
INLINE int is_minute(const solution *s) {
    const double now = larger(elapsed(s), fabs(time_of(&s->at)));
    return s->step.length <= (now > 0 ? 0x1p-40 * now : 0x1p-64 * wanted_time(s));
}

/* Times that differ by no more, such as 3 * 0.1 and 0.3, are one. */
INLINE double time_slack(const solution *s, double t) {
    return 8 * DBL_EPSILON * larger(fabs(t), fabs(s->model->start));
}

/* A wanted time that is as good as t, or else t. */
INLINE double nearest_wanted(const solution *s, double t) {
    const wanted_times *wanted = &s->wanted;
    const double slack = time_slack(s, t);
    size_t low = wanted->next;
    for (size_t high = wanted->count; low < high;)
        if (wanted->t[low + (high - low) / 2] < t - slack) low += (high - low) / 2 + 1;
        else high = low + (high - low) / 2;
    return t <= DBL_MAX && low < wanted->count && wanted->t[low] <= t + slack ? wanted->t[low] : t;
}

#endif
