/* ---- The series' entry points ---- */
#include "series.h"

/* All but the plan, whose size depends on the orders. */
static size_t lay_out_series(series *w, const hamc_model *model, char *base) {
    const expansion_table *expansion = model->expansion;
    const int n = model->states, generators = expansion->generator_limit;
    arena memory = {base, 0};
    w->model = model;
    w->expansion = expansion;
    w->states = n;
    w->unknowns = n + expansion->lowers;
    w->set.generator_limit = generators;
    take(&memory, 1, sizeof *w);
    TAKE(&memory, w->shape.operator_order, n);
    TAKE(&memory, w->shape.exponents, expansion->exponents);
    TAKE(&memory, w->order, w->unknowns);
    TAKE(&memory, w->operator, n);
    TAKE(&memory, w->linear, n);
    TAKE(&memory, w->is_live, generators);
    TAKE(&memory, w->own_generator, n);
    TAKE(&memory, w->set.start, expansion->level_limit + 2);
    TAKE(&memory, w->set.generator, generators);
    TAKE(&memory, w->set.cursor, generators);
    TAKE(&memory, w->inflows, w->unknowns);
    TAKE(&memory, w->caputo, n);
    for (int b = 0; b < BANKS; b++) TAKE(&memory, w->banks[b].c, model->constants);
    TAKE(&memory, w->hbar, n);
    TAKE(&memory, w->base, generators);
    TAKE(&memory, w->lift, w->unknowns);
    TAKE(&memory, w->u, w->unknowns);
    TAKE(&memory, w->du, w->unknowns);
    TAKE(&memory, w->now.timed, model->timed_parts);
    TAKE(&memory, w->now.delayed, model->delayed_values);
    TAKE(&memory, w->point, model->components);
    TAKE(&memory, w->f, model->components);
    TAKE(&memory, w->seen,
         model->switches + 2 * model->watches + model->conditions + model->counts);
    TAKE(&memory, w->first_counts, model->counts);
    TAKE(&memory, w->growth.lift, w->unknowns);
    TAKE(&memory, w->growth.part, w->unknowns);
    TAKE(&memory, w->growth.sum, w->unknowns);
    TAKE(&memory, w->growth.change, model->components);
    TAKE(&memory, w->earlier, model->switches + model->watches);
    return memory.used;
}

static int options_are_valid(const hamc_model *model, const hamc_series_options *options) {
    if (!options || options->order < 0 || !(options->tolerance >= 0)) return 0;
    for (int i = 0; i < model->states; i++)
        if (!isfinite(options->hbar[i]) || !(options->operator_order[i] >= 0)) return 0;
    switch (options->method) {
    case HAMC_METHOD_HAM: return 1;
    case HAMC_METHOD_PADE: return WITH_PADE && options->order <= PADE_DEGREE;
    case HAMC_METHOD_DTM: return model->expansion->is_standard;
    case HAMC_METHOD_VIM:
        return WITH_VIM && model->expansion->is_standard && model->expansion->degree >= 0;
    }
    return 0;
}

static hamc_status check_call(series *w, const hamc_series_options *options) {
    if (!w || !options_are_valid(w->model, options) || !rounds_to_nearest())
        return HAMC_BAD_ARGUMENT;
    w->obstacle = w->expansion->no_recurrence;
    return *w->obstacle ? HAMC_CANNOT_EXPAND : HAMC_OK;
}

static hamc_status run(series *w, const hamc_series_options *options, const double *params,
                       const hamc_series_batch *batch, int what, const double *t, size_t count,
                       double *y) {
    const size_t sets = batch ? batch->sets : 1;
    const size_t stride = batch && batch->stride ? batch->stride : count;
    hamc_status verdict = check_call(w, options);
    timetable times;
    if (verdict != HAMC_OK) return verdict;
    if (stride < count || (count && sets && (!t || !y))) return HAMC_BAD_ARGUMENT;
    if (!survey(&times, w->model->start, t, count)) return HAMC_BAD_TIME;
    times.copy = batch && sets == 1 ? batch->copy_of_times : NULL;
    w->table_count = 0;
    w->is_tabled = what == VALUES && count <= FEW_TIMES && shares_hbar(w, batch)
                   && options->method != HAMC_METHOD_PADE && !w->model->has_leaps;
    const int is_checked = what != CAPUTO && options->tolerance > 0;
    const int is_summed_by_check = is_checked && w->is_tabled && count == 1 && !times.past_tiny;
    for (size_t first = 0, taken; first < sets; first += taken) {
        double *const out = y + first * w->states * stride;
        taken = sets - first;
        const hamc_status status = prepare(w, options, params, batch, first, &taken);
        if (status != HAMC_OK) return status;
        watch_for_poles(w, is_checked ? options->tolerance : 0);
        if (count && !is_summed_by_check) tabulate(w, what, &times, taken, out, stride);
        const vec doubt =
            is_checked ? estimate_doubt(w, &times, taken, options->tolerance) : splat(0);
        if (is_summed_by_check) store_sets(w, w->u, 0, taken, out, stride);
        if (any(WHERE(doubt > 1.0))) verdict = HAMC_UNTRUSTED;
        if (batch && batch->doubt) vec_store_some(batch->doubt + first, doubt, taken);
    }
    return verdict;
}

