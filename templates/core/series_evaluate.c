/* ---- Evaluating a series ----
 * One log for each time, one exp for each generator, and Horner's rule along each chain. The same
 * code runs on `width` = 1 vector or BLOCK of them, and on times or sets in the lanes. */

#define TINY_TIME 1e-15 /* below it, t^-a may overflow where the terms underflow */

/* A bound on |log t| from TINY_TIME to `latest`. Within it, exp needs no guard. */
INLINE double log_range_to(double latest) { return latest < 1 / TINY_TIME ? 35 : 710; }

/* What to compute: the partial sum, one of its derivatives, or (CAPUTO) its residual. */
#define VALUES 0

/* The statement for b from 0 to width - 1, written out: a loop would keep the sums in memory. */
#define ACROSS(statement)                                                                          \
    do {                                                                                           \
        int b = 0;                                                                                 \
        statement;                                                                                 \
        if (width == 1) break;                                                                     \
        b = 1, statement, b = 2, statement, b = 3, statement, b = 4, statement;                    \
        b = 5, statement, b = 6, statement, b = 7, statement;                                      \
    } while (0)

INLINE void raise_time(const series *w, const int width, const vec *t, double log_range,
                       exponent power, vec *out) {
    if (power.value == 1) {
        ACROSS(out[b] = t[b]);
    } else if (fabs(power.value) * log_range <= 708) {
        for (int b = 0; b < width; b++) out[b] = vec_exp_in_range(w->log_t[b] * power.value);
    } else {
        for (int b = 0; b < width; b++) out[b] = vec_exp(w->log_t[b] * power.value);
    }
}

INLINE void sum_chains(series *w, const int width, const vec *coefficients, vec (*out)[BLOCK]) {
    vec s[BLOCK], sum[BLOCK], carried[BLOCK];
    ACROSS(s[b] = w->base[main_generator(w)][b]);
    for (int i = 0; i < MODEL_STATES; i++, coefficients += w->set.count) {
        ACROSS(carried[b] = splat(0));
        for (const horner_run *run = w->runs + i * w->chains;; run++) {
            const vec *first = coefficients + run->first, *next = first + run->length - 1;
            ACROSS(sum[b] = *next);
            while (next != first) {
                const vec coefficient = *--next;
                ACROSS(sum[b] = sum[b] * s[b] + coefficient);
            }
            ACROSS(sum[b] += carried[b]);
            if (run->has_parked) ACROSS(sum[b] += w->parked[run->chain][b]);
            if (!run->chain) break;
            const chain *x = &w->chain[run->chain];
            ACROSS(carried[b] = sum[b] * w->base[x->via][b]);
            if (!run->parks) continue;
            if (run->parks == 2) ACROSS(carried[b] += w->parked[x->parent][b]);
            ACROSS((w->parked[x->parent][b] = carried[b], carried[b] = splat(0)));
        }
        ACROSS(out[i][b] = sum[b]);
    }
}

/* Where t^a stands for state i: with the generators, if it is one that is computed anyway. */
INLINE const vec *lift_of(const series *w, int i) {
    const int g = w->own_generator[i];
    return g >= 0 && w->is_live[g] ? w->base[g] : w->lift[i];
}

/* The component whose rate is the right-hand side of equation i. */
INLINE int top_component(const series *w, int i) {
    for (int j = COMPONENTS - 1; j >= MODEL_STATES; j--)
        if (COMPONENT[j].state == i && COMPONENT[j].depth < w->order[i].value) return j;
    return i;
}

/* du <- du - f(t, u) */
static void subtract_rates(series *w, int width, const vec *t) {
    w->now.width = width < SPAN ? width : SPAN;
    for (int first = 0; first < width; first += SPAN) {
        for (int b = 0; b < w->now.width; b++) {
            w->now.t.v[b] = t[first + b];
            for (int i = 0; i < MODEL_STATES; i++) w->point[i].v[b] = w->u[i][first + b];
        }
        time_values(&w->now);
        rates(&w->now, w->point, w->f);
        for (int i = 0; i < MODEL_STATES; i++)
            for (int b = 0; b < w->now.width; b++)
                w->du[i][first + b] -= w->f[top_component(w, i)].v[b];
    }
}

