/* ---- Solving one piece: u = past + (b + c h^a Q) f, and f = f(t, u), at the nodes ----
 * Fixed-point iteration serves while the pieces are short against the fastest rate, and a simplified
 * Newton's method beyond that (Hairer and Wanner, section IV.8). */
#include "solver.h"

#define STUCK 8 /* a change within this many CONVERGED that does not shrink is rounding */

#define STEEPEST_GUESS 12
#define TURN_LIMIT 60
#define TURNS_PER_DIGIT 8  /* iteration that is slower than this has stalled */
#define DIVERGENT_TURNS 10 /* by which the leading digits must have begun to settle */
#define BEST_TURNS 22      /* and one more for each digit */
#define STUBBORN 4         /* rejections in a row that show that shorter pieces do not help */

#define NEWTON_LIMIT 32
#define NEWTON_PACE 1.8      /* turns for each digit, at the best length */
#define SLOW_CONTRACTION 0.3 /* past this, the Jacobian is evaluated again */
#define LEAST_CONTRACTION 0.01
#define HOPELESS 0.7       /* a contraction */
#define JACOBIAN_LIMIT 3   /* for one piece */
#define MIDDLE (NODES / 2) /* the node at which it is frozen */
#define EASY 0.1           /* a stiffness at which fixed-point iteration is the cheaper */
#define EASY_PIECES 2
#define MOST_PATIENCE 8

/* Sets u from f for `count` components of one order, and adds to `moved` how far that moved them. */
INLINE vec integrate_some(const solver *s, const collocation *system, int first, const int count,
                          const int has_leaps, vec moved) {
    const double gain = s->piece.gain[first];
    nodal integral[TOGETHER];
    transform_some(integral, s->history.kernel_of[first]->integral, system->f + first, count);
    FOR_UNROLLED (int k = 0; k < count; k++) {
        nodal *u = &system->u[first + k];
        const double weight = 1 / (system->absolute[first + k] + system->relative * end_size(u));
        vec change = splat(0);
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            vec next = integral[k].v[b] * gain + system->past[first + k].v[b];
            if (has_leaps) next += s->piece.leap[first + k] * system->f[first + k].v[b];
            change += vec_abs(next - u->v[b]);
            u->v[b] = next;
        }
        moved += change * weight;
    }
    return moved;
}

static vec integrate_with_leaps(const solver *s, const collocation *system) {
    vec moved = splat(0);
    for (int i = 0; i < s->model->components; i++)
        moved = integrate_some(s, system, i, 1, 1, moved);
    return moved;
}

/* Returns how far u moved: under 1 is as good as still. NaN passes. */
INLINE double integrate(const solver *s, const collocation *system) {
    const int *alike = s->history.alike;
    vec moved = splat(0);
    if (s->model->has_leaps) return largest_lane(integrate_with_leaps(s, system));
    for (int i = 0, n = s->model->components; i < n;)
        if (alike[i] >= TOGETHER)
            moved = integrate_some(s, system, i, TOGETHER, 0, moved), i += TOGETHER;
        else moved = integrate_some(s, system, i++, 1, 0, moved);
    return largest_lane(moved);
}

INLINE void evaluate_rates(solver *s, const collocation *system, nodal *f) {
    if (s->delays.is_overlapping && !system->linearised) recall_within_piece(s);
    if (system->linearised) system->linearised(s, f);
    else s->model->rates(&s->nodes.now, system->u, f);
    s->report.evaluations += system->linearised ? 0 : NODES;
    s->effort += s->turn_effort;
}

INLINE double least_change(const solver *s, int i) {
    const track *own = &s->tracks[i];
    return CONVERGED * (s->tolerance.atol + s->tolerance.rtol * own->floor + TINY)
           + noise_of(s, i, fabs(own->value));
}

static void set_convergence(solver *s) {
    for (int i = 0; i < s->model->components; i++) s->absolute[i] = least_change(s, i);
}

/* What is left to move, if each turn moves `contraction` times as far as the one before. */
INLINE double left_to_move(double moved, double contraction) {
    return moved == 0 ? 0 : contraction < 1 ? moved * contraction / (1 - contraction) : HUGE_VAL;
}

INLINE outcome solved(solver *s, double unsolved) {
    s->iteration.unsolved = unsolved;
    return SOLVED;
}

/* The rounding of f is measured once, when the iteration first fails to gain. */
static int allow_for_noise(solver *s, const collocation *system) {
    if (system->linearised || s->nodes.has_rounding) return 0;
    measure_noise(s);
    set_convergence(s);
    return 1;
}

