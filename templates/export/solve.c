/* ---- The solver's public functions ---- */

struct model_solve_work {
    hamc_solver *core;
    double max_step;
    model_solve_event *events;
    size_t event_capacity;
    double *outputs;
};

MODEL_API model_status model_solve_default_options(model_solve_options *options) {
    const model_solve_options defaults = {1e-10, 0, 0, 0, NULL, 0};
    if (!options) return MODEL_BAD_ARGUMENT;
    *options = defaults;
    return MODEL_OK;
}

MODEL_API size_t model_solve_size(void) { return hamc_solve_size(&TABLE) + 2 * ALIGNMENT; }

MODEL_API model_solve_work *model_solve_init(void *memory, size_t size) {
    if (!memory || size < model_solve_size()) return NULL;
    model_solve_work *work = (model_solve_work *)(void *)aligned(memory);
    memset(work, 0, sizeof *work);
    work->core = hamc_solve_init(&TABLE, (char *)work + ALIGNMENT, size - 2 * ALIGNMENT);
    return work->core ? work : NULL;
}

MODEL_API model_status model_solve_set_max_step(model_solve_work *work, double length) {
    if (!work || !(length >= 0)) return MODEL_BAD_ARGUMENT;
    work->max_step = length;
    return MODEL_OK;
}

MODEL_API model_status model_solve_set_events(model_solve_work *work, model_solve_event *events,
                                              size_t capacity) {
    if (!work) return MODEL_BAD_ARGUMENT;
    work->events = events;
    work->event_capacity = capacity;
    return MODEL_OK;
}

MODEL_API size_t model_solve_event_count(const model_solve_work *work) {
    return hamc_solve_events(work ? work->core : NULL);
}

MODEL_API model_status model_solve_set_outputs(model_solve_work *work, double *outputs) {
    if (!work) return MODEL_BAD_ARGUMENT;
    work->outputs = outputs;
    return MODEL_OK;
}

MODEL_API model_status model_solve(model_solve_work *work, const model_solve_options *options,
                                   const double *params, const model_batch *batch, const double *t,
                                   size_t times, double *y, model_solve_report *reports) {
    model_solve_options given;
    if (!work) return MODEL_BAD_ARGUMENT;
    if (options) given = *options;
    else model_solve_default_options(&given);
    const hamc_batch sets = {batch ? batch->sets : 1, batch ? batch->params : NULL,
                             batch ? batch->stride : 0};
    const hamc_solve_options all = {.rtol = given.rtol,
                                    .atol = given.atol,
                                    .max_step = work->max_step,
                                    .max_steps = given.max_pieces,
                                    .may_pause = given.may_pause,
                                    .steps = given.pieces,
                                    .capacity = given.capacity,
                                    .events = (hamc_event *)(void *)work->events,
                                    .event_capacity = work->event_capacity,
                                    .outputs = work->outputs,
                                    .report_size = sizeof *reports};
    return (model_status)hamc_solve(work->core, &all, params, &sets, t, times, y, reports);
}

MODEL_API model_status model_solve_resume(model_solve_work *work) {
    return (model_status)hamc_solve_resume(work ? work->core : NULL, NULL);
}

MODEL_API const char *model_solve_obstacle(const model_solve_work *work) {
    return hamc_culprit_text(&TABLE, hamc_solve_culprit(work ? work->core : NULL));
}

MODEL_API model_status model_solve_interpolate(const model_solve_piece *pieces, size_t count,
                                               const double *t, size_t times, double *y) {
    return (model_status)hamc_solve_interpolate(&TABLE, pieces, count, t, times, y);
}
