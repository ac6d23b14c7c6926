/* ---- The probe: a view of the model at other times than the nodes ---- */
#ifndef HAMC_PROBE_H
#define HAMC_PROBE_H

#include "delays.h"

typedef struct {
    view view;
    const delays *delays;
} probe;

/* To the view's times, which lie within the step. What depends on t alone needs no states. */
INTERNAL void move_probe(probe *p, solution *s, int is_timed);

/* Fills all of a view with the components as they stand between two steps. */
INTERNAL void stand_still(view *v, const delays *d, const solution *s);

#endif
