/* ---- The linear system of Newton's method, and of each term of HAM ----
 * In each interval the highest derivatives are eliminated, which leaves z' = T z + r for the
 * starting values at its two edges. These equations and the conditions are then eliminated edge by
 * edge, with pivoting, so growing modes do no harm. With memory, every interval depends on all
 * before it, so the solution is marched from the start, once for each starting value. */
#include "work.h"

INLINE double *column_of(const tableau *a, int c) { return (double *)(a->entry + c * a->height); }

/* x -= eta x[pivot], which does to x what step j does to the matrix. */
INLINE void apply_step(const tableau *a, int j, vec *restrict x, const int height) {
    const vec *restrict eta = a->entry + j * height;
    const double factor = ((const double *)x)[a->pivot[j]];
    if (factor == 0) return;
    for (int r = 0; r < height; r++) x[r] -= factor * eta[r];
}

/* Gauss and Jordan's elimination of the first columns, with each row scaled to a size of 1. It
 * moves no row, so all its loops are over whole vectors. */
INLINE int eliminate_rows(tableau *a, vec *restrict open, const int height) {
    for (int r = 0; r < height; r++) {
        vec size = splat(0);
        for (int c = 0; c < a->columns; c++) {
            const vec entry = vec_abs(a->entry[c * height + r]);
            size = vec_select(WHERE(entry > size), entry, size);
        }
        open[r] = vec_select(WHERE(size > 0.0), splat(1), splat(0));
        a->row_scale[r] = open[r] / (size + DBL_MIN);
        for (int c = 0; c < a->columns; c++) a->entry[c * height + r] *= a->row_scale[r];
    }
    for (int j = 0; j < a->steps; j++) {
        vec *eta = a->entry + j * height;
        const double *column = (const double *)eta, *is_open = (const double *)open;
        double best = 0;
        int row = 0;
        for (int r = 0; r < height * LANES; r++) {
            const double size = fabs(column[r]) * is_open[r];
            row = size > best ? r : row;
            best = size > best ? size : best;
        }
        if (!(best >= DBL_MIN && best <= DBL_MAX)) return 0;
        const double inverse = 1 / column[a->pivot[j] = row];
        for (int r = 0; r < height; r++) eta[r] *= inverse;
        ((double *)eta)[row] = 1 - inverse;
        ((double *)open)[row] = 0;
        for (int c = j + 1; c < a->columns; c++) apply_step(a, j, a->entry + c * height, height);
    }
    return 1;
}

static int eliminate(workspace *w, tableau *a) {
    vec *open = w->column->v; /* 1 in the rows that have been no pivot */
    if (a->height == 1) return eliminate_rows(a, open, 1);
    return a->height == SPAN ? eliminate_rows(a, open, SPAN) : eliminate_rows(a, open, a->height);
}

static void apply_steps(const tableau *a, vec *x) {
    for (int r = 0; r < a->height; r++) x[r] *= a->row_scale[r];
    for (int j = 0; j < a->steps; j++) apply_step(a, j, x, a->height);
}

/* The highest derivatives in an interval, from a column that its steps have been applied to. */
INLINE void unscramble(const tableau *a, const double *column, nodal *top) {
    for (int j = 0; j < a->steps; j++) top[j / NODES].at[j % NODES] = column[a->pivot[j]];
}

static void linearise(workspace *w, const piecewise *x, int k) {
    const boundary_problem *p = w->problem;
    nodal *slopes = w->jacobian + k * p->slopes;
    const homotopy form = w->form;
    p->jacobian(at_nodes(w, x->edge[k], x->edge[k + 1]), x->u + k * p->fields, slopes);
    for (int e = 0; e < p->slopes; e++) {
        const slope_entry *slope = &p->slope[e];
        const double own = (1 - form.q) * form.sign * constant(w, slope->in_operator);
        const int is_border = form.is_for_series && p->field[slope->field].state == NONE;
        for (int b = 0; b < SPAN; b++) {
            const vec share = is_border ? w->auxiliary[k * w->model->states + slope->equation].v[b]
                                        : splat(form.q);
            slopes[e].v[b] = share * finite_or_zero(slopes[e].v[b]) + own;
        }
    }
}

