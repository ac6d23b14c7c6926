/* ---- The search for a solution, and its check ----
 * Newton's method starts from the last solution, or from the guess. Where that fails, the problem is
 * reached by continuation: from other parameters, or along HAM's homotopy. An infinite interval is
 * cut, and the cut is moved out until nothing changes. */
#include "work.h"

#define ON_THE_WAY 1e-4   /* the tolerance of a solution that only leads to the next */
#define LOOSEST 1e-6      /* a looser tolerance saves little, and could pass a false solution */
#define MOST_STRIDES 150  /* of one continuation */
#define LEAST_STRIDE 1e-4 /* of the way so far: a shorter one means a fold */
#define MOST_CUTS 48      /* enough for a decay as slow as t^-0.5 */
#define DOUBLINGS 4       /* after so many, the decay is slow, and the cut moves by factors of 4 */
#define AT_REST 1e-14     /* past such a cut, the solution is known without a mesh */
#define NEAR_CUT 32 /* cores. Nearer, a point that is asked for gets a mesh, whatever the rest. */
#define STIFF 40.0  /* a mode that grows by more than e^this in an interval is not followed */
#define CHECKS 4    /* each doubles the mesh */
#define NEGATIVE_BASE 1e-6 /* of its largest value: the base of a root may end this far below 0 */
#define ATTEMPT 100000     /* intervals factored in one attempt, which is about a second's work */

typedef struct {
    double sign;    /* of L in the homotopy; 0 for Newton's method alone */
    double stretch; /* of the first cut */
    double shift;   /* of each state's guess */
    double zero;    /* see the workspace */
} attempt;

static const attempt ATTEMPTS[] = {{0, 1, 0, 1e-14},    {1, 1, 0, 1e-14},  {0, 4, 0, 1e-14},
                                   {0, 0.25, 0, 1e-14}, {-1, 1, 0, 1e-14}, {0, 1, 1, 1e-14},
                                   {0, 1, -1, 1e-14},   {1, 4, 0, 1e-14},  {0, 1, 0, 1e-3}};

static void add_mark(workspace *w, double t) {
    int i = 0;
    while (i < w->marks && w->mark[i] < t) i++;
    if (i < w->marks && w->mark[i] == t) return;
    memmove(w->mark + i + 1, w->mark + i, (size_t)(w->marks++ - i) * sizeof t);
    w->mark[i] = t;
}

INTERNAL hamc_boundary_status bind_problem(workspace *w, const double *params) {
    const boundary_problem *p = w->problem;
    for (int i = 0; i < w->model->parameters; i++) {
        if (!isfinite(params[i])) return HAMC_BOUNDARY_BAD_PARAMETER;
        w->c[i] = splat(params[i]);
    }
    w->model->derive_constants(w->c);
    w->marks = w->has_memory = 0;
    for (int i = w->model->parameters; i < w->model->essential_constants; i++)
        if (!isfinite(constant(w, i))) return HAMC_BOUNDARY_BAD_PARAMETER;
    for (int v = 0; v < p->held; v++)
        if (p->value[v].point != NONE) add_mark(w, constant(w, p->value[v].point));
    w->report.start = w->mark[0];
    w->report.end = p->is_infinite ? HUGE_VAL : w->mark[w->marks - 1];
    for (int i = 0; i < p->landmarks; i++) {
        const double t = constant(w, p->landmark[i].point);
        if (t > w->report.start && t < w->report.end) add_mark(w, t);
    }
    for (int f = 0; f < p->fields; f++) {
        if (p->field[f].state == NONE) continue;
        const state_entry *state = &p->state[p->field[f].state];
        const double own = constant(w, p->field[f].order),
                     top = constant(w, p->field[state->top].order);
        if (ceil(top) != state->count || !(own >= 0 && own <= top))
            return HAMC_BOUNDARY_BAD_PARAMETER;
        w->has_memory |= own != floor(own);
        if (own != w->depth[f] || top != w->depth[state->top]) { /* the top comes last */
            memset(w->integral[f], 0, sizeof w->integral[f]);
            for (int j = 0; j < NODES; j++) w->integral[f][j].at[j] = 1;
            if (own < top) make_integral(w->integral[f], &w->rule, top - own, 0);
        }
        w->depth[f] = own;
    }
    w->room = w->has_memory ? w->room_with_memory : w->capacity;
    const int is_empty = !(w->report.start < w->report.end);
    return is_empty || (w->has_memory && p->is_infinite) ? HAMC_BOUNDARY_BAD_PARAMETER
                                                         : HAMC_BOUNDARY_OK;
}

