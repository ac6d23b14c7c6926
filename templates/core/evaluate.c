/* ---- Parameters, and the model's functions at given points ---- */
#include "evaluate.h"

INTERNAL int bind_parameters(const hamc_model *model, vec *c, const double *params,
                             const double *const *columns, size_t first, size_t count,
                             int is_filled) {
    mask changed = bits_of(splat(!is_filled));
    if (!params) params = model->defaults;
    for (int p = 0; p < model->parameters; p++) {
        const double *column = columns ? columns[p] : NULL;
        const vec value = column ? vec_load_some(column + first, count) : splat(params[p]);
        if (is_filled) changed |= bits_of(value) ^ bits_of(c[p]);
        c[p] = value;
    }
    if (!any(changed)) return 0;
    model->derive_constants(c);
    return 1;
}

static const char *find_unmet(const hamc_model *model, const vec *c) {
    for (int k = 0; k < model->requirements; k++)
        if (any(WHERE(c[model->requirement[k].holds] != 1.0))) return model->requirement[k].text;
    return NULL;
}

INTERNAL hamc_status check_constants(const hamc_model *model, const vec *c) {
    mask wrong = {0};
    for (int i = 0; i < model->essential_constants; i++) wrong |= not_finite(c[i]);
    if (any(wrong)) return HAMC_BAD_PARAMETER;
    for (int i = 0; i < model->states; i++) {
        const vec order = c[model->equation[i].order];
        wrong |= WHERE(order <= 0.0) | WHERE(order > (double)model->equation[i].initial_values);
    }
    return any(wrong) ? HAMC_BAD_ORDER : find_unmet(model, c) ? HAMC_BAD_PARAMETER : HAMC_OK;
}

/* Each lane differentiates along all the columns of one colour (Curtis, Powell and Reid). */
INTERNAL void find_jacobian(const hamc_model *model, moment *now, const nodal *u, nodal *du,
                            nodal *df, double *nonzeros) {
    static const nodal lane = {.at = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}};
    const int *start = model->jacobian.start, *column = model->jacobian.column;
    for (int first = 0; first < model->colours; first += NODES) {
        const int left = model->colours - first;
        now->width = left < NODES ? (left + LANES - 1) / LANES : SPAN;
        for (int j = 0; j < model->components; j++)
            for (int b = 0; b < now->width; b++)
                du[j].v[b] = vec_select(WHERE(lane.v[b] == (double)(model->colour[j] - first)),
                                        splat(1), splat(0));
        model->rate_changes(now, u, du, df);
        for (int i = 0; i < model->components; i++)
            for (int k = start[i]; k < start[i + 1]; k++) {
                const int place = model->colour[column[k]] - first;
                if (place >= 0 && place < NODES) nonzeros[k] = df[i].at[place];
            }
    }
    now->width = SPAN;
}

typedef struct {
    moment now;
    vec *c;
    nodal *u, *du, *out;
} point;

static size_t lay_out_point(const hamc_model *model, point *at, char *base) {
    arena memory = {base, 0};
    TAKE(&memory, at->c, model->constants);
    TAKE(&memory, at->now.timed, model->timed_parts);
    TAKE(&memory, at->now.delayed, model->delayed_values);
    TAKE(&memory, at->u, model->components);
    TAKE(&memory, at->du, model->components);
    TAKE(&memory, at->out, model->components + model->outputs);
    return memory.used;
}

static hamc_status open_point(const hamc_model *model, point *at, void *scratch,
                              const double *params) {
    memset(at, 0, sizeof *at);
    lay_out_point(model, at, aligned(scratch));
    at->now.c = at->c;
    at->now.width = SPAN;
    for (int k = 0; k < model->delayed_values; k++) fill(&at->now.delayed[k], (double)NAN);
    bind_parameters(model, at->c, params, NULL, 0, 1, 0);
    return check_constants(model, at->c);
}

/* out[output][time] from in[input][time]. */
static void tabulate_function(const hamc_model *model, point *at,
                              void (*function)(const moment *, const nodal *, nodal *),
                              const double *t, size_t times, const double *in, int inputs,
                              double *out, int outputs) {
    at->now.width = 1;
    for (size_t j = 0; j < times; j += LANES) {
        at->now.t.v[0] = vec_load_some(t + j, times - j);
        for (int i = 0; i < inputs; i++)
            at->u[i].v[0] = vec_load_some(in + i * times + j, times - j);
        model->time_values(&at->now);
        function(&at->now, at->u, at->out);
        for (int i = 0; i < outputs; i++)
            vec_store_some(out + i * times + j, at->out[i].v[0], times - j);
    }
}

HAMC_API size_t hamc_scratch_size(const hamc_model *model) {
    point at;
    return lay_out_point(model, &at, NULL) + ALIGNMENT;
}