/* n generators make at most C(levels + n, n) terms of each one at level 0. */
static size_t most_terms(const expansion_table *x, int levels, int operators, int repeats) {
    double steps = x->distinct_orders, terms = x->time_powers + 1;
    if (operators || !x->is_standard) steps += 1 + operators * (1.0 + x->distinct_orders);
    steps = (steps + repeats) * x->auxiliary_terms * (x->time_powers + 1) * (x->lowers + 1)
            + !x->is_standard;
    for (int m = 1; m <= levels && terms < x->term_limit; m++) terms = terms * (steps + m) / m;
    return x->is_endless || terms > x->term_limit ? (size_t)x->term_limit : (size_t)ceil(terms);
}

HAMC_API size_t hamc_series_size(const hamc_model *model, const hamc_series_options *options) {
    if (!options_are_valid(model, options)) return 0;
    const int levels = count_levels(model->expansion, options->order, options->method);
    if (levels > model->expansion->level_limit) return 0;
    int operators = 0, is_literal = !model->expansion->is_standard;
    for (int i = 0; i < model->states; i++) {
        const double v = options->operator_order[i];
        operators += v > 0 && (!i || v != options->operator_order[i - 1]);
        is_literal |= v > 0 || options->hbar[i] != options->hbar[0];
    }
    series counted = {.shape = {.method = options->method, .is_literal = is_literal},
                      .levels = levels};
    const size_t fixed = lay_out_series(&counted, model, NULL);
    const size_t terms =
        most_terms(model->expansion, levels, operators, is_literal || model->has_leaps);
    const size_t plan = lay_out_plan(&counted, NULL, terms);
    return ALIGNMENT + fixed + (plan < BYTE_LIMIT ? plan : BYTE_LIMIT);
}

HAMC_API hamc_series *hamc_series_init(const hamc_model *model, void *memory, size_t size) {
    series counted;
    const size_t fixed = lay_out_series(&counted, model, NULL);
    if (!memory || size < ALIGNMENT + fixed + sizeof(term) || !arithmetic_is_sound()) return NULL;
    series *w = (series *)(void *)aligned(memory);
    memset(w, 0, fixed);
    lay_out_series(w, model, (char *)w);
    w->plan_memory = (char *)w + fixed;
    w->room = size - ALIGNMENT - fixed;
    w->obstacle = "";
    w->now.c = w->c = w->banks[0].c;
    return w;
}

HAMC_API hamc_status hamc_series_values(hamc_series *work, const hamc_series_options *options,
                                        const double *params, const hamc_series_batch *batch,
                                        const double *t, size_t times, double *y) {
    return run(work, options, params, batch, VALUES, t, times, y);
}

HAMC_API hamc_status hamc_series_derivative(hamc_series *work, const hamc_series_options *options,
                                            const double *params, const hamc_series_batch *batch,
                                            int n, const double *t, size_t times, double *y) {
    return n < 0 || n > HIGHEST_DERIVATIVE ? HAMC_BAD_ARGUMENT
                                           : run(work, options, params, batch, n, t, times, y);
}

HAMC_API hamc_status hamc_series_residual(hamc_series *work, const hamc_series_options *options,
                                          const double *params, const hamc_series_batch *batch,
                                          const double *t, size_t times, double *y) {
    return run(work, options, params, batch, CAPUTO, t, times, y);
}

HAMC_API hamc_status hamc_series_squared_residual(hamc_series *work,
                                                  const hamc_series_options *options,
                                                  const double *params,
                                                  const hamc_series_batch *batch, double start,
                                                  double end, double *integral) {
    const size_t sets = batch ? batch->sets : 1;
    hamc_status status = integral ? check_call(work, options) : HAMC_BAD_ARGUMENT;
    if (status == HAMC_OK && !(start >= work->model->start && start < end && end <= DBL_MAX))
        status = HAMC_BAD_TIME;
    for (size_t first = 0, taken; status == HAMC_OK && first < sets; first += taken) {
        taken = sets - first;
        status = prepare(work, options, params, batch, first, &taken);
        if (status != HAMC_OK) break;
        work->is_tabled = 0;
        watch_for_poles(work, 0);
        integrate_square(work, start - work->model->start, end - work->model->start, taken,
                         integral + first * work->states);
    }
    return status;
}

HAMC_API const char *hamc_series_obstacle(const hamc_series *work) {
    return work ? work->obstacle : "";
}
