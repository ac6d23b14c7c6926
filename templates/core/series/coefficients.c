/* ---- The coefficients of a series, with one set of parameters in each lane ---- */
#include "series.h"

INLINE void expand_term(series *w, int k) {
    site at = {k, 0, w->pairs + w->first_pair[k < w->cached_terms ? k : w->cached_terms],
               w->set.terms};
    if (k < w->cached_terms) at.count = w->first_pair[k + 1] - w->first_pair[k];
    else at.count = find_factors(&w->set, k, w->pairs + w->first_pair[w->cached_terms]);
    w->expansion->expand_rates(w->c, &at, w->rows, (size_t)w->set.count);
}

/* The states' coefficients of term k, from the level before. */
INLINE void deform(series *w, int k) {
    const int per_term = inflows_per_term(w, w->shape.is_literal);
    for (int i = 0; i < w->states; i++) {
        vec *const u = row(w, i);
        const vec *const f = rate_row(w, i);
        const inflow *in = w->inflows[i] + k * per_term, *const leap = in + per_term - 1;
        if (!w->shape.is_literal) {
            u[k] = in->factor * f[in->source];
            if (leap != in) u[k] += leap->factor * f[leap->source];
            continue;
        }
        vec defect = w->model->has_leaps ? -leap->factor * f[leap->source] : splat(0);
        for (int h = 0; h < w->expansion->auxiliary_terms; h++, in += 2)
            defect += w->c[w->expansion->auxiliary[h].coefficient]
                      * (in[1].factor * u[in[1].source] - in[0].factor * f[in[0].source]);
        u[k] = in->factor * u[in->source] + w->hbar[i] * defect;
    }
}

/* The terms in [from, to) of the lower derivatives, from the same levels of their states. */
INLINE void differentiate_states(series *w, int from, int to) {
    for (int j = w->states; j < w->unknowns; j++)
        for (int k = from; k < to; k++)
            row(w, j)[k] =
                w->inflows[j][k].factor * row(w, state_of(w, j))[w->inflows[j][k].source];
}

static void place_guess(series *w, int terms) {
    for (int i = 0; i < w->states; i++)
        for (int k = 0; k < terms; k++) row(w, i)[k] = splat(0);
    for (int g = 0; g < w->expansion->guess_terms; g++) {
        const double power = LANE(w->c[w->expansion->guess[g].exponent], 0);
        const int k = power == 0 ? 0 : find_term(&w->set, 0, exponent_of(power).key);
        if (k >= 0)
            row(w, w->expansion->guess[g].state)[k] += w->c[w->expansion->guess[g].coefficient];
    }
}

#define GUESS_ROUNDING (8 * DBL_EPSILON)

/* Below its order, a state's guess must be the polynomial of the initial values. */
static int guess_fits(const series *w) {
    mask wrong = {0};
    for (int j = 0; j < w->model->components; j++) {
        const int i = w->model->component[j].state, depth = w->model->component[j].depth;
        if (depth * UNIT >= w->order[i].key || (j >= w->states && !depth)) continue;
        const vec wanted = w->c[w->model->component[j].initial] / gamma_ratio(1, depth);
        vec found = splat(0);
        for (int g = 0; g < w->expansion->guess_terms; g++) {
            const int64_t key = exponent_at(w, w->expansion->guess[g].exponent).key;
            const vec coefficient = w->c[w->expansion->guess[g].coefficient];
            if (w->expansion->guess[g].state != i || key > depth * UNIT
                || key <= (depth - 1) * UNIT)
                continue;
            if (key == depth * UNIT) found += coefficient;
            else wrong |= WHERE(coefficient != 0.0);
        }
        wrong |= ~WHERE(vec_abs(found - wanted) <= GUESS_ROUNDING * vec_abs(wanted));
    }
    return !any(wrong);
}

