/* ---- The plan of a series: all that depends on the exponents and not on the coefficients ----
 *
 *     u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]
 *
 * With v = a, H = 1, the usual guess and one hbar, the sum to order M is that for hbar = -1 with
 * each level weighted, and u_m = J^a [f]_(m-1). Otherwise the recursion is followed literally. */
#include "series.h"

#define CACHED_PAIRS (1 << 20) /* factors past these are looked up afresh for each expansion */
#define EXTRA_POWERS 32        /* how far an endless series in t runs past the levels' own powers */

/* Term k has at most k/2 pairs of factors. The last `terms` places are for those not cached. */
INLINE size_t pair_room(size_t terms) {
    const double all = (double)terms * (double)terms / 4;
    return terms + (all < CACHED_PAIRS ? (size_t)all : CACHED_PAIRS);
}

INTERNAL size_t lay_out_plan(series *w, char *base, size_t terms) {
    const int is_literal = w->shape.is_literal;
    const size_t inflows = terms * (size_t)inflows_per_term(w, is_literal);
    const size_t each = terms * (size_t)w->states;
    const double rows = w->expansion->rows + (double)w->states * inflows_per_term(w, is_literal);
    arena memory = {base, 0};
    if (rows * (double)terms * sizeof(double) > BYTE_LIMIT) return SIZE_MAX; /* before it wraps */
    for (w->set.table_bits = 1; ((size_t)1 << w->set.table_bits) < 2 * terms;) w->set.table_bits++;
    TAKE(&memory, w->set.terms, terms);
    TAKE(&memory, w->set.table, (size_t)1 << w->set.table_bits);
    TAKE(&memory, w->chain, terms);
    TAKE(&memory, w->first_pair, terms + 1);
    TAKE(&memory, w->visit, terms);
    TAKE(&memory, w->scratch, 2 * terms);
    TAKE(&memory, w->runs, each);
    TAKE(&memory, w->weight, w->levels + 1);
    TAKE(&memory, w->rows, (size_t)w->expansion->rows * terms);
    TAKE(&memory, w->values, each);
    TAKE(&memory, w->slopes, each);
    TAKE(&memory, w->pairs, pair_room(terms));
    TAKE(&memory, w->all_inflows, inflows * (size_t)w->states);
    TAKE(&memory, w->all_caputo, each);
    TAKE(&memory, w->parked, terms);
    if (is_resummed(w)) lay_out_resummation(w, terms, &memory);
    return memory.used;
}

/* An iterate of VIM multiplies the highest power of q by the model's degree. */
INTERNAL int count_levels(const expansion_table *expansion, int order, hamc_series_method method) {
    if (method != HAMC_METHOD_VIM || expansion->degree <= 1) return order;
    int levels = 0;
    for (int n = 0; n < order && levels <= expansion->level_limit; n++)
        levels = expansion->degree * levels + 1;
    return levels;
}

/* Every power that the recursion gives state i must vanish at 0 with its lower derivatives. */
static int keeps_initial_values(const series *w, int i) {
    const int64_t a = w->order[i].key, whole_part = (a - 1) / UNIT * UNIT;
    int64_t lowest_h = INT64_MAX, lowest_source = 0;
    for (int h = 0; h < w->expansion->auxiliary_terms; h++) {
        const int64_t key = exponent_at(w, w->expansion->auxiliary[h].exponent).key;
        if (key < lowest_h) lowest_h = key;
    }
    for (int g = 0; g < w->expansion->guess_terms; g++) {
        const int64_t key = exponent_at(w, w->expansion->guess[g].exponent).key;
        if (w->expansion->guess[g].state == i && key > whole_part && key - a < lowest_source)
            lowest_source = key - a;
    }
    const int64_t rise = w->operator[i].key + lowest_h, fall = rise < a ? a - rise : 0;
    const int64_t lowest = lowest_source + rise - (w->levels - 1) * fall;
    return !w->levels || (lowest_h + lowest_source > -UNIT && lowest > whole_part);
}

