/* ---- The mesh: where it starts, how good it is, and where it is split ---- */
#include "work.h"

#define FIRST_UNREST                                                                               \
    0.1                 /* of the guess at the first cut. A short cut keeps Newton's method tame. */
#define USUAL_CUT 8.0   /* where the guess shows none. It suits the usual scaling of a layer. */
#define LOOKS 4         /* intervals on each side of a steep landmark, */
#define LOOK_RATIO 32.0 /* each so much shorter, so that a node meets a pulse of any width */
#define START_LEVELS 10 /* with memory, the first mesh has so many quarterings towards the start */
#define SLOPE_SHARE 1e-3   /* a derivative's size is at least this share of its integral's slope */
#define NODE_GAP 0.0053    /* from an edge to the first node, where a jump could hide */
#define TAIL_INTEGRAL 0.03 /* the integral of P_15 from 0 stays below this */
#define WILD 0.01          /* such an error spreads over the mesh, so its source is split first */
#define MANY_WILD 6        /* fewer such intervals are simply all split */
#define ROUGH_SHARE 0.1    /* of the roughest interval: one as rough as this is a source too */
#define SINGULAR 64.0  /* an end interval so much shorter than the core is split geometrically */
#define SLOW_GAIN 30.0 /* the error of a root is so much larger than its polynomial's tail */

/* The farthest power of 2 at which the guess still changes, doubled. */
static double first_cut(workspace *w, double last) {
    const boundary_problem *p = w->problem;
    double length = 0;
    for (int j = 0; j < NODES; j++) w->now.t.at[j] = last + ldexp(1, j - 6);
    p->guess(&w->now, NULL, w->output);
    for (int i = 0; i < w->model->states; i++) {
        const state_entry *state = &p->state[i];
        if (state->limit == NONE) continue;
        const int slot = state->first + state->limit;
        const nodal *value = &w->output[p->field_in[slot]];
        const nodal *slope =
            &w->output[state->limit + 1 < state->count ? p->field_in[slot + 1] : state->top];
        for (int j = 0; j < NODES; j++)
            if (ldexp(fabs(slope->at[j]), j - 6) > FIRST_UNREST * largest(value))
                length = fmax(length, ldexp(2, j - 6));
    }
    return length > 0 && length < 1024 ? length : USUAL_CUT;
}

static int is_steep(const workspace *w, double t) {
    for (int i = 0; i < w->problem->landmarks; i++)
        if (w->problem->landmark[i].is_steep && constant(w, w->problem->landmark[i].point) == t)
            return 1;
    return 0;
}

static int is_mark(const workspace *w, const piecewise *x, int edge) {
    for (int i = 0; i < w->marks; i++)
        if (w->mark[i] == x->edge[edge]) return 1;
    return edge == x->count;
}

static void add_edge(const workspace *w, piecewise *x, double t) {
    if (t > cut_of(x) && x->count < w->room) x->edge[++x->count] = t;
}

INTERNAL void lay_mesh(workspace *w, piecewise *x, double stretch) {
    const double last = w->mark[w->marks - 1];
    w->core = last + (w->problem->is_infinite ? stretch * first_cut(w, last) : 0);
    w->is_past_known = x->count = 0;
    x->edge[0] = w->mark[0];
    for (int i = 0; i < w->marks; i++) {
        const double from = w->mark[i], to = i + 1 < w->marks ? w->mark[i + 1] : w->core;
        const double half = (to - from) / 2;
        for (int n = START_LEVELS; n > 0 && w->has_memory && i == 0; n--)
            add_edge(w, x, from + ldexp(half, -2 * n));
        for (int n = LOOKS; n > 0 && is_steep(w, from); n--)
            add_edge(w, x, from + half / pow(LOOK_RATIO, n));
        add_edge(w, x, from + half);
        for (int n = 1; n <= LOOKS && is_steep(w, to); n++)
            add_edge(w, x, to - half / pow(LOOK_RATIO, n));
        add_edge(w, x, to);
    }
}

