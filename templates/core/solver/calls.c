/* ---- A call of the solver: its workspace, its sets of parameters, and its pauses ---- */
#include "dense.h"
#include "pass.h"
#include "taylor.h"

#define PAUSE_EFFORT 1e8 /* vector operations between pauses: a few hundredths of a second */
#define STEP_EFFORT 8    /* iterations' worth of work that a step takes beside its own */
#define TIGHTER_STEPS 4  /* times the caller's limit, for a pass at a tighter tolerance */

typedef enum { IDLE, PAUSED, PAUSED_BETWEEN_SETS } call_state;

struct hamc_solver {
    taylor taylor;
    int tries_taylor;
    mask
        is_solved; /* by Taylor's method, among the sets that share a vector with the current one */

    pass pass;
    int has_constants; /* those of the last set, unchanged by events */

    hamc_solve_options options;
    const double *params;
    hamc_batch batch;
    double *y;
    char *reports;

    call_state state;
    size_t set;
    hamc_solve_report report; /* of that set */
    hamc_status verdict;      /* of all the sets so far, */
    int culprit;              /* and its cause */
};

INLINE solution *solution_of(hamc_solver *work) { return &work->pass.stepper.solution; }

INLINE double *result_of(hamc_solver *work, size_t set) {
    const int rows = solution_of(work)->model->states + 2 * work->options.peaks;
    return work->y + set * (size_t)rows * work->batch.stride;
}

static size_t lay_out_solver(hamc_solver *work, const hamc_model *model, char *base) {
    arena memory = {base, 0};
    take(&memory, 1, sizeof *work);
    lay_out_drift(&work->pass.drift, model, &memory);
    lay_out_comparison(&work->pass.comparison, model, &memory);
    TAKE(&memory, work->pass.output.values, model->outputs);
    if (base) memset(base + sizeof *work, 0, memory.used - sizeof *work);
    lay_out_taylor(&work->taylor, model, &memory);
    lay_out_stepper(&work->pass.stepper, model, &memory);
    return memory.used;
}

HAMC_API size_t hamc_solve_size(const hamc_model *model) {
    hamc_solver counted;
    return lay_out_solver(&counted, model, NULL) + ALIGNMENT;
}

HAMC_API hamc_solver *hamc_solve_init(const hamc_model *model, void *memory, size_t size) {
    if (!memory || size < hamc_solve_size(model) || !arithmetic_is_sound()) return NULL;
    hamc_solver *work = (hamc_solver *)(void *)aligned(memory);
    memset(work, 0, sizeof *work);
    lay_out_solver(work, model, (char *)work);
    open_stepper(&work->pass.stepper, size - hamc_solve_size(model));
    work->pass.comparison.drift = &work->pass.drift;
    work->pass.output.probe = &work->pass.stepper.probe;
    work->pass.output.peaks.solution = solution_of(work);
    work->pass.output.peaks.options = &work->options;
    work->taylor.peaks = &work->pass.output.peaks;
    work->culprit = HAMC_NO_CULPRIT;
    return work;
}

static hamc_status bind_set(hamc_solver *work) {
    solution *s = solution_of(work);
    const int is_filled = work->has_constants && !work->pass.stepper.events.count;
    if (!bind_parameters(s->model, s->c, work->params, work->batch.params, work->set, 1, is_filled))
        return HAMC_OK;
    const hamc_status status = check_constants(s->model, s->c);
    work->has_constants = status == HAMC_OK;
    if (status == HAMC_OK) take_orders(&work->pass.stepper);
    return status;
}

static hamc_status begin_pass(hamc_solver *work) {
    solution *s = solution_of(work);
    events *fired = &work->pass.stepper.events;
    const position start = {s->model->start, 0, 0};
    s->at = start;
    s->wanted.next = 0;
    const hamc_status status = bind_set(work);
    fired->log = work->pass.policy.pass == ANSWER ? work->options.events : NULL;
    fired->capacity = work->options.event_capacity;
    fired->count = 0;
    return status == HAMC_OK ? start_pass(&work->pass, work->options.max_step) : status;
}

static hamc_status begin_set(hamc_solver *work) {
    solution *s = solution_of(work);
    output *o = &work->pass.output;
    const hamc_solve_options *options = &work->options;
    const hamc_solve_report nothing_yet = {.status = HAMC_OK};
    const fault none = {0, HAMC_NO_CULPRIT};
    const tolerance asked = {options->rtol, options->atol};
    const size_t times = s->wanted.count, named = (size_t)s->model->outputs * times;
    work->report = nothing_yet;
    s->fault = none;
    s->work.rejected = s->work.evaluations = s->work.factorisations = o->steps = 0;
    o->y = times ? result_of(work, work->set) : NULL;
    o->named = options->outputs ? options->outputs + work->set * named : NULL;
    work->pass.comparison.answer = o->y;
    work->pass.drift.lost_at = HUGE_VAL;
    start_policy(&work->pass.policy, options->checks, asked);
    return begin_pass(work);
}

