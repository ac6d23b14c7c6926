/* ---- The series' public functions ---- */

static int options_are_valid(const model_series_options *options) {
    if (!options || options->order < 0 || !(options->tolerance >= 0)) return 0;
    for (int i = 0; i < MODEL_STATES; i++)
        if (!isfinite(options->hbar[i]) || !(options->operator_order[i] >= 0)) return 0;
    switch (options->method) {
    case MODEL_METHOD_HAM: return 1;
    case MODEL_METHOD_DTM: return IS_STANDARD;
    case MODEL_METHOD_VIM: return IS_STANDARD && DEGREE >= 0;
    }
    return 0;
}

static model_status check_call(series *w, const model_series_options *options) {
    if (!w || !options_are_valid(options)) return MODEL_BAD_ARGUMENT;
    w->obstacle = NO_RECURRENCE;
    return *w->obstacle ? MODEL_CANNOT_EXPAND : MODEL_OK;
}

static model_status run(series *w, const model_series_options *options, const double *params,
                        const model_batch *batch, int what, const double *t, size_t count,
                        double *y) {
    const size_t sets = batch ? batch->sets : 1;
    const size_t stride = batch && batch->stride ? batch->stride : count;
    model_status verdict = check_call(w, options);
    timetable times;
    if (verdict != MODEL_OK) return verdict;
    if (stride < count || (count && sets && (!t || !y))) return MODEL_BAD_ARGUMENT;
    if (!survey(&times, t, count)) return MODEL_BAD_TIME;
    for (size_t first = 0, taken; first < sets; first += taken) {
        taken = sets - first;
        const model_status status = prepare(w, options, params, batch, first, &taken);
        if (status != MODEL_OK) return status;
        if (what != VALUES) pack_slopes(w, what);
        if (count) tabulate(w, what, &times, taken, y + first * MODEL_STATES * stride, stride);
        const int is_checked = what != CAPUTO && options->tolerance > 0;
        const vec doubt = is_checked ? estimate_doubt(w, &times, options->tolerance) : splat(0);
        if (any(WHERE(doubt > 1.0))) verdict = MODEL_UNTRUSTED;
        if (batch && batch->doubt) vec_store_some(batch->doubt + first, doubt, taken);
    }
    return verdict;
}

MODEL_API model_status model_series_default_options(model_series_options *options) {
    if (!options) return MODEL_BAD_ARGUMENT;
    options->order = DEFAULT_ORDER;
    options->method = DEFAULT_METHOD;
    options->tolerance = 1e-4;
    for (int i = 0; i < MODEL_STATES; i++) {
        options->hbar[i] = -1;
        options->operator_order[i] = DEFAULT_OPERATOR[i];
    }
    return MODEL_OK;
}

MODEL_API size_t model_series_size(const model_series_options *options) {
    if (!options_are_valid(options)) return 0;
    const int levels = count_levels(options->order, options->method);
    if (levels > LEVEL_LIMIT) return 0;
    int operators = 0, is_literal = !IS_STANDARD;
    for (int i = 0; i < MODEL_STATES; i++) {
        const double v = options->operator_order[i];
        operators += v > 0 && (!i || v != options->operator_order[i - 1]);
        is_literal |= v > 0 || options->hbar[i] != options->hbar[0];
    }
    /* n generators make at most C(levels + n, n) terms of each one at level 0. */
    double steps = DISTINCT_ORDERS, terms = TIME_POWERS + 1;
    if (operators || !IS_STANDARD) steps += 1 + operators * (1.0 + DISTINCT_ORDERS);
    steps = (steps + is_literal) * AUXILIARY_TERMS * (TIME_POWERS + 1) + !IS_STANDARD;
    for (int m = 1; m <= levels && terms < TERM_LIMIT; m++) terms = terms * (steps + m) / m;
    if (IS_ENDLESS || terms > TERM_LIMIT) terms = TERM_LIMIT;
    const double bytes = lay_out(NULL, (size_t)ceil(terms), levels, is_literal);
    return (bytes < (double)BYTE_LIMIT ? (size_t)bytes : BYTE_LIMIT) + ALIGNMENT;
}

MODEL_API model_series_work *model_series_init(void *memory, size_t size) {
    if (!memory || size < sizeof(series) + sizeof(term) + ALIGNMENT) return NULL;
    if (!arithmetic_is_sound()) return NULL;
    series *w = (series *)(void *)aligned(memory);
    memset(w, 0, sizeof *w);
    w->size = size - ALIGNMENT;
    w->obstacle = "";
    w->now.c = w->c;
    w->now.timed = w->timed;
    return w;
}

MODEL_API model_status model_series_values(model_series_work *work,
                                           const model_series_options *options,
                                           const double *params, const model_batch *batch,
                                           const double *t, size_t times, double *y) {
    return run(work, options, params, batch, VALUES, t, times, y);
}

MODEL_API model_status model_series_derivative(model_series_work *work,
                                               const model_series_options *options,
                                               const double *params, const model_batch *batch,
                                               int n, const double *t, size_t times, double *y) {
    return n < 0 || n > 20 ? MODEL_BAD_ARGUMENT : run(work, options, params, batch, n, t, times, y);
}

MODEL_API model_status model_series_residual(model_series_work *work,
                                             const model_series_options *options,
                                             const double *params, const model_batch *batch,
                                             const double *t, size_t times, double *y) {
    return run(work, options, params, batch, CAPUTO, t, times, y);
}

MODEL_API model_status model_series_squared_residual(model_series_work *work,
                                                     const model_series_options *options,
                                                     const double *params, const model_batch *batch,
                                                     double start, double end, double *integral) {
    const size_t sets = batch ? batch->sets : 1;
    model_status status = integral ? check_call(work, options) : MODEL_BAD_ARGUMENT;
    if (status == MODEL_OK && !(start >= 0 && start < end && end <= DBL_MAX))
        status = MODEL_BAD_TIME;
    for (size_t first = 0, taken; status == MODEL_OK && first < sets; first += taken) {
        taken = sets - first;
        status = prepare(work, options, params, batch, first, &taken);
        if (status != MODEL_OK) break;
        pack_slopes(work, CAPUTO);
        integrate_square(work, start, end, taken, integral + first * MODEL_STATES);
    }
    return status;
}

MODEL_API const char *model_series_obstacle(const model_series_work *work) {
    return work ? work->obstacle : "";
}
