/* ---- Marching from piece to piece, with the error under control ---- */

#define SHORTEST 1e-150

INLINE double time_now(const solver *w) { return w->at.origin + w->at.offset; }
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

/* Brings the window of modes to a piece of length h, and sums the past at its nodes.
 * Returns the number of modes that matter to it. */
static int recall_past(solver *w, double h, int rung, int is_on_ladder) {
    progress *at = &w->at;
    int count = 0;
    if (has_memory(w)) {
        const int foot = at->lowest_mode;
        int binary_exponent;
        frexp(time_now(w) + h, &binary_exponent);
        if (!at->modes) at->lowest_mode = SLOW_RUNG - 2 * binary_exponent;
        for (; at->lowest_mode + 2 * binary_exponent > SLOW_RUNG; at->lowest_mode -= GROUP) {
            at->modes = at->modes + GROUP < MODES ? at->modes + GROUP : MODES;
            for (int i = 0; i < COMPONENTS; i++)
                if (w->order[i] < 1) slide_modes(w->mode[i], at->modes - GROUP);
        }
        if (at->lowest_mode != foot || !at->modes) raise_to_orders(w, w->mode_scale, ladder(at->lowest_mode), 1);
        count = (FAST_RUNG - at->lowest_mode - rung + GROUP) / GROUP * GROUP;
        if (count > MODES) return -1;
    }
    const int has_past = at->modes > 0;
    for (; has_past && at->modes < count; at->modes++) {
        double moment[NODES];
        find_moments(moment, ladder(at->lowest_mode + at->modes) * at->last_length);
        for (int i = 0; i < COMPONENTS; i++) {
            double sum = 0;
            for (int j = 0; j < NODES; j++) sum += moment[j] * w->last_f_legendre[i].at[j];
            w->mode[i][at->modes] = at->last_length * sum;
        }
    }
    const nodal *decay = w->off_ladder.decay;
    if (has_past && is_on_ladder) decay = w->on_ladder.decay + (at->lowest_mode + rung - LOWEST_RUNG);
    else if (has_past) tabulate_decay(&w->off_ladder, &w->rule, ladder(at->lowest_mode) * h, count);
    for (int i = 0; i < COMPONENTS; i++) {
        kernel *k = w->kernel_of[i];
        if (k->order == 1 || !has_past) {
            fill(&w->past[i], w->u_start[i]);
            continue;
        }
        if (k->weights < count) extend_weights(k, count);
        recall(&w->past[i], w->initial[i], w->mode_scale[i], k->weight, w->mode[i], decay, count);
    }
    return count;
}

static void remember_piece(solver *w, double h, int rung, int is_on_ladder, int count) {
    progress *at = &w->at;
    const int from = is_on_ladder ? at->lowest_mode + rung - LOWEST_RUNG : 0;
    if (!is_on_ladder) tabulate_moments(&w->off_ladder, ladder(at->lowest_mode) * h, count);
    for (int i = 0; i < COMPONENTS; i++) {
        if (w->order[i] == 1) continue;
        if (!at->modes) memset(w->mode[i], 0, (size_t)count * sizeof(double));
        remember(w->mode[i], &w->f_legendre[i], h, is_on_ladder ? &w->on_ladder : &w->off_ladder, from, count);
        w->last_f_legendre[i] = w->f_legendre[i];
    }
    at->modes = count;
}