static outcome iterate(solver *s, const collocation *system) {
    double before = 0, earlier = HUGE_VAL;
    for (int turn = 1; turn <= TURN_LIMIT; turn++) {
        evaluate_rates(s, system, system->f);
        const double moved = integrate(s, system);
        if (system->linearised && moved <= 1) return SOLVED;
        if (!system->linearised) s->iteration.turns = turn;
        if (!system->linearised && turn == 2 && before > 1 / CONVERGED)
            s->iteration.coupling = moved / before;
        if (moved <= 1 && left_to_move(moved, moved / before) <= 1)
            return solved(s, left_to_move(moved, moved / before));
        if (moved <= STUCK && turn > TURNS_PER_DIGIT && moved >= before && !system->linearised)
            return solved(s, moved);
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components))
            return turn > 2 ? STALLED : UNDEFINED;
        /* A perturbation may swell before it settles, so it gets the turns that the solution took. */
        const int may_give_up = !system->linearised || turn >= s->iteration.turns;
        if (may_give_up && turn >= DIVERGENT_TURNS && moved * system->relative > 1
            && moved > 0.9 * before)
            break;
        if (may_give_up && turn % TURNS_PER_DIGIT == 0) {
            const int is_gaining = moved < 0.1 * earlier;
            if (!is_gaining && (moved > 2 * earlier || !allow_for_noise(s, system))) break;
            earlier = is_gaining ? moved : earlier;
        }
        before = moved;
    }
    return STALLED;
}

static void freeze_jacobian(solver *s) {
    const hamc_model *model = s->model;
    view *point = &s->probe;
    fill(&point->now.t, s->nodes.now.t.at[MIDDLE]);
    for (int k = 0; k < model->timed_parts; k++)
        fill(&point->now.timed[k], s->nodes.now.timed[k].at[MIDDLE]);
    for (int k = 0; k < model->delayed_values; k++)
        fill(&point->now.delayed[k], s->nodes.now.delayed[k].at[MIDDLE]);
    for (int i = 0; i < model->components; i++) fill(&point->u[i], s->piece.u[i].at[MIDDLE]);
    find_jacobian(model, &point->now, point->u, s->spare, s->change, s->matrix.jacobian);
    for (int k = 0; k < model->jacobian.start[model->components]; k++)
        if (!(fabs(s->matrix.jacobian[k]) <= DBL_MAX)) s->matrix.jacobian[k] = 0;
}

/* The piece would leap a growing mode, and so damp it or land on a spurious root, where the
 * determinant is negative. A state too small for the error test to notice is judged by itself. */
static int leaps_growth(const solver *s) {
    int is_negative = 0;
    for (int i = 0; i < s->model->components; i++) {
        const track *own = &s->tracks[i];
        if (s->matrix.pivot[i] > 0 || (own->value == 0 && own->rate == 0 && s->drift.error[i] == 0))
            continue;
        if (fabs(own->value) < (s->tolerance.atol + TINY) / CONVERGED) return 1;
        is_negative = !is_negative;
    }
    return is_negative;
}

static int factor_newton(solver *s) {
    iteration *it = &s->iteration;
    if (!it->has_split) split_matrix(&s->matrix, &s->rule, s->history.order);
    it->has_split = 1;
    s->report.factorisations++;
    s->effort += s->factor_effort;
    return factor_matrix(&s->matrix, s->piece.gain, s->piece.leap, s->request.options.is_ended)
           && !leaps_growth(s);
}

/* The unknown is f, not u: recomputing f from u would multiply u's rounding by the stiffness. */
static double newton_turn(solver *s, const collocation *system) {
    const int n = s->model->components;
    nodal *change = s->change, *f = system->f;
    evaluate_rates(s, system, change);
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) change[i].v[b] -= f[i].v[b];
    solve_linear(&s->matrix, change);
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) f[i].v[b] += change[i].v[b];
    s->effort += 2 * s->turn_effort + 4. * s->model->factors.start[n];
    return integrate(s, system);
}

static outcome newton(solver *s, const collocation *system) {
    double before = HUGE_VAL;
    int jacobians = 0, is_stale = 1;
    for (int turn = 1; turn <= NEWTON_LIMIT; turn++) {
        if (is_stale) {
            jacobians++;
            freeze_jacobian(s);
            if (!factor_newton(s)) break;
            if (jacobians > 2) allow_for_noise(s, system);
            set_convergence(s);
        }
        const double moved = newton_turn(s, system), contraction = moved / before;
        /* The first turns remove the smooth part of the error, which flatters the contraction. */
        const double least = s->matrix.mismatch + LEAST_CONTRACTION;
        const double left = turn > 2 ? left_to_move(moved, larger(contraction, least)) : moved;
        s->iteration.turns = turn;
        if (smaller(left, moved) <= 1) return solved(s, smaller(left, moved));
        if (moved <= 1 / CONVERGED && jacobians > 2 && contraction >= 0.7) return solved(s, moved);
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components)) return UNDEFINED;
        const int is_slow = !is_stale && contraction > SLOW_CONTRACTION + s->matrix.mismatch;
        if (is_slow && jacobians == JACOBIAN_LIMIT && contraction > HOPELESS) break;
        is_stale = (turn == 1 || is_slow) && jacobians < JACOBIAN_LIMIT;
        before = moved;
    }
    return STALLED;
}

/* f goes on as it was heading: along its tangent, or exponentially if that leads towards 0. Over a
 * stiff piece this would overshoot, so there f stays as it is, or without memory u does. */
