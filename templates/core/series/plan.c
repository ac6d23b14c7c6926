/* ---- The plan of a series: all that depends on the exponents and not on the coefficients ----
 *
 *     u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]
 *
 * With v = a, H = 1, the usual guess and one hbar, the sum to order M is that for hbar = -1 with
 * each level weighted, and u_m = J^a [f]_(m-1). Otherwise the recursion is followed literally.
 *
 * Under D_AB and D_CF, J^a gives way to b + c J^a. A singular term joins D^a as one operator. */
#include "series.h"

#define CACHED_PAIRS (1 << 20) /* factors past these are looked up afresh for each expansion */
#define BANKED_VECTORS 1024    /* in all banks: about what the nearest cache holds */
#define EXTRA_POWERS 32        /* how far an endless series in t runs past the levels' own powers */

/* Term k has at most k/2 pairs of factors. The last `terms` places are for those not cached. */
INLINE size_t pair_room(size_t terms) {
    const double all = (double)terms * (double)terms / 4;
    return terms + (all < CACHED_PAIRS ? (size_t)all : CACHED_PAIRS);
}

/* A long series has enough to do at each level by itself, and takes one bank. */
static void lay_out_banks(series *w, size_t terms, arena *memory) {
    const size_t one = (size_t)w->expansion->rows * terms;
    const size_t all = BANKS * one < BANKED_VECTORS ? BANKS * one : BANKED_VECTORS;
    w->bank_room = all > one ? (int)(all / one) : 1;
    TAKE(memory, w->rows, all > one ? all : one);
    for (int n = 0; memory->base && n < w->bank_room; n++) w->banks[n].rows = w->rows + n * one;
}

INTERNAL size_t lay_out_plan(series *w, char *base, size_t terms) {
    const int is_literal = w->shape.is_literal;
    const size_t inflows = terms * (size_t)inflows_per_term(w, is_literal);
    const size_t each = terms * (size_t)w->unknowns;
    const double rows = w->expansion->rows + (double)w->unknowns * inflows_per_term(w, is_literal);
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
    lay_out_banks(w, terms, &memory);
    for (int n = 0; n < POWER_TABLES; n++) {
        TAKE(&memory, w->tables[n].value, terms);
        TAKE(&memory, w->tables[n].slope, each);
        TAKE(&memory, w->tables[n].lift, w->states);
    }
    TAKE(&memory, w->values, each);
    TAKE(&memory, w->slopes, each);
    TAKE(&memory, w->pairs, pair_room(terms));
    TAKE(&memory, w->all_inflows, inflows * (size_t)w->unknowns);
    TAKE(&memory, w->all_caputo, each);
    TAKE(&memory, w->parked, terms);
    if (is_resummed(w)) lay_out_resummation(w, terms, &memory);
    return memory.used;
}

/* A step of state i, and the same in each of its lower derivatives. */
static int add_step(series *w, int i, exponent step) {
    int fits = add_generator(&w->set, 0, step);
    if (step.key < w->lowest_rise.key) w->lowest_rise = step;
    for (int j = w->states; j < w->unknowns; j++) {
        if (state_of(w, j) != i) continue;
        const exponent lowered = minus(step, w->order[j]);
        fits &= add_generator(&w->set, 0, lowered);
        if (lower_of(w, j)->is_in_rates && lowered.key < w->lowest_rise.key)
            w->lowest_rise = lowered;
    }
    return fits;
}

/* The generators that raise the level: what one step of the recursion does to an exponent. */
static int add_steps(series *w) {
    const expansion_table *expansion = w->expansion;
    const exponent zero = {0, 0};
    int fits = 1;
    w->set.generators = 0;
    w->lowest_rise = exponent_of(LARGEST_EXPONENT);
    w->has_repeats = w->shape.is_literal || w->model->has_leaps;
    if (w->has_repeats) add_generator(&w->set, 0, zero); /* first, so that equal powers merge */
    for (int p = -1; p < (expansion->is_endless ? 0 : expansion->time_powers); p++)
        for (int i = 0; i < w->states; i++)
            for (int h = 0; h < expansion->auxiliary_terms; h++) {
                const exponent source = p < 0 ? zero : exponent_at(w, expansion->time_power[p]);
                const exponent rise =
                    plus(w->operator[i], exponent_at(w, expansion->auxiliary[h].exponent));
                const exponent step = plus(rise, source);
                fits &= add_step(w, i, plus(step, w->linear[i].shift));
                if (w->shape.is_literal) fits &= add_step(w, i, minus(step, w->order[i]));
                if (w->linear[i].has_leap) fits &= add_step(w, i, source);
            }
    return fits;
}

/* The highest key kept. */
static int64_t find_cut(const series *w, int steps) {
    int64_t lowest = UNIT, step = 0, power = 0;
    if (w->lowest_rise.key > 0 && w->lowest_rise.key < lowest) lowest = w->lowest_rise.key;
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
    const int steps = set->generators;
    for (int p = 0; p < w->expansion->time_powers; p++)
        if (exponent_at(w, w->expansion->time_power[p]).key)
            fits &= add_generator(set, steps, exponent_at(w, w->expansion->time_power[p]));
    if (!fits) return HAMC_TOO_MANY_TERMS;

    const int64_t cut = find_cut(w, steps);
    const int64_t least = !w->model->has_leaps; /* only a leap adds a constant */
    set->terms = (term *)(void *)w->plan_memory;
    set->capacity = room < (size_t)w->expansion->term_limit ? (int)room : w->expansion->term_limit;
    set->terms[0] = first;
    set->count = 1;
    set->start[0] = 0;
    fits = multiply_terms(set, 0, 0, w->expansion->is_endless ? INT_MAX : 1, steps, set->generators,
                          1, cut);
    for (int m = 1; fits && m <= w->levels; m++) {
        set->start[m] = set->count;
        fits = multiply_terms(set, m, set->start[m - 1], set->start[m], 0, steps, least, cut);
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

static int is_single_chain(const series *w) {
    int is = w->expansion->expand_chain && !w->has_repeats && w->unknowns == w->states
             && w->set.generators == 1 && w->set.count == w->levels + 1
             && w->cached_terms >= w->levels;
    for (int i = 0; i < w->states; i++) is &= w->inflows[i] == w->inflows[0];
    for (int k = 1; is && k <= w->levels; k++)
        is = w->set.terms[k].level == k && w->inflows[0][k].source == k - 1;
    return is;
}

INTERNAL hamc_status make_plan(series *w) {
    w->levels = count_levels(w->expansion, w->shape.order, w->shape.method);
    if (w->levels > w->expansion->level_limit) return HAMC_TOO_MANY_TERMS;
    hamc_status status = read_exponents(w);
    if (status == HAMC_OK) status = list_terms(w);
    if (status != HAMC_OK) return status;
    cache_factors(w);
    link_unknowns(w);
    chain_terms(w);
    w->is_single_chain = is_single_chain(w);
    if (is_resummed(w)) plan_resummation(w);
    return HAMC_OK;
}