INTERNAL void measure(workspace *w, const piecewise *x, const piecewise *y, int is_added) {
    const boundary_problem *p = w->problem;
    const int fields = p->fields;
    const double per_length = 1 / (w->core - x->edge[0]);
    int last = 0; /* of the intervals in the core */
    for (int k = 0; k < x->count; k++) {
        if (x->edge[k] < w->core) last = k;
        for (int i = k * fields; i < (k + 1) * fields; i++) {
            const double own = larger(largest(&x->u[i]), y ? largest(&y->u[i]) : 0);
            w->size[i] =
                larger(larger(own, k ? w->size[i - fields] : 0), is_added ? w->size[i] : 0);
        }
    }
    double *in_core = w->size + last * fields, top = w->peak;
    for (int i = 0; i < w->model->states; i++) top = larger(top, in_core[i]);
    for (int f = 0; f < fields; f++) {
        const field_entry *field = &p->field[f];
        if (field->state == NONE)
            w->least[f] = SLOPE_SHARE * fabs(constant(w, field->order)) + w->zero;
        else if (f == field->state) w->least[f] = w->zero * (top > 0 ? top : 1) + w->atol;
        else { /* the states come first, and each one's whole derivatives in order */
            const state_entry *state = &p->state[field->state];
            const int below = p->field_in[state->first + (int)ceil(w->depth[f]) - 1];
            w->least[f] = SLOPE_SHARE * per_length * larger(in_core[below], w->least[below]);
        }
        in_core[f] = larger(in_core[f], w->least[f]);
        for (int k = 0; k < x->count; k++)
            w->size[k * fields + f] = larger(w->size[k * fields + f], in_core[f]);
    }
}

INLINE double allowance(const workspace *w, const piecewise *x, int k, int f) {
    const int i = k * w->problem->fields + f;
    return larger(larger(largest(&x->u[i]), LOCAL_SHARE * w->size[i]), w->least[f])
           / importance(w, x, k, f);
}

INTERNAL double judge(workspace *w, const piecewise *x, int is_added) {
    const boundary_problem *p = w->problem;
    double worst = 0;
    for (int k = 0; k < x->count; k++) {
        const nodal *u = x->u + k * p->fields, *legendre = w->legendre;
        double error = 0, body = 0;
        transform_all(w->legendre, w->rule.to_legendre, u, p->fields);
        for (int s = 0; s < p->slots; s++)
            error =
                larger(error, tail(&legendre[p->field_in[s]]) / allowance(w, x, k, p->field_in[s]));
        for (int i = 0; i < w->model->states; i++) {
            const state_entry *state = &p->state[i];
            const int top = state->top, below = p->field_in[state->first + state->count - 1];
            double flaw = TAIL_INTEGRAL * tail(&legendre[top]);
            for (int side = 0; side < 2; side++)
                if (!is_mark(w, x, k + side)) {
                    const nodal *other = u + (side ? p->fields : -p->fields) + top;
                    flaw += NODE_GAP
                            * fabs(weighted_sum(&w->to_end[side], &u[top])
                                   - weighted_sum(&w->to_end[!side], other));
                }
            error =
                larger(error, flaw * reach_of(w, below, width(x, k)) / allowance(w, x, k, below));
            const double middle =
                fabs(legendre[i].at[NODES / 2]) + fabs(legendre[i].at[NODES / 2 + 1]);
            body = larger(body, middle / w->size[k * p->fields + i]);
        }
        if (k == 0 && !w->has_memory && width(x, k) < ROOT_LIKE * (w->core - x->edge[0]))
            error *= SLOW_GAIN;
        if (w->max_step > 0 && x->edge[k] < w->core && width(x, k) > w->max_step)
            error = larger(error, WILD / 2);
        w->error[k] = is_added ? larger(error, w->error[k]) : error;
        w->body[k] = is_added ? larger(body, w->body[k]) : body;
        worst = larger(worst, w->error[k]);
    }
    return worst;
}

