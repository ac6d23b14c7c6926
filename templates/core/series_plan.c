/* ---- The plan of a series: all that depends on the exponents and not on the coefficients ----
 *
 *     u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]
 *
 * With v = a, H = 1, the usual guess and one hbar, the sum to order M is that for hbar = -1 with
 * each level weighted, and u_m = J^a [f]_(m-1). Otherwise the recursion is followed literally. */

#define BLOCK 8                /* vectors evaluated together: enough to hide an FMA's latency */
#define CACHED_PAIRS (1 << 20) /* factors past these are looked up afresh for each expansion */
#define QUADRATURE_NODES 200
#define BYTE_LIMIT ((size_t)1 << 30)
#define EXTRA_POWERS 32 /* how far an endless series in t runs past the levels' own powers */

/* A coefficient gets `factor` times that of the term `source`. */
typedef struct {
    double factor;
    int source;
} inflow;

/* Terms that rise by the main generator: a polynomial in it, times the first term's power of t.
 * That power is the parent chain's times the generator `via`, so the chains form a tree. */
typedef struct {
    int first, length; /* slots */
    int parent, via;
} chain;

/* One state's share of a chain: Horner's rule runs along it, and then up the tree. */
typedef struct {
    int first, length; /* without its trailing zeros */
    int chain;
    int has_parked; /* the sums of all its children but the last wait in `parked` */
    int parks;      /* 0: the next run takes its sum; 1: it is parked; 2: added to a parked one */
} horner_run;

typedef struct {
    int order;
    model_series_method method;
    int is_literal;
    double operator_order[MODEL_STATES], exponents[EXPONENTS];
} shape;

struct model_series_work {
    vec c[CONSTANTS], hbar[MODEL_STATES];
    vec u[MODEL_STATES][BLOCK], du[MODEL_STATES][BLOCK];
    nodal point[COMPONENTS], f[COMPONENTS], timed[TIMED + 1], seen[SWITCHES + 2 * WATCHES + 1];
    vec base[GENERATOR_LIMIT][BLOCK], lift[MODEL_STATES][BLOCK], log_t[BLOCK];
    struct {
        vec lift[MODEL_STATES], part[MODEL_STATES], sum[MODEL_STATES];
        nodal change[COMPONENTS];
    } growth;                               /* for the estimate of the error */
    vec earlier[SWITCHES + WATCHES + 1][2]; /* levels and arguments, at the last two samples */
    moment now;
    double quadrature[QUADRATURE_NODES][2]; /* nodes and weights on [0, 1] */
    size_t size;                            /* bytes from this struct's start */
    const char *obstacle;

    /* What is up to date. Each step needs those before it. */
    int has_constants, has_plan, has_rows, has_weights, has_values, has_quadrature;
    int slopes_of; /* the derivative whose coefficients are in `slopes`; 0 for none */

    shape shape, wanted;
    exponent order[MODEL_STATES], operator[MODEL_STATES];
    int levels, chains, cached_terms, needs_log;
    int is_live[GENERATOR_LIMIT];
    int own_generator[MODEL_STATES]; /* the one equal to its order, or -1 */
    lattice set;
    inflow *inflows[MODEL_STATES]; /* by term: from f and from u for each power in H, then chi */
    double *caputo[MODEL_STATES];  /* derivative_factor by term */
    chain *chain;
    horner_run *runs;                  /* [state][chains] */
    int *first_pair, *visit, *scratch; /* `visit` lists the chains depth first */
    pair *pairs;
    vec *rows, *weight, *values, *slopes, (*parked)[BLOCK];
};
typedef model_series_work series;

INLINE int inflows_per_term(int is_literal) { return is_literal ? 2 * AUXILIARY_TERMS + 1 : 1; }

INLINE size_t pair_room(size_t terms) {
    return terms + (terms < 2048 ? terms * terms / 4 : CACHED_PAIRS);
}