static hamc_status read_exponents(series *w) {
    double widest = 0;
    for (int e = 0; e < w->expansion->exponents; e++)
        widest = larger(widest, fabs(w->shape.exponents[e]));
    for (int i = 0; i < w->states; i++) widest = larger(widest, w->shape.operator_order[i]);
    if (!(widest <= DBL_MAX)) return HAMC_BAD_PARAMETER;
    /* A step is an order, an operator and two powers of t; a guess and a cut add two more. */
    if (4 * widest * (w->levels + 2) > LARGEST_EXPONENT) return HAMC_TOO_MANY_TERMS;
    for (int g = 0; g < w->expansion->guess_terms; g++)
        if (exponent_at(w, w->expansion->guess[g].exponent).key < 0) return HAMC_BAD_GUESS;
    for (int p = 0; p < w->expansion->time_powers; p++)
        if (exponent_at(w, w->expansion->time_power[p]).key < 0) {
            w->obstacle = "a negative power of t";
            return HAMC_CANNOT_EXPAND;
        }
    for (int i = 0; i < w->states; i++) {
        const double v = w->shape.operator_order[i];
        w->order[i] = exponent_at(w, w->model->equation[i].order);
        w->operator[i] = v > 0 ? exponent_of(v) : w->order[i];
        if (!keeps_initial_values(w, i)) return HAMC_BAD_OPERATOR;
    }
    return HAMC_OK;
}

/* The generators that raise the level: what one turn of the recursion does to an exponent. */
static int add_steps(series *w) {
    lattice *set = &w->set;
    const exponent zero = {0, 0};
    int fits = 1;
    set->generators = 0;
    if (w->shape.is_literal) add_generator(set, 0, zero); /* first, so that equal powers merge */
    for (int p = -1; p < (w->expansion->is_endless ? 0 : w->expansion->time_powers); p++)
        for (int i = 0; i < w->states; i++)
            for (int h = 0; h < w->expansion->auxiliary_terms; h++) {
                const exponent rise =
                    plus(w->operator[i], exponent_at(w, w->expansion->auxiliary[h].exponent));
                const exponent step =
                    plus(rise, p < 0 ? zero : exponent_at(w, w->expansion->time_power[p]));
                fits &= add_generator(set, 0, step);
                if (w->shape.is_literal) fits &= add_generator(set, 0, minus(step, w->order[i]));
            }
    return fits;
}

/* The highest key kept. */
static int64_t find_cut(const series *w, int steps) {
    int64_t lowest = UNIT, step = 0, power = 0;
    for (int i = 0; i < w->states; i++)
        if (w->order[i].key < lowest) lowest = w->order[i].key;
    for (int g = 0; g < w->set.generators; g++) {
        int64_t *top = g < steps ? &step : &power;
        if (w->set.generator[g].key > *top) *top = w->set.generator[g].key;
    }
    /* The slack covers the rounding of keys, by which 3 * (1/3.1) may pass 3/3.1. */
    if (w->shape.method == HAMC_METHOD_DTM) return w->levels * (lowest + 1);
    return w->expansion->is_endless ? EXTRA_POWERS * UNIT + power + w->levels * step
                                    : INT64_MAX - 1;
}

static hamc_status list_terms(series *w) {
    lattice *set = &w->set;
    const term first = {{0, 0}, 0, -1, -1, 0};
    const size_t room = w->room / sizeof(term);
    int fits = add_steps(w);
    const int steps = w->steps = set->generators;
    for (int p = 0; p < w->expansion->time_powers; p++)
        if (exponent_at(w, w->expansion->time_power[p]).key)
            fits &= add_generator(set, steps, exponent_at(w, w->expansion->time_power[p]));
    if (!fits) return HAMC_TOO_MANY_TERMS;

    const int64_t cut = find_cut(w, steps);
    set->terms = (term *)(void *)w->plan_memory;
    set->capacity = room < (size_t)w->expansion->term_limit ? (int)room : w->expansion->term_limit;
    set->terms[0] = first;
    set->count = 1;
    set->start[0] = 0;
    fits = multiply_terms(set, 0, 0, w->expansion->is_endless ? INT_MAX : 1, steps, set->generators,
                          cut);
    for (int m = 1; fits && m <= w->levels; m++) {
        set->start[m] = set->count;
        fits = multiply_terms(set, m, set->start[m - 1], set->start[m], 0, steps, cut);
    }
    set->start[w->levels + 1] = set->count;
    if (!fits)
        return set->capacity < w->expansion->term_limit ? HAMC_SMALL_WORKSPACE
                                                        : HAMC_TOO_MANY_TERMS;

    const size_t count = (size_t)set->count;
    const size_t needed = lay_out_plan(w, NULL, count);
    if (needed > BYTE_LIMIT) return HAMC_TOO_MANY_TERMS;
    if (needed > w->room) return HAMC_SMALL_WORKSPACE;
    lay_out_plan(w, w->plan_memory, count);
    index_terms(set);
    return HAMC_OK;
}