/* Its columns are the highest derivatives at the nodes, and then the starting values. */
static int factor_interval(workspace *w, const piecewise *x, int k) {
    const boundary_problem *p = w->problem;
    const int n = w->model->states;
    tableau *a = &w->local[k];
    nodal *entry = (nodal *)a->entry, *by_start = entry + n * NODES * n, part;
    memset(entry, 0, (size_t)(a->columns * n) * sizeof *entry);
    for (int e = 0; e < p->slopes; e++) {
        const int i = p->slope[e].equation, f = p->slope[e].field, s = p->field[f].state;
        const nodal *slope = &w->jacobian[k * p->slopes + e];
        if (s == NONE) {
            by_start[p->field[f].slot * n + i] = *slope;
            continue;
        }
        const double reach = reach_of(w, f, width(x, k));
        for (int j = 0; j < NODES; j++)
            add_product(&entry[(s * NODES + j) * n + i], reach, slope, &w->integral[f][j]);
        for (int m = p->state[s].count - 1; m >= w->depth[f]; m--) {
            start_term(w, f, m, 0, width(x, k), &part);
            add_product(&by_start[(p->state[s].first + m) * n + i], 1, slope, &part);
        }
    }
    if (!eliminate(w, a)) return 0;
    for (int s = 0; s < p->slots; s++) {
        memcpy(w->column, by_start + s * n, (size_t)n * sizeof *entry);
        unscramble(a, (const double *)w->column, by_start + s * n);
    }
    return 1;
}

INLINE int is_at_edge(const workspace *w, const piecewise *x, int v, int k) {
    const int place = w->problem->value[v].point;
    return place == NONE ? k == x->count : constant(w, place) == x->edge[k];
}

INLINE int slot_of_value(const boundary_problem *p, int v) {
    return p->field[p->value[v].field].slot;
}

/* Its columns are z at this edge, z at the next, and the held values further on. Its first rows are
 * the conditions, as the edges before have left them, and the rest are the next interval's. */
static int factor_edge(workspace *w, const piecewise *x, int k) {
    const boundary_problem *p = w->problem;
    const int d = p->slots, n = w->model->states, unknowns = unknowns_of(w);
    tableau *a = &w->chain[k];
    memset(a->entry, 0, (size_t)(a->columns * a->height) * sizeof *a->entry);
    for (int r = 0; r < d; r++) {
        const double *slope = w->condition_slope + r * (p->held + unknowns);
        const int row = k ? w->carried[(k - 1) * d + r] : 0;
        for (int s = 0; s < d; s++)
            column_of(a, s)[r] = k                  ? column_of(a - 1, d + s)[row]
                                 : s < d - unknowns ? 0
                                                    : slope[p->held + s - d + unknowns];
        for (int v = 0; v < p->held; v++)
            column_of(a, is_at_edge(w, x, v, k) ? slot_of_value(p, v) : 2 * d + v)[r] +=
                k ? column_of(a - 1, 2 * d + v)[row] : slope[v];
    }
    for (int s = 0; s < d && k < x->count; s++) {
        /* T z comes from the highest derivatives -A^-1 B z, and its column here is -T. */
        memset(w->numbers, 0, (size_t)d * sizeof *w->numbers);
        w->numbers[s] = -1;
        advance(w, width(x, k), w->numbers, (nodal *)w->local[k].entry + (n * NODES + s) * n,
                column_of(a, s) + d);
        column_of(a, d + s)[d + s] = 1;
    }
    if (!eliminate(w, a)) return 0;
    for (int row = 0, r = 0; row < 2 * d && r < d; row++) {
        int j = 0;
        while (j < d && a->pivot[j] != row) j++;
        if (j == d) w->carried[k * d + r++] = row;
    }
    return 1;
}

/* With memory: the solution that has the starting values in out->z, and its conditions' changes. */
static void march(workspace *w, const defects *right, piecewise *out, double *changes) {
    const boundary_problem *p = w->problem;
    const int n = w->model->states, unknowns = unknowns_of(w);
    for (int k = 0; k < out->count; k++) {
        nodal *u = out->u + k * p->fields, part;
        for (int i = 0; i < n; i++) {
            fill(&u[p->state[i].top], 0);
            w->column[i] = right ? right->equation[k * n + i] : u[p->state[i].top];
        }
        integrate_interval(w, out, k, 0);
        for (int e = 0; e < p->slopes; e++)
            add_product(&w->column[p->slope[e].equation], -1, &w->jacobian[k * p->slopes + e],
                        &u[p->slope[e].field]);
        apply_steps(&w->local[k], w->column->v);
        unscramble(&w->local[k], (const double *)w->column, w->output);
        for (int f = 0; f < p->fields; f++) {
            if (p->field[f].state == NONE) continue;
            transform(&part, w->integral[f], &w->output[p->field[f].state]);
            add_multiple(&u[f], reach_of(w, f, width(out, k)), &part);
        }
    }
    load_values(w, out, p->held);
    for (int r = 0; r < p->slots; r++) {
        const double *slope = w->condition_slope + r * (p->held + unknowns);
        changes[r] = 0;
        for (int v = 0; v < p->held + unknowns; v++)
            changes[r] += slope[v] * w->input[v < p->held ? p->fields + v : n + v - p->held].at[0];
    }
}