/* Deals out the memory behind the terms, if `w` is not NULL. Returns the bytes needed in all. */
static double lay_out(series *w, size_t terms, int levels, int is_literal) {
    const size_t inflows = terms * (size_t)inflows_per_term(is_literal);
    int bits = 1;
    while (((size_t)1 << bits) < 2 * terms) bits++;
    double used = (double)sizeof(series) + (double)(terms * sizeof(term));
#define DEAL(field, count)                                                                         \
    do {                                                                                           \
        used = ceil(used / ALIGNMENT) * ALIGNMENT;                                                 \
        if (w) w->field = (void *)((char *)w + (size_t)used);                                      \
        used += (double)(count) * (double)sizeof *w->field;                                        \
    } while (0)
    DEAL(set.table, (size_t)1 << bits);
    DEAL(chain, terms);
    DEAL(first_pair, terms + 1);
    DEAL(visit, terms);
    DEAL(scratch, 2 * terms);
    DEAL(runs, MODEL_STATES * terms);
    DEAL(weight, levels + 1);
    DEAL(rows, (double)ROWS * (double)terms);
    DEAL(values, MODEL_STATES * terms);
    DEAL(slopes, MODEL_STATES * terms);
    DEAL(pairs, pair_room(terms));
    for (int i = 0; i < MODEL_STATES; i++) {
        DEAL(inflows[i], inflows);
        DEAL(caputo[i], terms);
    }
    DEAL(parked, terms);
#undef DEAL
    if (w) w->set.table_bits = bits;
    return used;
}

/* The highest power of q. An iterate of VIM multiplies it by the model's degree. */
static int count_levels(int order, model_series_method method) {
    int levels = order;
    if (method == MODEL_METHOD_VIM && DEGREE > 1) {
        levels = 0;
        for (int n = 0; n < order && levels <= LEVEL_LIMIT; n++) levels = DEGREE * levels + 1;
    }
    return levels;
}

INLINE exponent exponent_at(const series *w, int constant) {
    return exponent_of(LANE(w->c[constant], 0));
}

/* Every power that the recursion gives state i must vanish at 0 with its lower derivatives. */
static int keeps_initial_values(const series *w, int i) {
    const int64_t a = w->order[i].key, whole_part = (a - 1) / UNIT * UNIT;
    int64_t lowest_h = INT64_MAX, lowest_source = 0;
    for (int h = 0; h < AUXILIARY_TERMS; h++) {
        const int64_t key = exponent_at(w, AUXILIARY[h].exponent).key;
        if (key < lowest_h) lowest_h = key;
    }
    for (int g = 0; g < GUESS_TERMS; g++) {
        const int64_t key = exponent_at(w, GUESS[g].exponent).key;
        if (GUESS[g].state == i && key > whole_part && key - a < lowest_source)
            lowest_source = key - a;
    }
    const int64_t rise = w->operator[i].key + lowest_h, fall = rise < a ? a - rise : 0;
    const int64_t lowest = lowest_source + rise - (w->levels - 1) * fall;
    return !w->levels || (lowest_h + lowest_source > -UNIT && lowest > whole_part);
}

static model_status read_exponents(series *w) {
    double widest = 0;
    for (int e = 0; e < EXPONENTS; e++) widest = larger(widest, fabs(w->shape.exponents[e]));
    for (int i = 0; i < MODEL_STATES; i++) widest = larger(widest, w->shape.operator_order[i]);
    if (!(widest <= DBL_MAX)) return MODEL_BAD_PARAMETER;
    if (4 * widest * (w->levels + 2) > LARGEST_EXPONENT) return MODEL_TOO_MANY_TERMS;
    for (int g = 0; g < GUESS_TERMS; g++)
        if (exponent_at(w, GUESS[g].exponent).key < 0) return MODEL_BAD_GUESS;
    for (int p = 0; p < TIME_POWERS; p++)
        if (exponent_at(w, TIME_POWER[p]).key < 0) {
            w->obstacle = "a negative power of t";
            return MODEL_CANNOT_EXPAND;
        }
    for (int i = 0; i < MODEL_STATES; i++) {
        const double v = w->shape.operator_order[i];
        w->order[i] = exponent_at(w, EQUATION[i].order);
        w->operator[i] = v > 0 ? exponent_of(v) : w->order[i];
        if (!keeps_initial_values(w, i)) return MODEL_BAD_OPERATOR;
    }
    return MODEL_OK;
}

