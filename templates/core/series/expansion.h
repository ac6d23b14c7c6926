/* ---- What the core knows of a model's series, beyond its table ---- */
#ifndef HAMC_EXPANSION_H
#define HAMC_EXPANSION_H

#include "recurrences.h"

#if defined(__GNUC__)
#define FLATTENED __attribute__((flatten)) /* all that it calls is written in line */
#else
#define FLATTENED
#endif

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

/* A coefficient gets `factor` times that of the term `source`. */
typedef struct {
    double factor;
    int source;
} inflow;

/* A vector of sets: their constants, and their coefficients by row and term. */
typedef struct {
    vec *c, *rows;
} bank;

/* A series in one power of t, whose term k is all of level k: u[k + 1] = factor f[k]. */
typedef struct {
    int levels;
    const term *terms;
    const pair *pairs;
    const int *first_pair;
    const inflow *inflows; /* which all states share */
} single_chain;

typedef void rate_expander(const vec *c, const site *at, vec *rows, size_t stride);

/* A small model compiles this with its own rates in line, since a call would cost more than they. */
INLINE void follow_chain(rate_expander *expand, int states, const single_chain *given,
                         const bank *banks, int count) {
    const single_chain x = *given;
    const size_t stride = (size_t)x.levels + 1;
    for (int k = 0; k < x.levels; k++) {
        const site at = {k, x.first_pair[k + 1] - x.first_pair[k], x.pairs + x.first_pair[k],
                         x.terms, 1};
        const double factor = x.inflows[k + 1].factor;
        for (const bank *one = banks; one != banks + count; one++) {
            vec *const rows = one->rows;
            expand(one->c, &at, rows, stride);
            FOR_UNROLLED (int i = 0; i < states; i++)
                rows[i * stride + k + 1] = factor * rows[(states + i) * stride + k];
        }
    }
}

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
    rate_expander *expand_rates;
    void (*expand_chain)(const single_chain *x, const bank *banks, int count); /* or NULL */
} expansion_table;

#endif
