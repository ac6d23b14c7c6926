/* ---- HAM's terms, at the nodes of a mesh ----
 *
 *     L[u_m - chi u_(m-1)] = hbar H R_m,        B'[u_m - chi u_(m-1)] = -B_m.
 *
 * R_m and B_m are the coefficients of q^(m-1) in the equations and in the conditions, and B' is the
 * conditions' linear part at the guess. So linear conditions that the guess meets are homogeneous
 * for every term. For an unknown parameter, L has one more term: H times the equation's slope by it.
 * The operator is factored once, and the mesh is made for the terms at hbar = -1, since those at
 * any other hbar are sums of them. */
#include "work.h"

#define TERM_TOLERANCE 1e-11 /* of the largest term so far. The sums are better, at about 1e-13. */
#define MOST_PLANS 40        /* each splits the mesh, or moves the cut */
#define LAST_PLANS 3         /* after the cut has gone back. More would only refine the rounding. */
#define PAST_THE_PEAK 28     /* decay lengths, over which a term falls to rounding */
#define ROUGH_SUM 1e-6       /* a larger error in the terms gets a warning */
#define CUT_FACTOR 1.5       /* far out, high terms amplify rounding, so the cut is kept near */

INLINE vec *bank_of(const workspace *w, int k, int b) {
    const size_t rows = (size_t)w->problem->of_residuals.rows;
    return w->rows + (size_t)(w->problem->of_conditions.rows + (k * SPAN + b) * rows) * w->order;
}

/* The right side of term m + 1. */
static void deform(workspace *w, int m, const double *hbar) {
    const boundary_problem *p = w->problem;
    const piecewise *last = &w->term[m];
    const int n = w->model->states, inputs = p->fields + p->values;
    const size_t stride = (size_t)w->order;
    for (int j = 1; j <= m / 2; j++) w->pairs[j - 1].low = j, w->pairs[j - 1].high = m - j;
    const site at = {m, m / 2, w->pairs, w->levels, 1};
    for (int k = 0; k < last->count; k++)
        for (int b = 0; b < SPAN; b++) {
            vec *rows = bank_of(w, k, b);
            for (int f = 0; f < p->fields; f++)
                rows[f * stride + m] = last->u[k * p->fields + f].v[b];
            p->of_residuals.expand(at_nodes(w, last->edge[k], last->edge[k + 1]), b, &at, rows,
                                   stride);
            for (int i = 0; i < n; i++)
                w->defect.equation[k * n + i].v[b] = (hbar ? hbar[i] : -1)
                                                     * w->auxiliary[k * n + i].v[b]
                                                     * rows[(inputs + i) * stride + m];
        }
    load_values(w, last, p->held);
    for (int i = 0; i < inputs; i++) w->rows[i * stride + m] = w->input[i].v[0];
    p->of_conditions.expand(&w->now, 0, &at, w->rows, stride);
    for (int r = 0; r < p->slots; r++)
        w->defect.condition[r] = -LANE(w->rows[(inputs + r) * stride + m], 0);
}

static void next_term(workspace *w, int m, const double *hbar) {
    const defects right = {w->defect.equation, NULL, w->defect.condition};
    deform(w, m - 1, hbar);
    copy_mesh(&w->term[m], w->term);
    solve_system(w, &right, &w->term[m]);
    if (m > 1) combine(w, &w->term[m], &w->term[m], 1, &w->term[m - 1]);
}

static int factor_operator(workspace *w) {
    const boundary_problem *p = w->problem;
    const piecewise *guess = w->term;
    const int n = w->model->states;
    load_guess(w, w->term);
    for (int k = 0; k < guess->count; k++) {
        p->guess(at_nodes(w, guess->edge[k], guess->edge[k + 1]), NULL, w->output);
        memcpy(w->auxiliary + k * n, w->output + p->fields, (size_t)n * sizeof *w->output);
    }
    return factor_system(w, guess);
}

/* The largest residual of a condition at the guess, over the sizes of its values. */
static double missed_by_guess(workspace *w) {
    const boundary_problem *p = w->problem;
    double worst = 0;
    measure(w, w->term, NULL, 0);
    load_values(w, w->term, p->held);
    p->conditions(&w->now, w->input, w->output);
    for (int r = 0; r < p->slots; r++) {
        double size = DBL_MIN;
        for (int v = 0; v < p->held; v++)
            size += fabs(w->condition_slope[r * (p->held + unknowns_of(w)) + v])
                    * w->size[p->value[v].field];
        worst = larger(worst, fabs(w->output[r].at[0]) / size);
    }
    return worst;
}

typedef struct {
    double error;  /* of the mesh */
    double change; /* of the terms at the cut */
    double start;  /* a sum of their starting values, */
    double size;   /* and of those values' sizes */
} verdict;

/* If the guess decays as exp(-k t), term m may be as large as t^(2m) exp(-k t). It can be small
 * well before its peak, so its size does not show where the cut must be. */
static double least_cut(workspace *w) {
    const double length = w->core - w->mark[0];
    double rate = HUGE_VAL;
    w->problem->guess(at_nodes(w, w->core, w->core + 2 * length), NULL, w->output);
    for (int i = 0; i < w->model->states; i++) {
        const double *top = w->output[w->problem->state[i].top].at;
        const double own = log(fabs(top[0] / top[LAST])) / (2 * length);
        if (own > 0 && own < rate) rate = own;
    }
    return (2 * w->order + PAST_THE_PEAK) / rate;
}

