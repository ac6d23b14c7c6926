/* ---- The coefficients of a series, with one set of parameters in each lane ---- */

#define CAPUTO (-1) /* as a derivative: each equation's own */

INLINE vec *row(const series *w, int index) {
    return w->rows + (size_t)index * (size_t)w->set.count;
}

INLINE void expand_term(series *w, int k) {
    site at = {k, 0, w->pairs + w->first_pair[k < w->cached_terms ? k : w->cached_terms],
               w->set.terms};
    if (k < w->cached_terms) at.count = w->first_pair[k + 1] - w->first_pair[k];
    else at.count = find_factors(&w->set, k, w->pairs + w->first_pair[w->cached_terms]);
    expand_rates(w->c, &at, w->rows, (size_t)w->set.count);
}

/* The states' coefficients of term k, from the level before. */
INLINE void deform(series *w, int k) {
    if (!w->shape.is_literal) {
        FOR_UNROLLED (int i = 0; i < MODEL_STATES; i++)
            row(w, i)[k] =
                w->inflows[i][k].factor * row(w, MODEL_STATES + i)[w->inflows[i][k].source];
        return;
    }
    for (int i = 0; i < MODEL_STATES; i++) {
        vec *u = row(w, i), defect = splat(0);
        const vec *f = row(w, MODEL_STATES + i);
        const inflow *in = w->inflows[i] + k * inflows_per_term(1);
        for (int h = 0; h < AUXILIARY_TERMS; h++, in += 2)
            defect += w->c[AUXILIARY[h].coefficient]
                      * (in[1].factor * u[in[1].source] - in[0].factor * f[in[0].source]);
        u[k] = in->factor * u[in->source] + w->hbar[i] * defect;
    }
}

static void place_guess(series *w, int terms) {
    for (int i = 0; i < MODEL_STATES; i++)
        for (int k = 0; k < terms; k++) row(w, i)[k] = splat(0);
    for (int g = 0; g < GUESS_TERMS; g++) {
        const double power = LANE(w->c[GUESS[g].exponent], 0);
        const int k = power == 0 ? 0 : find_term(&w->set, 0, exponent_of(power).key);
        if (k >= 0) row(w, GUESS[g].state)[k] += w->c[GUESS[g].coefficient];
    }
}

/* Below its order, a state's guess must be the polynomial of the initial values. */
static int guess_fits(const series *w) {
    mask wrong = {0};
    for (int j = 0; j < COMPONENTS; j++) {
        const int i = COMPONENT[j].state, depth = COMPONENT[j].depth;
        if (depth * UNIT >= w->order[i].key) continue;
        const vec wanted = w->c[COMPONENT[j].initial] / gamma_ratio(1, depth);
        vec found = splat(0);
        for (int g = 0; g < GUESS_TERMS; g++) {
            const int64_t key = exponent_at(w, GUESS[g].exponent).key;
            const vec coefficient = w->c[GUESS[g].coefficient];
            if (GUESS[g].state != i || key > depth * UNIT || key <= (depth - 1) * UNIT) continue;
            if (key == depth * UNIT) found += coefficient;
            else wrong |= WHERE(coefficient != 0.0);
        }
        wrong |= ~WHERE(vec_abs(found - wanted) <= 8 * DBL_EPSILON * vec_abs(wanted));
    }
    return !any(wrong);
}

static void fill_rows(series *w) {
    const int guessed = w->set.start[1], last_level = w->set.start[w->levels], count = w->set.count;
    if (w->shape.method == MODEL_METHOD_VIM) { /* u <- u_0 + J^a f(u), all of it at once */
        place_guess(w, count);
        for (int n = 1; n <= w->shape.order; n++) {
            const int levels = count_levels(n, MODEL_METHOD_VIM);
            for (int k = 0; k < w->set.start[levels]; k++) expand_term(w, k);
            for (int k = guessed; k < w->set.start[levels + 1]; k++) deform(w, k);
        }
        return;
    }
    place_guess(w, guessed);
    for (int k = 0; k < count; k++) {
        if (k >= guessed) deform(w, k);
        if (k < last_level) expand_term(w, k);
    }
}

/* Level k of the hbar = -1 series enters the sum of order M with the weight
 * (-hbar)^k sum_(m=k..M) C(m-1, k-1) (1+hbar)^(m-k), which Pascal's rule builds up in M. */
static void weigh_levels(series *w) {
    const vec p = -w->hbar[0], q = 1.0 + w->hbar[0];
    const int is_plain = w->shape.is_literal || !any(WHERE(q != 0.0));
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
        const int slot = x->slot, adds = w->shape.is_literal && is_repeat(&w->set, x);
        const vec weight = w->weight[x->level];
        vec zero = splat(0);
        FOR_UNROLLED (int i = 0; i < MODEL_STATES; i++) {
            const vec part = rows[i * count + k] * weight;
            values[i * count + slot] = adds ? values[i * count + slot] + part : part;
            zero += part * 0.0;
        }
        poison += zero;
    }
    list_all_runs(w);
    return !any(not_finite(poison));
}

