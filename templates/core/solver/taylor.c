#include "taylor.h"

#define LAST_TERMS 0.01       /* of rtol: the error is then about that of the stepper */
#define TIGHTEST_TAYLOR 5e-13 /* rtol: below it, rounding alone would raise doubts */
#define LOOSEST_TAYLOR 1e-3   /* rtol: above it, the last terms say little of the rest */
#define LEAST_DEGREE 10       /* since each step has a cost beside its terms, */
#define DEGREE_PER_DECADE 1.2 /* and more with the accuracy: the quickest on epidemic models */
#define WATCHED_TERMS 1e-3    /* of a watched row: its last terms then show every feature */
#define MOST_GROWTH 8   /* of a step over the last, so that no term lost to underflow counts */
#define FAINTEST 1e-250 /* a size whose last terms are still normal numbers */
#define MOST_TAYLOR_STEPS 2e4 /* taken, or foreseen at the present length: 0.1 s at the most */
#define STIFF_DECAY 1.8       /* from term to term: at the edge of stability it is 1.7 */
#define STIFF_STEPS 3         /* held short by stability alone, after which a lane is stiff */
#define BEARABLE_STEPS 100    /* still to go, which cost less than to start again */
#define SHADOW_ERROR 0.2      /* of the last terms' bound: the first term that is left out */
#define SHADOW_DOUBT 10       /* tolerances, where 100 are promised */
#define SHORT_SHADOW 13       /* its degree on most steps, since its distance needs few digits */
#define CLEAR_RISE 0.99       /* of a slope: if it loses less, the next step starts upwards too */
#define ROWS_AT_ONCE 4        /* in Horner's rule: eight sums keep the multipliers busy */

INTERNAL void lay_out_taylor(taylor *y, const hamc_model *model, arena *memory) {
    const taylor_system *plain = model->taylor_states;
    const taylor_system *widest = model->taylor_tangents ? model->taylor_tangents : plain;
    y->model = model;
    if (!plain) return;
    TAKE(memory, y->c, model->constants);
    TAKE(memory, y->dc, model->changes);
    TAKE(memory, y->rows, widest->rows + plain->rows);
    TAKE(memory, y->unknown, widest->unknowns);
}

INTERNAL int open_taylor(taylor *y, const hamc_solve_options *options, wanted_times wanted,
                         const hamc_batch *batch) {
    const hamc_model *model = y->model;
    if (!(options->tangents ? model->taylor_tangents : model->taylor_states)) return 0;
    if (options->checks == HAMC_CHECK_ALWAYS || options->steps) return 0;
    if (options->outputs && (!options->tangents || model->components > model->states)) return 0;
    if (options->rtol < TIGHTEST_TAYLOR) return 0;
    if (!wanted.count || wanted.t[wanted.count - 1] == model->start) return 0;
    y->options = options, y->wanted = wanted, y->stride = batch->stride;
    y->shadow_place =
        LANES > 1 && batch->sets == 1 && !options->tangents ? IN_LAST_LANE : IN_OWN_ROWS;
    if (options->checks == HAMC_CHECK_NEVER) y->shadow_place = NOWHERE;
    y->accuracy = LAST_TERMS * smaller(options->rtol, LOOSEST_TAYLOR);
    return 1;
}

INTERNAL mask ordinary_lanes(const hamc_model *model, const vec *c, mask lanes) {
    for (int i = 0; i < model->components; i++) lanes &= WHERE(c[model->component[i].order] == 1.0);
    for (int i = 0; i < model->essential_constants; i++) lanes &= ~not_finite(c[i]);
    for (int k = 0; k < model->requirements; k++)
        lanes &= WHERE(c[model->requirement[k].holds] == 1.0);
    return lanes;
}

static void start_lanes(taylor *y, const taylor_system *system) {
    const hamc_model *model = y->model;
    const int n = model->components;
    const double degree =
        smaller(LEAST_DEGREE - DEGREE_PER_DECADE * log10(y->accuracy), HIGHEST_DEGREE);
    const double span = y->wanted.t[y->wanted.count - 1] - model->start;
    const taylor_point first = {splat(model->start), splat(span), y->c, y->dc, (int)degree | 1};
    y->at = first;
    y->shadow = y->rows + system->rows;
    y->shadow_degree = SHORT_SHADOW;
    y->steps = splat(0);
    memset(y->next, 0, sizeof y->next);
    for (int i = 0; i < system->unknowns; i++) {
        const vec initial = (i < n ? y->c : y->dc)[model->component[i % n].initial];
        const taylor_unknown own = {.peak = vec_abs(initial), .leeway = splat(HUGE_VAL)};
        y->rows[i][0] = initial;
        y->unknown[i] = own;
        if (i < n) y->shadow[i][0] = initial;
    }
}