/* The generators that raise the level: what one turn of the recursion does to an exponent. */
static int add_steps(series *w) {
    lattice *set = &w->set;
    const exponent zero = {0, 0};
    int fits = 1;
    set->generators = 0;
    if (w->shape.is_literal) add_generator(set, 0, zero); /* first, so that equal powers merge */
    for (int p = -1; p < (IS_ENDLESS ? 0 : TIME_POWERS); p++)
        for (int i = 0; i < MODEL_STATES; i++)
            for (int h = 0; h < AUXILIARY_TERMS; h++) {
                const exponent rise = plus(w->operator[i], exponent_at(w, AUXILIARY[h].exponent));
                const exponent step = plus(rise, p < 0 ? zero : exponent_at(w, TIME_POWER[p]));
                fits &= add_generator(set, 0, step);
                if (w->shape.is_literal) fits &= add_generator(set, 0, minus(step, w->order[i]));
            }
    return fits;
}

/* The highest key kept. */
static int64_t find_cut(const series *w, int steps) {
    int64_t lowest = UNIT, step = 0, power = 0;
    for (int i = 0; i < MODEL_STATES; i++)
        if (w->order[i].key < lowest) lowest = w->order[i].key;
    for (int g = 0; g < w->set.generators; g++) {
        int64_t *top = g < steps ? &step : &power;
        if (w->set.generator[g].key > *top) *top = w->set.generator[g].key;
    }
    /* The slack covers the rounding of keys, by which 3 * (1/3.1) may pass 3/3.1. */
    if (w->shape.method == MODEL_METHOD_DTM) return w->levels * (lowest + 1);
    return IS_ENDLESS ? EXTRA_POWERS * UNIT + power + w->levels * step : INT64_MAX - 1;
}

static model_status list_terms(series *w) {
    lattice *set = &w->set;
    const term first = {{0, 0}, 0, -1, -1, 0};
    const size_t room = (w->size - sizeof *w) / sizeof(term);
    int fits = add_steps(w);
    const int steps = set->generators;
    for (int p = 0; p < TIME_POWERS; p++)
        if (exponent_at(w, TIME_POWER[p]).key)
            fits &= add_generator(set, steps, exponent_at(w, TIME_POWER[p]));
    if (!fits) return MODEL_TOO_MANY_TERMS;

    const int64_t cut = find_cut(w, steps);
    set->terms = (term *)(w + 1);
    set->capacity = room < TERM_LIMIT ? (int)room : TERM_LIMIT;
    set->terms[0] = first;
    set->count = 1;
    set->start[0] = 0;
    fits = breed(set, 0, 0, IS_ENDLESS ? INT_MAX : 1, steps, set->generators, cut);
    for (int m = 1; fits && m <= w->levels; m++) {
        set->start[m] = set->count;
        fits = breed(set, m, set->start[m - 1], set->start[m], 0, steps, cut);
    }
    set->start[w->levels + 1] = set->count;
    if (!fits) return set->capacity < TERM_LIMIT ? MODEL_SMALL_WORKSPACE : MODEL_TOO_MANY_TERMS;

    const double needed = lay_out(NULL, (size_t)set->count, w->levels, w->shape.is_literal);
    if (needed > (double)BYTE_LIMIT) return MODEL_TOO_MANY_TERMS;
    if (needed > (double)w->size) return MODEL_SMALL_WORKSPACE;
    lay_out(w, (size_t)set->count, w->levels, w->shape.is_literal);
    index_terms(set);
    return MODEL_OK;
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
    const int per_term = inflows_per_term(w->shape.is_literal);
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
        for (int h = 0; h < AUXILIARY_TERMS; h++) {
            const int64_t key = before.key - exponent_at(w, AUXILIARY[h].exponent).key;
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
    for (int i = 0; i < MODEL_STATES; i++) {
        int twin = 0;
        while (w->order[twin].key != w->order[i].key || w->operator[twin].key != w->operator[i].key)
            twin++;
        w->inflows[i] = w->inflows[twin];
        w->caputo[i] = w->caputo[twin];
        if (twin == i) link_state(w, i);
        int g = w->set.generators - 1;
        while (g >= 0 && w->set.generator[g].key != w->order[i].key) g--;
        w->own_generator[i] = g;
    }
}

static model_status make_plan(series *w) {
    w->levels = count_levels(w->shape.order, w->shape.method);
    if (w->levels > LEVEL_LIMIT) return MODEL_TOO_MANY_TERMS;
    model_status status = read_exponents(w);
    if (status == MODEL_OK) status = list_terms(w);
    if (status != MODEL_OK) return status;
    cache_factors(w);
    link_states(w);
    return MODEL_OK;
}
