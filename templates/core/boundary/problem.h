/* ---- What the core knows of a boundary-value problem ----
 * Its functions read an array u of fields: the states, the unknown parameters and the states'
 * derivatives. For the conditions and the outputs, the values at points follow the fields. */
#ifndef HAMC_PROBLEM_H
#define HAMC_PROBLEM_H

#include "../model.h"
#include "../series/recurrences.h"

enum { NONE = -1 };

/* As in the model's other tables, an order, a point or a coefficient is an index into the constants.
 * A slot is a place among the starting values: the whole derivatives below each state's order,
 * and then the unknowns. There are as many slots as conditions. */
typedef struct {
    int state; /* NONE, for an unknown */
    int order; /* for an unknown, its first guess */
    int slot;  /* or NONE */
} field_entry;

typedef struct {
    int top;          /* the field of its highest derivative */
    int first, count; /* its slots */
    int limit;        /* its lowest derivative that has a condition at infinity, or NONE */
} state_entry;

typedef struct {
    int field, point; /* NONE is infinity */
} value_entry;

/* A place in the Jacobian of the equations, with the coefficient that HAM's operator has there. */
typedef struct {
    int equation, field, in_operator;
} slope_entry;

/* A place where a function of t jumps, or may have a narrow pulse. */
typedef struct {
    int point, is_steep;
} landmark_entry;

typedef void pointwise(const moment *now, const nodal *u, nodal *out);

/* Coefficient k of each result, from the rows of its inputs, in vector b of the nodes. The first
 * rows are those of u, and the results' follow. */
typedef struct {
    int rows;
    void (*expand)(const moment *now, int b, const site *at, vec *rows, size_t stride);
} recurrence_entry;

typedef struct hamc_boundary_problem {
    int fields, slots, slopes, landmarks, roots;
    int values, held; /* the first values are those that the conditions use */
    int is_infinite, may_have_memory;
    const field_entry *field;
    const state_entry *state;
    const value_entry *value;
    const slope_entry *slope;
    const landmark_entry *landmark;
    const int *field_in; /* by slot */

    pointwise *guess;      /* its fields, and then H for each equation */
    pointwise *residuals;  /* the left sides less the right */
    pointwise *jacobian;   /* by slope */
    pointwise *conditions; /* their residuals, then each one's slopes by held values and unknowns */
    pointwise *radicands;  /* the base of each root, and that root */
    recurrence_entry of_residuals, of_conditions;
} boundary_problem;

/* On the way to a solution, the base of a root may fall below 0. */
INLINE vec real_power(vec power, vec base) {
    return vec_select(WHERE(power != power) & WHERE(base < 0.0), splat(0), power);
}

#endif
