/* ---- The error of a piece, as a multiple of the tolerance ---- */

#define LENIENCY 256 /* how far ahead the next wanted time must lie for a piece to be rough */

INLINE double allowed_error(const solver *w, int i, double size) {
    return w->options.atol + w->options.rtol * size + 4 * noise(w, i, size);
}

/* What f's polynomial leaves out, and so what later times inherit. */
static double error_of_rate(solver *w, int i) {
    nodal *legendre = &w->f_legendre[i];
    transform(legendre, w->rule.to_legendre, &w->f[i]);
    double error = tail(legendre);
    /* A kink before the first node shows only against f at the end of the last piece. */
    if (HAS_KINKS && w->at.offset > 0) error += 0.2 * fabs(at_start(legendre) - w->f_start[i]);
    return error * w->gain[i] * (0.2 - 0.18 * w->order[i]); /* J^a smooths it by about this much */
}

/* Keeps state i's polynomial, and returns what that leaves out between the nodes. */
static double error_of_state(solver *w, int i) {
    nodal change, legendre; /* the change from the start, which keeps a large state's digits */
    for (int b = 0; b < SPAN; b++) change.v[b] = w->u[i].v[b] - w->u_start[i];
    transform(&legendre, w->rule.to_legendre, &change);
    const double error = larger(0.25 * tail(&legendre), fabs(at_start(&legendre)));
    legendre.at[0] += w->u_start[i];
    memcpy(w->piece.legendre[i], legendre.at, sizeof legendre.at);
    return error;
}

/* Returns -1 if rounding alone passes the tolerance.
 *
 * An error in f on [t, t + h] has faded by (h/d)^(1-a) at a distance d. So a piece at the start of
 * a segment, long before the next wanted time, need not be right point by point. For small orders
 * it could not be: t^a is not smooth on any piece that a double can hold. */
static double judge_piece(solver *w, const nodal *t) {
    const progress *at = &w->at;
    const double h = w->piece.length, wanted = w->t[at->next];
    const double done = h < 1e-9 * at->offset ? h : at->offset + h;
    const double nearness = has_memory(w) ? LENIENCY * done / (wanted - at->origin) : 1;
    const int is_wanted = wanted <= t->at[NODES - 1];
    const int is_rough = !is_wanted && has_memory(w) && (nearness < 1 || at->offset == 0);
    int before_wanted = -1; /* the last node that is */
    double worst = 0;
    while (before_wanted + 1 < NODES && t->at[before_wanted + 1] <= wanted) before_wanted++;
    if (nearness < 1) raise_to_orders(w, w->influence, nearness, 1);
    w->piece.is_rough = is_rough;
    for (int i = 0; i < COMPONENTS; i++) {
        const double size = size_of(w, i), start = fabs(w->u_start[i]);
        double error = 0;
        if (w->options.atol + w->options.rtol * size < 2e-14 * size) {
            w->report.state = COMPONENT[i].state;
            return -1;
        }
        if (w->order[i] < 1 || i >= MODEL_STATES || is_rough || HAS_KINKS)
            error = error_of_rate(w, i) * (nearness < 1 ? w->influence[i] : 1)
                    / allowed_error(w, i, size);
        if (i < MODEL_STATES && (!is_rough || SWITCHES > 0)) {
            /* A state may change by decades within a piece. Wanted values get their own digits. */
            const double between = error_of_state(w, i) + DBL_EPSILON * size;
            const double front =
                larger(start, before_wanted < 0 ? 0 : fabs(w->u[i].at[before_wanted]));
            const double local = is_wanted ? smaller(front, end_size(w, i)) : size;
            if (!is_rough) error = larger(error, between / allowed_error(w, i, local));
            if (between > 16 * allowed_error(w, i, smaller(start, end_size(w, i))))
                w->piece.is_rough = 1;
        }
        if (!(error <= worst)) {
            worst = error;
            w->report.state = COMPONENT[i].state;
        }
    }
    return worst;
}