/* Takes w->x to other parameters. Its mesh moves with the marks. */
static int rebind(workspace *w, const double *params) {
    piecewise *x = &w->x;
    const int marks = w->marks;
    const double *from = memcpy(w->old_mark, w->mark, (size_t)marks * sizeof *w->mark),
                 *to = w->mark;
    if (bind_problem(w, params) != HAMC_BOUNDARY_OK || w->marks != marks || w->has_memory) return 0;
    if (!memcmp(from, to, (size_t)marks * sizeof *to)) return 1;
    for (int k = 0, i = 0; k <= x->count; k++) {
        while (i + 1 < marks && from[i + 1] <= x->edge[k]) i++;
        const double stretch = i + 1 < marks ? (to[i + 1] - to[i]) / (from[i + 1] - from[i]) : 1;
        x->edge[k] = to[i] + (x->edge[k] - from[i]) * stretch;
    }
    w->core = to[marks - 1] + (w->core - from[marks - 1]);
    return 1;
}

/* A parameter that keeps its sign moves by equal factors, as a small one must. */
static const double *between(workspace *w, const double *from, const double *to, double s) {
    for (int i = 0; i < w->model->parameters; i++)
        w->params_in_hand[i] = s == 1                ? to[i]
                               : from[i] * to[i] > 0 ? from[i] * pow(to[i] / from[i], s)
                                                     : from[i] + s * (to[i] - from[i]);
    return w->params_in_hand;
}

/* From the solution in w->x to that for other parameters; or with none, from q = 0 to q = 1. */
static int follow(workspace *w, const double *from, const double *to) {
    double s = 0, stride = from ? 1 : 0.1;
    for (int count = 0; count < MOST_STRIDES && stride > LEAST_STRIDE * s + 1e-14; count++) {
        const double next = smaller(s + stride, 1);
        combine(w, &w->saved, &w->x, 0, NULL);
        if (from && !rebind(w, between(w, from, to, next))) return 0;
        w->form.q = from ? 1 : next;
        if (newton(w, ON_THE_WAY, 0)) {
            if (next == 1) return 1;
            s = next, stride *= 2;
            continue;
        }
        if (w->effort > 0 || (from && !rebind(w, between(w, from, to, s)))) return 0;
        combine(w, &w->x, &w->saved, 0, NULL);
        w->is_past_known = 0;
        stride = (next - s) / 4;
    }
    return 0;
}

/* Solves to the tolerance, with the cut far enough out as it seems. */
static int settle(workspace *w, double tolerance, double latest, int *cuts) {
    double factor = 2, reached = HUGE_VAL; /* the tolerance that w->x is known to meet */
    for (; w->problem->is_infinite && *cuts < MOST_CUTS && 2 * w->x.count + 2 < w->room; ++*cuts) {
        measure(w, &w->x, NULL, 0);
        const int is_near = cut_of(&w->x) - w->x.edge[0] < NEAR_CUT * (w->core - w->x.edge[0]);
        const int is_short = cut_of(&w->x) < latest && (is_near || unrest(w, &w->x, 1) > AT_REST);
        const double change = unrest(w, &w->x, 0);
        if (change < tolerance && !is_short) break;
        combine(w, &w->saved, &w->x, 0, NULL);
        copy_mesh(&w->next, &w->x);
        move_cut(&w->next, factor);
        remesh(w, &w->x);
        /* Doubling the cut squares an exponential's remainder. */
        reached = larger(tolerance, smaller(ON_THE_WAY, ON_THE_WAY * change * change));
        if (newton(w, reached, 1)) {
            factor = smaller(factor * factor, *cuts < DOUBLINGS ? 2 : 4);
            continue;
        }
        if ((factor = sqrt(factor)) < 1.05 || w->effort > 0) return 0;
        combine(w, &w->x, &w->saved, 0, NULL);
        reached = HUGE_VAL;
    }
    return reached <= tolerance || newton(w, tolerance, 1);
}

