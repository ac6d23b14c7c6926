/* ---- Switches ----
 * Every step() is held at one side for a whole piece, so f stays smooth. Its argument is watched,
 * and where it changes sign the piece is done again, ending on the first double that is across. */

INLINE int is_across(const solver *w, int k, double level) {
    return (level >= w->threshold[k]) != (w->side[k] != 0);
}

/* Switch k's argument at the given times in the piece just solved. */
static void probe(solver *w, int k, const nodal *t, nodal *level) {
    const model_solve_piece *piece = &w->piece;
    set_times(w, t);
    for (int b = 0; b < SPAN; b++) {
        vec p[NODES];
        legendre_basis(p, ((t->v[b] - piece->origin) - piece->offset) / piece->length);
        for (int i = 0; i < MODEL_STATES; i++)
            w->spare[i].v[b] = legendre_sum(piece->legendre[i], p);
        rates(w->c, &w->now[b], &w->spare[0].v[b], &w->change[0].v[b], SPAN);
        level->v[b] = w->now[b].level[k];
    }
}

/* Whether the argument is nearest to 0 at sample n, and so near that it may cross beside it. */
static int has_dipped(const solver *w, int k, const nodal *level, int n) {
    const double gap = fabs(level->at[n]);
    if (n == 0 && w->at.offset == 0) return 0; /* it may just have crossed */
    if (n > 0 && gap >= fabs(level->at[n - 1])) return 0;
    if (n + 1 < NODES && (gap > fabs(level->at[n + 1]) || is_across(w, k, level->at[n + 1])))
        return 0;
    return 2 * gap < largest(level);
}

/* The first time after `from` at which switch k is across, given its argument at the times t; or
 * HUGE_VAL. Looks closer where it crosses, and where it dips near enough to cross unseen. */
static double first_crossing(solver *w, int k, double from, const nodal *t, const nodal *level,
                             int depth) {
    for (int n = 0; n < NODES; n++) {
        const int has_crossed = is_across(w, k, level->at[n]);
        if (!has_crossed && (depth >= 6 || !has_dipped(w, k, level, n))) continue;
        const double low = n ? t->at[n - 1] : from;
        const double high = t->at[has_crossed || n + 1 == NODES ? n : n + 1];
        double found = HUGE_VAL;
        if (depth < 16 && nextafter(low, high) < high) {
            nodal closer, closer_level;
            for (int m = 0; m < NODES; m++)
                closer.at[m] = high - (high - low) * (NODES - 1 - m) / NODES;
            probe(w, k, &closer, &closer_level);
            found = first_crossing(w, k, low, &closer, &closer_level, depth + 1);
        }
        if (has_crossed || found < HUGE_VAL) return smaller(found, high);
    }
    return HUGE_VAL;
}

/* Keeps the switches' arguments at the nodes. Returns 0 if one moves too fast to be watched. */
static int record_levels(solver *w) {
    int is_resolved = 1;
    for (int k = 0; k < SWITCHES; k++) {
        nodal legendre;
        for (int b = 0; b < SPAN; b++) w->level[k].v[b] = w->now[b].level[k];
        transform(&legendre, w->rule.to_legendre, &w->level[k]);
        const double size = largest(&w->level[k]);
        if (size <= DBL_MAX) w->level_size[k] = larger(w->level_size[k], size);
        if (tail(&legendre) > 1e-3 * size + 1e-6 * w->level_size[k]) is_resolved = 0;
    }
    return is_resolved;
}

/* An argument that depends on the states is known to the tolerance only. So that its error does
 * not throw a switch straight back, the threshold gives way until the argument is clear of it. */
INLINE double leeway(const solver *w, int k) {
    return larger(0.1 * w->options.rtol, 1e-12) * w->level_size[k];
}

static void settle_threshold(solver *w, int k) {
    for (int n = 0; n < NODES && w->threshold[k] != 0 && !is_across(w, k, w->level[k].at[n]); n++)
        if (fabs(w->level[k].at[n]) > 4 * leeway(w, k)) w->threshold[k] = w->at.flutters = 0;
}

/* Looks for a crossing before `end` in the piece just solved, and makes it the next stop. */
static int find_switch(solver *w, const nodal *t, double end) {
    const double start = w->at.origin + w->at.offset;
    int has_found = 0;
    for (int k = 0; k < SWITCHES; k++) {
        settle_threshold(w, k);
        const double crossing = first_crossing(w, k, start, t, &w->level[k], 0);
        /* A piece that already ends on this switch may find it a hair earlier. */
        const double slack = k == w->at.pending && end == w->at.stop ? 1e-11 * (end - start) : 0;
        if (crossing > w->at.stop || (crossing >= w->at.stop - slack && w->at.pending >= 0))
            continue;
        w->at.stop = crossing;
        w->at.pending = k;
        has_found = crossing < end;
    }
    return has_found;
}

INLINE int has_reached(const solver *w, int k) {
    const double level = w->level[k].at[NODES - 1];
    return is_across(w, k, level) || fabs(level - w->threshold[k]) <= leeway(w, k);
}

static model_status throw_switch(solver *w, int k) {
    const int was_unsettled = w->threshold[k] != 0;
    w->side[k] = w->side[k] == 0;
    w->threshold[k] = (w->side[k] != 0 ? -2 : 2) * (leeway(w, k) + DBL_MIN);
    w->at.flutters += was_unsettled;
    return w->at.flutters > 20 + 2 * SWITCHES ? MODEL_CHATTER : MODEL_OK;
}
