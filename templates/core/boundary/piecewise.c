/* ---- Piecewise polynomials: their integrals, and their values ---- */
#include "work.h"

/* The nodes are the roots of P_16, by Newton's method. */
INTERNAL void make_gauss_rule(workspace *w) {
    for (int n = 0; n < NODES; n++) {
        double x = -cos(PI * (n + 0.75) / (NODES + 0.5)), p[NODES + 1];
        for (int k = 0; k < 6; k++) {
            legendre_values(p, x);
            x -= p[NODES] * (x * x - 1) / (NODES * (x * p[NODES] - p[LAST]));
        }
        place_node(&w->rule, n, x);
        w->weight.at[n] = w->rule.to_legendre[n].at[0];
        w->to_end[0].at[n] = w->to_end[1].at[n] = 0;
        for (int j = 0; j < NODES; j++) {
            const double share = w->rule.to_legendre[n].at[j];
            w->to_end[0].at[n] += j % 2 ? -share : share;
            w->to_end[1].at[n] += share;
        }
    }
}

INTERNAL void copy_mesh(piecewise *to, const piecewise *from) {
    to->count = from->count;
    memmove(to->edge, from->edge, (size_t)(from->count + 1) * sizeof *to->edge);
}

INTERNAL void combine(const workspace *w, piecewise *to, const piecewise *x, double factor,
                      const piecewise *y) {
    const int starts = (x->count + 1) * w->problem->slots, fields = x->count * w->problem->fields;
    copy_mesh(to, x);
    for (int i = 0; i < starts; i++) to->z[i] = y ? x->z[i] + factor * y->z[i] : x->z[i];
    for (int i = 0; i < fields; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++)
            to->u[i].v[b] = y ? x->u[i].v[b] + factor * y->u[i].v[b] : x->u[i].v[b];
}

INTERNAL void start_term(const workspace *w, int field, int depth, double since, double h,
                         nodal *out) {
    const double power = depth - w->depth[field];
    const int whole = (int)power;
    for (int b = 0; b < SPAN; b++) {
        const vec t = since + h * w->rule.node.v[b];
        vec value = splat(power >= 0);
        for (int n = 1; n <= whole; n++) value *= t * (1.0 / n);
        out->v[b] = power > whole ? quick_pow(t, splat(power)) / tgamma(power + 1) : value;
    }
}

INTERNAL void integrate_interval(workspace *w, piecewise *x, int k, int with_own) {
    const boundary_problem *p = w->problem;
    const double h = width(x, k), *z = x->z + (w->has_memory ? 0 : k * p->slots);
    const double since = w->has_memory ? x->edge[k] - x->edge[0] : 0;
    nodal *u = x->u + k * p->fields, part;
    for (int f = 0; f < p->fields; f++) {
        if (p->field[f].state == NONE) {
            fill(&u[f], z[p->field[f].slot]);
            continue;
        }
        const state_entry *state = &p->state[p->field[f].state];
        if (f == state->top) continue;
        fill(&u[f], 0);
        if (with_own) {
            transform(&part, w->integral[f], &u[state->top]);
            add_multiple(&u[f], reach_of(w, f, h), &part);
        }
        for (int m = state->count - 1; m >= w->depth[f]; m--) {
            start_term(w, f, m, since, h, &part);
            add_multiple(&u[f], z[state->first + m], &part);
        }
    }
    if (w->has_memory) add_past(w, x, k);
}

INTERNAL void advance(const workspace *w, double h, const double *z, const nodal *top,
                      double *out) {
    const boundary_problem *p = w->problem;
    memcpy(out, z, (size_t)p->slots * sizeof *z);
    for (int i = 0; i < w->model->states; i++) {
        const int first = p->state[i].first, count = p->state[i].count;
        nodal kernel = w->weight;
        for (int m = count - 1; m >= 0; m--) {
            double rise = 0;
            for (int l = count - 1; l > m; l--) rise = (rise + z[first + l]) * h / (l - m);
            out[first + m] += rise + h * weighted_sum(&kernel, &top[i]);
            const double factor = h / (count - m);
            FOR_UNROLLED (int b = 0; b < SPAN; b++)
                kernel.v[b] *= (1.0 - w->rule.node.v[b]) * factor;
        }
    }
}

