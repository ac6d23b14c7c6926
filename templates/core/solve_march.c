/* ---- Marching from piece to piece, with the error under control ---- */

#define SHORTEST 1e-150

INLINE double end_time(const solver *w) { return w->t[w->times - 1]; }

static double largest_rate(const solver *w) {
    double top = 0;
    for (int i = 0; i < COMPONENTS; i++) top = larger(top, fabs(w->f_start[i]));
    return top;
}

/* Begins at 0 or at a switch, where the solution goes like t^a and the pieces start short. */
static void start_segment(solver *w, double origin) {
    progress *at = &w->at;
    nodal t;
    at->origin = origin;
    at->offset = at->carry = 0;
    at->stop = end_time(w);
    at->pending = -1;
    at->setbacks = at->has_factors = 0;
    fill(&t, origin);
    for (int i = 0; i < COMPONENTS; i++) fill(&w->u[i], w->u_start[i]);
    set_times(w, &t);
    evaluate_rates(w, w->f);
    if (at->next == w->times) return;

    double rate = 0; /* relative, and so in units of time^-a */
    for (int i = 0; i < COMPONENTS; i++) {
        const double own = fabs(w->f[i].at[0]) / (fabs(w->u_start[i]) + w->options.atol);
        if (fabs(w->u_start[i]) > 1e3 * w->options.atol && own > rate && own <= DBL_MAX) rate = own;
    }
    const double a = w->lowest_order, span = 2 * log2(at->stop - origin);
    at->rung = smaller(span, rate > 0 ? 1 - 2 * log2(rate) / a : span - 6);
    if (!has_memory(w)) return;
    const double wanted = 2 * log2(w->t[at->next] - origin);
    at->rung += log2(smaller(1, 1e3 * larger(w->options.rtol, 1e-14))) / a;
    at->rung = larger(smaller(at->rung, wanted - 2), wanted - 60);
}

static void reject_piece(solver *w, double rung, outcome result, double error) {
    progress *at = &w->at;
    const int is_first = at->offset == 0;
    double drop = 2 + 2 * is_first * at->setbacks;
    if (result == SOLVED && error <= DBL_MAX) {
        /* The error goes as h^16 where f is smooth, and as a low power at a singular point. */
        double power = is_first && has_memory(w) ? 1 + w->lowest_order : 12;
        if (at->setbacks && at->last_outcome == SOLVED)
            power = smaller(
                12, larger(0.5, 2 * log2(at->failed_error / error) / (at->failed_rung - rung)));
        drop = smaller(2 * log2(4 * error) / power, is_first ? 60 : 6);
    }
    at->rung = rung - larger(drop, 0.3);
    at->failed_rung = rung;
    at->failed_error = error;
    at->last_outcome = result;
    at->setbacks++;
    w->report.rejected++;
}

/* Why the pieces have shrunk to nothing. */
static model_status explain_failure(solver *w) {
    double size = 0;
    int fastest = 0, undefined = -1;
    for (int i = 0; i < COMPONENTS; i++) {
        size = larger(size, fabs(w->u_start[i]));
        if (fabs(w->f_start[i]) > fabs(w->f_start[fastest])) fastest = i;
        if (undefined < 0 && !(largest(&w->f[i]) <= DBL_MAX)) undefined = i;
    }
    if (size > 1e290 || (w->report.pieces && largest_rate(w) > 16 * w->at.calm_rate)) {
        w->report.state = COMPONENT[fastest].state;
        return MODEL_BLOW_UP;
    }
    if (w->at.last_outcome != UNDEFINED) return MODEL_UNREACHABLE_TOLERANCE;
    w->report.state = COMPONENT[undefined < 0 ? fastest : undefined].state;
    return MODEL_NOT_FINITE;
}

/* Writes the wanted times that the piece covers, and moves to its end. */
static void accept_piece(solver *w, double h, double end, double *y) {
    progress *at = &w->at;
    if (w->options.pieces && w->report.pieces < w->options.capacity)
        w->options.pieces[w->report.pieces] = w->piece;
    w->report.pieces++;
    at->next = interpolate(&w->piece, end, w->t, at->next, w->times, y, w->stride);
    for (int i = 0; i < COMPONENTS; i++) {
        w->u_start[i] = w->u[i].at[NODES - 1];
        w->f_start[i] = w->f[i].at[NODES - 1];
    }
    at->last_length = h;
    const double added = h + at->carry, offset = at->offset + added;
    at->carry = added - (offset - at->offset);
    at->offset = offset;
    if (h >= at->offset / 4096) at->calm_rate = largest_rate(w);
}

/* At a stop: the end, or a switch. */
static model_status arrive(solver *w, int must_throw) {
    const int k = w->at.pending;
    if (k < 0 || (!must_throw && !has_reached(w, k))) {
        w->at.stop = end_time(w);
        w->at.pending = -1;
        return MODEL_OK;
    }
    const model_status status = throw_switch(w, k);
    start_segment(w, larger(w->at.stop, w->at.origin));
    return status;
}