INTERNAL int factor_system(workspace *w, const piecewise *x) {
    const boundary_problem *p = w->problem;
    const int d = p->slots;
    w->report.factorisations++;
    w->effort += x->count * (w->has_memory ? x->count : 1);
    load_values(w, x, p->held);
    p->conditions(&w->now, w->input, w->output);
    for (int i = 0; i < d * (p->held + unknowns_of(w)); i++)
        w->condition_slope[i] = w->output[d + i].at[0];
    for (int k = 0; k < x->count; k++) {
        linearise(w, x, k);
        if (!factor_interval(w, x, k)) return 0;
    }
    for (int k = 0; k <= x->count && !w->has_memory; k++)
        if (!factor_edge(w, x, k)) return 0;
    if (!w->has_memory) return 1;
    tableau *a = w->chain;
    memset(a->entry, 0, (size_t)(a->columns * a->height) * sizeof *a->entry);
    copy_mesh(&w->step, x);
    for (int s = 0; s < d; s++) {
        for (int m = 0; m < d; m++) w->step.z[m] = m == s;
        march(w, NULL, &w->step, column_of(a, s));
    }
    return eliminate(w, a);
}

static void solve_with_memory(workspace *w, const defects *right, piecewise *out) {
    const int d = w->problem->slots;
    double *side = (double *)w->sides;
    memset(out->z, 0, (size_t)((out->count + 1) * d) * sizeof *out->z);
    memset(side, 0, (size_t)w->chain->height * sizeof *w->sides);
    march(w, right, out, side);
    for (int r = 0; r < d; r++) side[r] = right->condition[r] - side[r];
    apply_steps(w->chain, w->sides);
    for (int s = 0; s < d; s++) out->z[s] = side[w->chain->pivot[s]];
    march(w, right, out, side);
}

/* `out` has the mesh already. */
INTERNAL void solve_system(workspace *w, const defects *right, piecewise *out) {
    const boundary_problem *p = w->problem;
    const int d = p->slots, n = w->model->states, height = w->chain->height;
    if (w->has_memory) {
        solve_with_memory(w, right, out);
        return;
    }
    double *later = w->numbers; /* the values of an edge's columns past the first d */
    memset(later, 0, (size_t)(d + p->held) * sizeof *later);
    for (int k = 0; k <= out->count; k++) {
        double *side = (double *)(w->sides + k * height);
        memset(side, 0, (size_t)height * sizeof *w->sides);
        for (int r = 0; r < d; r++)
            side[r] = k ? side[w->carried[(k - 1) * d + r] - height * LANES] : right->condition[r];
        if (k < out->count) {
            memcpy(w->column, right->equation + k * n, (size_t)n * sizeof *w->column);
            apply_steps(&w->local[k], w->column->v);
            unscramble(&w->local[k], (const double *)w->column, w->output);
            for (int i = 0; i < n; i++) out->u[k * p->fields + p->state[i].top] = w->output[i];
            advance(w, width(out, k), later, w->output, side + d);
            for (int s = 0; s < d && right->jump; s++) side[d + s] += right->jump[k * d + s];
        }
        apply_steps(&w->chain[k], w->sides + k * height);
    }
    for (int k = out->count; k >= 0; k--) {
        const tableau *a = &w->chain[k];
        vec *side = w->sides + k * height;
        double *z = out->z + k * d;
        for (int c = d; c < a->columns; c++)
            for (int r = 0; r < height; r++) side[r] -= later[c - d] * a->entry[c * height + r];
        for (int s = 0; s < d; s++) later[s] = z[s] = ((double *)side)[a->pivot[s]];
        for (int v = 0; v < p->held; v++)
            if (is_at_edge(w, out, v, k)) later[d + v] = z[slot_of_value(p, v)];
        if (k == out->count) continue;
        const nodal *by_start = (const nodal *)w->local[k].entry + n * NODES * n;
        for (int i = 0; i < n; i++)
            for (int s = 0; s < d; s++)
                add_multiple(&out->u[k * p->fields + p->state[i].top], -z[s], &by_start[s * n + i]);
        integrate_interval(w, out, k, 1);
    }
}