static void expand_lanes(taylor *y, const taylor_system *system, int has_more) {
    const taylor_system *plain = y->model->taylor_states;
    const int shadow_degree = has_more && y->shadow_place == IN_OWN_ROWS ? y->shadow_degree : 0;
    taylor_point at = y->at;
    if (!has_more) at.degree = 1;
    system->expand(&at, y->rows, system == plain ? shadow_degree : 0);
    at.degree = shadow_degree;
    if (system != plain) plain->expand(&at, y->shadow, 0);
}

/* A short shadow will do while its last terms differ from the answer's by less than the error that
 * it is given. If not, it is expanded in full. */
static void complete_shadow(taylor *y, vec share, mask lanes) {
    vec weight = splat(1 / (SHADOW_ERROR * y->accuracy));
    mask will_do = ~(mask){0};
    for (int k = 1; k < SHORT_SHADOW; k++) weight *= share;
    for (int i = 0; i < y->model->components; i++) {
        const vec *own = y->rows[i] + SHORT_SHADOW, *other = y->shadow[i] + SHORT_SHADOW;
        const vec terms = vec_abs(other[-1] - own[-1]) + vec_abs(other[0] - own[0]) * share;
        will_do &= WHERE(terms * weight <= y->unknown[i].size);
    }
    const int degree = any(lanes & ~will_do) ? y->at.degree : SHORT_SHADOW;
    if (degree > y->shadow_degree) y->model->taylor_states->expand(&y->at, y->shadow, 0);
    y->shadow_degree = degree;
}

/* The lanes in which the new series goes on from the last step's polynomial without a corner. */
static mask smooth_lanes(const taylor *y, const taylor_system *system, mask lanes) {
    for (int i = 0; i < system->unknowns; i++)
        lanes &= WHERE(vec_abs(y->rows[i][1] - y->unknown[i].slope) <= y->unknown[i].leeway);
    return lanes;
}

INLINE vec last_terms(const vec *row, int degree) {
    return vec_abs(row[degree - 1]) + vec_abs(row[degree]);
}

/* An unknown that starts at 0 has the size of its first term, which shrinks with the step too.
 * Returns by how much its last terms are too large, as if it had a constant term. */
static vec excess_from_zero(const taylor *y, const vec *row, mask lanes) {
    const int degree = y->at.degree;
    vec size = splat(0), gap = splat(1);
    for (int k = 1; k < degree - 1 && any(lanes); k++) {
        size = vec_select(lanes, vec_abs(row[k]), size);
        gap = vec_select(lanes, splat(degree - 1 - k), gap);
        lanes &= WHERE(row[k] == 0.0);
    }
    const vec excess = last_terms(row, degree) / (y->accuracy * size + DBL_MIN);
    const vec raised = vec_exp(vec_log(excess) * ((degree - 2.0) / gap));
    return vec_select(WHERE(excess > 1.0), raised, excess);
}

/* The longest step that the last terms allow, as a share of the scale; or 0 if there is no telling. */
static vec allowed_share(taylor *y, const taylor_system *system) {
    const int n = y->model->components, degree = y->at.degree;
    vec excess = splat(DBL_MIN);
    mask is_faint = {0};
    for (int i = 0; i < system->unknowns; i++) {
        const vec *row = y->rows[i];
        const vec size =
            vec_abs(row[0]) + (i < n ? splat(0) : y->unknown[i - n].size * y->per_unit);
        const mask is_zero = WHERE(size == 0.0);
        vec own = last_terms(row, degree) / (y->accuracy * size + DBL_MIN);
        if (any(is_zero & WHERE(own > 0.0)))
            own = vec_select(is_zero, excess_from_zero(y, row, is_zero), own);
        is_faint |= WHERE(size < FAINTEST) & ~is_zero;
        y->unknown[i].size = size;
        excess = vec_max(excess, own);
    }
    for (int i = system->unknowns; i < system->unknowns + system->watched; i++) {
        const vec size = vec_abs(y->rows[i][0]);
        is_faint |= WHERE(size < FAINTEST);
        excess = vec_max(excess, last_terms(y->rows[i], degree - 1) / (WATCHED_TERMS * size));
    }
    const vec root =
        vec_select(WHERE(excess > 1.0), splat(-1.0 / (degree - 2)), splat(-1.0 / degree));
    const vec share = vec_min(vec_exp_in_range(root * vec_log(excess)), splat(MOST_GROWTH));
    return vec_select(is_faint | not_finite(excess), splat(0), share);
}

/* Where only stability holds a step short, its middle terms are hardly larger than its last. */
static mask stiff_lanes(const taylor *y, vec share, mask lanes) {
    const int middle = y->at.degree / 2;
    vec weight = splat(1 / y->accuracy);
    for (int k = 0; k < middle; k++) weight *= share / STIFF_DECAY;
    for (int i = 0; i < y->model->components; i++)
        lanes &= WHERE(vec_abs(y->rows[i][middle]) * weight <= y->unknown[i].size);
    return lanes;
}

