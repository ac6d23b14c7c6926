/* ---- Comparing a tighter pass with the answer ---- */
#ifndef HAMC_CHECK_H
#define HAMC_CHECK_H

#include "drift.h"

#define LANDMARKS 4 /* the last few suffice, since an error that has grown stays large */

typedef struct {
    const drift *drift;
    const double *answer; /* [state][stride] */
    size_t stride;
    tolerance asked;
    int is_close_pair; /* the answer is itself from a tighter pass */

    double *peak, *difference; /* by state: the answer's, and the largest so far */
    int *is_swamped;   /* by state: it was given a value, and atol is not small beside its peak */
    size_t trusted;    /* how many of the times have passed */
    double *disturbed; /* by component: its size when it was last given an error for growing */

    /* The answer where its drift last grew. Passes that differ there may yet end alike, and wrong. */
    double landmark_time[LANDMARKS], *landmark; /* [LANDMARKS][states] */
    size_t landmarks;                           /* how many there have been */
} comparison;

INTERNAL void lay_out_comparison(comparison *c, const hamc_model *model, arena *memory);

/* While the answer is written: keeps the end of the current step. */
INTERNAL void keep_landmark(comparison *c, const solution *s);

/* When it has been. Returns whether atol swamps a state. */
INTERNAL int note_answer(comparison *c, const solution *s);

INTERNAL void start_comparison(comparison *c, const hamc_model *model);

/* Gives the components small errors, between two steps. `draw` picks their signs. */
INTERNAL void disturb(comparison *c, solution *s, size_t draw, int is_second);

/* At the wanted times up to `end`: with the current step, or with the states as they stand. */
INTERNAL hamc_status compare_step(comparison *c, solution *s, double end);
INTERNAL hamc_status compare_constant(comparison *c, solution *s, double end);

/* Whether the passes have differed by enough to show that errors grow. */
INTERNAL int shows_growth(const comparison *c, const hamc_model *model);

#endif
