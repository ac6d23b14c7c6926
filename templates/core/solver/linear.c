/* ---- Sparse LU factors of complex matrices, side by side ---- */
#include "linear.h"

#define HALF (SPAN / 2) /* vectors of real parts */

/* Below this, Q_r is too near the identity to have accurate eigenvectors. */
#define LOWEST_BASIS_ORDER 0.05

/* On u' = -k u, the stand-in for Q_a makes the iteration contract by about MISMATCH |a - r|, and by
 * no more than 0.25 for any a if r is 0.8. */
#define MISMATCH 1.25
#define LEAST_SHARE 0.8

/* x -= a * b */
INLINE void subtract_product(nodal *x, const nodal *a, const nodal *b) {
    FOR_UNROLLED (int k = 0; k < HALF; k++) {
        x->v[k] = (x->v[k] - a->v[k] * b->v[k]) + a->v[HALF + k] * b->v[HALF + k];
        x->v[HALF + k] = (x->v[HALF + k] - a->v[k] * b->v[HALF + k]) - a->v[HALF + k] * b->v[k];
    }
}

INLINE nodal multiplied(const nodal *a, const nodal *b) {
    nodal x;
    FOR_UNROLLED (int k = 0; k < HALF; k++) {
        x.v[k] = a->v[k] * b->v[k] - a->v[HALF + k] * b->v[HALF + k];
        x.v[HALF + k] = a->v[k] * b->v[HALF + k] + a->v[HALF + k] * b->v[k];
    }
    return x;
}

INLINE nodal inverted(const nodal *a) {
    nodal x;
    FOR_UNROLLED (int k = 0; k < HALF; k++) {
        const vec scale = 1.0 / (a->v[k] * a->v[k] + a->v[HALF + k] * a->v[HALF + k]);
        x.v[k] = a->v[k] * scale;
        x.v[HALF + k] = -a->v[HALF + k] * scale;
    }
    return x;
}

INTERNAL void lay_out_matrix(newton_matrix *m, const hamc_model *model, arena *memory) {
    const int n = model->components;
    m->model = model;
    TAKE(memory, m->eigenvalues, n);
    TAKE(memory, m->row, n);
    TAKE(memory, m->pivot, n);
    TAKE(memory, m->damping, n);
    TAKE(memory, m->lagged, n);
    TAKE(memory, m->jacobian, model->jacobian.start[n]);
    TAKE(memory, m->factors, model->factors.start[n]);
}

INTERNAL void split_matrix(newton_matrix *m, const radau_rule *rule, const double *order) {
    const int n = m->model->components;
    double low = 1, high = 0;
    for (int i = 0; i < n; i++) low = smaller(low, order[i]), high = larger(high, order[i]);
    const double r = larger(larger((low + high) / 2, LEAST_SHARE * high), LOWEST_BASIS_ORDER);
    m->mismatch = MISMATCH * smaller(larger(high - r, r - low), 1 - LEAST_SHARE);
    if (r != m->basis_order) {
        nodal integral[NODES];
        make_integral(integral, rule, r, 0);
        diagonalise(&m->basis, integral);
        m->basis_order = r;
    }
    for (int i = 0; i < n; i++) {
        nodal *own = &m->eigenvalues[i];
        const int is_repeat = i > 0 && order[i] == order[i - 1];
        *own = is_repeat ? own[-1] : m->basis.eigenvalues;
        for (int k = 0; k < PAIRS && !is_repeat && order[i] != r; k++) {
            const double size = pow(hypot(own->at[k], own->at[PAIRS + k]), order[i] / r);
            const double phase = atan2(own->at[PAIRS + k], own->at[k]) * order[i] / r;
            own->at[k] = size * cos(phase);
            own->at[PAIRS + k] = size * sin(phase);
        }
    }
}

/* Doolittle's elimination, a row at a time. */
INTERNAL int factor_matrix(newton_matrix *m, const double *gain, const double *leap) {
    const hamc_model *model = m->model;
    const int *start = model->factors.start, *column = model->factors.column;
    const int *diagonal = model->diagonal, *rank = model->rank;
    nodal *row = m->row, *factors = m->factors;
    m->stiffness = 0;
    for (int k = 0; k < model->components; k++) {
        const int i = model->pivot[k];
        if (m->is_ended && *(const volatile int *)m->is_ended) return 0;
        for (int e = start[k]; e < start[k + 1]; e++) fill(&row[column[e]], 0);
        m->damping[i] = 0;
        for (int e = model->jacobian.start[i]; e < model->jacobian.start[i + 1]; e++) {
            const int j = model->jacobian.column[e];
            const double slope = m->jacobian[e] * gain[j];
            const double at_once = m->jacobian[e] * leap[j];
            if (j == i) m->damping[i] = fabs(slope + at_once);
            FOR_UNROLLED (int b = 0; b < SPAN; b++) row[j].v[b] = -slope * m->eigenvalues[j].v[b];
            FOR_UNROLLED (int b = 0; b < HALF; b++) row[j].v[b] -= at_once;
        }
        if (model->delayed_values) {
            const double slope = m->lagged[i] * gain[i];
            FOR_UNROLLED (int b = 0; b < SPAN; b++) row[i].v[b] -= slope * m->eigenvalues[i].v[b];
        }
        FOR_UNROLLED (int b = 0; b < HALF; b++) row[i].v[b] += 1.0;
        for (int e = start[k]; e < diagonal[k]; e++) {
            const int above = rank[column[e]];
            const nodal multiplier = multiplied(&row[column[e]], &factors[diagonal[above]]);
            factors[e] = multiplier;
            for (int u = diagonal[above] + 1; u < start[above + 1]; u++)
                subtract_product(&row[column[u]], &multiplier, &factors[u]);
        }
        factors[diagonal[k]] = inverted(&row[i]);
        for (int e = diagonal[k] + 1; e < start[k + 1]; e++) factors[e] = row[column[e]];
        m->pivot[i] = row[i].at[0];
        m->stiffness = larger(m->stiffness, fabs(m->pivot[i] - 1));
    }
    return m->stiffness <= DBL_MAX;
}

INTERNAL void solve_linear(const newton_matrix *m, nodal *x) {
    const hamc_model *model = m->model;
    const int *start = model->factors.start, *column = model->factors.column;
    const int *diagonal = model->diagonal, n = model->components;
    const nodal *factors = m->factors;
    nodal *z = m->row;
    transform_all(z, m->basis.to_pairs, x, n);
    for (int k = 0; k < n; k++) {
        nodal sum = z[model->pivot[k]];
        for (int e = start[k]; e < diagonal[k]; e++)
            subtract_product(&sum, &factors[e], &z[column[e]]);
        z[model->pivot[k]] = sum;
    }
    for (int k = n - 1; k >= 0; k--) {
        nodal sum = z[model->pivot[k]];
        for (int e = start[k + 1] - 1; e > diagonal[k]; e--)
            subtract_product(&sum, &factors[e], &z[column[e]]);
        z[model->pivot[k]] = multiplied(&sum, &factors[diagonal[k]]);
    }
    transform_all(x, m->basis.from_pairs, z, n);
}
