/* ---- The past of a solve: each component's kernel, and its window of modes ---- */
#ifndef HAMC_HISTORY_H
#define HAMC_HISTORY_H

#include "kernel.h"
#include "step.h"

/* The modes of a function under the kernels, by component: of f, and after it of any others. */
typedef struct trace {
    const nodal *legendre; /* on the current step */
    nodal *last_legendre;
    modes *mode;
    struct trace *next;
} trace;

typedef struct {
    int components;
    double *order; /* by component */
    double lowest_order;
    double *scale; /* c by component */
    kernel *kernels, **kernel_of;
    int kernels_made;
    int *alike; /* by component: how many, from it on, have its order */

    mode_table *on_ladder, *off_ladder;
    int has_ladder;
    trace own;
    double *mode_scale;     /* c lambda^(1-a), of the lowest mode */
    int lowest_mode, modes; /* the window's foot, and how many modes are up to date */
    int needed;             /* how many matter to the current step */
    const nodal *decay;     /* theirs, over it */
    double last_length;
} history;

INLINE int has_memory(const history *past) { return past->lowest_order < 1; }

INTERNAL void lay_out_trace(trace *of, const nodal *legendre, int components, arena *memory);
INTERNAL void lay_out_history(history *past, const time_step *p, int components, arena *memory);

/* Gives each component its order's tables, keeping those of the solve before where they fit. */
INTERNAL void assign_kernels(history *past, const radau_rule *rule);

/* out = x^a by component, or x^(1 - a). */
INTERNAL void raise_to_orders(const history *past, double *out, double x, int is_complement);

/* Sums the past at the nodes of a step that starts at `now`. Returns 0 if it is too short. */
INTERNAL int recall_past(history *past, const radau_rule *rule, const component_state *components,
                         double now, time_step *next);

/* After that: adds the past of a trace, for each component with memory. */
INTERNAL void recall_trace(const history *past, const trace *of, nodal *sum);

INTERNAL void remember_step(history *past, const time_step *done);

#endif