static verdict try_terms(workspace *w) {
    const boundary_problem *p = w->problem;
    verdict found = {judge(w, w->term, 0), 0, 0, DBL_MIN};
    for (int m = 0; m <= w->order; m++) {
        if (m) next_term(w, m, NULL);
        if (!is_finite(w->term[m].u, w->term->count * p->fields)) continue;
        measure(w, &w->term[m], NULL, 1);
        found.error = judge(w, &w->term[m], 1);
        if (p->is_infinite) found.change = larger(found.change, unrest(w, &w->term[m], 0));
        for (int s = 0; s < p->slots; s++)
            found.start += w->term[m].z[s] / (s + 1), found.size += fabs(w->term[m].z[s]);
    }
    return found;
}

/* Far out, each term may multiply the rounding of the one before by t. So if the terms should be at
 * rest at the cut, and a longer one is no better, the cut goes back and stays there. */
static hamc_boundary_status fit_mesh(workspace *w, double least) {
    piecewise *guess = w->term, *next = &w->next;
    lay_mesh(w, guess, 1);
    for (double length;
         (length = cut_of(guess) - guess->edge[0]) < least && 4 * guess->count < w->room;)
        move_cut(guess, smaller(CUT_FACTOR, 1.001 * least / length));
    verdict before = {0, HUGE_VAL, HUGE_VAL, 0};
    double highest = least ? HUGE_VAL : 0, last_cut = HUGE_VAL;
    double drift = HUGE_VAL; /* of the starting values, at the last change of the mesh or the cut */
    for (int plans = 0, most = MOST_PLANS, is_free = 1;; plans++) {
        if (!factor_operator(w)) return HAMC_BOUNDARY_BAD_OPERATOR;
        if (!plans && !(rounding_error(w, guess) < NO_ANSWER)) return HAMC_BOUNDARY_BAD_OPERATOR;
        w->report.missed = missed_by_guess(w);
        const verdict now = try_terms(w);
        const double flaw = larger(now.error, now.change);
        if (is_free) drift = fabs(now.start - before.start) / now.size;
        w->report.error = fmin(flaw, drift);
        if (flaw < TERM_TOLERANCE || plans >= most) break;
        const int is_split = split_mesh(w, guess, TERM_TOLERANCE);
        if (!is_split) copy_mesh(next, guess);
        if (is_free && cut_of(guess) > last_cut && before.change < highest / 2
            && now.change > (least ? before.change / 2 : before.change)) {
            while (cut_of(next) > last_cut) next->count--;
            most = plans + LAST_PLANS, is_free = 0;
        } else {
            last_cut = cut_of(guess), highest = larger(highest, now.change), before = now;
            if (is_free && now.change > larger(TERM_TOLERANCE, is_split ? now.error : 0))
                move_cut(next, CUT_FACTOR);
            if (next->count == guess->count || 2 * next->count >= w->room) break;
        }
        copy_mesh(guess, next);
    }
    return w->report.error < ROUGH_SUM ? HAMC_BOUNDARY_OK : HAMC_BOUNDARY_UNTRUSTED;
}

/* Where rounding spoils the terms far out, a shorter cut still gives a useful sum. */
static hamc_boundary_status plan_terms(workspace *w) {
    const homotopy form = {0, 1, 1};
    w->form = form, w->zero = 1e-3, w->peak = w->atol = w->max_step = 0, w->earliest = HUGE_VAL;
    w->room = SERIES_ROOM < w->capacity ? SERIES_ROOM : w->capacity;
    lay_mesh(w, w->term, 1);
    const double least = w->problem->is_infinite ? least_cut(w) : 0;
    hamc_boundary_status status = fit_mesh(w, least);
    if (status != HAMC_BOUNDARY_UNTRUSTED || !least) return status;
    status = fit_mesh(w, 0);
    return is_answer(status) && cut_of(w->term) - w->mark[0] < least ? HAMC_BOUNDARY_UNTRUSTED
                                                                     : status;
}

INTERNAL hamc_boundary_status find_terms(workspace *w, int order, const double *hbar) {
    const int is_new = order != w->order, n = w->model->states;
    if (is_new) {
        w->order = order;
        w->plan_status = plan_terms(w);
        for (int i = 0; i < n; i++) w->hbar[i] = -1;
    }
    const int has_terms = !memcmp(w->hbar, hbar, (size_t)n * sizeof *hbar);
    if (!is_answer(w->plan_status) || (has_terms && !is_new)) return w->plan_status;
    memcpy(w->hbar, hbar, (size_t)n * sizeof *hbar);
    combine(w, &w->x, w->term, 0, NULL);
    for (int m = 1; m <= order; m++) {
        if (!has_terms) next_term(w, m, hbar);
        combine(w, &w->x, &w->x, 1, &w->term[m]);
    }
    return w->plan_status;
}

/* Homotopy-Pade: the approximant in q of each field's own series, at q = 1. */
INTERNAL void sample_sum(workspace *w, int pade) {
    const int fields = w->problem->fields, terms = w->order + 1;
    if (!pade) {
        sample(w, &w->x, 0, w->now.t.at, NODES, (double *)w->input, NODES);
        return;
    }
    vec *c = w->coefficients, *above = c + terms, *below = above + terms;
    for (int m = 0; m < terms; m++)
        sample(w, &w->term[m], 0, w->now.t.at, NODES, (double *)(w->sampled + m * fields), NODES);
    for (int f = 0; f < fields; f++)
        for (int b = 0; b < SPAN; b++) {
            vec numerator = splat(0), denominator = splat(0);
            for (int m = 0; m < terms; m++) c[m] = w->sampled[m * fields + f].v[b];
            find_pade(&w->pade, c, w->order, above, below);
            for (int m = 0; m < terms; m++) numerator += above[m];
            for (int m = 0; m <= w->order / 2; m++) denominator += below[m];
            w->input[f].v[b] = numerator / denominator;
        }
}
