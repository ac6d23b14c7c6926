/* ---- Parameters, times and names: what the series and the solver share ---- */

/* Fills c with the parameters of `count` sets from `first` on, one to a lane, and derives the other
 * constants. Returns 0, having done nothing, if c already holds these parameters. */
static int bind_parameters(vec *c, const double *params, const model_batch *batch, size_t first,
                           size_t count, int is_filled) {
    mask changed = bits_of(splat(!is_filled));
    if (!params) params = DEFAULTS;
    for (int p = 0; p < MODEL_PARAMS; p++) {
        const double *column = batch ? batch->params[p] : NULL;
        const vec value = column ? vec_load_some(column + first, count) : splat(params[p]);
        if (is_filled) changed |= bits_of(value) ^ bits_of(c[p]);
        c[p] = value;
    }
    if (!any(changed)) return 0;
    derive_constants(c);
    return 1;
}

static model_status check_constants(const vec *c) {
    mask wrong = {0};
    for (int i = 0; i < ESSENTIAL_CONSTANTS; i++) wrong |= not_finite(c[i]);
    if (any(wrong)) return MODEL_BAD_PARAMETER;
    for (int i = 0; i < MODEL_STATES; i++) {
        const vec order = c[EQUATION[i].order];
        wrong |= WHERE(order <= 0.0) | WHERE(order > (double)EQUATION[i].initial_values);
    }
    return any(wrong) ? MODEL_BAD_ORDER : MODEL_OK;
}

MODEL_API model_status model_default_params(double *params) {
    if (!params) return MODEL_BAD_ARGUMENT;
    memcpy(params, DEFAULTS, sizeof DEFAULTS);
    return MODEL_OK;
}

MODEL_API model_status model_check_params(const double *params, double *orders) {
    vec c[CONSTANTS];
    bind_parameters(c, params, NULL, 0, 1, 0);
    for (int i = 0; orders && i < MODEL_STATES; i++) orders[i] = LANE(c[EQUATION[i].order], 0);
    return check_constants(c);
}

MODEL_API model_status model_named_outputs(const double *params, const double *t, size_t times,
                                           const double *y, double *outputs) {
    vec c[CONSTANTS], u[MODEL_STATES], named[MODEL_OUTPUTS + 1];
    if (times && (!t || !y || !outputs)) return MODEL_BAD_ARGUMENT;
    bind_parameters(c, params, NULL, 0, 1, 0);
    for (size_t j = 0; j < times; j += LANES) {
        for (int i = 0; i < MODEL_STATES; i++) u[i] = vec_load_some(y + i * times + j, times - j);
        name_values(c, vec_load_some(t + j, times - j), u, named);
        for (int i = 0; i < MODEL_OUTPUTS; i++)
            vec_store_some(outputs + i * times + j, named[i], times - j);
    }
    return check_constants(c);
}

MODEL_API const char *model_state_name(int state) {
    return state >= 0 && state < MODEL_STATES ? EQUATION[state].name : NULL;
}

MODEL_API const char *model_param_name(int param) {
    return param >= 0 && param < MODEL_PARAMS ? PARAMETER_NAMES[param] : NULL;
}

MODEL_API const char *model_status_text(model_status status) {
    switch (status) {
    case MODEL_OK: return "done";
    case MODEL_UNTRUSTED: return "some values may be far from the solution";
    case MODEL_PAUSED: return "paused";
    case MODEL_BAD_ARGUMENT: return "an argument is NULL or out of range";
    case MODEL_BAD_TIME: return "a time is negative or not finite";
    case MODEL_UNSORTED_TIMES: return "the times are not in ascending order";
    case MODEL_BAD_PARAMETER: return "a parameter, or a constant made from them, is not finite";
    case MODEL_BAD_ORDER: return "an order is not above 0, or needs more initial values";
    case MODEL_BAD_GUESS: return "the initial guess breaks the initial values";
    case MODEL_BAD_OPERATOR:
        return "with this operator and H(t), terms of this order break the initial values";
    case MODEL_SMALL_WORKSPACE: return "the workspace is too small";
    case MODEL_TOO_MANY_TERMS: return "the series has too many terms";
    case MODEL_CANNOT_EXPAND: return "the right-hand side has no series at t = 0";
    case MODEL_COEFFICIENT_OVERFLOW: return "the series' coefficients overflow";
    case MODEL_BLOW_UP: return "the solution blows up";
    case MODEL_NOT_FINITE: return "the right-hand side is NaN or infinite";
    case MODEL_UNREACHABLE_TOLERANCE: return "the tolerance cannot be reached";
    case MODEL_CHATTER: return "a step switches back and forth without end";
    case MODEL_TOO_MANY_PIECES: return "the limit on the number of pieces is reached";
    }
    return "unknown status";
}
