/* ---- Newton's method, on a mesh that follows the iterates ----
 * A step is damped until the next correction, by the same factors, is shorter than it. That test
 * does not depend on how the equations are scaled. */
#include "work.h"

#define MOST_STEPS 80      /* an exponential nonlinearity loses only a factor of e in each */
#define MOST_TAME_STEPS 10 /* in a step of continuation, which can be shortened instead */
#define MOST_SPLITS 120    /* a singular end takes one for each factor of 16 */
#define LEAST_DAMPING 1e-4 /* a shorter step means that the Jacobian is nearly singular */
#define STEP_RESOLUTION                                                                            \
    0.1                   /* a step with a larger share of error is found again on a finer mesh, */
#define TRUSTED_STEP 1e-3 /* unless that error is below this */
#define QUICK 0.05        /* while corrections shrink by this, the factors are used again */
#define MESH_LEAD 1e-4    /* the mesh is kept this much better than the iterate */
#define STALL 1e-6        /* a correction below this that does not shrink is rounding */

static int find_defects(workspace *w, piecewise *x) {
    const boundary_problem *p = w->problem;
    const int n = w->model->states, d = p->slots;
    const double q = w->form.q;
    for (int k = 0; k < x->count; k++) {
        const nodal *u = x->u + k * p->fields;
        nodal *residual = w->defect.equation + k * n;
        integrate_interval(w, x, k, 1);
        p->residuals(at_nodes(w, x->edge[k], x->edge[k + 1]), u, residual);
        if (q < 1) p->guess(&w->now, NULL, w->output);
        for (int i = 0; i < n && q < 1; i++)
            for (int b = 0; b < SPAN; b++) residual[i].v[b] *= q;
        for (int e = 0; e < p->slopes && q < 1; e++) {
            const slope_entry *slope = &p->slope[e];
            const double own = (1 - q) * w->form.sign * constant(w, slope->in_operator);
            add_multiple(&residual[slope->equation], own, &u[slope->field]);
            add_multiple(&residual[slope->equation], -own, &w->output[slope->field]);
        }
        if (!is_finite(residual, n)) return 0;
        if (w->has_memory) continue;
        double *jump = w->defect.jump + k * d;
        for (int i = 0; i < n; i++) w->column[i] = u[p->state[i].top];
        advance(w, width(x, k), x->z + k * d, w->column, jump);
        for (int s = 0; s < d; s++) jump[s] = x->z[(k + 1) * d + s] - jump[s];
    }
    load_values(w, x, p->held);
    p->conditions(&w->now, w->input, w->output);
    for (int r = 0; r < d; r++) w->defect.condition[r] = w->output[r].at[0];
    return is_finite(w->output, d);
}

/* The root of the mean square, over the fields that have slots. NaN counts as infinite. */
static double length_of(const workspace *w, const piecewise *step) {
    const boundary_problem *p = w->problem;
    nodal sum;
    fill(&sum, 0);
    for (int k = 0; k < step->count; k++)
        for (int s = 0; s < p->slots; s++) {
            const int i = k * p->fields + p->field_in[s];
            const double per_size = importance(w, step, k, p->field_in[s]) / w->size[i];
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec share = step->u[i].v[b] * per_size;
                sum.v[b] += share * share;
            }
        }
    const double length = sqrt(weighted_sum(&w->weight, &sum) / step->count);
    return length == length ? length : HUGE_VAL;
}

/* That which the factors in hand give for x, into w->next. Returns its length. */
static double correction(workspace *w, piecewise *x) {
    if (!find_defects(w, x)) return HUGE_VAL;
    copy_mesh(&w->next, x);
    solve_system(w, &w->defect, &w->next);
    return length_of(w, &w->next);
}

