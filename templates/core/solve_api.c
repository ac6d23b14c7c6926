/* ---- The solver's public functions ---- */

#define PAUSE_EFFORT 1e8 /* about so many vector operations between pauses */

static model_status start_set(solver *w, double *y) {
    const model_solve_report nothing_yet = {MODEL_OK, 0, 0, 0, 0, 0, 0};
    w->report = nothing_yet;
    memset(&w->at, 0, sizeof w->at);
    const int is_new = bind_parameters(w->c, w->params, w->batch, w->set, 1, w->has_constants);
    const model_status status = is_new ? check_constants(w->c) : MODEL_OK;
    w->has_constants = status == MODEL_OK;
    if (status != MODEL_OK) return status;
    if (is_new) assign_kernels(w);
    for (int j = 0; j < COMPONENTS; j++) {
        w->initial[j] = w->u_start[j] = w->is_used[j] ? LANE(w->c[COMPONENT[j].initial], 0) : 0;
        w->f_start[j] = 0;
    }
    for (; w->at.next < w->times && w->t[w->at.next] == 0; w->at.next++)
        for (int i = 0; i < MODEL_STATES; i++) y[i * w->stride + w->at.next] = w->initial[i];
    if (w->at.next == w->times) return MODEL_OK;

    for (int b = 0; b < SPAN; b++) w->now[b].side = NULL;
    start_segment(w, 0);
    for (int b = 0; b < SPAN; b++) w->now[b].side = w->side;
    for (int k = 0; k < SWITCHES; k++) {
        w->side[k] = LANE(w->now[0].level[k], 0) >= 0;
        w->threshold[k] = w->level_size[k] = 0;
    }
    return MODEL_OK;
}

static void finish_set(solver *w, model_status status, double *y) {
    for (size_t j = w->at.next; j < w->times; j++)
        for (int i = 0; i < MODEL_STATES; i++) y[i * w->stride + j] = (double)NAN;
    w->report.status = status;
    w->report.time = status == MODEL_OK && w->times ? end_time(w) : time_now(w);
    if (status == MODEL_OK) w->report.state = 0;
    if (w->reports) w->reports[w->set] = w->report;
    if (w->verdict == MODEL_OK) w->verdict = status;
}

static model_status march(solver *w) {
    w->effort = 0;
    w->is_paused = 0;
    for (; w->set < w->sets; w->set++) {
        double *y = w->times ? w->y + w->set * MODEL_STATES * w->stride : NULL;
        model_status status = w->is_marching ? MODEL_OK : start_set(w, y);
        w->is_marching = 1;
        while (status == MODEL_OK && w->at.next < w->times) {
            w->is_paused = w->options.may_pause && w->effort > PAUSE_EFFORT;
            if (w->is_paused) return MODEL_PAUSED;
            const size_t limit = w->options.max_pieces,
                         tried = w->report.pieces + w->report.rejected;
            status = limit && tried >= limit ? MODEL_TOO_MANY_PIECES : step_forward(w, y);
            w->effort += 1000. * COMPONENTS;
        }
        finish_set(w, status, y);
        w->is_marching = 0;
    }
    return w->verdict;
}

static model_status check_times(const double *t, size_t times) {
    int is_valid = 1, is_sorted = 1;
    for (size_t j = 1; j < times; j++) is_sorted &= t[j - 1] <= t[j];
    if (is_sorted && (!times || (t[0] >= 0 && t[times - 1] <= DBL_MAX))) return MODEL_OK;
    for (size_t j = 0; j < times; j++) is_valid &= t[j] >= 0 && t[j] <= DBL_MAX;
    return is_valid ? MODEL_UNSORTED_TIMES : MODEL_BAD_TIME;
}

MODEL_API model_status model_solve_default_options(model_solve_options *options) {
    const model_solve_options defaults = {1e-10, 1e-12, 0, 0, NULL, 0};
    if (!options) return MODEL_BAD_ARGUMENT;
    *options = defaults;
    return MODEL_OK;
}

MODEL_API size_t model_solve_size(void) { return sizeof(solver) + ALIGNMENT; }

MODEL_API model_solve_work *model_solve_init(void *memory, size_t size) {
    if (!memory || size < model_solve_size()) return NULL;
    solver *w = (solver *)(void *)aligned(memory);
    memset(w, 0, offsetof(solver, jacobian));
    make_rule(&w->rule);
    tabulate_decay(&w->on_ladder, &w->rule, ladder(LOWEST_RUNG), RUNGS);
    tabulate_moments(&w->on_ladder, ladder(LOWEST_RUNG), RUNGS);
    return w;
}

MODEL_API model_status model_solve(model_solve_work *work, const model_solve_options *options,
                                   const double *params, const model_batch *batch, const double *t,
                                   size_t times, double *y, model_solve_report *reports) {
    solver *w = work;
    if (!w) return MODEL_BAD_ARGUMENT;
    if (options) w->options = *options;
    else model_solve_default_options(&w->options);
    w->params = params;
    w->batch = batch;
    w->t = t;
    w->times = times;
    w->y = y;
    w->reports = reports;
    w->sets = batch ? batch->sets : 1;
    w->stride = batch && batch->stride ? batch->stride : times;
    w->set = 0;
    w->verdict = MODEL_OK;
    w->is_marching = w->is_paused = 0;

    const double rtol = w->options.rtol, atol = w->options.atol;
    if (!(rtol >= 0 && rtol < 1 && atol >= 0 && atol <= DBL_MAX && rtol + atol > 0))
        return MODEL_BAD_ARGUMENT;
    if (w->stride < times || (times && (!t || (!y && w->sets)))) return MODEL_BAD_ARGUMENT;
    if (w->options.pieces && w->sets > 1) return MODEL_BAD_ARGUMENT;
    const model_status status = check_times(t, times);
    return status == MODEL_OK ? march(w) : status;
}

MODEL_API model_status model_solve_resume(model_solve_work *work) {
    return work && work->is_paused ? march(work) : MODEL_BAD_ARGUMENT;
}

MODEL_API model_status model_solve_interpolate(const model_solve_piece *pieces, size_t count,
                                               const double *t, size_t times, double *y) {
    if (times && (!pieces || !count || !t || !y)) return MODEL_BAD_ARGUMENT;
    model_status status = check_times(t, times);
    if (status != MODEL_OK) return status;
    for (size_t next = 0, n = 0; next < times; n++) {
        if (n == count) return MODEL_BAD_TIME;
        for (size_t past = count; past - n > 1;) { /* the last piece that starts before t[next] */
            const size_t middle = n + (past - n) / 2;
            if (t[next] - pieces[middle].origin > pieces[middle].offset) n = middle;
            else past = middle;
        }
        const model_solve_piece *piece = &pieces[n], *after = n + 1 < count ? piece + 1 : NULL;
        const double end = after
                               ? after->origin + after->offset
                               : (piece->origin + (piece->offset + piece->length)) * (1 + 0x1p-47);
        const size_t past = interpolate(piece, end, t, next, times, y, times);
        if (past > next && piece->is_rough) status = MODEL_UNTRUSTED;
        next = past;
    }
    return status;
}