/* Leaves the sum in u, and what else is asked for in du. |log t| <= log_range. */
INLINE void evaluate(series *w, const int width, int what, const vec *t, double log_range) {
    if (w->needs_log || what != VALUES)
        for (int b = 0; b < width; b++) w->log_t[b] = vec_log(t[b]);
    for (int g = 0; g < w->set.generators; g++)
        if (w->is_live[g]) raise_time(w, width, t, log_range, w->set.generator[g], w->base[g]);
    for (int pass = what > 0; pass <= (what != VALUES); pass++)
        sum_chains(w, width, pass ? w->slopes : w->values, pass ? w->du : w->u);
    if (what == VALUES) return;

    for (int i = 0; i < MODEL_STATES; i++) {
        const exponent order = derivative_order(w, what, i);
        const vec *divisor = what == CAPUTO ? lift_of(w, i) : w->lift[i];
        if (divisor == w->lift[i]) raise_time(w, width, t, log_range, order, w->lift[i]);
        ACROSS(w->du[i][b] /= divisor[b]);
    }
    if (what == CAPUTO) subtract_rates(w, width, t);
}

static void evaluate_block(series *w, int what, const vec *t, double log_range) {
    evaluate(w, BLOCK, what, t, log_range);
}

static void evaluate_vector(series *w, int what, vec t, double log_range) {
    evaluate(w, 1, what, &t, log_range);
}

/* The sum of coefficient * t^(exponent - lowered), term by term. At 0 it may be infinite. */
static vec sum_terms(const series *w, const vec *coefficients, exponent lowered, double t) {
    vec regular = splat(0), singular = splat(0);
    for (int k = 0; k < w->set.count; k++) {
        const term *x = &w->set.terms[k];
        const exponent e = minus(x->power, lowered);
        const vec c = coefficients[x->slot];
        if (is_repeat(&w->set, x) || (t == 0 && e.key > 0)) continue;
        if (t == 0 && e.key < 0) singular += c * pow(TINY_TIME, e.value); /* the lowest decides */
        else regular += vec_select(WHERE(c == 0.0), c, c * (e.key ? pow(t, e.value) : 1));
    }
    return vec_select(WHERE(singular == 0.0), regular, singular * HUGE_VAL);
}

/* As evaluate_vector, for one time that may be 0 or tiny. */
static void evaluate_time(series *w, int what, double t) {
    const vec times = splat(t);
    if (t >= TINY_TIME) {
        evaluate_vector(w, what, times, log_range_to(t));
        return;
    }
    for (int i = 0; i < MODEL_STATES; i++) {
        const int at = i * w->set.count;
        w->u[i][0] = sum_terms(w, w->values + at, derivative_order(w, 0, i), t);
        if (what != VALUES)
            w->du[i][0] = sum_terms(w, w->slopes + at, derivative_order(w, what, i), t);
    }
    if (what == CAPUTO) subtract_rates(w, 1, &times);
}

/* The times of one call. */
typedef struct {
    const double *t;
    size_t count, first_tiny, past_tiny; /* every tiny time lies in [first_tiny, past_tiny) */
    double earliest, latest;             /* of those above 0 */
} timetable;

/* Returns 0 if a time is negative or not finite. */
static int survey(timetable *times, const double *t, size_t count) {
    timetable found = {t, count, count, 0, DBL_MAX, 0};
    vec earliest = splat(DBL_MAX), latest = splat(0);
    for (size_t start = 0, end; start < count; start = end) {
        end = count - start < 512 ? count : start + 512;
        size_t j = start;
        vec low = earliest, high = latest, poison = splat(0);
        for (; j + LANES <= end; j += LANES) {
            const vec x = vec_load(t + j);
            low = vec_select(WHERE(x < low), x, low);
            high = vec_select(WHERE(x > high), x, high);
            poison += x - x;
        }
        if (any(WHERE(low < TINY_TIME) | WHERE(poison != 0.0))) j = start; /* look one by one */
        else earliest = low, latest = high;
        for (; j < end; j++) {
            if (!(t[j] >= 0 && t[j] <= DBL_MAX)) return 0;
            if (t[j] > 0) found.earliest = smaller(found.earliest, t[j]);
            found.latest = larger(found.latest, t[j]);
            if (t[j] >= TINY_TIME) continue;
            if (j < found.first_tiny) found.first_tiny = j;
            found.past_tiny = j + 1;
        }
    }
    for (int l = 0; l < LANES; l++) found.earliest = smaller(found.earliest, LANE(earliest, l));
    found.latest = larger(found.latest, largest_lane(latest));
    *times = found;
    return 1;
}

/* Lane l of the results is set l's value at one time. */
static void store_sets(vec (*results)[BLOCK], int b, size_t sets, double *y, size_t stride) {
    for (size_t l = 0; l < sets; l++)
        for (int i = 0; i < MODEL_STATES; i++, y += stride) *y = LANE(results[i][b], l);
}