/* The largest difference of w->x from w->kept. Far out, it is only that of the fields which have a
 * condition at infinity, since the others may grow without bound. */
static double difference(workspace *w, double latest) {
    const boundary_problem *p = w->problem;
    const piecewise *kept = &w->kept;
    double worst = 0;
    measure(w, kept, NULL, 0);
    for (int k = 0; k < kept->count; k++) {
        nodal t;
        FOR_UNROLLED (int b = 0; b < SPAN; b++) t.v[b] = width(kept, k) * w->rule.node.v[b];
        sample(w, &w->x, kept->edge[k], t.at, NODES, (double *)w->output, NODES);
        for (int s = 0; s < p->slots; s++) {
            const int f = p->field_in[s], i = k * p->fields + f, state = p->field[f].state;
            const int has_limit = state != NONE && p->state[state].limit == w->depth[f];
            if (!has_limit && kept->edge[k] >= larger(w->core, latest)) continue;
            add_multiple(&w->output[f], -1, &kept->u[i]);
            worst = larger(worst, importance(w, kept, k, f) * largest(&w->output[f]) / w->size[i]);
        }
    }
    /* A limit that the solution does not have is met in a layer at the cut, which may be too thin to see. */
    const double cut = cut_of(kept);
    sample(w, &w->x, 0, &cut, 1, w->numbers, 1);
    for (int i = 0; i < w->model->states; i++) {
        if (p->state[i].limit == NONE) continue;
        const int s = p->state[i].first + p->state[i].limit, f = p->field_in[s];
        const double gap = fabs(w->numbers[f] - kept->z[kept->count * p->slots + s]);
        worst = larger(worst, gap / w->size[(kept->count - 1) * p->fields + f]);
    }
    return worst;
}

/* In e y'' = (t - c) y', a mode dies away and then returns. How far it returns decides at which end
 * the layer is, and no mesh that skips over the valley can tell. A term in y itself settles it. */
static int has_hidden_valley(const workspace *w) {
    const boundary_problem *p = w->problem;
    for (int i = 0; i < w->model->states; i++) {
        const int top = p->state[i].top,
                  below = p->field_in[p->state[i].first + p->state[i].count - 1];
        for (int k = 0, has_fallen = 0; k < w->x.count; k++) {
            double lead = 0, drift = 0, rest = 0;
            for (int e = 0; e < p->slopes; e++) {
                const int f = p->slope[e].field;
                if (p->slope[e].equation != i) continue;
                *(f == top     ? &lead
                  : f == below ? &drift
                               : &rest) += w->jacobian[k * p->slopes + e].at[NODES / 2];
            }
            const double growth = rest == 0 ? -drift / lead * width(&w->x, k) : 0;
            if (has_fallen && growth > STIFF) return 1;
            has_fallen |= growth < -STIFF;
        }
    }
    return 0;
}

static int has_real_roots(workspace *w) {
    const boundary_problem *p = w->problem;
    for (int r = 0; r < p->roots; r++) {
        double size = 0, below = 0;
        for (int k = 0; k < w->x.count; k++) {
            p->radicands(at_nodes(w, w->x.edge[k], w->x.edge[k + 1]), w->x.u + k * p->fields,
                         w->output);
            const nodal *base = &w->output[2 * r], *root = base + 1;
            for (int j = 0; j < NODES; j++) {
                size = fmax(size, fabs(base->at[j]));
                if (root->at[j] != root->at[j]) below = fmax(below, -base->at[j]);
            }
        }
        if (below > NEGATIVE_BASE * size) return 0;
    }
    return 1;
}

/* Solves again with every interval halved and the cut doubled. That is the answer, and the first
 * solution stays in w->kept. Their difference, and the rounding, give the error. */
