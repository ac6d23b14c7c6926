/* ---- The wanted times: written, compared with what was written, or kept for later ---- */
#include "solver.h"

#define NEAR_ZERO_ERRORS 4 /* allowed errors within which a value may have the wrong sign */

INLINE size_t piece_size(const hamc_model *model) {
    return sizeof(hamc_piece) + (size_t)model->states * sizeof(nodal);
}

static size_t first_after(const double *t, size_t from, size_t times, double end) {
    while (from < times && t[from] <= end) from++;
    return from;
}

/* A wanted time that is as good as t, or else t. */
INTERNAL double nearest_wanted(const solver *s, double t) {
    const request *r = &s->request;
    const double slack = time_slack(s, t);
    size_t low = r->next;
    for (size_t high = r->times; low < high;)
        if (r->t[low + (high - low) / 2] < t - slack) low += (high - low) / 2 + 1;
        else high = low + (high - low) / 2;
    return t <= DBL_MAX && low < r->times && r->t[low] <= t + slack ? r->t[low] : t;
}

/* The named outputs at the wanted times from `first` on, which the probe holds. */
static void deliver_outputs(solver *s, size_t first, size_t count) {
    const request *r = &s->request;
    const size_t outputs = (size_t)s->model->outputs;
    s->probe.now.side = NULL;
    s->model->name_values(&s->probe.now, s->probe.u, s->named);
    s->probe.now.side = s->stops.side;
    for (size_t k = 0; k < outputs; k++)
        memcpy(r->options.outputs + (r->set * outputs + k) * r->times + first, &s->named[k],
               count * sizeof(double));
}

/* Fills y[state][j] for j in [first, past). Lanes after that are written too, up to `times`: the
 * next piece mends them. */
static void interpolate(const hamc_piece *place, const double *legendre, int states,
                        const double *t, size_t first, size_t past, size_t times, double *y,
                        size_t stride) {
    for (size_t j = first; j < past; j += LANES) {
        const vec since = (vec_load_some(t + j, times - j) - place->origin) - place->offset;
        vec p[NODES];
        legendre_basis(p, since / place->length);
        for (int i = 0; i < states; i++)
            vec_store_some(y + i * stride + j, legendre_sum(legendre + i * NODES, p), times - j);
    }
}

/* A component that has never been clearly negative is not allowed to be so by its error. Returns
 * whether it is near enough to 0 for that. */
static int keep_sign(solver *s, int i) {
    track *own = &s->tracks[i];
    nodal *u = &s->piece.u[i];
    const double error = NEAR_ZERO_ERRORS * (own->allowed + s->tolerance.rtol * fabs(own->value));
    mask near = {0};
    if (own->is_signed) return 0;
    FOR_UNROLLED (int b = 0; b < SPAN; b++) near |= WHERE(u->v[b] < error);
    if (!any(near) && own->value >= error) return 0;
    const double least = lowest(u);
    if (least < -error) {
        own->is_signed = !s->piece.is_rough || u->at[LAST] < -error;
        return 0;
    }
    s->drift.u[i].at[LAST] += copysign(smaller(u->at[LAST], 0), s->drift.u[i].at[LAST]);
    u->at[LAST] = larger(u->at[LAST], 0);
    return own->value != 0 || largest(u) != 0;
}

static hamc_status check_piece(solver *s, const hamc_piece *place, size_t past) {
    const request *r = &s->request;
    double *values = (double *)(void *)s->spare; /* [state][LANES] */
    hamc_status status = check_landmarks(s);
    for (size_t lane = 0; status == HAMC_OK && r->next < past; lane = (lane + 1) % LANES) {
        if (lane == 0)
            interpolate(place, (const double *)(const void *)s->piece.u_legendre, s->model->states,
                        r->t + r->next, 0, 1, past - r->next, values, LANES);
        status = check_values(s, values + lane, LANES);
    }
    return status;
}

