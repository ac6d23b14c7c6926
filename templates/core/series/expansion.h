/* ---- What the core knows of a model's series, beyond its table ---- */
#ifndef HAMC_EXPANSION_H
#define HAMC_EXPANSION_H

#include "recurrences.h"

/* c[coefficient] t^c[exponent], where c holds the model's constants. */
typedef struct {
    int coefficient, exponent;
} power_entry;

typedef struct {
    int state, coefficient, exponent;
} guess_entry;

/* An equation is taken as D^a u + singular t^(c - a) D^c u = t^shift f, with c = singular_order. */
typedef struct {
    int shift, singular, singular_order;
} equation_form;

/* A lower derivative that the equations use. Its series is that of its state, differentiated. */
typedef struct {
    int component, state, order;
    int is_in_rates; /* and not in a singular term alone */
} lower_entry;

/* A row that may be singular at the start. */
typedef struct {
    int row;
    const char *text;
} obstacle_entry;

typedef struct hamc_expansion {
    int level_limit, term_limit, generator_limit;
    int rows; /* the states, their lower derivatives, the right-hand sides, and the steps between */
    int distinct_orders;
    int degree;      /* of the right-hand sides in the states; -1: no polynomials */
    int is_standard; /* H = 1, and the guess is made of the initial values */
    int is_endless;  /* f(t, guess) is an infinite series in t */

    int time_powers, exponents, auxiliary_terms, guess_terms, lowers, obstacles;
    const int *time_power; /* the constants that are exponents of t in f(t, guess) */
    const int *exponent;   /* all the constants that shape the series */
    const power_entry *auxiliary;
    const guess_entry *guess;
    const equation_form *form;
    const lower_entry *lower;
    const obstacle_entry *obstacle;
    const char *no_recurrence; /* a function that no series can pass, or "" */

    /* One coefficient of every row from the right-hand sides on. */
    void (*expand_rates)(const vec *c, const site *at, vec *rows, size_t stride);
} expansion_table;

#endif
