/* ---- The public functions that serve both the series and the solver ---- */

/* At least hamc_scratch_size bytes. */
#define SCRATCH                                                                                    \
    (CONSTANTS + SPAN * (TIMED + DELAYED + 3 * COMPONENTS + MODEL_OUTPUTS) + 128 / LANES)

HAMC_API const hamc_model *hamc_table(void) { return &TABLE; }

MODEL_API const char *model_status_text(model_status status) {
    return hamc_status_text((hamc_status)status);
}

MODEL_API const char *model_state_name(int state) {
    return state >= 0 && state < MODEL_STATES ? EQUATION[state].name : NULL;
}

MODEL_API const char *model_param_name(int param) {
    return param >= 0 && param < MODEL_PARAMS ? PARAMETER_NAMES[param] : NULL;
}

MODEL_API model_status model_default_params(double *params) {
    if (!params) return MODEL_BAD_ARGUMENT;
    for (int p = 0; p < MODEL_PARAMS; p++) params[p] = DEFAULTS[p];
    return MODEL_OK;
}

MODEL_API model_status model_check_params(const double *params, double *orders) {
    vec scratch[SCRATCH];
    return (model_status)hamc_check_params(&TABLE, scratch, params, orders);
}

MODEL_API model_status model_named_outputs(const double *params, const double *t, size_t times,
                                           const double *y, double *outputs) {
    vec scratch[SCRATCH];
    return (model_status)hamc_named_outputs(&TABLE, scratch, params, t, times, y, outputs);
}

MODEL_API model_status model_eval_rates(const double *params, const double *t, size_t times,
                                        const double *u, double *f) {
    vec scratch[SCRATCH];
    return (model_status)hamc_rates(&TABLE, scratch, params, t, times, u, f);
}

MODEL_API model_status model_eval_jacobian(const double *params, double t, const double *u,
                                           double *jacobian) {
    vec scratch[SCRATCH];
    return (model_status)hamc_jacobian(&TABLE, scratch, params, t, u, jacobian);
}
