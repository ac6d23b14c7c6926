/* ---- Solving one piece: u = past + h^a J^a f, f = f(t, u) at the nodes ---- */

#define CONVERGED 0.01 /* of the tolerance, since these errors add up over the pieces */
#define PICARD_LIMIT 60
#define NEWTON_LIMIT 24

/* What rounding alone may do to component i. */
INLINE double noise(const solver *w, int i, double size) {
    const double summed = w->order[i] < 1 ? fabs(w->initial[i]) + fabs(w->past[i].at[0]) : 0;
    return 4 * DBL_EPSILON * (size + summed) + DBL_MIN;
}

/* A component's size towards the piece's end, from two nodes since it may cross 0 at one. */
INLINE double end_size(const solver *w, int i) {
    const double inner = fabs(w->u[i].at[NODES - 4]), end = fabs(w->u[i].at[NODES - 1]);
    return end > inner ? end : inner;
}

INLINE double size_of(const solver *w, int i) {
    const double start = fabs(w->u_start[i]), end = end_size(w, i);
    return end > start ? end : start;
}

/* Sets u from f, and returns how far that moved it: under 1 is as good as still. NaN passes. */
INLINE double integrate(solver *w) {
    /* Small states are held to their relative digits where that is cheap: they may grow. */
    const double rtol = CONVERGED * w->options.rtol, atol = 1e-2 * CONVERGED * w->options.atol;
    vec moved = splat(0);
    for (int i = 0; i < COMPONENTS; i++) {
        const nodal before = w->u[i];
        const double weight = 1 / (atol + rtol * end_size(w, i) + noise(w, i, size_of(w, i)));
        apply(&w->u[i], w->kernel_of[i]->integral, &w->f[i], w->gain[i], &w->past[i]);
        for (int b = 0; b < SPAN; b++) moved += vec_abs(w->u[i].v[b] - before.v[b]) * weight;
    }
    return largest_lane(moved);
}

INLINE int is_defined(const solver *w) {
    mask broken = {0};
    for (int i = 0; i < COMPONENTS; i++)
        for (int b = 0; b < SPAN; b++) broken |= not_finite(w->u[i].v[b]);
    return !any(broken);
}

/* Starts from f carried on unchanged. */
static void guess(solver *w) {
    for (int i = 0; i < COMPONENTS; i++) {
        fill(&w->f[i], w->f_start[i]);
        apply(&w->u[i], w->kernel_of[i]->integral, &w->f[i], w->gain[i], &w->past[i]);
    }
}

/* Fixed-point iteration. It needs pieces short against the fastest rate. */
static outcome picard(solver *w, int *turns) {
    double before = HUGE_VAL, earlier = HUGE_VAL;
    guess(w);
    for (*turns = 1; *turns <= PICARD_LIMIT; ++*turns) {
        evaluate_rates(w, w->f);
        const double moved = integrate(w);
        /* What is left to move is moved * r/(1 - r), where r = moved/before. */
        if (moved <= 1 && (moved == 0 || (*turns > 1 && moved * moved <= before - moved)))
            return SOLVED;
        if (moved <= 8 && *turns > 8 && moved >= before) return SOLVED; /* f's own rounding */
        if (!(moved <= DBL_MAX) && !is_defined(w)) return *turns > 2 ? STALLED : UNDEFINED;
        if (*turns % 8 == 0) {
            if (!(moved < 0.1 * earlier)) break;
            earlier = moved;
        }
        before = moved;
    }
    return STALLED;
}

/* Roughly the spectral radius of I - `jacobian`, by the power method on its entries' sizes. */
static double fastest_rate(solver *w) {
    double *x = w->scratch[0], *next = w->scratch[1], log_growth = 0;
    for (int i = 0; i < COMPONENTS; i++) x[i] = 1;
    for (int turn = 0; turn < 8; turn++) {
        double top = DBL_MIN;
        for (int i = 0; i < COMPONENTS; i++) next[i] = 0;
        for (int j = 0; j < COMPONENTS; j++)
            for (int i = 0; i < COMPONENTS; i++)
                next[i] += fabs((i == j) - w->jacobian[j * COMPONENTS + i]) * x[j];
        for (int i = 0; i < COMPONENTS; i++) top = larger(top, next[i]);
        for (int i = 0; i < COMPONENTS; i++) x[i] = next[i] / top;
        if (turn >= 4) log_growth += log(top) / 4;
    }
    return exp(log_growth);
}

/* Builds and factors I - J h^a J^a, the Jacobian of f - f(t, u) by f. Returns 0 where Newton's
 * method must not be used: it would leap a growing mode, and may land on a spurious root. */