/* Past the cut, the derivative that has a condition at infinity keeps its value. */
static double beyond(const workspace *w, const piecewise *x, int f, double distance) {
    const boundary_problem *p = w->problem;
    const double *z = x->z + x->count * p->slots;
    if (p->field[f].state == NONE) return z[p->field[f].slot];
    const state_entry *state = &p->state[p->field[f].state];
    double value = 0;
    for (int m = state->limit < 0 ? 0 : state->limit, c = (int)w->depth[f]; m >= c; m--)
        value = z[state->first + m] + value * distance / (m + 1 - c);
    return value;
}

INTERNAL void sample(workspace *w, const piecewise *x, double origin, const double *t, size_t times,
                     double *y, size_t stride) {
    const boundary_problem *p = w->problem;
    const double *edge = x->edge;
    int k = 0, transformed = NONE;
    for (size_t j = 0, run; j < times; j += run) {
        run = 1;
        if (p->is_infinite && t[j] > cut_of(x) - origin) {
            for (int f = 0; f < p->fields; f++)
                y[f * stride + j] = beyond(w, x, f, t[j] - (cut_of(x) - origin));
            continue;
        }
        if (!(t[j] >= edge[k] - origin && t[j] <= edge[k + 1] - origin)) {
            k = 0;
            for (int past = x->count; past - k > 1;)
                if (edge[(k + past) / 2] - origin <= t[j]) k = (k + past) / 2;
                else past = (k + past) / 2;
        }
        const double left = edge[k] - origin, right = edge[k + 1] - origin;
        while (run < LANES && j + run < times && t[j + run] >= left && t[j + run] <= right) run++;
        if (k != transformed)
            transform_all(w->legendre, w->rule.to_legendre, x->u + k * p->fields, p->fields);
        transformed = k;
        vec basis[NODES];
        legendre_basis(basis, (vec_load_some(t + j, run) - left) / width(x, k));
        for (int f = 0; f < p->fields; f++)
            vec_store_some(y + f * stride + j, legendre_sum(w->legendre[f].at, basis), run);
        /* At an edge, the starting values are more exact than any polynomial. */
        for (size_t i = j; i < j + run; i++) {
            const int at = t[i] == left ? k : t[i] == right ? k + 1 : NONE;
            for (int s = 0; s < p->slots && (w->has_memory ? at == 0 : at >= 0); s++)
                y[p->field_in[s] * stride + i] = x->z[at * p->slots + s];
        }
    }
}

INTERNAL void load_values(workspace *w, const piecewise *x, int count) {
    const boundary_problem *p = w->problem;
    for (int v = 0; v < count; v++) {
        const int f = p->value[v].field;
        const double t = p->value[v].point == NONE ? cut_of(x) : constant(w, p->value[v].point);
        const int at = t == x->edge[0] ? 0 : t == cut_of(x) && !w->has_memory ? x->count : NONE;
        if (at != NONE && p->field[f].slot != NONE)
            w->numbers[f] = x->z[at * p->slots + p->field[f].slot];
        else sample(w, x, 0, &t, 1, w->numbers, 1);
        const int is_inside =
            t >= w->report.start && point_of(w, p->value[v].point) <= w->report.end;
        fill(&w->input[p->fields + v], is_inside ? w->numbers[f] : NAN);
    }
    for (int f = w->model->states; f < p->fields && p->field[f].state == NONE; f++)
        fill(&w->input[f], x->z[p->field[f].slot]);
}

INTERNAL void load_guess(workspace *w, piecewise *x) {
    const boundary_problem *p = w->problem;
    for (int k = 0; k < x->count; k++) {
        p->guess(at_nodes(w, x->edge[k], x->edge[k + 1]), NULL, w->output);
        for (int f = 0; f < p->fields; f++)
            for (int b = 0; b < SPAN; b++)
                x->u[k * p->fields + f].v[b] = finite_or_zero(w->output[f].v[b]);
    }
    for (int k = 0; k <= x->count; k += NODES) {
        for (int j = 0; j < NODES; j++)
            w->now.t.at[j] = x->edge[k + j < x->count ? k + j : x->count];
        p->guess(&w->now, NULL, w->output);
        for (int j = 0; j < NODES && k + j <= x->count; j++)
            for (int s = 0; s < p->slots; s++) {
                const double value = w->output[p->field_in[s]].at[j];
                x->z[(k + j) * p->slots + s] = isfinite(value) ? value : 0;
            }
    }
}
