/* ---- A call of the solver: its workspace, its sets, and the passes over each ----
 * The first pass writes the answer. If that is in doubt, a tighter one is compared with it. Where
 * they differ, and no atol asked for less, the tighter one becomes the answer and is checked in turn. */
#include "solver.h"

#define PAUSE_EFFORT 1e8 /* about so many vector operations between pauses */
#define TIGHTER 1e-3
#define TIGHTEST 1e-13   /* rtol: past this, only the pieces can be made to differ */
#define OTHER_PIECES 0.6 /* a factor of rtol that makes them differ */
#define NEWTON_TURNS 8   /* and two factorisations: the usual cost of a stiff piece */

static size_t lay_out_solver(solver *s, const hamc_model *model, char *base) {
    const int n = model->components;
    arena memory = {base, 0};
    take(&memory, 1, sizeof *s);
    TAKE(&memory, s->c, model->constants);
    TAKE(&memory, s->tracks, n);
    TAKE(&memory, s->absolute, n);
    TAKE(&memory, s->fading, padded(n));
    TAKE(&memory, s->piece.gain, padded(n));
    TAKE(&memory, s->piece.leap, n);
    TAKE(&memory, s->piece.past, n);
    TAKE(&memory, s->piece.f, n);
    TAKE(&memory, s->piece.u_legendre, n);
    TAKE(&memory, s->piece.f_legendre, n);
    TAKE(&memory, s->spare, n);
    TAKE(&memory, s->change, n);
    lay_out_view(&s->nodes, model, &memory);
    lay_out_view(&s->probe, model, &memory);
    TAKE(&memory, s->stops.side, model->switches);
    TAKE(&memory, s->stops.count, model->switches);
    TAKE(&memory, s->events, model->events);
    TAKE(&memory, s->assigned, model->targets);
    TAKE(&memory, s->named, model->outputs);
    TAKE(&memory, s->first_leap, model->states);
    TAKE(&memory, s->leap_base, 2 * n);
    TAKE(&memory, s->stops.state, model->switches);
    TAKE(&memory, s->watches.start, model->watches);
    TAKE(&memory, s->watches.peak, model->watches);
    TAKE(&memory, s->watches.slack, model->watches);
    TAKE(&memory, s->watches.any_slack, model->watches);
    TAKE(&memory, s->drift.error, n);
    TAKE(&memory, s->drift.noise, n);
    TAKE(&memory, s->drift.absolute, n);
    TAKE(&memory, s->drift.past, n);
    TAKE(&memory, s->drift.u, n);
    TAKE(&memory, s->drift.f, n);
    TAKE(&memory, s->drift.frames, n);
    TAKE(&memory, s->check.landmark, LANDMARKS * model->states);
    TAKE(&memory, s->check.peak, model->states);
    TAKE(&memory, s->check.difference, model->states);
    TAKE(&memory, s->check.is_swamped, model->states);
    if (base) memset(base + sizeof *s, 0, memory.used - sizeof *s);
    /* Pages of these that go unused are never touched. */
    lay_out_history(&s->history, &s->piece, n, &memory);
    lay_out_matrix(&s->matrix, model, &memory);
    lay_out_delays(&s->delays, model, &memory);
    return memory.used;
}

/* A matrix product takes 2 NODES operations, and a complex one 4. */
static void count_effort(solver *s) {
    const hamc_model *model = s->model;
    const int n = model->components, *start = model->factors.start;
    s->turn_effort = 2. * NODES * n + 2. * model->jacobian.start[n];
    s->factor_effort = (1 + model->colours / NODES) * s->turn_effort + 8. * start[n];
    for (int k = 0; k < n; k++) { /* as many updates as a symmetric pattern would have */
        const double entries = start[k + 1] - model->diagonal[k];
        s->factor_effort += 8 * entries * entries;
    }
    const double turn = 3 * s->turn_effort + 4. * start[n];
    s->iteration.newton_cost = (NEWTON_TURNS * turn + 2 * s->factor_effort) / s->turn_effort;
}

HAMC_API size_t hamc_solve_size(const hamc_model *model) {
    solver counted;
    return lay_out_solver(&counted, model, NULL) + ALIGNMENT;
}

