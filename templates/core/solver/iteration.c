/* ---- Solving one piece: u = past + h^a Q f, and f = f(t, u), at the nodes ----
 * Fixed-point iteration serves while the pieces are short against the fastest rate, and a simplified
 * Newton's method beyond that (Hairer and Wanner, section IV.8). */
#include "solver.h"

#define STUCK 8 /* a change within this many CONVERGED that does not shrink is rounding */

#define TURN_LIMIT 60
#define TURNS_PER_DIGIT 8 /* iteration that is slower than this has stalled */
#define SLOW_TURNS 30     /* past this, a longer piece would stall */
#define SLOWEST_TURNS 40  /* and past this, a shorter one is cheaper */
#define STUBBORN 4        /* rejections in a row that show that shorter pieces do not help */

#define NEWTON_LIMIT 32
#define SLOW_CONTRACTION 0.25 /* past this, the Jacobian is evaluated again */
#define LEAST_CONTRACTION 0.01
#define JACOBIAN_LIMIT 4   /* for one piece */
#define MIDDLE (NODES / 2) /* the node at which it is frozen */
#define EASY 0.15          /* a stiffness at which fixed-point iteration is the cheaper */
#define EASY_PIECES 2
#define MOST_PATIENCE 8

/* Sets u from f, and returns how far that moved it: under 1 is as good as still. NaN passes. */
INLINE double integrate(const solver *s, const collocation *system) {
    kernel *const *kernel_of = s->history.kernel_of;
    const double *gain = s->piece.gain, *absolute = system->absolute, relative = system->relative;
    const nodal *past = system->past, *f = system->f;
    nodal *u = system->u;
    vec moved = splat(0);
    for (int i = 0, n = s->model->components; i < n; i++) {
        const nodal before = u[i];
        const double weight = 1 / (absolute[i] + relative * end_size(&u[i]));
        apply(&u[i], kernel_of[i]->integral, &f[i], gain[i], &past[i]);
        FOR_UNROLLED (int b = 0; b < SPAN; b++) moved += vec_abs(u[i].v[b] - before.v[b]) * weight;
    }
    return largest_lane(moved);
}

INLINE void evaluate_rates(solver *s, const collocation *system, nodal *f) {
    s->effort += s->turn_effort;
    if (!system->is_linearised) {
        s->model->rates(&s->nodes.now, system->u, f);
        s->report.evaluations += NODES;
        return;
    }
    s->model->rate_changes(&s->nodes.now, s->piece.u, system->u, f);
    for (int i = 0; i < s->model->components; i++) /* as where a root's slope is infinite */
        FOR_UNROLLED (int b = 0; b < SPAN; b++) f[i].v[b] = finite_or_zero(f[i].v[b]);
}

INLINE double least_change(const solver *s, int i) {
    const track *own = &s->tracks[i];
    return CONVERGED * (s->tolerance.atol + s->tolerance.rtol * own->floor + TINY)
           + noise_of(s, i, fabs(own->value));
}

static void set_convergence(solver *s) {
    for (int i = 0; i < s->model->components; i++) s->absolute[i] = least_change(s, i);
}

/* What is left to move is moved * r/(1 - r), where r = moved/before. */
INLINE int has_converged(double moved, double before) {
    return moved == 0 || (before < HUGE_VAL && moved * moved <= before - moved);
}

/* The rounding of f is measured once, when the iteration first fails to gain. */
static int allow_for_noise(solver *s, const collocation *system) {
    if (system->is_linearised || s->nodes.has_rounding) return 0;
    measure_noise(s);
    set_convergence(s);
    return 1;
}

