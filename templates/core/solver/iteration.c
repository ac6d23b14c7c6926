#include "iteration.h"

#include "noise.h"
#include "relaxation.h"

#define STEEPEST_GUESS 12 /* e-folds of decay, past which the guess's formula is no exponential */

/* Fixed-point iteration. Its error may swell before it settles. */
#define ITERATION_LIMIT 60      /* about twice what a step of the best length takes */
#define ITERATIONS_PER_DIGIT 8  /* an iteration that is slower than this has stalled */
#define DIVERGENT_ITERATIONS 10 /* by which the leading digits must have begun to settle */
#define BEST_ITERATIONS 22      /* and one for each digit: past that, shorter steps are cheaper */

/* Newton's method. */
#define NEWTON_LIMIT 32        /* enough for 14 digits at the slowest contraction that is kept */
#define NEWTON_PACE 1.8        /* iterations for each digit, at the cheapest length of step */
#define SLOW_CONTRACTION 0.3   /* past this, a fresh Jacobian is cheaper than going on */
#define LEAST_CONTRACTION 0.01 /* the first iterations remove smooth errors, and flatter the rest */
#define HOPELESS 0.7           /* a contraction that would not reach the tolerance in time */
#define JACOBIAN_LIMIT 3       /* for one step: at the guess, at the first iterate, and one more */
#define MIDDLE (NODES / 2)     /* the node at which it is frozen, the nearest to all the others */
#define BRIEF 0.05             /* of a step: a delay that all but the first two nodes look past */

/* Changing between them. */
#define NEWTON_ITERATIONS 8 /* and two factorisations: the usual cost of a stiff step */
#define DECAYING 0.1        /* a lag which shows that a fast decay is what slows the iteration */
#define DEAR 0.6     /* of a stiff step's cost, past which such a step and its drift cost more */
#define EASY 0.1     /* a stiffness at which fixed-point iteration is the cheaper */
#define EASY_STEPS 2 /* in a row, so that one short step before a stop changes nothing */

INTERNAL void lay_out_iteration(iteration *it, const solution *s, arena *memory) {
    TAKE(memory, it->absolute, s->model->components);
    TAKE(memory, it->change, s->model->components);
    lay_out_view(&it->middle, s->model, &s->nodes.now, memory);
}

/* A matrix product takes 2 NODES operations, and a complex one 4. */
INTERNAL void open_iteration(iteration *it, solution *s, delays *d) {
    const hamc_model *model = s->model;
    const int n = model->components, *start = model->factors.start;
    const double plain = s->work.per_iteration = 2. * NODES * n + 2. * model->jacobian.start[n];
    it->delays = d;
    it->factor_effort = (1 + model->colours / NODES) * plain + 8. * start[n];
    for (int k = 0; k < n; k++) { /* as many updates as a symmetric pattern would have */
        const double entries = start[k + 1] - model->diagonal[k];
        it->factor_effort += 8 * entries * entries;
    }
    const double stiff = 3 * plain + 4. * start[n];
    it->newton_cost = (NEWTON_ITERATIONS * stiff + 2 * it->factor_effort) / plain;
}

INTERNAL void start_iteration(iteration *it, const solution *s) {
    it->is_stiff = 0;
    it->wasted = 0;
    it->digits = -log10(CONVERGED * s->tolerance.rtol + DBL_EPSILON);
}

INLINE void evaluate_f(iteration *it, solution *s, const collocation *system, nodal *f) {
    s->work.effort += s->work.per_iteration;
    if (system->linearised) {
        system->linearised(system->owner, s, f);
        return;
    }
    if (it->delays->is_overlapping) recall_within_step(it->delays, s);
    s->model->rates(&s->nodes.now, system->u, f);
    s->work.evaluations += NODES;
}

INLINE double least_change(const solution *s, int i) {
    const component_state *own = &s->components[i];
    return CONVERGED * (s->tolerance.atol + s->tolerance.rtol * own->floor + TINY)
           + noise_of(s, i, fabs(own->value));
}

static void set_convergence(iteration *it, const solution *s) {
    for (int i = 0; i < s->model->components; i++) it->absolute[i] = least_change(s, i);
}