static void reject_piece(solver *w, double rung, outcome result, double error) {
    progress *at = &w->at;
    const int is_first = at->offset == 0;
    double drop = 2 + 2 * is_first * at->setbacks;
    if (result == SOLVED && error <= DBL_MAX) {
        /* The error goes as h^16 where f is smooth, and as a low power at a singular point. */
        double power = is_first && has_memory(w) ? 1 + w->lowest_order : 12;
        if (at->setbacks && at->last_outcome == SOLVED)
            power = smaller(12, larger(0.5, 2 * log2(at->failed_error / error) / (at->failed_rung - rung)));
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
    if (w->options.pieces && w->report.pieces < w->options.capacity) w->options.pieces[w->report.pieces] = w->piece;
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

/* Tries one piece. */
static model_status step_forward(solver *w, double *y) {
    progress *at = &w->at;
    const double left = (at->stop - at->origin) - at->offset - at->carry, now = time_now(w);
    const double shortest = larger(larger(0x1p-48 * at->offset, 0x1p-90 * now), SHORTEST);
    if (left < shortest) {
        for (; at->next < w->times && w->t[at->next] <= at->stop; at->next++)
            for (int i = 0; i < MODEL_STATES; i++) y[i * w->stride + at->next] = w->u_start[i];
        return arrive(w, 1);
    }

    /* A feature of f in t that no node falls on would go unseen, so pieces are not too long. */
    double rung = HAS_TIME ? smaller(at->rung, 2 * log2(end_time(w)) - 10) : at->rung;
    if (!at->setbacks) rung = larger(rung, 2 * log2(shortest) + 4);
    if (has_memory(w) || at->is_stiff) rung = floor(rung);
    double h = has_memory(w) ? ladder((int)rung) : exp2(rung / 2);
    if (h < shortest) return explain_failure(w);
    const int is_last = h * (at->setbacks ? 1 : 1.1) >= left;
    if (is_last) h = left, rung = 2 * log2(h);
    const double end = is_last ? at->stop : smaller(at->origin + (at->offset + (h + at->carry)), at->stop);

    nodal t;
    for (int b = 0; b < SPAN; b++) t.v[b] = at->origin + (at->offset + h * w->rule.node.v[b]);
    t.at[NODES - 1] = end;
    set_times(w, &t);
    raise_to_orders(w, w->gain, h, 0);
    const int modes = recall_past(w, h, (int)floor(rung), !is_last);
    if (modes < 0) return explain_failure(w);
    w->piece.origin = at->origin;
    w->piece.offset = at->offset;
    w->piece.length = h;

    int turns;
    outcome result = collocate(w, h, &turns);
    const double error = result == SOLVED ? judge_piece(w, &t) : 0;
    if (error < 0) return MODEL_UNREACHABLE_TOLERANCE;
    if (SWITCHES > 0 && result == SOLVED && error <= 1 && !record_levels(w) && at->offset > 0 && h > 1e-6 * now)
        result = STALLED;
    if (result != SOLVED || !(error <= 1)) {
        reject_piece(w, rung, result, error);
        return MODEL_OK;
    }
    if (SWITCHES > 0 && find_switch(w, &t, end)) {
        w->report.rejected++;
        return MODEL_OK;
    }

    /* Near the singular start, the same error allows a length in proportion to the distance. */
    const double grading = has_memory(w) && at->offset < 3 * h ? 2 * log2(1 + h / larger(at->offset, h)) : 0;
    double rise = smaller(-2 * log2(4 * error + 1e-30) / 14 + 0.8 * grading, 4);
    if (at->setbacks && at->offset > 0) rise = smaller(rise, 0);
    if (turns > PICARD_LIMIT / 2 && rise > 2) at->labour += 6; /* stiffness sets the length */
    if (turns > PICARD_LIMIT / 2) rise = smaller(rise, turns > PICARD_LIMIT * 2 / 3 ? -1 : 0.3);
    /* On the ladder, rises of less than a rung add up. */
    if (!is_last) at->rung = rung + rise + (rise > 0.3 ? smaller(larger(at->rung - rung, 0), 1) : 0.3 * (rung == floor(rung)));
    at->setbacks = 0;
    accept_piece(w, h, end, y);
    if (has_memory(w) && at->next < w->times) remember_piece(w, h, (int)floor(rung), !is_last, modes);
    return end == at->stop ? arrive(w, 0) : MODEL_OK;
}