HAMC_API hamc_solver *hamc_solve_init(const hamc_model *model, void *memory, size_t size) {
    if (!memory || size < hamc_solve_size(model) || !arithmetic_is_sound()) return NULL;
    solver *s = (solver *)(void *)aligned(memory);
    memset(s, 0, sizeof *s);
    lay_out_solver(s, model, (char *)s);
    s->model = model;
    s->piece.u = s->nodes.u;
    s->nodes.now.c = s->probe.now.c = s->c;
    s->nodes.now.side = s->probe.now.side = s->stops.side;
    s->nodes.now.count = s->probe.now.count = s->stops.count;
    s->nodes.now.slack = s->probe.now.slack = s->watches.any_slack;
    for (int k = 0; k < model->switches + model->watches; k++) {
        const int w = k - model->switches;
        const int is_timed = w < 0 ? model->switch_at[k].is_timed : model->watch[w].is_timed;
        *(is_timed ? &s->watches.has_timed : &s->watches.has_untimed) = 1;
        if (w >= 0) s->watches.any_slack[w] = HUGE_VAL;
    }
    s->request.culprit = HAMC_NO_CULPRIT;
    if (model->delayed_values) open_delays(s, size - hamc_solve_size(model));
    make_rule(&s->rule);
    count_effort(s);
    return s;
}

/* Events may have changed the constants since the pass before. */
static hamc_status start_pass(solver *s) {
    const hamc_model *model = s->model;
    const request *r = &s->request;
    if (bind_parameters(model, s->c, r->params, r->batch.params, r->set, 1, s->has_constants)) {
        const hamc_status status = check_constants(model, s->c);
        s->has_constants = status == HAMC_OK;
        if (status != HAMC_OK) return status;
        for (int i = 0; i < model->components; i++) {
            const component_entry *entry = &model->component[i];
            const double order = LANE(s->c[entry->order], 0);
            s->iteration.has_split = s->iteration.has_split && order == s->history.order[i];
            s->history.order[i] = order;
            s->history.scale[i] = entry->has_leap ? LANE(s->c[entry->scale], 0) : 1;
        }
        assign_kernels(&s->history, &s->rule);
    }
    start_tangents(s);
    return start_march(s);
}

static hamc_status start_set(solver *s) {
    request *r = &s->request;
    const hamc_solve_report nothing_yet = {.status = HAMC_OK, .culprit = HAMC_NO_CULPRIT};
    const tolerance asked = {r->options.rtol, r->options.atol};
    const position start = {s->model->start, 0, 0};
    s->report = nothing_yet;
    s->tolerance = asked;
    s->at = start;
    s->drift.is_in_doubt = r->is_check = 0;
    s->drift.lost_at = HUGE_VAL;
    r->next = 0;
    return start_pass(s);
}

/* Returns whether another pass has begun. If not, the set ends with this status. */
static int next_pass(solver *s, hamc_status *status) {
    request *r = &s->request;
    const double rtol = s->tolerance.rtol;
    if (!r->is_check) {
        if (s->model->has_leaps && *status == HAMC_OK) report_leap(s);
        if (*status != HAMC_OK || !needs_check(s)) return 0;
        s->tolerance.rtol =
            rtol > 2 * TIGHTEST ? larger(TIGHTER * rtol, TIGHTEST) : larger(3 * rtol, 3 * TIGHTEST);
        s->tolerance.atol = 0;
    } else {
        const int may_refine = *status == HAMC_UNTRUSTED && s->report.culprit == HAMC_NO_CULPRIT
                               && !s->report.was_refined && r->options.atol == 0
                               && rtol < r->options.rtol;
        if (!may_refine && needs_second_check(s, status)) {
            s->tolerance.rtol *= rtol > 2 * TIGHTEST ? OTHER_PIECES : 1 / OTHER_PIECES;
            *status = start_pass(s);
            return 1;
        }
        if (!may_refine) {
            if (*status != HAMC_OK && *status != HAMC_SMALL_WORKSPACE) *status = HAMC_UNTRUSTED;
            if (*status == HAMC_SMALL_WORKSPACE) r->next = s->check.trusted;
            return 0;
        }
        s->report.was_refined = s->drift.is_in_doubt = 1;
        s->report.pieces = 0;
    }
    r->is_check = !r->is_check;
    *status = start_pass(s);
    return 1;
}

