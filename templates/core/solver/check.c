/* ---- The check of an answer against a second, tighter pass ---- */
#include "solver.h"

#define AGREEMENT 40       /* tolerances, where 100 are promised and both passes may be off */
#define CLOSE_AGREEMENT 10 /* between passes so tight that their errors may be alike */
#define RESTING 1e3        /* a state that moves by fewer of the errors given to it is at rest */
#define GROWN 16           /* times its size at the last of them, when it is given another */
#define NOTABLE 0.01       /* of the accepted difference */
#define GROSS 10
#define SPOILED 0.01 /* of a state's size: an error that no atol excuses */

/* The difference between the passes that state i may have. */
static double accepted(const solver *s, int i, double peak) {
    const hamc_solve_options *asked = &s->request.options;
    const double agreement = s->report.was_refined ? CLOSE_AGREEMENT : AGREEMENT;
    const double most = agreement * (asked->atol + asked->rtol * peak + TINY);
    return (s->check.is_swamped[i] ? smaller(most, SPOILED * peak) : most)
           + excused_noise(s, i, peak);
}

INLINE int is_close(const solver *s, int i, double peak) {
    return s->check.difference[i] <= accepted(s, i, peak);
}

/* After a pass that wrote the answer. */
INTERNAL int needs_check(solver *s) {
    const request *r = &s->request;
    if (r->options.checks == HAMC_CHECK_NEVER || !r->times || end_time(s) == s->model->start)
        return 0;
    for (int i = 0; i < s->model->states; i++) {
        s->check.peak[i] = s->tracks[i].peak;
        s->check.difference[i] = 0;
        s->check.is_swamped[i] = s->tracks[i].initial != 0 && s->tracks[i].has_moved
                                 && AGREEMENT * r->options.atol > SPOILED * s->check.peak[i];
        s->drift.is_in_doubt |= s->check.is_swamped[i];
    }
    s->check.trusted = s->check.is_second = 0;
    s->report.was_in_doubt = s->drift.is_in_doubt;
    return s->drift.is_in_doubt || r->options.checks == HAMC_CHECK_ALWAYS;
}

/* After a check. Where errors grow, two passes may be off by about as much, and the same way. So a
 * check that has seen any growth is made again, and the worse of the two counts. */
INTERNAL int needs_second_check(solver *s, hamc_status *status) {
    comparison *check = &s->check;
    if (check->is_second
        && check->first_trusted < (*status == HAMC_OK ? s->request.times : check->trusted)) {
        if (*status == HAMC_OK) *status = HAMC_UNTRUSTED;
        check->trusted = check->first_trusted;
        s->report.state = check->first_state;
    }
    if (check->is_second || (*status != HAMC_OK && *status != HAMC_UNTRUSTED)) return 0;
    int has_grown = s->report.was_refined;
    for (int i = 0; i < s->model->states; i++) {
        has_grown |= check->difference[i] > NOTABLE * accepted(s, i, check->peak[i]);
        check->difference[i] = 0;
    }
    if (!has_grown || (*status != HAMC_OK && s->report.culprit != HAMC_NO_CULPRIT)) return 0;
    check->first_trusted = *status == HAMC_OK ? s->request.times : check->trusted;
    check->first_state = s->report.state;
    check->trusted = 0;
    return check->is_second = 1;
}

/* Two passes may make the same error where it is below both their tolerances, as when a state comes
 * to rest on an unstable value. So the check is given errors of its own, of about that size: when a
 * state first moves, as it grows, and while it rests. The last not with memory, where each jump is a
 * singularity. A second check turns every other one round. */
INTERNAL void disturb(solver *s) {
    const double size = CONVERGED * s->tolerance.rtol + 8 * DBL_EPSILON;
    for (int i = 0; i < s->model->components; i++) {
        track *own = &s->tracks[i];
        const uint32_t draw = (uint32_t)(s->request.attempts + 13 * (size_t)i) * 2654435761u;
        const int has_grown = fabs(own->value) > GROWN * own->disturbed;
        const int is_resting =
            fabs(own->rate) * s->piece.length < RESTING * size * fabs(own->value);
        if (!own->has_moved || !(has_grown || (is_resting && s->history.order[i] == 1))) continue;
        const int is_up = (int)(draw >> 31) != (s->check.is_second && i % 2 == 0);
        const double error = (is_up ? size : -size) * own->value;
        own->value += error;
        if (has_grown) own->initial += error, own->disturbed = fabs(own->value);
    }
}

/* The end of the piece in hand. */
INTERNAL void keep_landmark(solver *s) {
    if (s->request.is_check || s->piece.is_last || (has_memory(&s->history) && s->piece.is_rough))
        return;
    const size_t slot = s->check.landmarks++ % LANDMARKS, states = (size_t)s->model->states;
    s->check.landmark_time[slot] = s->piece.end;
    for (size_t i = 0; i < states; i++)
        s->check.landmark[slot * states + i] = s->piece.u[i].at[LAST];
}

/* Those within the piece in hand. They are not promised to anyone, so only a gross error counts. */
INTERNAL hamc_status check_landmarks(solver *s) {
    const size_t states = (size_t)s->model->states;
    if (has_memory(&s->history) && s->piece.is_rough) return HAMC_OK;
    for (size_t slot = 0; slot < LANDMARKS && slot < s->check.landmarks; slot++) {
        const double t = s->check.landmark_time[slot];
        vec p[NODES];
        if (t <= time_of(&s->at) || t > s->piece.end || t >= end_time(s)) continue;
        legendre_basis(p, place_in_piece(s, splat(t)));
        for (size_t i = 0; i < states; i++) {
            const vec value = legendre_sum(s->piece.u_legendre[i].at, p);
            const double difference = fabs(LANE(value, 0) - s->check.landmark[slot * states + i]);
            if (difference <= GROSS * accepted(s, (int)i, s->check.peak[i])) continue;
            s->report.state = (int)i;
            return HAMC_UNTRUSTED;
        }
    }
    return HAMC_OK;
}

/* At the next wanted time. If the answer is wrong, so may its peaks be, and then the times to trust
 * are those that passed against the peaks so far. */
INTERNAL hamc_status check_values(solver *s, const double *values, size_t stride) {
    request *r = &s->request;
    int is_trusted = 1;
    if (r->t[r->next] > s->drift.lost_at) {
        s->report.state = s->drift.lost_state;
        s->report.culprit = HAMC_UNDERFLOW;
        return HAMC_UNTRUSTED;
    }
    for (int i = 0; i < s->model->states; i++) {
        const double value = values[i * stride], answer = r->y[i * r->batch.stride + r->next];
        s->check.difference[i] = larger(s->check.difference[i], fabs(value - answer));
        is_trusted &= is_close(s, i, larger(s->tracks[i].peak, fabs(value)));
        if (is_close(s, i, s->check.peak[i])) continue;
        s->report.state = i;
        s->report.culprit = HAMC_NO_CULPRIT;
        return HAMC_UNTRUSTED;
    }
    r->next++;
    if (is_trusted) s->check.trusted = r->next;
    return HAMC_OK;
}
