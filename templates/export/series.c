/* ---- The series' public functions ---- */

/* A call's options and batch, as the core takes them. */
typedef struct {
    hamc_series_options options;
    hamc_series_batch sets;
} series_call;

/* With no options the order is -1, which the core refuses. */
static series_call translate(const model_series_options *options, const model_batch *batch) {
    series_call call = {.options = {.order = -1}, .sets = {.sets = 1}};
    if (options) {
        call.options.order = options->order;
        call.options.method = (hamc_series_method)options->method;
        call.options.hbar = options->hbar;
        call.options.operator_order = options->operator_order;
        call.options.tolerance = options->tolerance;
    }
    if (batch) {
        call.sets.sets = batch->sets;
        call.sets.params = batch->params;
        call.sets.hbar = batch->hbar;
        call.sets.stride = batch->stride;
        call.sets.doubt = batch->doubt;
    }
    return call;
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
    const series_call call = translate(options, NULL);
    return hamc_series_size(&TABLE, &call.options);
}

MODEL_API model_series_work *model_series_init(void *memory, size_t size) {
    return (model_series_work *)hamc_series_init(&TABLE, memory, size);
}

MODEL_API model_status model_series_values(model_series_work *work,
                                           const model_series_options *options,
                                           const double *params, const model_batch *batch,
                                           const double *t, size_t times, double *y) {
    const series_call call = translate(options, batch);
    return (model_status)hamc_series_values((hamc_series *)work, &call.options, params, &call.sets,
                                            t, times, y);
}

MODEL_API model_status model_series_derivative(model_series_work *work,
                                               const model_series_options *options,
                                               const double *params, const model_batch *batch,
                                               int n, const double *t, size_t times, double *y) {
    const series_call call = translate(options, batch);
    return (model_status)hamc_series_derivative((hamc_series *)work, &call.options, params,
                                                &call.sets, n, t, times, y);
}

MODEL_API model_status model_series_residual(model_series_work *work,
                                             const model_series_options *options,
                                             const double *params, const model_batch *batch,
                                             const double *t, size_t times, double *y) {
    const series_call call = translate(options, batch);
    return (model_status)hamc_series_residual((hamc_series *)work, &call.options, params,
                                              &call.sets, t, times, y);
}

MODEL_API model_status model_series_squared_residual(model_series_work *work,
                                                     const model_series_options *options,
                                                     const double *params, const model_batch *batch,
                                                     double start, double end, double *integral) {
    const series_call call = translate(options, batch);
    return (model_status)hamc_series_squared_residual((hamc_series *)work, &call.options, params,
                                                      &call.sets, start, end, integral);
}

MODEL_API const char *model_series_obstacle(const model_series_work *work) {
    return hamc_series_obstacle((const hamc_series *)work);
}