INLINE exponent derivative_order(const series *w, int derivative, int state) {
    const exponent whole = {derivative * UNIT, derivative};
    return derivative == CAPUTO ? w->order[state] : whole;
}

/* The derivative's coefficients. They stand in the same slots, short of a common power of t. */
static void pack_slopes(series *w, int derivative) {
    const int count = w->set.count;
    if (w->slopes_of == derivative) return;
    for (int k = 0; k < count; k++) {
        const term *x = &w->set.terms[k];
        const vec *value = w->values + x->slot;
        vec *slope = w->slopes + x->slot;
        const double whole =
            derivative > 0 ? derivative_factor(x->power, derivative_order(w, derivative, 0)) : 0;
        FOR_UNROLLED (int i = 0; i < MODEL_STATES; i++)
            slope[i * count] = value[i * count] * (derivative > 0 ? whole : w->caputo[i][k]);
    }
    w->slopes_of = derivative;
}

/* Why a coefficient is not finite. A function that is singular at the start shows in the first
 * two terms; later, it is the size of the numbers. */
static model_status diagnose(series *w) {
    for (int k = 0; k < 2 && k < w->set.start[w->levels]; k++)
        for (int r = 0; r < OBSTACLES; r++)
            if (any(not_finite(row(w, OBSTACLE[r].row)[k]))) {
                w->obstacle = OBSTACLE[r].text;
                return MODEL_CANNOT_EXPAND;
            }
    return MODEL_COEFFICIENT_OVERFLOW;
}

/* Loads up to LANES sets from `first` on. Returns how many share the first one's exponents. */
static size_t load_sets(series *w, const model_series_options *options, const double *params,
                        const model_batch *batch, size_t first, size_t count) {
    const int is_ham = options->method == MODEL_METHOD_HAM;
    mask moved = {0}, unequal = {0}, apart = {0};
    const double *const *columns = batch ? batch->params : NULL;
    if (bind_parameters(&TABLE, w->c, params, columns, first, count, w->has_constants))
        w->has_rows = 0;
    for (int i = 0; i < MODEL_STATES; i++) {
        const double *column = batch && is_ham ? batch->hbar[i] : NULL;
        const vec hbar =
            column ? vec_load_some(column + first, count) : splat(is_ham ? options->hbar[i] : -1);
        moved |= bits_of(hbar) ^ bits_of(w->hbar[i]);
        w->hbar[i] = hbar;
        unequal |= WHERE(hbar != w->hbar[0]);
    }
    if (any(moved)) w->has_weights = 0;
    w->has_constants = 1;

    shape *wanted = &w->wanted;
    wanted->order = options->order;
    wanted->method = options->method;
    wanted->is_literal = is_ham && (!IS_STANDARD || LANE(unequal, 0));
    for (int e = 0; e < EXPONENTS; e++) {
        wanted->exponents[e] = LANE(w->c[EXPONENT[e]], 0);
        apart |= bits_of(w->c[EXPONENT[e]]) ^ bits_of(splat(wanted->exponents[e]));
    }
    for (int i = 0; i < MODEL_STATES; i++) {
        const double v = is_ham ? options->operator_order[i] : 0;
        wanted->operator_order[i] = v;
        wanted->is_literal |= v > 0 && v != LANE(w->c[EQUATION[i].order], 0);
    }
    apart |= unequal ^ LANE(unequal, 0);
    if (!any(apart)) return count;
    size_t alike = 1;
    while (alike < count && !LANE(apart, alike)) alike++;
    return alike;
}

/* Brings the coefficients up to date for the next sets, redoing only what has changed.
 * `count` says how many sets are left, and comes back as how many were taken. */
static model_status prepare(series *w, const model_series_options *options, const double *params,
                            const model_batch *batch, size_t first, size_t *count) {
    const size_t offered = *count < LANES ? *count : LANES;
    *count = load_sets(w, options, params, batch, first, offered);
    if (*count < offered) load_sets(w, options, params, batch, first, *count);
    if (memcmp(&w->wanted, &w->shape, sizeof w->shape)) w->has_plan = 0;
    if (!w->has_plan) w->has_rows = w->has_weights = 0;
    if (!w->has_weights && w->wanted.is_literal) w->has_rows = 0;
    if (!w->has_rows || !w->has_weights) w->has_values = w->slopes_of = 0;

    model_status status = w->has_rows ? MODEL_OK : (model_status)check_constants(&TABLE, w->c);
    if (status == MODEL_OK && !w->has_plan) {
        memcpy(&w->shape, &w->wanted, sizeof w->shape);
        status = make_plan(w);
        w->has_plan = status == MODEL_OK;
        if (w->has_plan) chain_terms(w);
    }
    if (status != MODEL_OK) return status;
    if (!w->has_rows) {
        if (!IS_STANDARD && !guess_fits(w)) return MODEL_BAD_GUESS;
        fill_rows(w);
    }
    if (!w->has_weights) weigh_levels(w);
    w->has_rows = w->has_weights = 1;
    if (!w->has_values) w->has_values = pack_values(w);
    /* Among many sets, one that fails gives NaN and infinite doubt. */
    return w->has_values || (batch && batch->sets > 1) ? MODEL_OK : diagnose(w);
}