/* One lane's polynomials at the wanted times from `first` on, which take the lanes. Lanes past the
 * step are written too: the next step mends them. */
INLINE void write_rows(const taylor *y, taylor_row *rows, int lane, vec x, size_t first,
                       double *out, size_t stride) {
    const int degree = y->at.degree, states = y->model->states;
    const size_t left = y->wanted.count - first;
    const vec square = x * x;
    for (int i = 0; i < states; i += ROWS_AT_ONCE) {
        const vec *row[ROWS_AT_ONCE];
        vec even[ROWS_AT_ONCE], odd[ROWS_AT_ONCE];
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
            row[m] = rows[i + m < states ? i + m : i];
            even[m] = splat(LANE(row[m][degree - 1], lane));
            odd[m] = splat(LANE(row[m][degree], lane));
        }
        for (ptrdiff_t k = degree - 3; k >= 0; k -= 2)
            FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
                even[m] = even[m] * square + LANE(row[m][k], lane);
                odd[m] = odd[m] * square + LANE(row[m][k + 1], lane);
            }
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
            if (i + m >= states) break;
            PREFETCH(out + (size_t)(i + m) * stride + first + 2 * LANES);
            vec_store_some(out + (size_t)(i + m) * stride + first, odd[m] * x + even[m], left);
        }
    }
}

/* At the wanted times up to each lane's end. */
static void write_lanes(taylor *y, vec end, mask lanes) {
    const double *t = y->wanted.t;
    const size_t count = y->wanted.count;
    const vec per_scale = 1.0 / y->at.scale;
    for (int lane = 0; lane < LANES; lane++) {
        size_t j = y->next[lane];
        while (LANE(lanes, lane) && j < count && t[j] <= LANE(end, lane)) {
            const vec times = vec_load_some(t + j, count - j);
            const vec x = (times - LANE(y->at.t, lane)) * LANE(per_scale, lane);
            const mask is_within = WHERE(times <= LANE(end, lane));
            if (y->states[lane]) write_rows(y, y->rows, lane, x, j, y->states[lane], y->stride);
            if (y->tangents[lane])
                write_rows(y, y->rows + y->model->components, lane, x, j, y->tangents[lane], count);
            for (int l = 0; l < LANES; l++) j += LANE(is_within, l) & 1;
        }
        y->next[lane] = j;
    }
}

/* Hands a state's values at the stepper's nodes to peaks.c, where it may turn above its record. */
static void follow_lanes(const taylor *y, int which, vec end, mask lanes) {
    const vec *row = y->rows[y->options->peaked[which]], share = (end - y->at.t) / y->at.scale;
    vec rise = splat(0), fall = splat(0); /* bounds on the value's gain and on the slope's loss */
    for (int k = y->at.degree; k > 0; k--) {
        const vec positive = 0.5 * (row[k] + vec_abs(row[k]));
        rise = (rise + positive) * share;
        fall = fall * share + (double)k * (positive - row[k]);
    }
    lanes &= WHERE(CLEAR_RISE * row[1] <= fall);
    for (int lane = 0; lane < LANES; lane++) {
        if (!LANE(lanes, lane)) continue;
        if (LANE(row[0], lane) + LANE(rise, lane) <= record_of(y->peaks, y->states[lane], which))
            continue;
        stretch step = {.from = LANE(y->at.t, lane), .to = LANE(end, lane), .next = y->next[lane]};
        for (int b = 0; b < SPAN; b++) {
            const vec x = y->peaks->solution->rule.node.v[b] * LANE(share, lane);
            for (int k = y->at.degree; k >= 0; k--)
                step.u.v[b] = step.u.v[b] * x + LANE(row[k], lane);
        }
        follow_peak(y->peaks, y->states[lane], which, &step);
    }
}

/* A single set leaves lanes free. They all take its steps, and the last one carries its shadow. */
INLINE vec in_step(const taylor *y, vec x) {
    return y->shadow_place == IN_LAST_LANE ? splat(LANE(x, 0)) : x;
}

/* Each unknown's value and slope at the end of the step. */
static void sum_rows(taylor *y, int count, vec share) {
    const int degree = y->at.degree;
    for (int i = 0; i < count; i += ROWS_AT_ONCE) {
        const vec *row[ROWS_AT_ONCE];
        vec value[ROWS_AT_ONCE], slope[ROWS_AT_ONCE];
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
            row[m] = y->rows[i + m < count ? i + m : i];
            value[m] = row[m][degree], slope[m] = splat(0);
        }
        for (ptrdiff_t k = degree - 1; k >= 0; k--)
            FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
                slope[m] = slope[m] * share + value[m];
                value[m] = value[m] * share + row[m][k];
            }
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++)
            if (i + m < count)
                y->unknown[i + m].end = value[m], y->unknown[i + m].slope = slope[m] * share;
    }
}

