/* ---- Derivatives by a parameter: the public functions ---- */

#define DERIVED_ROWS (MODEL_STATES + MODEL_OUTPUTS)

MODEL_API size_t model_derivative_size(size_t times) {
    const size_t doubles = 2 * DERIVED_ROWS * times + MODEL_PARAMS;
    return ALIGNMENT + doubles * sizeof(double) + hamc_slopes_size(DERIVED_ROWS, times) + hamc_tangents_size(&TABLE, 1);
}

/* The states, and after them the named outputs. */
static hamc_status solve_rows(model_solve_work *work, hamc_solve_options options,
                              const double *params, const double *t, size_t times, double *rows) {
    options.outputs = rows + MODEL_STATES * times;
    return hamc_solve(work->core, &options, params, NULL, t, times, rows, NULL);
}

MODEL_API model_status model_derivative(model_solve_work *work, const model_solve_options *options,
                                        const double *params, int by, const double *t, size_t times,
                                        void *memory, size_t size, double *dy, double *error) {
    if (!work || !memory || !dy || by < 0 || by >= MODEL_PARAMS) return MODEL_BAD_ARGUMENT;
    if (size < model_derivative_size(times)) return MODEL_SMALL_WORKSPACE;
    const size_t count = DERIVED_ROWS * times;
    double *centre = (double *)(void *)aligned(memory), *moved = centre + 2 * count, *values;
    void *rest = moved + MODEL_PARAMS;
    if (params) memcpy(moved, params, MODEL_PARAMS * sizeof *moved);
    else model_default_params(moved);
    if (!error) error = centre + count;

    hamc_solve_options all = {.max_step = work->max_step, .max_steps = options ? options->max_pieces : 0};
    int passes = 0;
    for (; passes < 2; passes++) { /* their steps differ, so their difference shows the error */
        all.tangents = hamc_tangents_ask(&TABLE, rest, &by, 1, times, passes ? dy : error);
        all.rtol = passes ? 1e-10 : 1e-8, all.checks = passes ? HAMC_CHECK_NEVER : HAMC_CHECK_IN_DOUBT;
        if (!all.tangents || solve_rows(work, all, moved, t, times, centre) != HAMC_OK) break;
    }
    if (passes == 2 && hamc_slopes_agree(rest, DERIVED_ROWS, times, centre, moved[by], dy, error))
        return MODEL_OK;

    /* An ordinary solve tells whether the solution itself can be trusted. */
    all.tangents = NULL, all.rtol = 1e-10, all.checks = HAMC_CHECK_ALWAYS;
    const hamc_status trust = solve_rows(work, all, moved, t, times, centre);
    if (trust > HAMC_UNTRUSTED) return (model_status)trust;
    all.rtol = options ? options->rtol : TIGHTEST, all.checks = HAMC_CHECK_NEVER;
    const hamc_status status = solve_rows(work, all, moved, t, times, centre);
    if (status != HAMC_OK) return (model_status)status;

    hamc_slopes *walk = hamc_slopes_start(rest, DERIVED_ROWS, times, centre, moved[by], all.rtol, dy, error);
    while ((values = hamc_slopes_next(walk, &moved[by])))
        if (solve_rows(work, all, moved, t, times, values) != HAMC_OK) values[0] = (double)NAN;
    return hamc_slopes_doubted(walk) < count ? MODEL_UNTRUSTED : (model_status)trust;
}