INTERNAL void guess_piece(solver *s) {
    piece *p = &s->piece;
    const int n = s->model->components;
    for (int i = 0; i < n; i++) {
        const track *own = &s->tracks[i];
        const double rise = own->slope * p->length, decay = rise / own->rate;
        nodal *f = &p->f[i];
        if (s->iteration.is_stiff) fill(f, s->history.order[i] == 1 && !p->leap[i] ? 0 : own->rate);
        else if (decay < 0 && decay > -STEEPEST_GUESS)
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec x = -decay / 4 * s->rule.node.v[b];
                const vec root =
                    1.0 / (1.0 + x * (1.0 + (s->history.order[i] == 1 ? 0.55 : 0) * x));
                f->v[b] = own->rate * (root * root) * (root * root);
            }
        else
            FOR_UNROLLED (int b = 0; b < SPAN; b++) f->v[b] = own->rate + rise * s->rule.node.v[b];
    }
    const collocation system = {p->past, p->u, p->f, s->absolute, 1, NULL};
    integrate(s, &system);
    s->nodes.has_rounding = 0;
}

/* Whether the rounding that the iteration allowed for came from a wild iterate. */
static int was_too_lenient(solver *s, double relative) {
    for (int i = 0; i < s->model->components; i++) {
        const double used = s->absolute[i], own = relative * end_size(&s->piece.u[i]);
        if (CONVERGED * used > own + least_change(s, i)) return 1;
    }
    return 0;
}

/* It leaves the rounding of f measured, at the solution. */
INTERNAL outcome solve_piece(solver *s) {
    const double relative = CONVERGED * s->tolerance.rtol + 4 * DBL_EPSILON;
    const collocation system = {s->piece.past, s->piece.u, s->piece.f, s->absolute, relative, NULL};
    guess_piece(s);
    if (s->delays.is_overlapping) recall_within_piece(s);
    s->iteration.coupling = HUGE_VAL;
    for (int round = 0; round < 2; round++) {
        if (!s->iteration.is_stiff) set_convergence(s);
        const outcome result = s->iteration.is_stiff ? newton(s, &system) : iterate(s, &system);
        const int has_measured = s->nodes.has_rounding;
        if (result != SOLVED) return result;
        s->nodes.has_rounding = 0;
        measure_noise(s);
        if (!has_measured || !was_too_lenient(s, relative)) return SOLVED;
    }
    return STALLED;
}

/* To about one digit, from u = past and f = 0. */
INTERNAL outcome solve_linearised(solver *s, const collocation *system) {
    if (!s->iteration.is_stiff) return iterate(s, system);
    /* One turn does, unless the solution itself was too still to show that the Jacobian fits. */
    for (int turn = 1; turn <= TURNS_PER_DIGIT; turn++)
        if (newton_turn(s, system) <= 1 || s->iteration.turns > 2) return SOLVED;
    return STALLED;
}

/* To its tolerance, from a guess of f. The piece is not tried again, so this has more patience. */
INTERNAL outcome settle_linearised(solver *s, const collocation *system) {
    integrate(s, system);
    for (int turn = 1; turn <= 2 * TURN_LIMIT; turn++) {
        if (!s->iteration.is_stiff) evaluate_rates(s, system, system->f);
        const double moved = s->iteration.is_stiff ? newton_turn(s, system) : integrate(s, system);
        if (moved <= 1) return SOLVED;
    }
    return STALLED;
}

/* Newton's method is tried once stiffness has cost about as much as one of its pieces would. */
static void count_waste(solver *s, double share, int is_urgent) {
    iteration *it = &s->iteration;
    it->wasted += share * it->turns;
    it->is_stiff = is_urgent || it->wasted > ldexp(it->newton_cost, it->patience);
    it->easy_pieces = 0;
}

INTERNAL void note_stall(solver *s) {
    if (!s->iteration.is_stiff)
        count_waste(s, 1, s->controller.rejections >= STUBBORN || s->model->has_leaps);
}

/* In rungs. The turns grow about as the length does, so past some number shorter pieces are cheaper. */
INTERNAL double most_rise(const solver *s) {
    const iteration *it = &s->iteration;
    const double best = it->is_stiff ? it->digits * (NEWTON_PACE + 8 * s->matrix.mismatch)
                                     : BEST_TURNS + it->digits;
    return 8 * it->turns < best ? HUGE_VAL : larger(2 * log2(best / it->turns), -1);
}

/* After a piece is accepted. */
INTERNAL void review_iteration(solver *s, int was_held_back) {
    iteration *it = &s->iteration;
    if (!it->is_stiff) {
        if (was_held_back && it->turns > BEST_TURNS) count_waste(s, 0.5, 0);
        return;
    }
    const double growth = exp2((s->controller.rung - s->piece.rung) / 2);
    it->easy_pieces = s->matrix.stiffness * growth < EASY ? it->easy_pieces + 1 : 0;
    if (s->matrix.stiffness > 1) it->patience = 0;
    if (it->easy_pieces < EASY_PIECES) return;
    it->patience += it->patience < MOST_PATIENCE;
    it->is_stiff = 0;
    it->wasted = 0;
}
