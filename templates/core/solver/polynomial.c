/* ---- The Radau rule, and bounds on polynomials ---- */
#include "polynomial.h"

INTERNAL void transform(nodal *out, const nodal *matrix, const nodal *x) {
    transform_some(out, matrix, x, 1);
}

INTERNAL void transform_all(nodal *out, const nodal *matrix, const nodal *x, int count) {
#define SOME(i, size) transform_some(out + i, matrix, x + i, size)
    IN_GROUPS(count, SOME);
#undef SOME
}

INTERNAL double slope_at(const nodal *legendre, int end) {
    double slope = 0;
    for (int j = 1, sign = 1; j < NODES; j++, sign *= end)
        slope += sign * j * (j + 1) * legendre->at[j];
    return slope;
}

INTERNAL double radius(const nodal *legendre) {
    double sum = tail(legendre);
    for (int j = 1; j < NODES; j++) sum += fabs(legendre->at[j]);
    return sum;
}

INTERNAL int is_monotone(const nodal *legendre) {
    double others = NODES * (NODES + 1) * tail(legendre);
    for (int j = 2; j < NODES; j++) others += j * (j + 1) * fabs(legendre->at[j]);
    return 2 * fabs(legendre->at[1]) > others;
}

INTERNAL void legendre_values(double *p, double x) {
    p[0] = 1;
    p[1] = x;
    for (int j = 1; j < NODES; j++) p[j + 1] = ((2 * j + 1) * x * p[j] - j * p[j - 1]) / (j + 1);
}

INTERNAL void place_node(radau_rule *rule, int n, double x) {
    double p[NODES + 1];
    legendre_values(p, x);
    /* One over the node's weight, in the form that its rounding disturbs least. */
    double squares = 0;
    for (int j = 0; j < NODES; j++) squares += (2 * j + 1) * p[j] * p[j];
    rule->node.at[n] = (1 + x) / 2;
    for (int j = 0; j < NODES; j++) rule->to_legendre[n].at[j] = (2 * j + 1) * p[j] / squares;
}

/* The nodes are the roots of P_16 - P_15, by Newton's method. */
INTERNAL void make_rule(radau_rule *rule) {
    for (int n = 0; n < NODES; n++) {
        double x = cos(2 * PI * (NODES - 1 - n) / (2 * NODES - 1)), p[NODES + 1];
        for (int k = 0; k < 6; k++) {
            legendre_values(p, x);
            const double slope = NODES * (p[NODES] + p[NODES - 1]) / (1 + x);
            x -= (p[NODES] - p[NODES - 1]) / slope;
        }
        place_node(rule, n, x);
    }
}

/* With Jacobi's polynomials, J^a P_j(2s - 1) = Gamma(j + 1)/Gamma(j + 1 + a) s^a P_j^(-a,a)(2s - 1).
 * Each name that starts with d is the derivative by a. */
INTERNAL void make_integral(nodal *matrix, const radau_rule *rule, double a, int is_by_order) {
    nodal image[NODES];
    for (int b = 0; b < SPAN; b++) {
        const vec x = 2.0 * rule->node.v[b] - 1.0, log_s = vec_log(rule->node.v[b]);
        vec lower = splat(1), jacobi = x - a, dlower = splat(0), djacobi = splat(-1);
        vec factor = vec_exp(a * log_s) / tgamma(1 + a);
        vec dlog_factor = log_s - (is_by_order ? digamma(1 + a) : 0);
        image[0].v[b] = is_by_order ? factor * dlog_factor : factor;
        for (int j = 1; j < NODES; j++) {
            const double up = (2. * j + 1) / (j + 1), down = (j * j - a * a) / (j * (j + 1));
            const vec higher = up * x * jacobi - down * lower;
            const vec dhigher = up * x * djacobi - down * dlower + 2 * a / (j * (j + 1)) * lower;
            factor *= j / (j + a);
            dlog_factor -= 1 / (j + a);
            image[j].v[b] = factor * (is_by_order ? dlog_factor * jacobi + djacobi : jacobi);
            lower = jacobi, jacobi = higher;
            dlower = djacobi, djacobi = dhigher;
        }
    }
    for (int n = 0; n < NODES; n++) transform(&matrix[n], image, &rule->to_legendre[n]);
}
