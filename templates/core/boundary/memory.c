/* ---- Fractional integrals over the earlier intervals ----
 * J^a u(t) is the integral of (t - s)^(a - 1) u(s)/Gamma(a). Over an earlier interval it is a
 * matrix on u's values at the nodes, by Gauss' rule on pieces that are no longer than their
 * distance from t. */
#include "work.h"

INLINE nodal *past_matrix(const workspace *w, int k, int earlier, int field) {
    return w->past + ((size_t)(k * (k - 1) / 2 + earlier) * w->problem->fields + field) * NODES;
}

/* `distance` is from the interval's right edge, in units of its length. */
static void weigh_interval(const workspace *w, const nodal *distance, double order, nodal *matrix) {
    memset(matrix, 0, NODES * sizeof *matrix);
    for (double far = 1, near; far > 0; far = near) { /* measured back from the right edge */
        near = far > distance->at[0] ? far / 2 : 0;
        nodal basis[NODES];
        for (int b = 0; b < SPAN && far - near < 1; b++) {
            vec values[NODES];
            legendre_basis(values, (1 - far) + (far - near) * w->rule.node.v[b]);
            for (int j = 0; j < NODES; j++)
                basis[j].v[b] = legendre_sum(w->rule.to_legendre[j].at, values);
        }
        for (int q = 0; q < NODES; q++) {
            const double back = near + (far - near) * w->rule.node.at[LAST - q];
            const double weight = (far - near) * w->weight.at[q];
            nodal kernel;
            for (int b = 0; b < SPAN; b++)
                kernel.v[b] = vec_exp((order - 1) * vec_log(distance->v[b] + back));
            if (far - near == 1) add_multiple(&matrix[q], weight, &kernel);
            for (int j = 0; j < NODES && far - near < 1; j++)
                add_multiple(&matrix[j], weight * basis[j].at[q], &kernel);
        }
    }
}

INLINE double order_of_integral(const workspace *w, int f) {
    const int state = w->problem->field[f].state;
    return state == NONE ? 0 : w->depth[w->problem->state[state].top] - w->depth[f];
}

static void weigh_past(workspace *w, const piecewise *x) {
    for (int f = 0; f < w->problem->fields; f++)
        for (int k = 1; k < x->count && order_of_integral(w, f) > 0; k++)
            for (int j = 0; j < k; j++) {
                nodal distance;
                fill(&distance, (x->edge[k] - x->edge[j + 1]) / width(x, j));
                add_multiple(&distance, width(x, k) / width(x, j), &w->rule.node);
                weigh_interval(w, &distance, order_of_integral(w, f), past_matrix(w, k, j, f));
            }
    w->is_past_known = 1;
}

INTERNAL void add_past(workspace *w, piecewise *x, int k) {
    const boundary_problem *p = w->problem;
    if (!w->is_past_known) weigh_past(w, x);
    for (int f = 0; f < p->fields; f++) {
        const double order = order_of_integral(w, f), factor = order > 0 ? 1 / tgamma(order) : 0;
        for (int j = 0; j < k && order > 0; j++) {
            nodal part;
            const int top = p->state[p->field[f].state].top;
            transform(&part, past_matrix(w, k, j, f), &x->u[j * p->fields + top]);
            add_multiple(&x->u[k * p->fields + f], factor * reach_of(w, f, width(x, j)), &part);
        }
    }
}