static hamc_boundary_status finish(workspace *w, double tolerance, double latest) {
    double error = HUGE_VAL, noise = 0;
    int cuts = 0;
    for (int check = 0; check < CHECKS && 2 * w->x.count + 2 < w->room; check++) {
        if (!check && !settle(w, tolerance, latest, &cuts)) return HAMC_BOUNDARY_NOT_FOUND;
        combine(w, &w->kept, &w->x, 0, NULL);
        w->next.count = 2 * w->x.count;
        for (int k = 0; k <= w->next.count; k++)
            w->next.edge[k] = w->x.edge[k / 2] + (k % 2 ? width(&w->x, k / 2) / 2 : 0);
        if (w->problem->is_infinite) move_cut(&w->next, check ? 4 : 2);
        remesh(w, &w->x);
        if (!newton(w, tolerance, 1)) return HAMC_BOUNDARY_NOT_FOUND;
        noise = larger(rounding_error(w, &w->x), w->stall);
        error = larger(difference(w, latest), noise);
        if (error < PROMISE / 10 * larger(tolerance, noise) || cuts == MOST_CUTS) break;
    }
    w->report.error = error;
    if (noise > NO_ANSWER) return HAMC_BOUNDARY_NOT_ISOLATED;
    if (!(error < NO_ANSWER) || !has_real_roots(w)) return HAMC_BOUNDARY_NOT_FOUND;
    if (has_hidden_valley(w)) error = w->report.error = 1;
    return error < PROMISE * tolerance ? HAMC_BOUNDARY_OK : HAMC_BOUNDARY_UNTRUSTED;
}

static int start_from_guess(workspace *w, const attempt *how, double tolerance) {
    const boundary_problem *p = w->problem;
    const homotopy form = {1, how->sign, 0};
    piecewise *x = &w->x;
    w->form = form, w->zero = how->zero, w->peak = 0, w->effort = -ATTEMPT;
    lay_mesh(w, x, how->stretch);
    load_guess(w, x);
    for (int i = 0; i < w->model->states; i++) {
        for (int k = 0; k <= x->count; k++) x->z[k * p->slots + p->state[i].first] += how->shift;
        for (int k = 0; k < x->count; k++)
            w->peak = larger(w->peak, largest(&x->u[k * p->fields + i]));
    }
    return how->sign ? follow(w, NULL, NULL)
                     : newton(w, p->is_infinite ? ON_THE_WAY : tolerance, 1);
}

static hamc_boundary_status continue_from(workspace *w, const double *from, const double *params,
                                          double tolerance, double latest) {
    w->effort = -ATTEMPT;
    if (bind_problem(w, from) != HAMC_BOUNDARY_OK || w->has_memory || !follow(w, from, params))
        return HAMC_BOUNDARY_NOT_FOUND;
    return finish(w, tolerance, latest);
}

INTERNAL hamc_boundary_status search(workspace *w, const hamc_boundary_options *options,
                                     const double *params, double latest) {
    const size_t bytes = (size_t)w->model->parameters * sizeof *params;
    const double tolerance = smaller(larger(options->rtol, LEAST_TAIL), LOOSEST);
    hamc_boundary_status status = HAMC_BOUNDARY_NOT_FOUND;
    if (options->continues && w->has_anchor) {
        combine(w, &w->x, &w->anchor, 0, NULL);
        w->core = w->anchor_core;
        status = continue_from(w, w->anchor_params, params, tolerance, latest);
    }
    for (size_t k = 0; k < sizeof ATTEMPTS / sizeof *ATTEMPTS && !is_answer(status); k++) {
        if (!w->problem->is_infinite && ATTEMPTS[k].stretch != 1) continue;
        bind_problem(w, params);
        if (start_from_guess(w, &ATTEMPTS[k], tolerance)) {
            const hamc_boundary_status found = finish(w, tolerance, latest);
            if (found != HAMC_BOUNDARY_NOT_FOUND) status = found;
        }
        const double *other = k || is_answer(status) ? NULL : options->fallback;
        if (other && bytes && memcmp(other, params, bytes)
            && bind_problem(w, other) == HAMC_BOUNDARY_OK
            && start_from_guess(w, ATTEMPTS, ON_THE_WAY))
            status = continue_from(w, other, params, tolerance, latest);
    }
    bind_problem(w, params);
    if (!is_answer(status)) return status;
    combine(w, &w->anchor, &w->kept, 0, NULL);
    if (bytes) memcpy(w->anchor_params, params, bytes);
    w->anchor_core = w->core, w->has_anchor = 1;
    return status;
}