static void fill_rows(series *w) {
    const int *const start = w->set.start;
    if (w->shape.method == HAMC_METHOD_VIM) { /* u <- u_0 + J^a f(u), all of it at once */
        place_guess(w, w->set.count);
        differentiate_states(w, 0, w->set.count);
        for (int n = 1; n <= w->shape.order; n++) {
            const int levels = count_levels(w->expansion, n, HAMC_METHOD_VIM);
            for (int k = 0; k < start[levels]; k++) expand_term(w, k);
            for (int k = start[1]; k < start[levels + 1]; k++) deform(w, k);
            differentiate_states(w, start[1], start[levels + 1]);
        }
        return;
    }
    place_guess(w, start[1]);
    for (int m = 0; m <= w->levels; m++) {
        for (int k = start[m]; m && k < start[m + 1]; k++) deform(w, k);
        differentiate_states(w, start[m], start[m + 1]);
        for (int k = start[m]; m < w->levels && k < start[m + 1]; k++) expand_term(w, k);
    }
}

/* Level k of the hbar = -1 series enters the sum of order M with the weight
 * (-hbar)^k sum_(m=k..M) C(m-1, k-1) (1+hbar)^(m-k), which Pascal's rule builds up in M. */
static void weigh_levels(series *w) {
    const vec p = -w->hbar[0], q = 1.0 + w->hbar[0];
    const int is_plain = w->shape.is_literal || is_resummed(w) || !any(WHERE(q != 0.0));
    vec *weight = w->weight;
    weight[0] = splat(1);
    for (int m = 1; m <= w->levels; m++) {
        weight[m] = splat(is_plain);
        for (int k = m; k > 0 && !is_plain; k--) weight[k] = p * weight[k - 1] + q * weight[k];
    }
}

/* Sums the weighted levels into slots. Returns whether every coefficient is finite. */
static int pack_values(series *w) {
    const int count = w->set.count;
    const vec *rows = w->rows;
    vec *values = w->values, poison = splat(0);
    for (int k = 0; k < count; k++) {
        const term *x = &w->set.terms[k];
        const int slot = x->slot, adds = w->has_repeats && is_repeat(&w->set, x);
        const vec weight = w->weight[x->level];
        vec zero = splat(0);
        for (int i = 0; i < w->unknowns; i++) {
            const vec part = rows[i * count + k] * weight;
            values[i * count + slot] = adds ? values[i * count + slot] + part : part;
            zero += part * 0.0;
        }
        poison += zero;
    }
    list_all_runs(w);
    return !any(not_finite(poison));
}

/* With a leap the sum is u(0) + (b + c J^a) g, so its derivative is g: the levels of f, weighted.
 * Followed literally, the recursion gives level j the weight 1 - (1 + hbar)^(M - j). */
static void pack_leaping_slopes(series *w, int i) {
    vec *const slopes = w->slopes + i * w->set.count, left_over = splat(1);
    for (int k = 0; k < w->set.count; k++) slopes[k] = splat(0);
    for (int m = w->levels; m > 0; m--) {
        left_over *= 1.0 + w->hbar[i];
        const vec weight = w->shape.is_literal ? 1.0 - left_over : w->weight[m];
        for (int k = w->set.start[m - 1]; k < w->set.start[m]; k++) {
            const int raised = find_term(&w->set, m, w->set.terms[k].power.key + w->order[i].key);
            if (raised >= 0) slopes[w->set.terms[raised].slot] += weight * rate_row(w, i)[k];
        }
    }
}

/* The derivative's coefficients. They stand in the same slots, short of a common power of t. */
INTERNAL void pack_slopes(series *w, int derivative) {
    const int count = w->set.count;
    if (w->slopes_of == derivative) return;
    for (int k = 0; k < count; k++) {
        const term *x = &w->set.terms[k];
        const vec *value = w->values + x->slot;
        vec *slope = w->slopes + x->slot;
        const double whole =
            derivative > 0 ? derivative_factor(x->power, derivative_order(w, derivative, 0)) : 0;
        for (int i = 0; i < w->states; i++)
            slope[i * count] = value[i * count] * (derivative > 0 ? whole : w->caputo[i][k]);
    }
    for (int i = 0; w->model->has_leaps && derivative == CAPUTO && i < w->states; i++)
        if (w->linear[i].has_leap) pack_leaping_slopes(w, i);
    w->slopes_of = derivative;
}

/* Why a coefficient is not finite. A function that is singular at the start shows in the first
 * two terms; later, it is the size of the numbers. */
