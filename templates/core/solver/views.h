/* ---- Views: the model's inner parts at 16 times, such as the nodes of a step ---- */
#ifndef HAMC_VIEWS_H
#define HAMC_VIEWS_H

#include "../evaluate.h"

typedef struct {
    const hamc_model *model;
    moment now;
    nodal *u;
    nodal *level, *argument, *value, *condition, *count; /* from the model's `inspect` */
    nodal *rounding; /* from the model's `rounding`, if `has_rounding` */
    int has_rounding;
} view;

/* It takes the constants and the held switches from `like`. */
INTERNAL void lay_out_view(view *v, const hamc_model *model, const moment *like, arena *memory);

/* To be called after the view's times have been set. */
INLINE void move_view(view *v) {
    if (v->model->timed_parts) v->model->time_values(&v->now);
    v->has_rounding = 0;
}

INLINE void inspect_view(view *v) { v->model->inspect(&v->now, v->u, v->level); }

/* Of the rates, then the levels, then the watches' arguments; in units of DBL_EPSILON. */
INTERNAL const nodal *rounding_in(view *v);

#endif