/* A single set, with its times in the lanes. */
static void tabulate_times(series *w, int what, const double *t, size_t count, double log_range,
                           double *y, size_t stride) {
    enum { STEP = BLOCK * LANES, AHEAD = 2 * STEP };
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + STEP <= count; j += STEP) {
        /* Unless the results' lines are fetched early, every other store queues behind them. */
        for (int i = 0; i < MODEL_STATES && j + AHEAD + STEP <= count; i++)
            FOR_UNROLLED (int n = 0; n < STEP; n += 8) PREFETCH(y + i * stride + j + AHEAD + n);
        vec block[BLOCK];
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] = vec_load(t + j + b * LANES);
        evaluate_block(w, what, block, log_range);
        for (int i = 0; i < MODEL_STATES; i++)
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(y + i * stride + j + b * LANES, results[i][b]);
    }
    for (; j < count; j += LANES) {
        evaluate_vector(w, what, vec_load_some(t + j, count - j), log_range);
        for (int i = 0; i < MODEL_STATES; i++)
            vec_store_some(y + i * stride + j, results[i][0], count - j);
    }
}

/* Several sets in the lanes, and one time in each vector. */
static void tabulate_sets(series *w, int what, const double *t, size_t count, double log_range,
                          size_t sets, double *y, size_t stride) {
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + BLOCK <= count; j += BLOCK) {
        vec block[BLOCK];
        for (int b = 0; b < BLOCK; b++) block[b] = splat(t[j + b]);
        evaluate_block(w, what, block, log_range);
        for (int b = 0; b < BLOCK; b++) store_sets(results, b, sets, y + j + b, stride);
    }
    for (; j < count; j++) {
        evaluate_vector(w, what, splat(t[j]), log_range);
        store_sets(results, 0, sets, y + j, stride);
    }
}

/* Fills y[set][state][time] for the sets that are loaded. Tiny times are then done again. */
static void tabulate(series *w, int what, const timetable *times, size_t sets, double *y,
                     size_t stride) {
    const double range = log_range_to(times->latest);
    if (sets == 1) tabulate_times(w, what, times->t, times->count, range, y, stride);
    else tabulate_sets(w, what, times->t, times->count, range, sets, y, stride);
    for (size_t j = times->first_tiny; j < times->past_tiny; j++) {
        if (times->t[j] >= TINY_TIME) continue;
        evaluate_time(w, what, times->t[j]);
        store_sets(what == VALUES ? w->u : w->du, 0, sets, y + j, stride);
    }
}

/* To first order the error e obeys D^a e = R + f'(u) e, where R is the residual. While |R| grows,
 *
 *     |e| <= sum_k |(t^a f')^k t^a R| / Gamma(a k + a + 1)
 *
 * The first term mostly does, within MARGIN. The later ones rule near an unstable equilibrium. */
#define MARGIN 16
#define GROWTH_TERMS 256 /* a sum that has not passed its peak by then is taken as infinite */
#define ROUNDING (4 * DBL_EPSILON)

/* The worst state's error, as a share of the state. */
INLINE vec worst_share(const series *w, const vec *error) {
    vec worst = splat(0);
    for (int i = 0; i < MODEL_STATES; i++)
        worst = vec_max(worst, vec_abs(error[i]) / (vec_abs(w->u[i][0]) + DBL_MIN));
    return worst;
}

/* That sum as a share of the state, from its first term; other lanes than `growing` keep that term.
 * It ends once each state's term is below the mean of those before. f' is held as it is now. */
static vec grown_share(series *w, const vec *lift, vec *part, mask growing) {
    vec *const sum = w->growth.sum;
    for (int i = 0; i < MODEL_STATES; i++) sum[i] = vec_abs(part[i]);
    for (int k = 1; k <= GROWTH_TERMS && any(growing); k++) {
        mask rises = WHERE(splat(k) < 2.0); /* two states may drive each other in turn */
        double gamma_step = 1;
        for (int i = 0; i < MODEL_STATES; i++) w->growth.change[i].v[0] = part[i];
        rate_changes(&w->now, w->point, w->growth.change, w->f);
        for (int i = 0; i < MODEL_STATES; i++) {
            const double a = w->order[i].value;
            if (!i || a != w->order[i - 1].value) gamma_step = pow(a * k + (a + 1) / 2, -a);
            const vec change = w->f[top_component(w, i)].v[0];
            part[i] = vec_select(growing, change * lift[i] * gamma_step, splat(0));
            rises |=
                WHERE(vec_abs(part[i]) * (double)k > sum[i] + DBL_EPSILON * vec_abs(w->u[i][0]));
            sum[i] += vec_abs(part[i]);
        }
        growing &= rises;
    }
    return vec_select(growing, splat(HUGE_VAL), worst_share(w, sum));
}

/* Whether a switch or a pulse may lie between sample n, just evaluated, and those before it. The
 * second difference bounds how far a level or an argument strays between its samples. */