/* What is left to move, if each iteration moves `contraction` times as far as the one before. */
INLINE double left_to_move(double moved, double contraction) {
    return moved == 0 ? 0 : contraction < 1 ? moved * contraction / (1 - contraction) : HUGE_VAL;
}

INLINE outcome solved(iteration *it, double unsolved) {
    it->unsolved = unsolved;
    return SOLVED;
}

/* The rounding of f is measured once, when the iteration first fails to gain. */
static int allow_for_noise(iteration *it, solution *s, const collocation *system) {
    if (system->linearised || s->nodes.has_rounding) return 0;
    measure_noise(s);
    set_convergence(it, s);
    return 1;
}

static outcome iterate(iteration *it, solution *s, const collocation *system) {
    const int is_solution = !system->linearised;
    double before = 0, earlier = HUGE_VAL;
    relaxation r = {0, 0, 0};
    for (int k = 1; k <= ITERATION_LIMIT; k++) {
        evaluate_f(it, s, system, system->f);
        const double moved = relax(&r, s, system);
        if (!is_solution && moved <= 1) return SOLVED;
        if (is_solution) it->count = k, it->lag = r.lag;
        if (is_solution && k == 2 && before > 1 / CONVERGED) it->coupling = moved / before;
        if (moved <= 1 && left_to_move(moved, moved / before) <= 1)
            return solved(it, left_to_move(moved, moved / before) + r.last_lag * moved);
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components))
            return k > 2 ? STALLED : UNDEFINED;
        /* A perturbation gets at least the iterations that the solution took. */
        const int may_give_up = is_solution || k >= it->count;
        if (may_give_up && k >= DIVERGENT_ITERATIONS && moved * system->relative > 1
            && moved > 0.9 * before)
            break;
        if (may_give_up && k % ITERATIONS_PER_DIGIT == 0) {
            const int is_gaining = moved < 0.1 * earlier;
            if (!is_gaining && (moved > 2 * earlier || !allow_for_noise(it, s, system))) break;
            earlier = is_gaining ? moved : earlier;
        }
        before = moved;
    }
    return STALLED;
}

INLINE int is_brief(const solution *s, double delay) {
    return delay < BRIEF * s->step.length && !s->model->has_leaps;
}

/* Over a step much longer than its delay, a delayed value moves with the present one. So its slopes,
 * by a difference between two lanes, join the Jacobian where that has room, and the diagonal. */
static void add_brief_delays(iteration *it, solution *s) {
    const hamc_model *model = s->model;
    const int *start = model->jacobian.start;
    for (int i = 0; i < model->components; i++) it->matrix.lagged[i] = 0;
    for (int k = 0; k < model->delayed_values; k++) {
        const int j = model->delayed[k].component;
        if (j < 0 || !is_brief(s, it->delays->lags[k].length)) continue;
        double *value = it->middle.now.delayed[k].at;
        const double shift = sqrt(DBL_EPSILON) * largest(&s->nodes.now.delayed[k]);
        value[1] += shift;
        model->rates(&it->middle.now, it->middle.u, it->change);
        value[1] = value[0];
        for (int i = 0; i < model->components; i++) {
            const double slope = (it->change[i].at[1] - it->change[i].at[0]) / shift;
            double *entry = i == j ? &it->matrix.lagged[i] : NULL;
            for (int e = start[i]; e < start[i + 1]; e++)
                if (model->jacobian.column[e] == j) entry = &it->matrix.jacobian[e];
            if (entry && fabs(slope) <= DBL_MAX) *entry += slope;
        }
    }
}

static void freeze_derivatives(iteration *it, solution *s) {
    const hamc_model *model = s->model;
    const moment *nodes = &s->nodes.now;
    view *middle = &it->middle;
    double *jacobian = it->matrix.jacobian;
    fill(&middle->now.t, nodes->t.at[MIDDLE]);
    for (int k = 0; k < model->timed_parts; k++)
        fill(&middle->now.timed[k], nodes->timed[k].at[MIDDLE]);
    for (int k = 0; k < model->delayed_values; k++)
        fill(&middle->now.delayed[k], nodes->delayed[k].at[MIDDLE]);
    for (int i = 0; i < model->components; i++) fill(&middle->u[i], s->step.u[i].at[MIDDLE]);
    find_jacobian(model, &middle->now, middle->u, s->spare, it->change, jacobian);
    for (int k = 0; k < model->jacobian.start[model->components]; k++)
        if (!(fabs(jacobian[k]) <= DBL_MAX)) jacobian[k] = 0;
    if (model->delayed_values) add_brief_delays(it, s);
}

