/* ---- The past of a solve: its window of modes, before and after each piece ---- */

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
        if (at->lowest_mode != foot || !at->modes)
            raise_to_orders(w, w->mode_scale, ladder(at->lowest_mode), 1);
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
    if (has_past && is_on_ladder)
        decay = w->on_ladder.decay + (at->lowest_mode + rung - LOWEST_RUNG);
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
        remember(w->mode[i], &w->f_legendre[i], h, is_on_ladder ? &w->on_ladder : &w->off_ladder,
                 from, count);
        w->last_f_legendre[i] = w->f_legendre[i];
    }
    at->modes = count;
}