static hamc_status diagnose(series *w) {
    for (int k = 0; k < 2 && k < w->set.start[w->levels]; k++)
        for (int r = 0; r < w->expansion->obstacles; r++)
            if (any(not_finite(row(w, w->expansion->obstacle[r].row)[k]))) {
                w->obstacle = w->expansion->obstacle[r].text;
                return HAMC_CANNOT_EXPAND;
            }
    return HAMC_COEFFICIENT_OVERFLOW;
}

/* Loads up to LANES sets from `first` on. Returns how many share the first one's exponents. */
static size_t load_sets(series *w, const hamc_series_options *options, const double *params,
                        const hamc_series_batch *batch, size_t first, size_t count) {
    const int is_ham = options->method == HAMC_METHOD_HAM || options->method == HAMC_METHOD_PADE;
    mask moved = {0}, unequal = {0}, apart = {0};
    const double *const *columns = batch ? batch->params : NULL;
    if (bind_parameters(w->model, w->c, params, columns, first, count, w->has_constants))
        w->has_rows = 0;
    for (int i = 0; i < w->states; i++) {
        const double *column = batch && batch->hbar && is_ham ? batch->hbar[i] : NULL;
        const vec hbar =
            column ? vec_load_some(column + first, count) : splat(is_ham ? options->hbar[i] : -1);
        moved |= bits_of(hbar) ^ bits_of(w->hbar[i]);
        w->hbar[i] = hbar;
        unequal |= WHERE(hbar != w->hbar[0]);
    }
    if (any(moved)) w->has_weights = 0;
    w->has_constants = 1;

    shape *kept = &w->shape;
    int is_literal = is_ham && (!w->expansion->is_standard || LANE(unequal, 0));
    for (int e = 0; e < w->expansion->exponents; e++) {
        const vec power = w->c[w->expansion->exponent[e]];
        w->has_plan &= kept->exponents[e] == LANE(power, 0);
        kept->exponents[e] = LANE(power, 0);
        apart |= bits_of(power) ^ bits_of(splat(LANE(power, 0)));
    }
    for (int i = 0; i < w->states; i++) {
        const double v = is_ham ? options->operator_order[i] : 0;
        w->has_plan &= kept->operator_order[i] == v;
        kept->operator_order[i] = v;
        is_literal |= v > 0 && v != LANE(w->c[w->model->equation[i].order], 0);
    }
    w->has_plan &= kept->order == options->order && kept->method == options->method
                   && kept->is_literal == is_literal;
    kept->order = options->order;
    kept->method = options->method;
    kept->is_literal = is_literal;
    apart |= unequal ^ LANE(unequal, 0);
    if (!any(apart)) return count;
    size_t alike = 1;
    while (alike < count && !LANE(apart, alike)) alike++;
    return alike;
}

/* Brings the coefficients up to date for the next sets, redoing only what has changed.
 * `count` says how many sets are left, and comes back as how many were taken. */
INTERNAL hamc_status prepare(series *w, const hamc_series_options *options, const double *params,
                             const hamc_series_batch *batch, size_t first, size_t *count) {
    const size_t offered = *count < LANES ? *count : LANES;
    *count = load_sets(w, options, params, batch, first, offered);
    if (*count < offered) load_sets(w, options, params, batch, first, *count);
    if (!w->has_plan) w->has_rows = w->has_weights = 0;
    if (!w->has_weights && w->shape.is_literal) w->has_rows = 0;
    if (!w->has_rows || !w->has_weights) w->has_values = w->slopes_of = 0;

    hamc_status status = w->has_rows ? HAMC_OK : check_constants(w->model, w->c);
    if (status == HAMC_OK && !w->has_plan) {
        status = make_plan(w);
        w->has_plan = status == HAMC_OK;
    }
    if (status != HAMC_OK) return status;
    if (!w->has_rows) {
        if (!w->expansion->is_standard && !guess_fits(w)) return HAMC_BAD_GUESS;
        fill_rows(w);
        if (is_resummed(w)) find_rational_functions(w);
    }
    if (!w->has_weights) weigh_levels(w);
    w->has_rows = w->has_weights = 1;
    if (!w->has_values) w->has_values = pack_values(w);
    /* Among many sets, one that fails gives NaN and infinite doubt. */
    return w->has_values || (batch && batch->sets > 1) ? HAMC_OK : diagnose(w);
}
