/* ---- Delays: the recent pieces, and the breaks that they hand on ----
 * Where the solution is not smooth, f is not either one delay later, so a segment starts there. Each
 * such echo is smoother by the order, and they are followed until the error test can cope alone. */
#include "solver.h"

#define KEPT_PIECES 2048      /* in a workspace of the least size */
#define LEAST_SMOOTHING 0.125 /* a leap does not smooth a break, but it makes it smaller */

INLINE int opens_delay(const hamc_model *model, int k) {
    return k == 0 || model->delayed[k].delay != model->delayed[k - 1].delay;
}

INLINE past_piece *kept(const delays *d, size_t index) {
    return (past_piece *)(void *)(d->ring + index % d->capacity * d->stride);
}

INLINE double *coefficients_of(past_piece *p, int place) {
    return (double *)(void *)(p + 1) + place * NODES;
}

/* Breaks multiply with the number of delays. */
INLINE int is_break(const delays *d, double smoothness) {
    return smoothness < (d->delays <= 2 ? 8 : d->delays <= 5 ? 4 : 2);
}

/* The ring comes last, so that it can take any memory that is left. */
INTERNAL void lay_out_delays(delays *d, const hamc_model *model, arena *memory) {
    const int values = model->delayed_values, n = values ? model->components : 0;
    TAKE(memory, d->place, n);
    TAKE(memory, d->initial, n);
    TAKE(memory, d->legendre, n);
    TAKE(memory, d->lags, values);
    d->stride = sizeof(past_piece) + (size_t)(values < n ? values : n) * sizeof(nodal);
    d->capacity = values ? KEPT_PIECES : 0;
    d->ring = take(memory, d->capacity, d->stride);
}

INTERNAL void open_delays(solver *s, size_t spare) {
    delays *d = &s->delays;
    d->capacity += spare / d->stride;
    for (int i = 0; i < s->model->components; i++) d->place[i] = -1;
    for (int k = 0, places = 0; k < s->model->delayed_values; k++) {
        const int i = s->model->delayed[k].component;
        if (i >= 0 && d->place[i] < 0) d->place[i] = places++;
    }
}

INTERNAL void start_delays(solver *s) {
    const hamc_model *model = s->model;
    delays *d = &s->delays;
    d->oldest = d->newest = 0;
    d->delays = d->is_overlapping = 0;
    d->smoothness = d->longest = 0;
    d->shortest = s->stops.planned = HUGE_VAL;
    for (int i = 0; i < model->components; i++) d->initial[i] = s->tracks[i].value;
    for (int k = 0; k < model->delayed_values; k++) {
        const double length = LANE(s->c[model->delayed[k].delay], 0);
        const lag first = {length, model->start - length, 0};
        d->lags[k] = first;
        if (length == 0) continue; /* the model then uses the present value */
        d->delays += opens_delay(model, k);
        d->shortest = smaller(d->shortest, length);
        d->longest = larger(d->longest, length);
    }
}

/* At the start of a segment: finds how smooth it is, and what each delay looks back to. */
INTERNAL void pass_breaks(solver *s, int is_switch) {
    delays *d = &s->delays;
    const double now = s->at.origin;
    const double gain =
        s->model->has_leaps ? LEAST_SMOOTHING : larger(s->history.lowest_order, LEAST_SMOOTHING);
    if (is_switch) d->smoothness = smaller(d->smoothness, gain);
    s->stops.planned = HUGE_VAL;
    for (int k = 0; k < s->model->delayed_values; k++) {
        lag *own = &d->lags[k];
        const double slack = 2 * time_slack(s, larger(fabs(now), own->length));
        if (!opens_delay(s->model, k) || own->length == 0) continue;
        if (fabs(own->origin + own->length - now) > slack) own->origin = now - own->length;
        if (own->source < d->oldest) own->source = d->oldest;
        for (; own->source < d->newest; own->source++) {
            const past_piece *p = kept(d, own->source);
            if (!is_break(d, p->smoothness)) continue;
            if (p->origin + own->length > now + slack) break;
            if (p->origin + own->length < now - slack) continue;
            own->origin = p->origin;
            d->smoothness = smaller(d->smoothness, p->smoothness + gain);
        }
    }
}

INTERNAL double next_break(const solver *s) {
    const delays *d = &s->delays;
    const double now = s->at.origin;
    double next = HUGE_VAL;
    for (int k = 0; k < s->model->delayed_values; k++) {
        const lag *own = &d->lags[k];
        if (!opens_delay(s->model, k) || own->length <= 4 * time_slack(s, now)) continue;
        if (own->source < d->newest)
            next = smaller(next, kept(d, own->source)->origin + own->length);
        else if (is_break(d, d->smoothness)) next = smaller(next, now + own->length);
    }
    return next;
}

/* How many of the pieces start before a time, which is `offset` into the delay's segment. A segment
 * whose echo is the next stop does not count, so that a jump is seen from the correct side. */
