/* ---- The length of the next step ----
 * The elementary controller, h <- h (TARGET/error)^(1/p), of Hairer, Norsett and Wanner, section
 * II.4. Lengths are counted in rungs, 2 log2 h, since with memory they must be whole ones. */
#ifndef HAMC_CONTROLLER_H
#define HAMC_CONTROLLER_H

#include "step.h"

typedef struct {
    double order;   /* the lowest of the components' */
    double longest; /* the highest rung allowed */
    double rung;
    int rejections; /* in a row */
    outcome last_outcome;
} controller;

/* `max_step` is 0 if any length will do. */
INTERNAL void start_controller(controller *c, double order, double max_step);

/* At the start of a segment. `rate` is the fastest relative rate, `span` the time to the end, and
 * `wanted` that to the next time asked for. `smoothness` is that of a delay's break, or 0. */
INTERNAL void restart_controller(controller *c, double rate, double span, double wanted,
                                 double rtol, double smoothness, int is_first);

/* Sets the step's length, rung and end, when `left` is the time to the next stop. */
INTERNAL void choose_length(const controller *c, const position *at, double stop, double left,
                            double shortest, time_step *next);

INTERNAL void note_rejection(controller *c, const position *at, const time_step *failed,
                             outcome result, double error);

/* The length rises by at most `most` rungs. Returns whether that held it back. */
INTERNAL int note_success(controller *c, const position *at, const time_step *done, double error,
                          double most);

#endif
