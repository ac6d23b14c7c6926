/* ---- Coefficient recurrences ----
 * Each gives one coefficient of a result from the earlier ones, as in Taylor integrators. A row
 * holds a series' coefficients by term; level m of f's row is the Adomian polynomial A_m. */
#ifndef HAMC_RECURRENCES_H
#define HAMC_RECURRENCES_H

#include "terms.h"

/* The term in hand, and the pairs of other terms whose product it is. */
typedef struct {
    int k, count;
    const pair *factors;
    const term *terms;
    int is_chain; /* it is known to be the product of terms j and k - j, for every j */
} site;

INLINE vec row_constant(const site *at, vec value) { return at->k ? splat(0) : value; }

INLINE vec row_time_power(const site *at, vec power) {
    const term *here = &at->terms[at->k];
    return splat(here->level == 0 && here->power.key == exponent_of(LANE(power, 0)).key);
}

/* The sum of a_i b_j over the factors i, j of the term, the first term left out. */
INLINE vec convolve(const site *at, const vec *a, const vec *b) {
    const pair *p = at->factors, *end = p + at->count;
    vec one = splat(0), other = splat(0);
    if (at->is_chain) { /* the pair that waits for the newest terms comes last */
        if (at->k % 2 == 0) one = a[at->k / 2] * b[at->k / 2];
        for (ptrdiff_t low = (at->k - 1) / 2; low > 0; low--) {
            one += a[low] * b[at->k - low];
            other += a[at->k - low] * b[low];
        }
        return one + other;
    }
    const int has_root = p != end && end[-1].low == end[-1].high;
    if (has_root) { /* a square root of the term comes last */
        --end;
        one = a[end->low] * b[end->low];
    }
    if (2 * at->count - has_root == at->k - 1) { /* every earlier term, as with one order */
        for (ptrdiff_t low = 1, last = end - p; low <= last; low++) {
            one += a[low] * b[at->k - low];
            other += a[at->k - low] * b[low];
        }
        return one + other;
    }
    for (; p != end; p++) {
        one += a[p->low] * b[p->high];
        other += a[p->high] * b[p->low];
    }
    return one + other;
}

HELPER vec row_product(const site *at, const vec *a, const vec *b) {
    const int k = at->k;
    return k ? (convolve(at, a, b) + a[0] * b[k]) + a[k] * b[0] : a[0] * b[0];
}

/* y = a/b, from y b = a. */
HELPER vec row_quotient(const site *at, vec a, const vec *b, const vec *y) {
    return (at->k ? a - convolve(at, y, b) - y[0] * b[at->k] : a) / b[0];
}

INLINE double grade(const term *x) { return x->level + x->power.value; }

/* y = F(x), past the first term. The operator q d/dq + t d/dt multiplies a term by its grade and
 * obeys the chain rule, so grade * y = (grade * x) F'(x). `slope` is the row of F'(x). */
HELPER vec row_chain(const site *at, const vec *x, const vec *slope) {
    vec sum = splat(0);
    for (const pair *p = at->factors; p != at->factors + at->count; p++) {
        sum += grade(&at->terms[p->low]) * x[p->low] * slope[p->high];
        if (p->low != p->high) sum += grade(&at->terms[p->high]) * x[p->high] * slope[p->low];
    }
    return x[at->k] * slope[0] + sum / grade(&at->terms[at->k]);
}

/* x^p for a parameter p. The chain rule divides by x(0); where that is 0 and p is a small whole
 * number, multiply instead, in `rows` rows from `spare` on. */
HELPER vec row_power(const site *at, vec by_chain, const vec *x, vec p, vec *spare, int rows,
                     size_t stride) {
    const mask at_zero = WHERE(x[0] == 0.0);
    if (!any(at_zero)) return by_chain;
    vec y = vec_select(at_zero & WHERE(p == 0.0), row_constant(at, splat(1)), by_chain);
    const vec *power = x;
    for (int n = 1;; n++, power = spare, spare += stride) {
        y = vec_select(at_zero & WHERE(p == (double)n), power[at->k], y);
        if (n > rows) return y;
        spare[at->k] = row_product(at, power, x);
    }
}

#endif
