#include "delays.h"

#define KEPT_STEPS 2048       /* in a workspace of the least size; the caller may give more */
#define LEAST_SMOOTHING 0.125 /* a leap does not smooth a break, but it makes it smaller */
#define MISSED 16             /* tolerances between a delayed value and the nodes' picture of it */
#define SINGULAR_TAILS 100    /* at its start, the polynomial of t^a is off by so many tails */

INLINE int opens_delay(const hamc_model *model, int k) {
    return k == 0 || model->delayed[k].delay != model->delayed[k - 1].delay;
}

/* The delayed values from `first` up to this one share a delay. */
INLINE int end_of_delay(const hamc_model *model, int first) {
    int k = first + 1;
    while (k < model->delayed_values && !opens_delay(model, k)) k++;
    return k;
}

INLINE past_step *kept(const delays *d, size_t index) {
    return (past_step *)(void *)(d->ring + index % d->capacity * d->stride);
}

/* Breaks multiply with the number of delays, so with many delays only the worst are followed. */
INLINE int is_break(const delays *d, double smoothness) {
    return smoothness < (d->count <= 2 ? 8 : d->count <= 5 ? 4 : 2);
}

INTERNAL void lay_out_delays(delays *d, const hamc_model *model, arena *memory) {
    const int values = model->delayed_values, n = values ? model->components : 0;
    TAKE(memory, d->place, n);
    TAKE(memory, d->initial, n);
    TAKE(memory, d->tried, n);
    TAKE(memory, d->legendre, n);
    TAKE(memory, d->lags, values);
    d->stride = sizeof(past_step) + (size_t)(values < n ? values : n) * sizeof(past_component);
    d->capacity = values ? KEPT_STEPS : 0;
    d->ring = take(memory, d->capacity, d->stride);
}

INTERNAL void open_delays(delays *d, const hamc_model *model, size_t spare) {
    d->capacity += spare / d->stride;
    for (int i = 0; i < model->components; i++) d->place[i] = -1;
    for (int k = 0, places = 0; k < model->delayed_values; k++) {
        const int i = model->delayed[k].component;
        if (i >= 0 && d->place[i] < 0) d->place[i] = places++;
    }
}

INTERNAL void start_delays(delays *d, const solution *s) {
    const hamc_model *model = s->model;
    d->oldest = d->newest = 0;
    d->count = d->is_overlapping = 0;
    d->smoothness = d->longest = 0;
    d->shortest = d->planned = HUGE_VAL;
    for (int i = 0; i < model->components; i++) d->initial[i] = s->components[i].value;
    for (int k = 0; k < model->delayed_values; k++) {
        const double length = constant(s, model->delayed[k].delay);
        const lag first = {length, model->start - length, 0};
        d->lags[k] = first;
        if (length == 0) continue; /* the model then uses the present value */
        d->count += opens_delay(model, k);
        d->shortest = smaller(d->shortest, length);
        d->longest = larger(d->longest, length);
    }
}

INTERNAL void pass_breaks(delays *d, const solution *s, int is_switch) {
    const double now = s->at.origin;
    const double gain =
        s->model->has_leaps ? LEAST_SMOOTHING : larger(s->history.lowest_order, LEAST_SMOOTHING);
    if (is_switch) d->smoothness = smaller(d->smoothness, gain);
    d->planned = HUGE_VAL;
    for (int k = 0; k < s->model->delayed_values; k = end_of_delay(s->model, k)) {
        lag *own = &d->lags[k];
        const double slack = 2 * time_slack(s, larger(fabs(now), own->length));
        if (own->length == 0) continue;
        if (fabs(own->origin + own->length - now) > slack) own->origin = now - own->length;
        if (own->source < d->oldest) own->source = d->oldest;
        for (; own->source < d->newest; own->source++) {
            const past_step *p = kept(d, own->source);
            if (!is_break(d, p->smoothness)) continue;
            if (p->origin + own->length > now + slack) break;
            if (p->origin + own->length < now - slack) continue;
            own->origin = p->origin;
            d->smoothness = smaller(d->smoothness, p->smoothness + gain);
        }
    }
}

INTERNAL double next_break(const delays *d, const solution *s) {
    const double now = s->at.origin;
    double next = HUGE_VAL;
    for (int k = 0; k < s->model->delayed_values; k = end_of_delay(s->model, k)) {
        const lag *own = &d->lags[k];
        if (own->length <= 4 * time_slack(s, now)) continue;
        if (own->source < d->newest)
            next = smaller(next, kept(d, own->source)->origin + own->length);
        else if (is_break(d, d->smoothness)) next = smaller(next, now + own->length);
    }
    return next;
}

/* How many of the steps start before a time, which is `offset` into the delay's segment. A segment
 * whose break is the next stop does not count, so that a jump is seen from the correct side. */