static void cache_factors(series *w) {
    const lattice *set = &w->set;
    const size_t room = pair_room((size_t)set->count) - (size_t)set->count;
    int k = 0;
    w->first_pair[0] = 0;
    for (; k < set->count && (size_t)w->first_pair[k] <= room; k++) {
        if (k == set->start[w->levels] && w->levels) break; /* f is not needed at the last level */
        const int found = find_factors(set, k, w->pairs + w->first_pair[k]);
        if ((size_t)(w->first_pair[k] + found) > room) break;
        w->first_pair[k + 1] = w->first_pair[k] + found;
    }
    w->cached_terms = k;
}

/* From the level before, at `key`. A term that is not there gives nothing. */
static inflow inflow_from(const series *w, const term *to, int64_t key, double factor) {
    const int source = find_term(&w->set, to->level - 1, key);
    const inflow found = {source < 0 ? 0 : factor, source < 0 ? 0 : source};
    return found;
}

/* J^v t^p = Gamma(p + 1)/Gamma(p + 1 + v) t^(p + v). */
static void link_state(series *w, int i) {
    const exponent a = w->order[i], v = w->operator[i];
    const int per_term = inflows_per_term(w, w->shape.is_literal);
    for (int k = 0; k < w->set.count; k++) {
        const term *to = &w->set.terms[k];
        inflow *in = w->inflows[i] + k * per_term;
        w->caputo[i][k] = derivative_factor(to->power, a);
        if (!to->level) continue;
        const exponent before = minus(to->power, v);
        double integral = 0;
        if (before.key > -UNIT)
            integral =
                1
                / (v.key == a.key && before.key >= 0 ? w->caputo[i][k]
                                                     : gamma_ratio(before.value + 1, v.value));
        for (int h = 0; h < w->expansion->auxiliary_terms; h++) {
            const int64_t key =
                before.key - exponent_at(w, w->expansion->auxiliary[h].exponent).key;
            *in++ = inflow_from(w, to, key, integral);
            if (!w->shape.is_literal) continue;
            *in = inflow_from(w, to, key + a.key, integral);
            in->factor *= w->caputo[i][in->source];
            in++;
        }
        if (w->shape.is_literal) *in = inflow_from(w, to, to->power.key, to->level > 1);
    }
}

static void link_states(series *w) {
    for (int i = 0; i < w->states; i++) {
        int twin = 0;
        while (w->order[twin].key != w->order[i].key || w->operator[twin].key != w->operator[i].key)
            twin++;
        w->inflows[i] =
            w->all_inflows + twin * w->set.count * inflows_per_term(w, w->shape.is_literal);
        w->caputo[i] = w->all_caputo + twin * w->set.count;
        if (twin == i) link_state(w, i);
        int g = w->set.generators - 1;
        while (g >= 0 && w->set.generator[g].key != w->order[i].key) g--;
        w->own_generator[i] = is_resummed(w) ? -1 : g;
    }
}

INTERNAL hamc_status make_plan(series *w) {
    w->levels = count_levels(w->expansion, w->shape.order, w->shape.method);
    if (w->levels > w->expansion->level_limit) return HAMC_TOO_MANY_TERMS;
    hamc_status status = read_exponents(w);
    if (status == HAMC_OK) status = list_terms(w);
    if (status != HAMC_OK) return status;
    cache_factors(w);
    link_states(w);
    chain_terms(w);
    if (is_resummed(w)) plan_resummation(w);
    return HAMC_OK;
}