/* Moves w->x along w->step, whose length is given. Returns that of the correction that is left. */
static double take_step(workspace *w, double length, double tolerance, double *damping,
                        int may_damp) {
    double left;
    for (;; *damping /= 2) {
        if (*damping < (may_damp ? LEAST_DAMPING : 1)) return HUGE_VAL;
        combine(w, &w->trial, &w->x, -*damping, &w->step);
        left = correction(w, &w->trial);
        if (left <= (1 - *damping / 4) * length || (length < STALL && left < STALL)) break;
    }
    combine(w, &w->x, &w->trial, 0, NULL);
    if (length < STALL && left > length / 2) return w->stall = left, 0;
    while (*damping == 1 && left < QUICK * length) {
        combine(w, &w->trial, &w->x, -1, &w->next);
        /* What is left after that is smaller by about the same factor. */
        const double then = left * left / length < tolerance / 100 ? 0 : correction(w, &w->trial);
        if (!(then < left)) break;
        combine(w, &w->x, &w->trial, 0, NULL);
        if (then == 0) return 0;
        length = left, left = then;
    }
    *damping = smaller(1, 4 * *damping);
    return left;
}

/* Solves from w->x, and leaves the solution there. Where the mesh cannot be made fine enough, the
 * check that follows shows it. */
INTERNAL int newton(workspace *w, double tolerance, int may_damp) {
    double damping = 1;
    for (int steps = 0, splits = 0; steps < (may_damp ? MOST_STEPS : MOST_TAME_STEPS);) {
        if (w->effort > 0 || !find_defects(w, &w->x) || !factor_system(w, &w->x)) return 0;
        copy_mesh(&w->step, &w->x);
        solve_system(w, &w->defect, &w->step);
        combine(w, &w->trial, &w->x, -1, &w->step);
        measure(w, &w->x, &w->trial, 0);
        const double length = length_of(w, &w->step);
        if (length == HUGE_VAL) return 0;
        double wanted = larger(STEP_RESOLUTION * smaller(length, 1), TRUSTED_STEP), left = length;
        if (length > TRUSTED_STEP && judge(w, &w->trial, 0) > wanted) {
            if (splits++ >= MOST_SPLITS || !split_mesh(w, &w->x, wanted)) return 0;
            remesh(w, &w->x);
            continue;
        }
        w->stall = 0;
        if (length < tolerance / 100) combine(w, &w->x, &w->trial, 0, NULL), left = 0;
        else left = take_step(w, length, tolerance, &damping, may_damp);
        if (left == HUGE_VAL) return 0;
        if (length > TRUSTED_STEP) measure(w, &w->x, NULL, 0);
        /* A solution far smaller than the last iterate has that one's rounding in it. */
        if (left == 0 && length > TRUSTED_STEP) left = DBL_EPSILON * length_of(w, &w->step);
        wanted =
            larger(larger(tolerance, MESH_LEAD * left), larger(LEAST_TAIL, w->stall / LOCAL_SHARE));
        if (splits < MOST_SPLITS && judge(w, &w->x, 0) > wanted && split_mesh(w, &w->x, wanted)) {
            splits++;
            remesh(w, &w->x);
        } else if (left < tolerance) return 1;
        steps += left >= tolerance;
    }
    return 0;
}

/* How far the rounding of the equations' terms can move x, whose factors are in hand. It is 1 or
 * more where the solution is not isolated. */
INTERNAL double rounding_error(workspace *w, const piecewise *x) {
    const boundary_problem *p = w->problem;
    const int n = w->model->states, d = p->slots;
    measure(w, x, NULL, 0);
    memset(w->defect.equation, 0, (size_t)(x->count * n) * sizeof *w->defect.equation);
    for (int k = 0; k < x->count; k++) {
        /* With no symmetry, so that no mode is missed. */
        const double share = DBL_EPSILON * (0.25 + (double)k * k / x->count / x->count);
        for (int e = 0; e < p->slopes; e++) {
            const int f = p->slope[e].field;
            const double least = x->edge[k] < w->core && f < n ? w->least[f] : 0;
            for (int b = 0; b < SPAN; b++)
                w->defect.equation[k * n + p->slope[e].equation].v[b] +=
                    share * vec_abs(w->jacobian[k * p->slopes + e].v[b])
                    * (vec_abs(x->u[k * p->fields + f].v[b]) + least);
        }
        for (int s = 0; s < d; s++)
            w->defect.jump[k * d + s] = (k % 3 - 1) * share * x->z[k * d + s];
    }
    memset(w->defect.condition, 0, (size_t)d * sizeof *w->defect.condition);
    copy_mesh(&w->step, x);
    solve_system(w, &w->defect, &w->step);
    return length_of(w, &w->step);
}