INTERNAL double unrest(workspace *w, const piecewise *x, int is_of_all) {
    const boundary_problem *p = w->problem;
    const int k = x->count - 1;
    double worst = 0;
    for (int i = 0; i < w->model->states; i++) {
        const state_entry *state = &p->state[i];
        if (state->limit == NONE && !is_of_all) continue;
        const int depth = state->limit == NONE ? 0 : state->limit, slot = state->first + depth;
        /* Over the last few nodes, so that neither one zero nor a thin layer at the cut misleads. */
        const nodal *value = &x->u[k * p->fields + p->field_in[slot]];
        const double rise = fabs(value->at[LAST - 3] - x->z[(k + 1) * p->slots + slot]);
        const double run = (1 - w->rule.node.at[LAST - 3]) * width(x, k) / (cut_of(x) - x->edge[0]);
        worst = larger(worst, rise / run / w->size[k * p->fields + p->field_in[slot]]);
    }
    return worst;
}

/* Gauss' rule damps nothing that it does not resolve, so one unresolved layer shows in every
 * interval. But elsewhere it shows only in the highest coefficients. */
INTERNAL int split_mesh(workspace *w, const piecewise *x, double tolerance) {
    piecewise *next = &w->next;
    int wild = 0;
    double roughest = 0;
    for (int k = 0; k < x->count; k++)
        if (w->error[k] > WILD) wild++, roughest = larger(roughest, w->body[k]);
    next->count = 0;
    next->edge[0] = x->edge[0];
    for (int k = 0; k < x->count; k++) {
        const double from = x->edge[k], to = x->edge[k + 1], h = to - from;
        const int left = is_mark(w, x, k), right = is_mark(w, x, k + 1);
        const int is_source =
            w->error[k] > WILD && (left || right || w->body[k] >= ROUGH_SHARE * roughest);
        const double shortest =
            1024 * DBL_EPSILON * fabs(to) + 1e-100; /* that has distinct nodes */
        if (w->error[k] > tolerance && (wild < MANY_WILD || is_source) && h > shortest) {
            const int is_singular = left != right && SINGULAR * h < w->core - x->edge[0]
                                    && w->error[k] > SINGULAR * tolerance
                                    && h > SINGULAR * shortest;
            for (int n = 4; n > 1 && is_singular && left; n--)
                add_edge(w, next, from + ldexp(h, -n));
            add_edge(w, next, from + h / 2);
            for (int n = 2; n <= 4 && is_singular && right; n++)
                add_edge(w, next, to - ldexp(h, -n));
        }
        add_edge(w, next, to);
    }
    return next->count > x->count && 2 * next->count < w->room; /* the check needs twice the room */
}

INTERNAL void remesh(workspace *w, piecewise *x) {
    const boundary_problem *p = w->problem;
    piecewise *next = &w->next;
    memcpy(next->z, x->z, (size_t)p->slots * sizeof *x->z);
    for (int k = 0, old = 0; k < next->count; k++) {
        nodal *u = next->u + k * p->fields, t;
        double *z = next->z + (k + 1) * p->slots;
        while (old < x->count && x->edge[old + 1] < next->edge[k + 1]) old++;
        const int shares_right = old < x->count && x->edge[old + 1] == next->edge[k + 1];
        if (shares_right && x->edge[old] == next->edge[k]) {
            memcpy(u, x->u + old * p->fields, (size_t)p->fields * sizeof *u);
        } else {
            FOR_UNROLLED (int b = 0; b < SPAN; b++) t.v[b] = width(next, k) * w->rule.node.v[b];
            sample(w, x, next->edge[k], t.at, NODES, (double *)u, NODES);
        }

        for (int s = 0; s < p->slots; s++)
            z[s] = shares_right ? x->z[(old + 1) * p->slots + s]
                                : weighted_sum(&w->to_end[1], &u[p->field_in[s]]);
        if (old == x->count)
            for (int s = 0; s < p->slots; s++)
                z[s - p->slots] = weighted_sum(&w->to_end[0], &u[p->field_in[s]]);
    }
    const piecewise former = *x;
    *x = *next;
    *next = former;
    w->is_past_known = 0;
}
