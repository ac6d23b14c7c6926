/* ---- Taking up the sets of a call, a vector at a time, and redoing only what they change ---- */
#include "series.h"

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

/* The sets come too slowly for the processor to see that their columns are read in order. */
static void fetch_next_sets(const series *w, const hamc_series_batch *batch, size_t first) {
    enum { TURN = BANKS * LANES };
    if (!batch->params || first + 2 * TURN > batch->sets) return;
    for (int p = 0; p < w->model->parameters; p++)
        for (int n = 0; batch->params[p] && n < TURN; n += LINE)
            PREFETCH(batch->params[p] + first + TURN + n);
}

/* Loads the whole vectors of sets from `first` on that can follow the plan in hand. */
static void load_banks(series *w, const double *params, const hamc_series_batch *batch,
                       size_t first) {
    fetch_next_sets(w, batch, first);
    for (; w->banks_filled < w->bank_room && first + LANES <= batch->sets; first += LANES) {
        vec *const c = w->banks[w->banks_filled].c;
        mask apart = {0};
        bind_parameters(w->model, c, params, batch->params, first, LANES, 0);
        for (int e = 0; e < w->expansion->exponents; e++)
            apart |= WHERE(c[w->expansion->exponent[e]] != w->shape.exponents[e]);
        if (any(apart) || check_constants(w->model, c) != HAMC_OK) return;
        w->banks_filled++;
    }
}

/* The bank in hand is always the first. */
static void take_next_bank(series *w) {
    const bank next = w->banks[w->next_bank];
    w->banks[w->next_bank++] = w->banks[0];
    w->banks[0] = next;
    w->now.c = w->c = next.c;
    w->rows = next.rows;
    w->has_values = w->slopes_of = 0;
    if (is_resummed(w)) find_rational_functions(w);
}

static hamc_status expand_sets(series *w, const hamc_series_options *options, const double *params,
                               const hamc_series_batch *batch, size_t first, size_t *count) {
    const size_t offered = *count < LANES ? *count : LANES;
    w->banks_filled = w->next_bank = 1;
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
        if (*count == LANES && w->expansion->is_standard && shares_hbar(w, batch))
            load_banks(w, params, batch, first + LANES);
        fill_rows(w);
        if (is_resummed(w)) find_rational_functions(w);
    }
    if (!w->has_weights) {
        weigh_levels(w);
        w->table_count = 0;
    }
    w->has_rows = w->has_weights = 1;
    return HAMC_OK;
}

/* Brings the coefficients up to date for the next sets. `count` says how many sets are left, and
 * comes back as how many were taken. */
INTERNAL hamc_status prepare(series *w, const hamc_series_options *options, const double *params,
                             const hamc_series_batch *batch, size_t first, size_t *count) {
    if (first && w->next_bank < w->banks_filled) {
        take_next_bank(w);
        *count = LANES;
        return HAMC_OK;
    }
    const hamc_status status = expand_sets(w, options, params, batch, first, count);
    /* Among many sets, one that fails gives NaN and infinite doubt. */
    if (status != HAMC_OK || (batch && batch->sets > 1)) return status;
    pack(w, VALUES);
    return w->are_finite ? HAMC_OK : diagnose(w);
}