INTERNAL hamc_status deliver_piece(solver *s) {
    request *r = &s->request;
    const int states = s->model->states;
    const double end = s->piece.end;
    /* At its own time, a state has the value after a jump. */
    const int may_jump = can_jump(s->model) && end == s->stops.next && ends_segment(s);
    const size_t first = r->next, past = first_after(r->t, first, r->times,
                                                     may_jump ? nextafter(end, -HUGE_VAL) : end);
    const double *legendre = (const double *)(const void *)s->piece.u_legendre;
    hamc_piece place = {s->at.origin, s->at.offset, s->piece.length, s->piece.is_rough};
    if (!r->is_check)
        interpolate(&place, legendre, states, r->t, first, past, r->times, r->y, r->batch.stride);
    for (int i = 0; i < s->model->components; i++) {
        if (!keep_sign(s, i) || i >= states || r->is_check) continue;
        double *y = r->y + i * r->batch.stride;
        for (size_t j = first; j < past; j++) y[j] = larger(y[j], 0);
        place.is_rough = 1;
    }
    if (r->is_check) return check_piece(s, &place, past);
    for (size_t j = first; (r->options.outputs || s->tangents) && j < past; j += NODES) {
        const size_t count = past - j < NODES ? past - j : NODES;
        for (size_t n = 0; n < NODES; n++)
            s->probe.now.t.at[n] = r->t[j + n < past ? j + n : past - 1];
        if (r->options.outputs) {
            move_probe(s, 0);
            deliver_outputs(s, j, count);
        }
        if (s->tangents) deliver_tangents(s, j, count, 1);
    }
    if (r->options.pieces && s->report.pieces < r->options.capacity) {
        char *kept = (char *)r->options.pieces + s->report.pieces * piece_size(s->model);
        memcpy(kept, &place, sizeof place);
        memcpy(kept + sizeof place, legendre, (size_t)states * sizeof(nodal));
    }
    s->report.pieces++;
    r->next = past;
    return HAMC_OK;
}

/* The states as they stand, for the wanted times up to `end`. */
INTERNAL hamc_status deliver_constant(solver *s, double end) {
    request *r = &s->request;
    double *values = (double *)(void *)s->spare;
    hamc_status status = HAMC_OK;
    for (int i = 0; i < s->model->states; i++) values[i] = s->tracks[i].value;
    while (status == HAMC_OK && r->next < r->times && r->t[r->next] <= end) {
        if (r->is_check) {
            status = check_values(s, values, 1);
            continue;
        }
        for (int i = 0; i < s->model->states; i++) r->y[i * r->batch.stride + r->next] = values[i];
        if (r->options.outputs) {
            stand_still(s, &s->probe);
            deliver_outputs(s, r->next, 1);
        }
        if (s->tangents) deliver_tangents(s, r->next, 1, 0);
        r->next++;
    }
    return status;
}

INTERNAL hamc_status check_times(const hamc_model *model, const double *t, size_t times) {
    int is_valid = 1, is_sorted = 1;
    for (size_t j = 1; j < times; j++) is_sorted &= t[j - 1] <= t[j];
    if (is_sorted && (!times || (t[0] >= model->start && t[times - 1] <= DBL_MAX))) return HAMC_OK;
    for (size_t j = 0; j < times; j++) is_valid &= t[j] >= model->start && t[j] <= DBL_MAX;
    return is_valid ? HAMC_UNSORTED_TIMES : HAMC_BAD_TIME;
}

INLINE hamc_piece kept_piece(const hamc_model *model, const void *pieces, size_t index) {
    hamc_piece place;
    memcpy(&place, (const char *)pieces + index * piece_size(model), sizeof place);
    return place;
}

HAMC_API hamc_status hamc_solve_interpolate(const hamc_model *model, const void *pieces,
                                            size_t count, const double *t, size_t times,
                                            double *y) {
    if (times && (!pieces || !count || !t || !y)) return HAMC_BAD_ARGUMENT;
    hamc_status status = check_times(model, t, times);
    if (status != HAMC_OK) return status;
    for (size_t next = 0, n = 0; next < times; n++) {
        if (n == count) return HAMC_BAD_TIME;
        for (size_t past = count; past - n > 1;) { /* the last piece that starts before t[next] */
            const size_t middle = n + (past - n) / 2;
            const hamc_piece place = kept_piece(model, pieces, middle);
            if (t[next] - place.origin > place.offset) n = middle;
            else past = middle;
        }
        const hamc_piece place = kept_piece(model, pieces, n);
        double end = place.origin + (place.offset + place.length), stop = end;
        end += 0x1p-45 * fabs(end);
        if (n + 1 < count) {
            const hamc_piece after = kept_piece(model, pieces, n + 1);
            end = time_within(after.origin, after.offset);
            stop = after.offset == 0 ? end : HUGE_VAL;
        }
        const char *legendre = (const char *)pieces + n * piece_size(model) + sizeof place;
        const size_t past = first_after(t, next, times, end);
        interpolate(&place, (const double *)(const void *)legendre, model->states, t, next, past,
                    times, y, times);
        if (past > next && place.is_rough) status = HAMC_UNTRUSTED;
        if (past > next && can_jump(model)
            && (t[next] <= model->start || t[past - 1] + 0x1p-45 * fabs(t[past - 1]) >= stop))
            status = HAMC_UNTRUSTED;
        next = past;
    }
    return status;
}