/* Where the determinant is negative, the step would pass over a growing mode, and so damp it or land
 * on a spurious root. A state too small for the error test to notice is judged by itself. */
static int skips_growth(const iteration *it, const solution *s) {
    int is_negative = 0;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        if (it->matrix.pivot[i] > 0 || (own->value == 0 && !own->has_moved)) continue;
        if (fabs(own->value) < (s->tolerance.atol + TINY) / CONVERGED) return 1;
        is_negative = !is_negative;
    }
    return is_negative;
}

static int factor_newton(iteration *it, solution *s) {
    if (!it->has_split) split_matrix(&it->matrix, &s->rule, s->history.order);
    it->has_split = 1;
    s->work.factorisations++;
    s->work.effort += it->factor_effort;
    return factor_matrix(&it->matrix, s->step.gain, s->step.leap) && !skips_growth(it, s);
}

/* The unknown is f, not u: recomputing f from u would multiply u's rounding by the stiffness. */
static double newton_iteration(iteration *it, solution *s, const collocation *system) {
    const int n = s->model->components;
    nodal *change = it->change, *f = system->f;
    evaluate_f(it, s, system, change);
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) change[i].v[b] -= f[i].v[b];
    solve_linear(&it->matrix, change);
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) f[i].v[b] += change[i].v[b];
    s->work.effort += 2 * s->work.per_iteration + 4. * s->model->factors.start[n];
    return integrate(s, system);
}

static outcome newton(iteration *it, solution *s, const collocation *system) {
    double before = HUGE_VAL;
    int jacobians = 0, is_stale = 1;
    for (int k = 1; k <= NEWTON_LIMIT; k++) {
        if (is_stale) {
            jacobians++;
            freeze_derivatives(it, s);
            if (!factor_newton(it, s)) break;
            if (jacobians > 2) allow_for_noise(it, s, system);
            set_convergence(it, s);
        }
        const double moved = newton_iteration(it, s, system), contraction = moved / before;
        const double least = it->matrix.mismatch + LEAST_CONTRACTION;
        const double left = k > 2 ? left_to_move(moved, larger(contraction, least)) : moved;
        it->count = k;
        if (smaller(left, moved) <= 1) return solved(it, smaller(left, moved));
        /* Within the tolerance, and no fresh Jacobian helps: what moves is rounding. */
        if (moved <= 1 / CONVERGED && jacobians > 2 && contraction >= HOPELESS)
            return solved(it, moved);
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components)) return UNDEFINED;
        const int is_slow = !is_stale && contraction > SLOW_CONTRACTION + it->matrix.mismatch;
        if (is_slow && jacobians == JACOBIAN_LIMIT && contraction > HOPELESS) break;
        is_stale = (k == 1 || is_slow) && jacobians < JACOBIAN_LIMIT;
        before = moved;
    }
    return STALLED;
}

/* f goes on as it was heading: along its tangent, or about exponentially if that leads towards 0. Over
 * a stiff step this would overshoot, so there f stays as it is, or without memory u does. */
INTERNAL void guess_step(iteration *it, solution *s) {
    time_step *step = &s->step;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        const double rise = own->slope * step->length, decay = rise / own->rate;
        const int is_ordinary = s->history.order[i] == 1;
        nodal *f = &step->f[i];
        if (it->is_stiff) fill(f, is_ordinary && !step->leap[i] ? 0 : own->rate);
        else if (decay < 0 && decay > -STEEPEST_GUESS)
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec x = -decay / 4 * s->rule.node.v[b];
                const vec root = 1.0 / (1.0 + x * (1.0 + (is_ordinary ? 0.55 : 0) * x));
                f->v[b] = own->rate * (root * root) * (root * root);
            }
        else
            FOR_UNROLLED (int b = 0; b < SPAN; b++) f->v[b] = own->rate + rise * s->rule.node.v[b];
    }
    const collocation system = {step->past, step->u, step->f, it->absolute, 1, NULL, NULL};
    integrate(s, &system);
    s->nodes.has_rounding = 0;
}