static size_t steps_before(const delays *d, const solution *s, const lag *own, double offset,
                           size_t low) {
    const double unseen =
        d->planned - own->length - 2 * time_slack(s, larger(fabs(d->planned), own->length));
    for (size_t high = d->newest, middle = low; low < high; middle = low + (high - low) / 2) {
        const past_step *p = kept(d, middle);
        const int is_unseen = p->origin >= unseen && p->origin > own->origin;
        if (!is_unseen && (own->origin - p->origin) + offset >= p->offset) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* `basis` has Legendre's polynomials at `place`. */
INLINE vec value_of_past(const past_component *own, vec place, const vec *basis) {
    const vec sum = legendre_sum(own->legendre, basis);
    if (own->power == 0) return sum;
    return own->start + quick_pow(vec_max(place, splat(0)), splat(own->power)) * sum;
}

/* Sets one vector of one delay's values, where `where` holds: from the current step's polynomials,
 * or else from the past step p, or else from the history. */
static void read_past(const delays *d, view *v, int first, int b, mask where, const past_step *p,
                      vec place, const nodal *legendre) {
    vec basis[NODES];
    legendre_basis(basis, place);
    for (int k = first, end = end_of_delay(v->model, first); k < end; k++) {
        const int i = v->model->delayed[k].component;
        const vec value = i < 0      ? splat(p || legendre)
                          : legendre ? legendre_sum(legendre[i].at, basis)
                          : p        ? value_of_past(&p->component[d->place[i]], place, basis)
                                     : splat(d->initial[i]);
        v->now.delayed[k].v[b] = vec_select(where, value, v->now.delayed[k].v[b]);
    }
}

/* Where the delay reaches no further than the current step, which has these coefficients. */
static void read_present(const delays *d, const solution *s, view *v, const nodal *offset,
                         const nodal *legendre) {
    const double now = s->at.origin;
    for (int k = 0; k < s->model->delayed_values; k = end_of_delay(s->model, k)) {
        const double length = d->lags[k].length;
        const int is_unseen =
            s->at.offset == 0 && now + length >= d->planned - 2 * time_slack(s, now + length);
        if (length == 0 || is_unseen) continue;
        for (int b = 0; b < SPAN; b++) {
            const vec place = ((offset->v[b] - s->at.offset) - length) / s->step.length;
            if (any(WHERE(place > 0.0)))
                read_past(d, v, k, b, WHERE(place > 0.0), NULL, place, legendre);
        }
    }
}

INTERNAL void recall_delayed(const delays *d, const solution *s, view *v, const nodal *offset,
                             const nodal *legendre) {
    for (int k = 0; k < s->model->delayed_values; k = end_of_delay(s->model, k)) {
        const lag *own = &d->lags[k];
        size_t before = d->oldest;
        for (int n = 0; n < NODES; n++) {
            const size_t found = steps_before(d, s, own, offset->at[n], before);
            const int b = n / LANES;
            if (found == before && n % LANES) continue;
            const past_step *p = found > d->oldest ? kept(d, found - 1) : NULL;
            const vec place =
                p ? (((own->origin - p->origin) + offset->v[b]) - p->offset) / p->length : splat(0);
            const mask where =
                n % LANES ? WHERE(offset->v[b] >= offset->at[n]) : WHERE(splat(0) == 0.0);
            read_past(d, v, k, b, where, p, vec_min(place, splat(1)), NULL);
            before = found;
        }
    }
    if (legendre) read_present(d, s, v, offset, legendre);
}

INLINE nodal node_offsets(const solution *s) {
    nodal offset;
    for (int b = 0; b < SPAN; b++) offset.v[b] = s->at.offset + s->step.length * s->rule.node.v[b];
    return offset;
}

INTERNAL void recall_for_step(delays *d, solution *s) {
    const nodal offset = node_offsets(s);
    d->is_overlapping = d->shortest < s->step.length;
    recall_delayed(d, s, &s->nodes, &offset, NULL);
}

INTERNAL void recall_within_step(delays *d, solution *s) {
    const nodal offset = node_offsets(s);
    for (int i = 0; i < s->model->components; i++)
        if (d->place[i] >= 0) transform(&d->legendre[i], s->rule.to_legendre, &s->step.u[i]);
    read_present(d, s, &s->nodes, &offset, d->legendre);
}

/* Whether the polynomials of one delay's values agree with the past step p, which starts `ahead` of
 * the current step's start when it is delayed. */
static int shows_past_step(const delays *d, const solution *s, int first, const past_step *p,
                           double ahead) {
    const double from = larger(-ahead / p->length, 0);
    const double to = smaller((s->step.length - ahead) / p->length, 1);
    for (int b = 0; b < SPAN && from < to; b++) {
        const vec place = from + (to - from) * s->rule.node.v[b];
        vec then[NODES], now[NODES];
        legendre_basis(then, place);
        legendre_basis(now, (ahead + p->length * place) / s->step.length);
        for (int k = first, end = end_of_delay(s->model, first); k < end; k++) {
            const int i = s->model->delayed[k].component;
            if (i < 0) continue;
            const past_component *own = &p->component[d->place[i]];
            const double share = s->tolerance.rtol + NODES * DBL_EPSILON;
            const double most = MISSED * (share * largest(&s->nodes.now.delayed[k]) + own->allowed)
                                + (s->step.is_rough && has_memory(&s->history)) * SINGULAR_TAILS
                                      * tail(&d->legendre[i]);
            const vec shown = legendre_sum(d->legendre[i].at, now);
            if (any(WHERE(vec_abs(value_of_past(own, place, then) - shown) > most))) return 0;
        }
    }
    return 1;
}

/* A brief feature of the past took short steps then, and may fall between the nodes now. So each past
 * step that is much shorter than this one is compared with what the nodes make of it. */
INTERNAL outcome check_delayed(delays *d, const solution *s) {
    const double offset = s->at.offset, h = s->step.length;
    if (is_minute(s)) return SOLVED;
    for (int first = 0; first < s->model->delayed_values; first = end_of_delay(s->model, first)) {
        const lag *own = &d->lags[first];
        const size_t before = steps_before(d, s, own, offset, d->oldest);
        const size_t past = own->length > 0 ? steps_before(d, s, own, offset + h, before) : 0;
        int has_polynomials = 0;
        for (size_t n = before - (before > d->oldest); n < past; n++) {
            const past_step *p = kept(d, n);
            if (2 * p->length > h || p->length <= time_slack(s, s->step.end)) continue;
            for (int k = first; !has_polynomials && k < end_of_delay(s->model, first); k++)
                if (s->model->delayed[k].component >= 0)
                    transform(&d->legendre[s->model->delayed[k].component], s->rule.to_legendre,
                              &s->nodes.now.delayed[k]);
            has_polynomials = 1;
            const double ahead = ((p->origin - own->origin) + p->offset) - offset;
            if (!shows_past_step(d, s, first, p, ahead)) return UNRESOLVED;
        }
    }
    return SOLVED;
}

/* With memory, a component starts a segment like a power of the time, which no polynomial follows.
 * Takes that power out, if it helps. Returns the error that is left. */
static double fit_first_step(past_component *own, const solution *s, int i) {
    const nodal *plain = &s->step.u_legendre[i];
    const double power = s->step.leap[i] ? s->history.lowest_order : s->history.order[i];
    const double plain_error = larger(tail(plain), fabs(at_start(plain) - own->start));
    nodal quotient, legendre;
    for (int b = 0; b < SPAN; b++)
        quotient.v[b] =
            (s->step.u[i].v[b] - own->start) * quick_pow(s->rule.node.v[b], splat(-power));
    transform(&legendre, s->rule.to_legendre, &quotient);
    if (!(tail(&legendre) < plain_error)) return plain_error;
    memcpy(own->legendre, &legendre, sizeof legendre);
    own->power = power;
    return tail(&legendre);
}

/* The error test has judged the polynomials of all steps but the rough ones. A step that is shorter
 * than the rounding of the delayed time can be read only at its start. */
INTERNAL double fit_for_delays(delays *d, const solution *s) {
    const int is_singular = has_memory(&s->history) && s->at.offset == 0;
    const int is_read = s->step.length > DBL_EPSILON * larger(fabs(s->at.origin), d->shortest);
    double worst = 0;
    for (int i = 0; i < s->model->components; i++) {
        past_component *own = &d->tried[i];
        if (d->place[i] < 0) continue;
        memcpy(own->legendre, &s->step.u_legendre[i], sizeof(nodal));
        own->start = s->components[i].value;
        own->allowed = s->components[i].allowed;
        own->power = 0;
        if (is_singular) worst = larger(worst, fit_first_step(own, s, i) / (MISSED * own->allowed));
    }
    return is_read ? worst : 0;
}

INTERNAL hamc_status keep_for_delays(delays *d, const solution *s) {
    const double now = time_of(&s->at);
    const double needed = now - d->longest - 4 * time_slack(s, fabs(now) + d->longest);
    while (d->newest - d->oldest > 1) {
        const past_step *second = kept(d, d->oldest + 1);
        if (second->origin + second->offset >= needed) break;
        d->oldest++;
    }
    if (d->newest - d->oldest == d->capacity) return HAMC_SMALL_WORKSPACE;
    past_step *p = kept(d, d->newest++);
    p->origin = s->at.origin, p->offset = s->at.offset, p->length = s->step.length;
    p->smoothness = d->smoothness;
    d->smoothness = HUGE_VAL;
    for (int i = 0; i < s->model->components; i++)
        if (d->place[i] >= 0) p->component[d->place[i]] = d->tried[i];
    return HAMC_OK;
}