static size_t pieces_before(const solver *s, const lag *own, double offset, size_t low) {
    const delays *d = &s->delays;
    const double planned = s->stops.planned;
    const double unseen =
        planned - own->length - 2 * time_slack(s, larger(fabs(planned), own->length));
    for (size_t high = d->newest, middle = low; low < high; middle = low + (high - low) / 2) {
        const past_piece *p = kept(d, middle);
        const int is_unseen = p->origin >= unseen && p->origin > own->origin;
        if (!is_unseen && (own->origin - p->origin) + offset >= p->offset) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* Sets one vector of one delay's values, where `where` holds, from a piece or from the history. */
static void read_past(const solver *s, view *v, int first, int b, mask where, past_piece *p,
                      vec place, const nodal *legendre) {
    const hamc_model *model = s->model;
    vec basis[NODES];
    if (p || legendre) legendre_basis(basis, place);
    for (int k = first; k < model->delayed_values && (k == first || !opens_delay(model, k)); k++) {
        const int i = model->delayed[k].component;
        const vec value = i < 0      ? splat(p || legendre)
                          : legendre ? legendre_sum(legendre[i].at, basis)
                          : p        ? legendre_sum(coefficients_of(p, s->delays.place[i]), basis)
                                     : splat(s->delays.initial[i]);
        v->now.delayed[k].v[b] = vec_select(where, value, v->now.delayed[k].v[b]);
    }
}

/* Where the delay reaches no further than the piece in hand, which has these coefficients. */
static void read_present(const solver *s, view *v, const nodal *offset, const nodal *legendre) {
    const double now = s->at.origin;
    for (int k = 0; k < s->model->delayed_values; k++) {
        const double length = s->delays.lags[k].length;
        const int is_unseen =
            s->at.offset == 0 && now + length >= s->stops.planned - 2 * time_slack(s, now + length);
        if (!opens_delay(s->model, k) || length == 0 || is_unseen) continue;
        for (int b = 0; b < SPAN; b++) {
            const vec place = ((offset->v[b] - s->at.offset) - length) / s->piece.length;
            if (any(WHERE(place > 0.0)))
                read_past(s, v, k, b, WHERE(place > 0.0), NULL, place, legendre);
        }
    }
}

/* The delayed values at these ascending offsets into the segment. `legendre` may be NULL. */
INTERNAL void recall_delayed(solver *s, view *v, const nodal *offset, const nodal *legendre) {
    const delays *d = &s->delays;
    for (int k = 0; k < s->model->delayed_values; k++) {
        const lag *own = &d->lags[k];
        size_t before = d->oldest;
        for (int n = 0; n < NODES && opens_delay(s->model, k); n++) {
            const size_t found = pieces_before(s, own, offset->at[n], before);
            const int b = n / LANES;
            if (found == before && n % LANES) continue;
            past_piece *p = found > d->oldest ? kept(d, found - 1) : NULL;
            const vec place =
                p ? (((own->origin - p->origin) + offset->v[b]) - p->offset) / p->length : splat(0);
            const mask where =
                n % LANES ? WHERE(offset->v[b] >= offset->at[n]) : WHERE(splat(0) == 0.0);
            read_past(s, v, k, b, where, p, vec_min(place, splat(1)), NULL);
            before = found;
        }
    }
    if (legendre) read_present(s, v, offset, legendre);
}

INLINE nodal node_offsets(const solver *s) {
    nodal offset;
    for (int b = 0; b < SPAN; b++) offset.v[b] = s->at.offset + s->piece.length * s->rule.node.v[b];
    return offset;
}

INTERNAL void recall_for_piece(solver *s) {
    const nodal offset = node_offsets(s);
    s->delays.is_overlapping = s->delays.shortest < s->piece.length;
    recall_delayed(s, &s->nodes, &offset, NULL);
}

/* From the iterate in hand. */
INTERNAL void recall_within_piece(solver *s) {
    const nodal offset = node_offsets(s);
    for (int i = 0; i < s->model->components; i++)
        if (s->delays.place[i] >= 0)
            transform(&s->delays.legendre[i], s->rule.to_legendre, &s->piece.u[i]);
    read_present(s, &s->nodes, &offset, s->delays.legendre);
}

/* After a piece is accepted. */
INTERNAL hamc_status keep_for_delays(solver *s) {
    delays *d = &s->delays;
    const double now = time_of(&s->at),
                 needed = now - d->longest - 4 * time_slack(s, fabs(now) + d->longest);
    while (d->newest - d->oldest > 1) {
        const past_piece *second = kept(d, d->oldest + 1);
        if (second->origin + second->offset >= needed) break;
        d->oldest++;
    }
    if (d->newest - d->oldest == d->capacity) return HAMC_SMALL_WORKSPACE;
    const past_piece place = {s->at.origin, s->at.offset, s->piece.length, d->smoothness};
    past_piece *p = kept(d, d->newest++);
    *p = place;
    d->smoothness = HUGE_VAL;
    for (int i = 0; i < s->model->components; i++)
        if (d->place[i] >= 0)
            memcpy(coefficients_of(p, d->place[i]), &s->piece.u_legendre[i], sizeof(nodal));
    return HAMC_OK;
}
