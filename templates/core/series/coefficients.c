/* ---- The coefficients of a series, with one set of parameters in each lane ---- */
#include "series.h"

/* Term k of the right-hand sides, in every bank. */
INLINE void expand_term(series *w, int k) {
    site at = {k, 0, w->pairs + w->first_pair[k < w->cached_terms ? k : w->cached_terms],
               w->set.terms, 0};
    if (k < w->cached_terms) at.count = w->first_pair[k + 1] - w->first_pair[k];
    else at.count = find_factors(&w->set, k, w->pairs + w->first_pair[w->cached_terms]);
    for (const bank *x = w->banks; x != w->banks + w->banks_filled; x++)
        w->expansion->expand_rates(x->c, &at, x->rows, (size_t)w->set.count);
}

/* Term k of state i by the recursion as it is written, or with a leap. */
static vec deformed(const series *w, const bank *x, int i, int k) {
    const size_t count = (size_t)w->set.count;
    const int per_term = inflows_per_term(w, w->shape.is_literal);
    const vec *const u = x->rows + i * count, *const f = u + w->unknowns * count;
    const inflow *in = w->inflows[i] + k * per_term, *const last = in + per_term - 1;
    const vec leap = w->model->has_leaps ? last->factor * f[last->source] : splat(0);
    if (!w->shape.is_literal) return in->factor * f[in->source] + leap;
    vec defect = -leap;
    for (int h = 0; h < w->expansion->auxiliary_terms; h++, in += 2)
        defect += x->c[w->expansion->auxiliary[h].coefficient]
                  * (in[1].factor * u[in[1].source] - in[0].factor * f[in[0].source]);
    return in->factor * u[in->source] + w->hbar[i] * defect;
}

/* Term k of unknown i in every bank, from one term of the row `from`. */
INLINE void flow(series *w, int i, int k, int from) {
    const size_t count = (size_t)w->set.count;
    const inflow in = w->inflows[i][k];
    const size_t to = i * count + k, source = from * count + in.source;
    FOR_UNROLLED (int n = 0; n < BANKS; n++)
        if (n < w->banks_filled) w->banks[n].rows[to] = in.factor * w->banks[n].rows[source];
}

/* The states' coefficients of term k, from the level before. */
INLINE void deform(series *w, int k) {
    if (!w->has_repeats) {
        for (int i = 0; i < w->states; i++) flow(w, i, k, w->unknowns + i);
        return;
    }
    for (const bank *x = w->banks; x != w->banks + w->banks_filled; x++)
        for (int i = 0; i < w->states; i++)
            x->rows[(size_t)i * w->set.count + k] = deformed(w, x, i, k);
}

/* The terms in [from, to) of the lower derivatives, from the same levels of their states. */
INLINE void differentiate_states(series *w, int from, int to) {
    for (int j = w->states; j < w->unknowns; j++)
        for (int k = from; k < to; k++) flow(w, j, k, state_of(w, j));
}

static void place_guess(series *w, int terms) {
    const size_t count = (size_t)w->set.count;
    for (const bank *x = w->banks; x != w->banks + w->banks_filled; x++) {
        for (int k = 0; k < terms; k++)
            for (int i = 0; i < w->states; i++) x->rows[i * count + k] = splat(0);
        for (int g = 0; g < w->expansion->guess_terms; g++) {
            const guess_entry *guess = &w->expansion->guess[g];
            const double power = LANE(x->c[guess->exponent], 0);
            const int k = power == 0 ? 0 : find_term(&w->set, 0, exponent_of(power).key);
            if (k >= 0) x->rows[guess->state * count + k] += x->c[guess->coefficient];
        }
    }
}

#define GUESS_ROUNDING (8 * DBL_EPSILON)

/* Below its order, a state's guess must be the polynomial of the initial values. */
INTERNAL int guess_fits(const series *w) {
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

INTERNAL void fill_rows(series *w) {
    const int *const start = w->set.start;
    if (WITH_VIM && w->shape.method == HAMC_METHOD_VIM) {
        /* u <- u_0 + J^a f(u), all of it at once */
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
    if (w->is_single_chain) {
        const single_chain x = {w->levels, w->set.terms, w->pairs, w->first_pair, w->inflows[0]};
        w->expansion->expand_chain(&x, w->banks, w->banks_filled);
        return;
    }
    for (int m = 0; m <= w->levels; m++) {
        for (int k = start[m]; m && k < start[m + 1]; k++) deform(w, k);
        differentiate_states(w, start[m], start[m + 1]);
        for (int k = start[m]; m < w->levels && k < start[m + 1]; k++) expand_term(w, k);
    }
}

/* Level k of the hbar = -1 series enters the sum of order M with the weight
 * (-hbar)^k sum_(m=k..M) C(m-1, k-1) (1+hbar)^(m-k), which Pascal's rule builds up in M. */
INTERNAL void weigh_levels(series *w) {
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
static void pack_slopes(series *w, int derivative) {
    const int count = w->set.count;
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

/* Makes the coefficients ready for Horner's rule, unless they are. */
INTERNAL void pack(series *w, int what) {
    if (!w->has_values) w->are_finite = pack_values(w);
    w->has_values = 1;
    if (what != VALUES && what != w->slopes_of) pack_slopes(w, what);
}