static outcome iterate(solver *s, const collocation *system) {
    double before = HUGE_VAL, earlier = HUGE_VAL;
    for (int turn = 1; turn <= TURN_LIMIT; turn++) {
        evaluate_rates(s, system, system->f);
        const double moved = integrate(s, system);
        if (!system->is_linearised) s->iteration.turns = turn;
        if (moved <= 1 && (system->is_linearised || has_converged(moved, before))) return SOLVED;
        if (moved <= STUCK && turn > TURNS_PER_DIGIT && moved >= before) return SOLVED;
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components))
            return turn > 2 ? STALLED : UNDEFINED;
        if (turn % TURNS_PER_DIGIT == 0) {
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
    for (int i = 0; i < model->components; i++) fill(&point->u[i], s->piece.u[i].at[MIDDLE]);
    find_jacobian(model, &point->now, point->u, s->spare, s->change, s->matrix.jacobian);
    for (int k = 0; k < model->jacobian.start[model->components]; k++)
        if (!(fabs(s->matrix.jacobian[k]) <= DBL_MAX)) s->matrix.jacobian[k] = 0;
    s->iteration.has_jacobian = 1;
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
    const int is_usable =
        factor_matrix(&s->matrix, s->piece.gain, s->request.options.is_ended) && !leaps_growth(s);
    it->factored_length = is_usable ? s->piece.length : 0;
    return is_usable;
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
            if (++jacobians > JACOBIAN_LIMIT) break;
            freeze_jacobian(s);
            if (!factor_newton(s)) break;
            if (jacobians > 1) allow_for_noise(s, system);
            set_convergence(s);
        }
        const double moved = newton_turn(s, system);
        /* The first turns remove the smooth part of the error, which flatters the contraction. */
        const double slowest = s->matrix.mismatch + LEAST_CONTRACTION;
        s->iteration.turns = turn;
        if (moved <= 1 || (turn > 2 && has_converged(moved, smaller(before, moved / slowest))))
            return SOLVED;
        if (moved <= 1 / CONVERGED && jacobians > 1 && moved >= 0.5 * before) return SOLVED;
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components)) return UNDEFINED;
        is_stale =
            turn == 1 || (!is_stale && moved > (SLOW_CONTRACTION + s->matrix.mismatch) * before);
        before = moved;
    }
    return STALLED;
}

/* f is carried on unchanged. Over a stiff piece without memory that would overshoot, so u is. */
INTERNAL void guess_piece(solver *s) {
    piece *p = &s->piece;
    for (int i = 0; i < s->model->components; i++) {
        const kernel *k = s->history.kernel_of[i];
        fill(&p->f[i], s->iteration.is_stiff && k->order == 1 ? 0 : s->tracks[i].rate);
        apply(&p->u[i], k->integral, &p->f[i], p->gain[i], &p->past[i]);
    }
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
    const collocation system = {s->piece.past, s->piece.u, s->piece.f, s->absolute, relative, 0};
    guess_piece(s);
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

/* Newton's method is tried once stiffness has cost about as much as one of its pieces would. */
static void count_waste(solver *s, int is_urgent) {
    iteration *it = &s->iteration;
    it->wasted += it->turns;
    it->is_stiff = is_urgent || it->wasted > ldexp(it->newton_cost, it->patience);
    it->easy_pieces = 0;
}

INTERNAL void note_stall(solver *s) {
    if (!s->iteration.is_stiff) count_waste(s, s->controller.rejections >= STUBBORN);
}

/* In rungs. */
INTERNAL double most_rise(const solver *s) {
    const iteration *it = &s->iteration;
    if (it->is_stiff) return it->turns > NEWTON_LIMIT * 3 / 4 ? 0 : HUGE_VAL;
    return it->turns > SLOWEST_TURNS ? -1 : it->turns > SLOW_TURNS ? 0 : HUGE_VAL;
}

/* After a piece is accepted. */
INTERNAL void review_iteration(solver *s, int was_held_back) {
    iteration *it = &s->iteration;
    if (!it->is_stiff) {
        if (was_held_back) count_waste(s, 0);
        return;
    }
    it->easy_pieces = s->matrix.stiffness < EASY ? it->easy_pieces + 1 : 0;
    if (s->matrix.stiffness > 1) it->patience = 0;
    if (it->easy_pieces < EASY_PIECES) return;
    it->patience += it->patience < MOST_PATIENCE;
    it->is_stiff = 0;
    it->wasted = 0;
}