/* What only a pass that writes the answer reports. */
static void report_answer(hamc_solver *work, hamc_status status) {
    const stepper *m = &work->pass.stepper;
    work->report.events = m->events.count;
    if (status == HAMC_OK && m->solution.model->has_leaps)
        report_leap(&m->leaps, &m->solution, &work->report);
}

static void hand_report(const hamc_solver *work) {
    const size_t size = work->options.report_size;
    if (work->reports) memcpy(work->reports + work->set * size, &work->report, size);
}

static void finish_set(hamc_solver *work, hamc_status status) {
    const pass *p = &work->pass;
    const solution *s = solution_of(work);
    hamc_solve_report *report = &work->report;
    const int has_values = status == HAMC_OK || status == HAMC_UNTRUSTED;
    const size_t good = status == HAMC_OK ? s->wanted.count : p->comparison.trusted;
    if (!has_values) write_failure(&p->output, s);
    report->status = status;
    report->state = status == HAMC_OK ? 0 : s->fault.state;
    report->culprit = status == HAMC_OK ? HAMC_NO_CULPRIT : s->fault.culprit;
    report->time = !has_values ? time_of(&s->at) : good ? s->wanted.t[good - 1] : s->model->start;
    report->steps = p->output.steps;
    report->rejected = s->work.rejected;
    report->evaluations = s->work.evaluations;
    report->factorisations = s->work.factorisations;
    report->was_in_doubt = p->policy.was_in_doubt;
    report->was_refined = p->policy.was_refined;
    hand_report(work);
    if (work->verdict == HAMC_OK || (work->verdict == HAMC_UNTRUSTED && !has_values)
        || status == HAMC_SMALL_WORKSPACE) {
        work->verdict = status;
        work->culprit = report->culprit;
    }
}

/* A factorisation that would outlast the wait between pauses is begun only after one. */
INLINE int is_time_to_pause(const stepper *m) {
    const double effort = m->solution.work.effort;
    const double ahead = m->iteration.is_stiff && effort > 0 ? m->iteration.factor_effort : 0;
    return effort + ahead > PAUSE_EFFORT;
}

static hamc_status run_pass(hamc_solver *work) {
    pass *p = &work->pass;
    solution *s = solution_of(work);
    const int is_tighter = p->policy.pass != ANSWER || p->policy.was_refined;
    const size_t limit = work->options.max_steps * (is_tighter ? TIGHTER_STEPS : 1);
    hamc_status status = HAMC_OK;
    while (status == HAMC_OK && !is_finished(s)) {
        if (work->options.may_pause && is_time_to_pause(&p->stepper)) return HAMC_PAUSED;
        status = limit && p->attempts >= limit ? HAMC_TOO_MANY_STEPS : advance_pass(p);
        s->work.effort += STEP_EFFORT * s->work.per_iteration;
    }
    return status;
}

/* From a pass that has begun with this status, to the end of the last. */
static hamc_status run_set(hamc_solver *work, hamc_status status) {
    pass *p = &work->pass;
    for (;; status = begin_pass(work)) {
        if (status == HAMC_OK) status = run_pass(work);
        if (p->policy.pass == ANSWER) report_answer(work, status);
        if (status == HAMC_PAUSED) return status;
        status = choose_pass(&p->policy, &p->comparison, solution_of(work), status, is_in_doubt(p));
        if (p->policy.pass == NO_PASS) return status;
    }
}

/* For a vector of sets, from the current one on. */
static mask try_taylor(hamc_solver *work) {
    taylor *y = &work->taylor;
    const size_t left = work->batch.sets - work->set, count = left < LANES ? left : LANES;
    bind_parameters(y->model, y->c, work->params, work->batch.params, work->set, count, 0);
    if (work->options.tangents)
        return first_lanes((size_t)run_taylor_tangents(y, work->y, &solution_of(work)->nodes));
    for (size_t lane = 0; lane < count; lane++) {
        y->states[lane] = result_of(work, work->set + lane);
        y->tangents[lane] = NULL;
        start_peaks(y->peaks, y->states[lane], y->c, (int)lane);
    }
    return run_taylor(y, y->model->taylor_states, first_lanes(count));
}