/* The next piece. Its length is on the ladder unless it is the last before a stop. */
typedef struct {
    double rung, length, end;
    int is_last;
} trial;

static trial choose_piece(const solver *w, double left, double shortest) {
    const progress *at = &w->at;
    trial next = {at->rung, left, at->stop, 1};
    /* A feature of f in t that no node falls on would go unseen, so pieces are not too long. */
    if (HAS_TIME) next.rung = smaller(next.rung, 2 * log2(end_time(w)) - 10);
    if (!at->setbacks) next.rung = larger(next.rung, 2 * log2(shortest) + 4);
    if (has_memory(w) || at->is_stiff) next.rung = floor(next.rung);
    const double h = has_memory(w) ? ladder((int)next.rung) : exp2(next.rung / 2);
    if (h * (at->setbacks ? 1 : 1.1) >= left) {
        next.rung = 2 * log2(left);
        return next;
    }
    next.length = h;
    next.end = smaller(at->origin + (at->offset + (h + at->carry)), at->stop);
    next.is_last = 0;
    return next;
}

/* After a piece with this error, that took so many turns of iteration. */
static void lengthen(solver *w, trial piece, double error, int turns) {
    progress *at = &w->at;
    double rise = -2 * log2(4 * error + 1e-30) / 14;
    /* Near the singular start, the same error allows a length in proportion to the distance. */
    if (has_memory(w) && at->offset < 3 * piece.length)
        rise += 1.6 * log2(1 + piece.length / larger(at->offset, piece.length));
    rise = smaller(rise, at->setbacks && at->offset > 0 ? 0 : 4);
    if (turns > PICARD_LIMIT / 2) {
        if (rise > 2) at->labour += 6; /* stiffness sets the length, not the error */
        rise = smaller(rise, turns > PICARD_LIMIT * 2 / 3 ? -1 : 0.3);
    }
    /* On the ladder, rises of less than a rung add up, and a slight fall is no step down. */
    if (rise > 0.3) rise += smaller(larger(at->rung - piece.rung, 0), 1);
    else if (piece.rung == floor(piece.rung)) rise += 0.3;
    if (!piece.is_last) at->rung = piece.rung + rise;
    at->setbacks = 0;
}

/* A stop so near that no piece fits before it. */
static model_status skip_to_stop(solver *w, double left, double *y) {
    progress *at = &w->at;
    const int is_first_and_last = at->pending < 0 && at->offset == 0 && left > 0;
    if (is_first_and_last && pow(left, w->lowest_order) > 1e-14) return MODEL_UNREACHABLE_TOLERANCE;
    for (; at->next < w->times && w->t[at->next] <= at->stop; at->next++)
        for (int i = 0; i < MODEL_STATES; i++) y[i * w->stride + at->next] = w->u_start[i];
    return arrive(w, 1);
}

/* Tries one piece. */
static model_status step_forward(solver *w, double *y) {
    progress *at = &w->at;
    const double left = (at->stop - at->origin) - at->offset - at->carry, now = time_now(w);
    const double shortest = larger(larger(0x1p-48 * at->offset, 0x1p-90 * now), SHORTEST);
    if (left < shortest) return skip_to_stop(w, left, y);
    const trial piece = choose_piece(w, left, shortest);
    const double h = piece.length;
    const int rung = (int)floor(piece.rung);
    const int modes = h < shortest ? -1 : recall_past(w, h, rung, !piece.is_last);
    if (modes < 0) return explain_failure(w);

    nodal t;
    for (int b = 0; b < SPAN; b++) t.v[b] = at->origin + (at->offset + h * w->rule.node.v[b]);
    t.at[NODES - 1] = piece.end;
    set_times(w, &t);
    raise_to_orders(w, w->gain, h, 0);
    w->piece.origin = at->origin;
    w->piece.offset = at->offset;
    w->piece.length = h;

    int turns;
    outcome result = collocate(w, h, &turns);
    const double error = result == SOLVED ? judge_piece(w, &t) : 0;
    if (error < 0) return MODEL_UNREACHABLE_TOLERANCE;
    if (SWITCHES > 0 && result == SOLVED && error <= 1 && !record_levels(w)) {
        const int is_singular = has_memory(w) && at->offset == 0; /* shortening would not help */
        if (!is_singular && h > 1e-6 * now) result = STALLED;
    }
    if (result != SOLVED || !(error <= 1)) {
        reject_piece(w, piece.rung, result, error);
        return MODEL_OK;
    }
    if (SWITCHES > 0 && find_switch(w, &t, piece.end)) {
        w->report.rejected++;
        return MODEL_OK;
    }
    lengthen(w, piece, error, turns);
    accept_piece(w, h, piece.end, y);
    if (has_memory(w) && at->next < w->times) remember_piece(w, h, rung, !piece.is_last, modes);
    return piece.end == at->stop ? arrive(w, 0) : MODEL_OK;
}
