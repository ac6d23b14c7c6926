/* ---- The public functions ---- */

MODEL_API const char *model_status_text(model_status status) {
    return hamc_boundary_status_text((hamc_boundary_status)status);
}

MODEL_API const char *model_row_name(int row) {
    return row >= 0 && row < MODEL_ROWS ? NAMES_OF_ROWS[row] : NULL;
}

MODEL_API void model_default_params(double *params) {
    memcpy(params, DEFAULTS, (size_t)MODEL_PARAMS * sizeof *params);
}

MODEL_API size_t model_work_size(int order) { return hamc_boundary_size(&TABLE, order); }

MODEL_API model_work *model_work_init(int order, void *memory, size_t size) {
    return (model_work *)hamc_boundary_init(&TABLE, order, memory, size);
}

MODEL_API model_status model_solve(model_work *work, const double *params, double rtol,
                                   int continues, const double *t, size_t times, double *y,
                                   double *error) {
    const hamc_boundary_options options = {rtol == 0 ? 1e-10 : rtol, 0, 0, continues, DEFAULTS};
    hamc_boundary *w = (hamc_boundary *)work;
    const hamc_boundary_status status =
        hamc_boundary_solve(w, &options, params ? params : DEFAULTS, t, times, y, NULL);
    if (w && error) *error = hamc_boundary_last_report(w)->error;
    return (model_status)status;
}

MODEL_API model_status model_series(model_work *work, const double *params, int order,
                                    const double *hbar, int pade, const double *t, size_t times,
                                    double *y) {
    hamc_boundary *w = (hamc_boundary *)work;
    double usual[MODEL_STATES];
    for (int i = 0; i < MODEL_STATES; i++) usual[i] = -1;
    const hamc_boundary_status status =
        hamc_boundary_expand(w, params ? params : DEFAULTS, order, hbar ? hbar : usual);
    return (model_status)(is_answer(status) ? hamc_boundary_sum(w, pade, t, times, y) : status);
}