static void finish_set(solver *s, hamc_status status) {
    request *r = &s->request;
    hamc_solve_report *report = &s->report;
    const int has_values = status == HAMC_OK || status == HAMC_UNTRUSTED;
    for (size_t j = r->next; j < r->times && !has_values; j++)
        for (int i = 0; i < s->model->states; i++) r->y[i * r->batch.stride + j] = (double)NAN;
    for (size_t k = 0, outputs = (size_t)s->model->outputs; k < outputs && r->options.outputs; k++)
        for (size_t j = r->next; j < r->times && !has_values; j++)
            r->options.outputs[(r->set * outputs + k) * r->times + j] = (double)NAN;
    report->status = status;
    const size_t good = status == HAMC_OK ? r->times : s->check.trusted;
    report->time = !has_values ? time_of(&s->at) : good ? r->t[good - 1] : s->model->start;
    if (status == HAMC_OK) report->state = 0, report->culprit = HAMC_NO_CULPRIT;
    if (r->reports)
        memcpy(r->reports + r->set * r->options.report_size, report, r->options.report_size);
    if (r->verdict == HAMC_OK || (r->verdict == HAMC_UNTRUSTED && !has_values)
        || status == HAMC_SMALL_WORKSPACE) {
        r->verdict = status;
        r->culprit = report->culprit;
    }
    if (r->times) r->y += (size_t)s->model->states * r->batch.stride;
}

/* A factorisation that would outlast the wait between pauses is begun only after one. */
INLINE int is_time_to_pause(const solver *s) {
    const double ahead = s->iteration.is_stiff && s->effort > 0 ? s->factor_effort : 0;
    return s->request.options.may_pause && s->effort + ahead > PAUSE_EFFORT;
}

static hamc_status run_sets(solver *s) {
    request *r = &s->request;
    s->effort = 0;
    r->is_paused = 0;
    for (; r->set < r->batch.sets; r->set++) {
        hamc_status status = r->is_marching ? HAMC_OK : start_set(s);
        r->is_marching = 1;
        do {
            while (status == HAMC_OK && r->next < r->times) {
                if ((r->is_paused = is_time_to_pause(s))) return HAMC_PAUSED;
                const size_t limit =
                    r->options.max_pieces * (r->is_check || s->report.was_refined ? 4 : 1);
                status = limit && r->attempts++ >= limit ? HAMC_TOO_MANY_PIECES : step_forward(s);
                s->effort += 8 * s->turn_effort;
            }
        } while (next_pass(s, &status));
        finish_set(s, status);
        r->is_marching = 0;
    }
    return r->verdict;
}

HAMC_API hamc_status hamc_solve(hamc_solver *work, const hamc_solve_options *options,
                                const double *params, const hamc_batch *batch, const double *t,
                                size_t times, double *y, void *reports) {
    if (!work) return HAMC_BAD_ARGUMENT;
    request *r = &work->request;
    r->options = *options;
    r->params = params;
    r->batch.sets = batch ? batch->sets : 1;
    r->batch.params = batch ? batch->params : NULL;
    r->batch.stride = batch && batch->stride ? batch->stride : times;
    r->t = t;
    r->times = times;
    r->y = y;
    r->reports = reports;
    r->set = 0;
    r->verdict = HAMC_OK;
    r->culprit = HAMC_NO_CULPRIT;
    r->is_marching = r->is_paused = 0;

    const double rtol = options->rtol, atol = options->atol;
    if (!(rtol >= 0 && rtol < 1 && atol >= 0 && atol <= DBL_MAX && rtol + atol > 0))
        return HAMC_BAD_ARGUMENT;
    if (!(options->max_step >= 0) || ((options->pieces || options->events) && r->batch.sets > 1))
        return HAMC_BAD_ARGUMENT;
    if (r->batch.stride < times || (times && (!t || (!y && r->batch.sets))))
        return HAMC_BAD_ARGUMENT;
    const hamc_status status = check_times(work->model, t, times);
    return status == HAMC_OK ? run_sets(work) : status;
}

HAMC_API hamc_status hamc_solve_resume(hamc_solver *work, const int *is_ended) {
    if (!work || !work->request.is_paused) return HAMC_BAD_ARGUMENT;
    work->request.options.is_ended = is_ended;
    return run_sets(work);
}

HAMC_API size_t hamc_solve_events(const hamc_solver *work) {
    return work ? work->report.events : 0;
}

HAMC_API int hamc_solve_culprit(const hamc_solver *work) {
    return work ? work->request.culprit : HAMC_NO_CULPRIT;
}

HAMC_API const char *hamc_culprit_text(const hamc_model *model, int culprit) {
    if (culprit == HAMC_UNDERFLOW) return "a state falls below 1e-300, and may grow back";
    const int event = culprit - model->switches - model->watches;
    if (culprit < 0 || event >= model->events) return "";
    if (event >= 0) return model->event[event].text;
    return culprit < model->switches ? model->switch_at[culprit].text
                                     : model->watch[culprit - model->switches].text;
}