HAMC_API hamc_status hamc_check_params(const hamc_model *model, void *scratch, const double *params,
                                       double *orders) {
    vec *c = (vec *)(void *)aligned(scratch);
    bind_parameters(model, c, params, NULL, 0, 1, 0);
    for (int i = 0; orders && i < model->states; i++)
        orders[i] = LANE(c[model->equation[i].order], 0);
    return check_constants(model, c);
}

HAMC_API const char *hamc_unmet_requirement(const hamc_model *model, void *scratch,
                                            const double *params) {
    vec *c = (vec *)(void *)aligned(scratch);
    bind_parameters(model, c, params, NULL, 0, 1, 0);
    const char *text = find_unmet(model, c);
    return text ? text : "";
}

/* What the states alone do not tell is NaN. */
HAMC_API hamc_status hamc_named_outputs(const hamc_model *model, void *scratch,
                                        const double *params, const double *t, size_t times,
                                        const double *y, double *outputs) {
    point at;
    if (times && (!t || !y || !outputs)) return HAMC_BAD_ARGUMENT;
    const hamc_status status = open_point(model, &at, scratch, params);
    for (int i = model->states; i < model->components; i++) fill(&at.u[i], (double)NAN);
    for (int k = 0; k < model->targets; k++)
        if (model->target[k].is_parameter) at.c[model->target[k].index] = splat((double)NAN);
    if (model->targets) model->derive_constants(at.c);
    if (model->outputs)
        tabulate_function(model, &at, model->name_values, t, times, y, model->states, outputs,
                          model->outputs);
    return status;
}

HAMC_API hamc_status hamc_rates(const hamc_model *model, void *scratch, const double *params,
                                const double *t, size_t times, const double *u, double *f) {
    point at;
    if (times && (!t || !u || !f)) return HAMC_BAD_ARGUMENT;
    const hamc_status status = open_point(model, &at, scratch, params);
    tabulate_function(model, &at, model->rates, t, times, u, model->components, f,
                      model->components);
    return status;
}

HAMC_API hamc_status hamc_jacobian(const hamc_model *model, void *scratch, const double *params,
                                   double t, const double *u, double *matrix) {
    const size_t n = (size_t)model->components;
    point at;
    if (!u || !matrix) return HAMC_BAD_ARGUMENT;
    const hamc_status status = open_point(model, &at, scratch, params);
    fill(&at.now.t, t);
    for (size_t i = 0; i < n; i++) fill(&at.u[i], u[i]);
    model->time_values(&at.now);
    find_jacobian(model, &at.now, at.u, at.du, at.out, matrix);
    for (size_t i = n; i-- > 0;) { /* the nonzeros move to their places, the last first */
        int k = model->jacobian.start[i + 1];
        for (size_t j = n; j-- > 0;) {
            const int is_next =
                k > model->jacobian.start[i] && (size_t)model->jacobian.column[k - 1] == j;
            matrix[i * n + j] = is_next ? matrix[--k] : 0;
        }
    }
    return status;
}

HAMC_API int hamc_is_arithmetic_sound(void) { return arithmetic_is_sound(); }

HAMC_API const char *hamc_status_text(hamc_status status) {
    switch (status) {
    case HAMC_OK: return "done";
    case HAMC_UNTRUSTED: return "some values may be far from the solution";
    case HAMC_PAUSED: return "paused";
    case HAMC_BAD_ARGUMENT: return "an argument is NULL or out of range";
    case HAMC_BAD_TIME: return "a time is before the start, or not finite";
    case HAMC_UNSORTED_TIMES: return "the times are not in ascending order";
    case HAMC_BAD_PARAMETER:
        return "a parameter, or a constant made from them, is not finite or is out of range";
    case HAMC_BAD_ORDER: return "an order is not above 0, or needs more initial values";
    case HAMC_BAD_GUESS: return "the initial guess breaks the initial values";
    case HAMC_BAD_OPERATOR:
        return "with this operator and H(t), terms of this order break the initial values";
    case HAMC_SMALL_WORKSPACE: return "the workspace is too small";
    case HAMC_TOO_MANY_TERMS: return "the series has too many terms";
    case HAMC_CANNOT_EXPAND: return "the right-hand side has no series at t = 0";
    case HAMC_COEFFICIENT_OVERFLOW: return "the series' coefficients overflow";
    case HAMC_BLOW_UP: return "the solution blows up";
    case HAMC_NOT_FINITE: return "the right-hand side is NaN or infinite";
    case HAMC_UNREACHABLE_TOLERANCE: return "the tolerance cannot be reached";
    case HAMC_CHATTER: return "the model switches back and forth without end";
    case HAMC_TOO_MANY_STEPS: return "the limit on the number of steps is reached";
    case HAMC_NO_LEAP: return "the leap of D_AB or D_CF has no solution close by";
    }
    return "unknown status";
}
