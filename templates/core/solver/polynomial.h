/* ---- Polynomials on one step ----
 * A step is scaled to s in [0, 1]. A polynomial on it is given by its values at NODES Radau points,
 * the last of which is s = 1, or by its coefficients of Legendre's P_j(2s - 1). */
#ifndef HAMC_POLYNOMIAL_H
#define HAMC_POLYNOMIAL_H

#include "../evaluate.h"

#define LAST (NODES - 1)

typedef struct {
    nodal node;
    nodal to_legendre[NODES]; /* by column */
} radau_rule;

/* p[j] = P_j(x), up to j = NODES */
INTERNAL void legendre_values(double *p, double x);
/* Puts node n of Radau's or Gauss' rule at x = 2s - 1. Its weight is the top of its column. */
INTERNAL void place_node(radau_rule *rule, int n, double x);
INTERNAL void make_rule(radau_rule *rule);

/* The matrix of J^a, from values at the nodes to values at the nodes; or its derivative by a. */
INTERNAL void make_integral(nodal *matrix, const radau_rule *rule, double a, int is_by_order);

/* out[k] = matrix * x[k] for k < count, which is at most TOGETHER. The matrix is stored by column.
 * Several share its loads, and one alone is summed in two halves, to keep the multipliers busy. */
#define STRIP 4 /* columns at a time: unrolled further, the sums are spilled */
#define TOGETHER (LANES == 8 ? 4 : LANES == 4 ? 3 : 1)
INLINE void transform_some(nodal *out, const nodal *matrix, const nodal *x, const int count) {
    const int halves = count * SPAN >= 8 ? 1 : 2;
    vec sum[TOGETHER][2][SPAN];
    FOR_UNROLLED (int k = 0; k < count; k++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) sum[k][0][b] = sum[k][1][b] = splat(0);
    const int strip = count == 1 && SPAN <= 2 ? NODES : STRIP;
    for (int first = 0; first < NODES; first += strip)
        FOR_UNROLLED (int j = 0; j < strip; j++)
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec column = in_register(matrix[first + j].v[b]);
                FOR_UNROLLED (int k = 0; k < count; k++)
                    sum[k][j % halves][b] += column * x[k].at[first + j];
            }
    FOR_UNROLLED (int k = 0; k < count; k++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++)
            out[k].v[b] = halves == 1 ? sum[k][0][b] : sum[k][0][b] + sum[k][1][b];
}

/* Calls some(first, size) until `count` functions are covered. The size is a constant in each call,
 * so that its loops are unrolled. Three are worth a group, since many models have three states. */
#define THREE (TOGETHER < 3 ? 1 : 3)
#define IN_GROUPS(count, some)                                                                     \
    for (int first = 0; first < (count);)                                                          \
        if ((count) - first >= TOGETHER) some(first, TOGETHER), first += TOGETHER;                 \
        else if ((count) - first == THREE) some(first, THREE), first += THREE;                     \
        else some(first, 1), first++

INTERNAL void transform(nodal *out, const nodal *matrix, const nodal *x);
INTERNAL void transform_all(nodal *out, const nodal *matrix, const nodal *x, int count);

INLINE double largest(const nodal *x) {
    vec top = vec_abs(x->v[0]);
    FOR_UNROLLED (int b = 1; b < SPAN; b++) top = vec_max(top, vec_abs(x->v[b]));
    return largest_lane(top);
}

INLINE double lowest(const nodal *x) {
    double low = x->at[0];
    for (int n = 1; n < NODES; n++) low = x->at[n] < low ? x->at[n] : low;
    return low;
}

INLINE int is_finite(const nodal *x, int count) {
    mask broken = {0};
    for (int i = 0; i < count; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) broken |= not_finite(x[i].v[b]);
    return !any(broken);
}

/* The size of the last coefficients, which stands for all that the polynomial leaves out. */
INLINE double tail(const nodal *legendre) {
    return fabs(legendre->at[LAST]) + 0.5 * fabs(legendre->at[LAST - 1]);
}

INLINE double at_start(const nodal *legendre) {
    double even = 0, odd = 0;
    FOR_UNROLLED (int j = 0; j < NODES; j += 2) even += legendre->at[j], odd += legendre->at[j + 1];
    return even - odd;
}

/* The derivative by s at the start (-1) or at the end (1). */
INTERNAL double slope_at(const nodal *legendre, int end);

/* A bound on how far the function strays from its mean, since |P_j| <= 1. */
INTERNAL double radius(const nodal *legendre);

/* Whether the linear term outweighs the slopes of all the others, each at most j (j + 1). */
INTERNAL int is_monotone(const nodal *legendre);

/* p[j] = P_j(2s - 1) */
INLINE void legendre_basis(vec *p, vec s) {
    const vec x = 2.0 * s - 1.0;
    p[0] = splat(1);
    p[1] = x;
    FOR_UNROLLED (int j = 1; j + 1 < NODES; j++)
        p[j + 1] = ((2. * j + 1) / (j + 1) * x) * p[j] - (double)j / (j + 1) * p[j - 1];
}

INLINE vec legendre_sum(const double *coefficients, const vec *p) {
    vec even = splat(0), odd = splat(0);
    FOR_UNROLLED (int j = NODES - 2; j >= 0; j -= 2) {
        even += coefficients[j] * p[j];
        odd += coefficients[j + 1] * p[j + 1];
    }
    return even + odd;
}

#endif