static int factor_newton(solver *w, double h) {
    for (int i = 0; i < COMPONENTS; i++) fill(&w->spare[i], 0);
    for (int j = 0; j < COMPONENTS; j++) {
        fill(&w->spare[j], 1);
        for (int b = 0; b < SPAN; b++)
            rate_changes(w->c, &w->now[b], &w->u[0].v[b], &w->spare[0].v[b], &w->change[0].v[b],
                         SPAN);
        lower_orders(w, w->spare, w->change);
        fill(&w->spare[j], 0);
        const double growth_limit = pow(8, w->order[j]);
        for (int i = 0; i < COMPONENTS; i++) {
            nodal slope;
            for (int b = 0; b < SPAN; b++) /* an infinite slope, as of sqrt at 0, is left out */
                slope.v[b] = vec_select(not_finite(w->change[i].v[b]), splat(0),
                                        w->change[i].v[b] * w->gain[j]);
            for (int n = 0; n < NODES; n++) {
                double *block = w->newton + (size_t)(j * NODES + n) * UNKNOWNS + i * NODES;
                for (int b = 0; b < SPAN; b++)
                    vec_store(block + b * LANES, -slope.v[b] * w->kernel_of[j]->integral[n].v[b]);
                block[n] += i == j;
            }
            w->jacobian[j * COMPONENTS + i] = (i == j) - slope.at[0] / growth_limit;
        }
    }
    w->report.factorisations++;
    w->effort += (double)UNKNOWNS * UNKNOWNS * UNKNOWNS / 16;
    w->factored_length = h;
    w->at.stiffness = fastest_rate(w);
    w->at.has_factors = factor_matrix(w->jacobian, w->pivots, COMPONENTS) > 0
                        && factor_matrix(w->newton, w->pivots, UNKNOWNS) != 0;
    return w->at.has_factors;
}

/* The unknown is f, not u: recomputing f from u would multiply u's rounding by the stiffness. */
static outcome newton(solver *w, double h) {
    double before = HUGE_VAL;
    int is_stale = !w->at.has_factors || w->factored_length != h, factored = 0;
    guess(w);
    for (int turn = 1; turn <= NEWTON_LIMIT; turn++) {
        if (is_stale && (++factored > 6 || !factor_newton(w, h))) break;
        evaluate_rates(w, w->change);
        for (int i = 0; i < COMPONENTS; i++)
            for (int b = 0; b < SPAN; b++) w->change[i].v[b] -= w->f[i].v[b];
        back_substitute(w->newton, w->pivots, UNKNOWNS, (double *)(void *)w->change);
        for (int i = 0; i < COMPONENTS; i++)
            for (int b = 0; b < SPAN; b++) w->f[i].v[b] += w->change[i].v[b];
        const double moved = integrate(w);
        w->effort += (double)UNKNOWNS * UNKNOWNS / 4;
        if (moved <= 1 && (is_stale || turn > 1)) return SOLVED;
        if (moved <= 1 / CONVERGED && turn > 3 && moved >= 0.5 * before && factored) return SOLVED;
        if (!is_defined(w)) {
            w->at.has_factors = 0;
            return UNDEFINED;
        }
        is_stale = moved > 0.2 * before && moved > 1 / CONVERGED;
        before = moved;
    }
    w->at.has_factors = 0;
    return STALLED;
}

/* Newton's method is tried once iteration has laboured for about what Newton's matrix costs, or
 * when shorter pieces do not help. It is kept while its pieces are too long for iteration, and each
 * needless trial doubles the wait for the next. */
static outcome collocate(solver *w, double h, int *turns) {
    progress *at = &w->at;
    *turns = 0;
    if (at->is_stiff) {
        const outcome result = newton(w, h);
        const double ease = at->stiffness / (0.3 + 0.7 * w->lowest_order);
        const int has_grown = h > at->last_length;
        at->easy_pieces = ease < 1 ? at->easy_pieces + (!has_grown || ease < 0.1) : 0;
        if (ease > 2) at->needless_trials = 0;
        if (result == SOLVED && at->easy_pieces >= 3) {
            at->needless_trials += at->needless_trials < 8;
            at->is_stiff = at->labour = 0;
        }
        return result;
    }
    const outcome result = picard(w, turns);
    w->effort += 100. * COMPONENTS * *turns;
    at->labour += result == STALLED ? 8 : *turns >= 8;
    if (at->labour >> at->needless_trials > 48 + 2 * COMPONENTS * COMPONENTS
        || (result != SOLVED && at->setbacks >= 4)) {
        at->is_stiff = 1;
        at->easy_pieces = at->has_factors = 0;
    }
    return result;
}