/* Whether Taylor's method has solved the current set. If so, the set is reported. */
static int is_solved_by_taylor(hamc_solver *work) {
    const taylor *y = &work->taylor;
    const size_t lane = work->set % LANES;
    if (lane == 0) work->is_solved = try_taylor(work);
    if (!LANE(work->is_solved, lane)) return 0;
    const size_t steps = (size_t)LANE(y->steps, lane);
    const hamc_solve_report report = {.time = end_time(solution_of(work)),
                                      .steps = steps,
                                      .evaluations = steps * (size_t)y->at.degree,
                                      .culprit = HAMC_NO_CULPRIT};
    work->report = report;
    hand_report(work);
    return 1;
}

static hamc_status run_sets(hamc_solver *work) {
    solution_of(work)->work.effort = work->taylor.effort = 0;
    for (; work->set < work->batch.sets; work->set++) {
        if (work->tries_taylor && work->state != PAUSED) {
            const int pauses = work->options.may_pause && work->taylor.effort > PAUSE_EFFORT;
            work->state = pauses ? PAUSED_BETWEEN_SETS : IDLE;
            if (pauses) return HAMC_PAUSED;
            if (is_solved_by_taylor(work)) continue;
        }
        const hamc_status status = run_set(work, work->state == PAUSED ? HAMC_OK : begin_set(work));
        work->state = status == HAMC_PAUSED ? PAUSED : IDLE;
        if (status == HAMC_PAUSED) return status;
        finish_set(work, status);
    }
    return work->verdict;
}

static int are_valid(const hamc_solve_options *options, size_t sets) {
    const double rtol = options->rtol, atol = options->atol;
    return rtol >= 0 && rtol < 1 && atol >= 0 && atol <= DBL_MAX && rtol + atol > 0
           && options->max_step >= 0 && !((options->steps || options->events) && sets > 1);
}

HAMC_API hamc_status hamc_solve(hamc_solver *work, const hamc_solve_options *options,
                                const double *params, const hamc_batch *batch, const double *t,
                                size_t times, double *y, void *reports) {
    if (!work) return HAMC_BAD_ARGUMENT;
    const hamc_batch sets = {batch ? batch->sets : 1, batch ? batch->params : NULL,
                             batch && batch->stride ? batch->stride : times};
    const wanted_times wanted = {t, times, 0};
    pass *p = &work->pass;
    work->options = *options, work->params = params, work->batch = sets;
    work->y = y, work->reports = reports;
    work->state = IDLE, work->set = 0;
    work->verdict = HAMC_OK, work->culprit = HAMC_NO_CULPRIT;
    p->stepper.solution.wanted = wanted;
    p->stepper.iteration.matrix.is_ended = NULL;
    p->output.stride = p->output.peaks.stride = p->comparison.stride = sets.stride;
    p->stepper.test.has_outputs = options->outputs != NULL;
    p->output.tangents = options->tangents;
    p->output.kept = options->steps, p->output.capacity = options->capacity;

    if (!are_valid(options, sets.sets) || sets.stride < times
        || (times && (!t || (!y && sets.sets))))
        return HAMC_BAD_ARGUMENT;
    if (!rounds_to_nearest()) return HAMC_BAD_ARGUMENT;
    const hamc_status status = check_times(p->stepper.solution.model, t, times);
    work->tries_taylor = open_taylor(&work->taylor, &work->options, wanted, &sets);
    return status == HAMC_OK ? run_sets(work) : status;
}

HAMC_API hamc_status hamc_solve_resume(hamc_solver *work, const int *is_ended) {
    if (!work || work->state == IDLE) return HAMC_BAD_ARGUMENT;
    work->pass.stepper.iteration.matrix.is_ended = is_ended;
    return run_sets(work);
}

HAMC_API size_t hamc_solve_events(const hamc_solver *work) {
    return work ? work->report.events : 0;
}

HAMC_API int hamc_solve_culprit(const hamc_solver *work) {
    return work ? work->culprit : HAMC_NO_CULPRIT;
}

HAMC_API const char *hamc_culprit_text(const hamc_model *model, int culprit) {
    if (culprit == HAMC_UNDERFLOW) return "a state falls below 1e-300, and may grow back";
    const int event = culprit - model->switches - model->watches;
    if (!(model->switches + model->watches + model->events)) return "";
    if (culprit < 0 || event >= model->events) return "";
    if (event >= 0) return model->event[event].text;
    return culprit < model->switches ? model->switch_at[culprit].text
                                     : model->watch[culprit - model->switches].text;
}
