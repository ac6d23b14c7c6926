/* ---- Taylor coefficients in one step ----
 * A row holds the coefficients of one quantity in powers of (t - at->t)/at->scale. Each function
 * gives coefficient k of a result from the earlier ones. The lanes never mix. */
#ifndef HAMC_COEFFICIENTS_H
#define HAMC_COEFFICIENTS_H

#include "../model.h"

#define HIGHEST_DEGREE 23 /* every degree is odd, so that the terms come in pairs */

typedef vec taylor_row[HIGHEST_DEGREE + 2]; /* an odd length spreads the rows over the cache */

typedef struct {
    vec t, scale;
    const vec *c, *dc;
    int degree;
} taylor_point;

/* The unknowns have the first rows, and `expand` fills them from their coefficients 0. Next come
 * those that could hide a pulse, which lack the last coefficient. A second copy of the rows follows,
 * and is expanded to the degree `shared`: it is worked on while the first waits for its results. */
typedef struct taylor_system {
    int unknowns, watched, rows;
    void (*expand)(const taylor_point *at, taylor_row *rows, int shared);
} taylor_system;

INLINE vec taylor_constant(int k, vec value) { return k ? splat(0) : value; }

/* t^n for a whole n, by the binomial theorem. */
HELPER vec taylor_time(int k, const taylor_point *at, int n) {
    vec term = splat(k <= n);
    for (int j = 0; j < n && k <= n; j++) term *= j < k ? at->scale * ((n - j) / (j + 1.0)) : at->t;
    return term;
}

/* A product's `inner` is the sum of a_j b_(k-j) over 0 < j < k. It starts with the middle term, and
 * takes the others in pairs as j falls, so that only the last pair waits for the newest. */
INLINE vec taylor_middle(int k, const vec *a, const vec *b) {
    return k % 2 || !k ? splat(0) : a[k / 2] * b[k / 2];
}

INLINE vec taylor_pair(int k, ptrdiff_t j, vec inner, const vec *a, const vec *b) {
    const vec one = in_register(a[j]) * in_register(b[k - j]);
    return inner + (one + in_register(a[k - j]) * in_register(b[j]));
}

INLINE vec taylor_product(int k, vec inner, const vec *a, const vec *b) {
    return k ? (inner + a[0] * b[k]) + a[k] * b[0] : a[0] * b[0];
}

/* y = a/b, from y b = a. `inverse` is the row of 1/b. */
INLINE vec taylor_quotient(int k, vec a, vec inner, const vec *y, const vec *b,
                           const vec *inverse) {
    return k ? (a - inner - y[0] * b[k]) * inverse[0] : a / b[0];
}

/* y = F(x) for k > 0, from y' = x' F'(x). `slope` is the row of F'(x). */
HELPER vec taylor_chain(int k, const vec *x, const vec *slope) {
    vec sum = splat(0);
    for (int j = 1; j <= k; j++) sum += (double)j * x[j] * slope[k - j];
    return sum * (1.0 / k);
}

#endif