/* How far the shadow of unknown i is from it at the end of the step. */
INLINE vec shadow_distance(const taylor *y, int i, vec share) {
    const vec *own = y->rows[i], *other = y->shadow[i], square = share * share;
    if (y->shadow_place == IN_LAST_LANE)
        return LANE(y->unknown[i].end, LANES - 1) - y->unknown[i].end;
    vec even = splat(0), odd = splat(0);
    for (ptrdiff_t k = y->shadow_degree; k > 0; k -= 2) {
        odd = odd * square + (other[k] - own[k]);
        even = even * square + (other[k - 1] - own[k - 1]);
    }
    return odd * share + even;
}

/* Moves the unknowns to the end of the step, and the shadow if there is one. Returns the lanes in
 * which the shadow has stayed close. */
static mask end_step(taylor *y, const taylor_system *system, vec share, mask lanes) {
    const double rtol = y->options->rtol, atol = y->options->atol;
    const double leeway = y->accuracy / LAST_TERMS;
    const double given = SHADOW_ERROR * y->accuracy + 2 * DBL_EPSILON;
    const int shadowed = y->shadow_place == NOWHERE ? 0 : y->model->components;
    if (y->shadow_place == IN_OWN_ROWS) complete_shadow(y, share, lanes);
    sum_rows(y, system->unknowns, share);
    for (int i = 0; i < system->unknowns; i++) {
        taylor_unknown *own = &y->unknown[i];
        vec *row = y->rows[i], value = own->end;
        const vec size = vec_max(own->size, vec_abs(value));
        own->leeway = leeway * size;
        if (i < shadowed) {
            const mask has_moved = WHERE(value != row[0]) | WHERE(row[1] != 0.0);
            const vec error = uneven(i) * given * size;
            vec distance = shadow_distance(y, i, share);
            distance += from_bits((bits_of(error) | (bits_of(distance) & SIGN_BIT)) & has_moved);
            own->peak = vec_max(own->peak, size);
            lanes &= WHERE(vec_abs(distance) <= SHADOW_DOUBT * (atol + rtol * own->peak));
            if (y->shadow_place == IN_OWN_ROWS) y->shadow[i][0] = value + distance;
            else value = vec_select(first_lanes(1), value, in_step(y, value + distance));
        }
        row[0] = value;
    }
    return lanes;
}

INTERNAL mask run_taylor(taylor *y, const taylor_system *system, mask lanes) {
    const hamc_solve_options *options = y->options;
    const double last = y->wanted.t[y->wanted.count - 1];
    const double longest = options->max_step ? options->max_step : HUGE_VAL;
    const double most =
        smaller(options->max_steps ? (double)options->max_steps : HUGE_VAL, MOST_TAYLOR_STEPS);
    taylor_point *at = &y->at;
    mask solved = {0};
    vec stiff_steps = splat(0);
    if (!any(lanes = ordinary_lanes(y->model, y->c, lanes))) return solved;
    start_lanes(y, system);
    for (;;) {
        const mask is_over = WHERE(at->t >= last);
        const int has_more = any(lanes & ~is_over);
        expand_lanes(y, system, has_more);
        lanes = smooth_lanes(y, system, lanes);
        solved |= lanes & is_over;
        if (!has_more) return solved;

        const vec share = allowed_share(y, system), left = last - at->t;
        const vec length = vec_min(share * at->scale, splat(longest));
        const vec end = vec_select(WHERE(length < left), at->t + length, splat(last));
        const mask is_far = WHERE(left > BEARABLE_STEPS * length) & WHERE(length < longest)
                            & WHERE(share < MOST_GROWTH);
        if (any(is_far))
            stiff_steps += vec_select(stiff_lanes(y, share, is_far), splat(1), splat(0));
        lanes &= ~is_over & WHERE(end > at->t) & WHERE(stiff_steps < STIFF_STEPS)
                 & WHERE(y->steps < most) & WHERE(left <= MOST_TAYLOR_STEPS * length);
        for (int k = 0; k < options->peaks; k++) follow_lanes(y, k, end, lanes);
        write_lanes(y, end, lanes);

        const vec taken = vec_select(lanes, end - at->t, splat(0));
        y->steps += vec_select(lanes, splat(1), splat(0));
        y->effort += system->rows * at->degree * at->degree;
        lanes = end_step(y, system, in_step(y, taken / at->scale), lanes);
        at->t = in_step(y, vec_select(lanes, end, at->t));
        at->scale = in_step(y, vec_select(lanes, taken, at->scale));
    }
}