/* Whether the rounding that the iteration allowed for came from a wild iterate. */
static int was_too_lenient(const iteration *it, const solution *s, double relative) {
    for (int i = 0; i < s->model->components; i++) {
        const double own = relative * end_size(&s->step.u[i]);
        if (CONVERGED * it->absolute[i] > own + least_change(s, i)) return 1;
    }
    return 0;
}

INTERNAL outcome solve_step(iteration *it, solution *s) {
    time_step *step = &s->step;
    const double relative = CONVERGED * s->tolerance.rtol + 4 * DBL_EPSILON;
    const collocation system = {step->past, step->u, step->f, it->absolute, relative, NULL, NULL};
    step->damping = it->is_stiff ? it->matrix.damping : NULL;
    guess_step(it, s);
    if (it->delays->is_overlapping) recall_within_step(it->delays, s);
    it->coupling = HUGE_VAL;
    for (int round = 0; round < 2; round++) {
        if (!it->is_stiff) set_convergence(it, s);
        const outcome result = it->is_stiff ? newton(it, s, &system) : iterate(it, s, &system);
        const int has_measured = s->nodes.has_rounding;
        if (result != SOLVED) return result;
        s->nodes.has_rounding = 0;
        measure_noise(s);
        if (!has_measured || !was_too_lenient(it, s, relative)) return SOLVED;
    }
    return STALLED;
}

INTERNAL outcome estimate_linearised(iteration *it, solution *s, const collocation *system) {
    if (!it->is_stiff) return iterate(it, s, system);
    /* One iteration does, unless the solution itself was too still to show that the Jacobian fits.
     * With a brief delay it never fits the linearised rates, and the answer is checked anyway. */
    const int is_shown =
        it->count > 2 || (it->delays->is_overlapping && is_brief(s, it->delays->shortest));
    for (int k = 1; k <= ITERATIONS_PER_DIGIT; k++)
        if (newton_iteration(it, s, system) <= 1 || is_shown) return SOLVED;
    return STALLED;
}

/* The step is not tried again for its sake, so this has more patience. */
INTERNAL outcome settle_linearised(iteration *it, solution *s, const collocation *system) {
    relaxation r = {0, 0, 0};
    integrate(s, system);
    for (int k = 1; k <= 2 * ITERATION_LIMIT; k++) {
        if (!it->is_stiff) evaluate_f(it, s, system, system->f);
        const double moved = it->is_stiff ? newton_iteration(it, s, system) : relax(&r, s, system);
        if (moved <= 1) return SOLVED;
    }
    return STALLED;
}

/* Newton's method is tried once stiffness has cost about as much as one of its steps would. */
static void count_waste(iteration *it, double share, int is_urgent) {
    it->wasted += share * it->count;
    it->is_stiff = is_urgent || it->wasted > it->newton_cost;
    it->easy_steps = 0;
}

/* A leap's part of the equations does not shrink with the step. */
INTERNAL void note_stall(iteration *it, const solution *s) {
    if (!it->is_stiff) count_waste(it, 1, s->model->has_leaps);
}

/* The iterations grow about as the length does. Under an eighth of the best number, no rise that the
 * controller allows could reach it. */
INTERNAL double most_rise(const iteration *it) {
    const double best = it->is_stiff ? it->digits * (NEWTON_PACE + 8 * it->matrix.mismatch)
                                     : BEST_ITERATIONS + it->digits;
    return 8 * it->count < best ? HUGE_VAL : larger(2 * log2(best / it->count), -1);
}

INTERNAL void review_iteration(iteration *it, double rise, int was_held_back) {
    if (!it->is_stiff) {
        const int is_dear = it->lag > DECAYING && it->count > DEAR * it->newton_cost;
        if (is_dear || (was_held_back && it->count > BEST_ITERATIONS)) count_waste(it, 0.5, 0);
        return;
    }
    it->easy_steps = it->matrix.stiffness * exp2(rise / 2) < EASY ? it->easy_steps + 1 : 0;
    if (it->easy_steps < EASY_STEPS) return;
    it->is_stiff = 0;
    it->wasted = 0;
}