static mask may_hide_a_feature(series *w, int n) {
    mask may = {0};
    inspect(&w->now, w->point, w->seen);
    for (int k = 0; k < SWITCHES + WATCHES; k++) {
        const watch_entry *watch = k < SWITCHES ? NULL : &TABLE.watch[k - SWITCHES];
        const int is_by_value = watch && watch->kind == BY_VALUE;
        const vec x = w->seen[k + is_by_value * WATCHES].v[0];
        const vec last = n > 0 ? w->earlier[k][0] : x, first = n > 1 ? w->earlier[k][1] : last;
        const vec bend = n > 1 ? vec_abs(x - 2.0 * last + first) : splat(0);
        const vec move = vec_max(vec_abs(x - last), vec_abs(last - first)) + bend;
        const vec low = vec_min(vec_min(x, last), first), high = vec_max(vec_max(x, last), first);
        const vec least = vec_max(low, -high); /* the nearest to 0, unless they straddle it */
        const mask dips = WHERE(least < bend) & WHERE(first != 0.0);
        w->earlier[k][1] = last;
        w->earlier[k][0] = x;
        if (!watch) may |= dips | (WHERE(x >= 0.0) ^ WHERE(last >= 0.0));
        else if (is_by_value) may |= WHERE(bend > vec_max(high, -low)) & WHERE(first != 0.0);
        else if (watch->kind == BY_SATURATION)
            may |= WHERE(high + bend > watch->low) & WHERE(low - bend < watch->high)
                   & WHERE(move > watch->span / 8);
        else {
            const vec p = w->c[watch->exponent];
            const mask is_tame = WHERE(p >= 0.0) & WHERE(p <= 8.0);
            may |= (is_tame & dips) | (~is_tame & WHERE(vec_abs(p) * move > least));
        }
    }
    return may;
}

/* The error over the tolerance, the worst of all states at a few times: more of them where the
 * model may change course unseen. */
#define SAMPLES (TIMED > 0 || SWITCHES > 0 ? 32 : 2)
static vec estimate_doubt(series *w, const timetable *times, double tolerance) {
    vec *const lift = w->growth.lift, *const error = w->growth.part, share = splat(0);
    mask crossed = {0};
    if (times->latest == 0) return share;
    pack_slopes(w, CAPUTO);
    for (int n = -(SWITCHES + WATCHES > 0); n <= SAMPLES; n++) {
        /* 0 for the switches and watches, the earliest time, then evenly up to the latest. */
        const double t = n < 0 ? 0
                         : n   ? times->latest * (n + 0.3) / (SAMPLES + 0.3)
                               : times->earliest;
        if (n == 0 && t >= 0.5 * times->latest) continue;
        evaluate_time(w, CAPUTO, t);
        if (SWITCHES + WATCHES > 0 && n != 0) crossed |= may_hide_a_feature(w, n < 0 ? 0 : n);
        if (n < 0) continue;
        for (int i = 0; i < MODEL_STATES; i++) {
            lift[i] = t < TINY_TIME ? splat(pow(t, w->order[i].value)) : *lift_of(w, i);
            error[i] = w->du[i][0] * lift[i];
        }
        /* A departure from equilibrium is at least a state's last bit. So if it outgrows the series
         * by now, it stood above rounding at the sample before. */
        const mask growing = WHERE(share > ROUNDING) & WHERE(share < HUGE_VAL);
        share = vec_max(share, worst_share(w, error));
        if (any(growing)) share = vec_max(share, grown_share(w, lift, error, growing));
    }
    return vec_select(crossed | not_finite(share), splat(HUGE_VAL), share * (MARGIN / tolerance));
}

/* By the tanh-sinh rule, whose nodes crowd towards both ends: the residual is singular at 0, and
 * rises like a high power of t at the far end. */
static void integrate_square(series *w, double start, double end, size_t sets, double *integral) {
    const double spacing = 1. / 32;
    for (size_t n = 0; n < sets * MODEL_STATES; n++) integral[n] = 0;
    for (int n = 0; n < QUADRATURE_NODES; n++) {
        if (!w->has_quadrature) {
            const double x = (n - 97) * spacing, node = 1 / (1 + exp(-PI * sinh(x)));
            w->quadrature[n][0] = node;
            w->quadrature[n][1] = spacing * PI * cosh(x) * node * (1 - node);
        }
        evaluate_time(w, CAPUTO, start + (end - start) * w->quadrature[n][0]);
        for (int i = 0; i < MODEL_STATES; i++) {
            const vec part = w->du[i][0] * w->du[i][0] * ((end - start) * w->quadrature[n][1]);
            for (size_t l = 0; l < sets; l++) integral[l * MODEL_STATES + i] += LANE(part, l);
        }
    }
    w->has_quadrature = 1;
}
