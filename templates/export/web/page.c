/* ---- What the page's worker calls ---- */

#include <stdlib.h>

#define PAGE_API /* marks what the worker calls */
#define MOST_MEMORY ((size_t)1 << 28) /* for the past of a delay: what a phone can spare */

static const char *cause = "";

/* Why the last call did not go well, beyond its status. */
PAGE_API const char *page_cause(void) { return cause; }

static model_status check(const double *params) {
    vec scratch[SCRATCH];
    cause = hamc_unmet_requirement(&TABLE, scratch, params);
    return model_check_params(params, NULL);
}

/* y has the states, and then the named outputs. `facts` gets the time and the state of a doubt or a
 * failure, and then the largest leap and its state. */
PAGE_API model_status page_solve(const double *params, const double *t, size_t times, double *y,
                                 double *facts, size_t max_steps) {
    const hamc_solve_options options = {.rtol = 1e-10,
                                        .max_steps = max_steps,
                                        .outputs = y + MODEL_STATES * times,
                                        .report_size = sizeof(hamc_solve_report)};
    hamc_solve_report report = {.time = (double)NAN};
    model_status status = check(params);
    if (status != MODEL_OK) return status;
    size_t size = hamc_solve_size(&TABLE);
    do {
        void *memory = malloc(size);
        hamc_solver *work = hamc_solve_init(&TABLE, memory, size);
        status = (model_status)hamc_solve(work, &options, params, NULL, t, times, y, &report);
        free(memory);
    } while (status == MODEL_SMALL_WORKSPACE && (size *= 4) <= MOST_MEMORY);
    if (status != MODEL_OK) cause = hamc_culprit_text(&TABLE, report.culprit);
    facts[0] = report.time, facts[1] = report.state;
    facts[2] = report.leap, facts[3] = report.leaper;
    return status;
}

#ifdef DEFAULT_ORDER
/* The page compares it with the solution, so it needs no estimate of its error. */
PAGE_API model_status page_series(const double *params, const double *t, size_t times, double *y,
                                  int order, double hbar) {
    model_series_options options;
    model_series_default_options(&options);
    options.order = order;
    options.tolerance = 0;
    for (int i = 0; i < MODEL_STATES; i++) options.hbar[i] = hbar;
    const size_t size = model_series_size(&options);
    cause = "";
    void *memory = malloc(size < MOST_MEMORY ? size : MOST_MEMORY);
    model_series_work *work = model_series_init(memory, size < MOST_MEMORY ? size : MOST_MEMORY);
    if (!work) return free(memory), MODEL_TOO_MANY_TERMS;
    const model_status status = model_series_values(work, &options, params, NULL, t, times, y);
    if (status == MODEL_CANNOT_EXPAND) cause = model_series_obstacle(work);
    free(memory);
    return status;
}
#endif
