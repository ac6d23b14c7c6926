/* ---- Watches: nothing brief hides between the nodes ----
 * A short pulse could fall between two nodes, so that f looks smooth. Its parts cannot hide so: the
 * edges of tanh(a) - tanh(b) show in each tanh, and a Gaussian that is 0 at every node has an argument
 * that is plainly a parabola. So each function within f is checked, on the premise that its argument
 * passed the same checks. */
#ifndef HAMC_WATCHES_H
#define HAMC_WATCHES_H

#include "solution.h"

/* By watch. */
typedef struct {
    double *start;     /* its value at the start of the step */
    double *peak;      /* its argument's largest size */
    double *slack;     /* how far below 0 a root's argument may be, */
    double *any_slack; /* and how far during the iteration: without limit */
} watches;

INTERNAL void lay_out_watches(watches *w, const hamc_model *model, arena *memory);
INTERNAL void start_watches(watches *w, const hamc_model *model);

/* These three judge the step, whose view has been inspected. `calm_rate` is the largest |f| when the
 * steps were last of ordinary length. */
INTERNAL outcome check_watches(const watches *w, solution *s, int is_timed);
INTERNAL outcome check_roots(watches *w, solution *s);
INTERNAL outcome check_poles(const watches *w, solution *s, double calm_rate);

/* To the end of the nodes' view. */
INTERNAL void advance_watches(watches *w, const solution *s);

/* The innermost function that is not finite on the step, or HAMC_NO_CULPRIT. */
INTERNAL int find_undefined(const watches *w, solution *s);

/* A negative power whose argument has all but vanished, or HAMC_NO_CULPRIT. */
INTERNAL int find_pole(const watches *w, const solution *s);
INTERNAL int is_root_vanishing(const watches *w, const solution *s);

#endif
