#include "check.h"

#include "dense.h"

#define AGREEMENT 40       /* tolerances, where 100 are promised and both passes may be off */
#define CLOSE_AGREEMENT 10 /* between passes so tight that their errors may be alike */
#define RESTING 1e3        /* a state that moves by fewer of the errors given to it is at rest */
#define GROWN 16           /* times its size at the last of them, which by then is negligible */
#define NOTABLE 0.01       /* of the accepted difference: the error of an ordinary solve */
#define GROSS 10           /* accepted differences, at a time for which nothing was promised */
#define SPOILED 0.01       /* of a state's size: an error that no atol excuses */

INTERNAL void lay_out_comparison(comparison *c, const hamc_model *model, arena *memory) {
    TAKE(memory, c->landmark, LANDMARKS * model->states);
    TAKE(memory, c->peak, model->states);
    TAKE(memory, c->difference, model->states);
    TAKE(memory, c->is_swamped, model->states);
    TAKE(memory, c->disturbed, model->components);
}

INTERNAL void keep_landmark(comparison *c, const solution *s) {
    if (s->step.is_last || (has_memory(&s->history) && s->step.is_rough)) return;
    const size_t slot = c->landmarks++ % LANDMARKS, states = (size_t)s->model->states;
    c->landmark_time[slot] = s->step.end;
    for (size_t i = 0; i < states; i++) c->landmark[slot * states + i] = s->step.u[i].at[LAST];
}

INTERNAL int note_answer(comparison *c, const solution *s) {
    int is_any_swamped = 0;
    for (int i = 0; i < s->model->states; i++) {
        const component_state *own = &s->components[i];
        c->peak[i] = own->peak;
        c->is_swamped[i] =
            own->initial != 0 && own->has_moved && AGREEMENT * c->asked.atol > SPOILED * own->peak;
        is_any_swamped |= c->is_swamped[i];
    }
    return is_any_swamped;
}

INTERNAL void start_comparison(comparison *c, const hamc_model *model) {
    c->trusted = 0;
    for (int i = 0; i < model->states; i++) c->difference[i] = 0;
    for (int i = 0; i < model->components; i++) c->disturbed[i] = 0;
}

/* Two passes may make the same error where it is below both their tolerances, as when a state comes
 * to rest on an unstable value. So the check is given errors of its own, of about that size: when a
 * state first moves, as it grows, and while it rests. The last not with memory, where each jump is a
 * singularity. A second check turns every other one round. */
INTERNAL void disturb(comparison *c, solution *s, size_t draw, int is_second) {
    const double size = CONVERGED * s->tolerance.rtol + 8 * DBL_EPSILON;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const uint32_t hash = (uint32_t)(draw + 13 * (size_t)i) * 2654435761u; /* Knuth's */
        const int has_grown = fabs(own->value) > GROWN * c->disturbed[i];
        const int is_resting = fabs(own->rate) * s->step.length < RESTING * size * fabs(own->value);
        if (!own->has_moved || !(has_grown || (is_resting && s->history.order[i] == 1))) continue;
        const int is_up = (int)(hash >> 31) != (is_second && i % 2 == 0);
        const double error = (is_up ? size : -size) * own->value;
        own->value += error;
        if (has_grown) own->initial += error, c->disturbed[i] = fabs(own->value);
    }
}

/* The difference between the passes that state i may have. */
static double accepted(const comparison *c, int i, double peak) {
    const double agreement = c->is_close_pair ? CLOSE_AGREEMENT : AGREEMENT;
    const double most = agreement * (c->asked.atol + c->asked.rtol * peak + TINY);
    return (c->is_swamped[i] ? smaller(most, SPOILED * peak) : most)
           + excused_noise(c->drift, i, peak);
}

INTERNAL int shows_growth(const comparison *c, const hamc_model *model) {
    for (int i = 0; i < model->states; i++)
        if (c->difference[i] > NOTABLE * accepted(c, i, c->peak[i])) return 1;
    return 0;
}

INLINE hamc_status distrust(solution *s, int state, int culprit) {
    const fault found = {state, culprit};
    s->fault = found;
    return HAMC_UNTRUSTED;
}

/* Those within the current step. */
static hamc_status compare_landmarks(const comparison *c, solution *s) {
    const int states = s->model->states;
    if (has_memory(&s->history) && s->step.is_rough) return HAMC_OK;
    for (size_t slot = 0; slot < LANDMARKS && slot < c->landmarks; slot++) {
        const double t = c->landmark_time[slot], *answer = c->landmark + slot * (size_t)states;
        vec p[NODES];
        if (t <= time_of(&s->at) || t > s->step.end || t >= end_time(s)) continue;
        legendre_basis(p, place_in_step(s, splat(t)));
        for (int i = 0; i < states; i++) {
            const vec value = legendre_sum(s->step.u_legendre[i].at, p);
            if (!(fabs(LANE(value, 0) - answer[i]) <= GROSS * accepted(c, i, c->peak[i])))
                return distrust(s, i, HAMC_NO_CULPRIT);
        }
    }
    return HAMC_OK;
}

/* At the next wanted time. If the answer is wrong, so may its peaks be, and then the times to trust
 * are those that passed against the peaks so far. */
static hamc_status compare_values(comparison *c, solution *s, const double *values, size_t stride) {
    int is_trusted = 1;
    if (wanted_time(s) > c->drift->lost_at)
        return distrust(s, c->drift->lost_state, HAMC_UNDERFLOW);
    for (int i = 0; i < s->model->states; i++) {
        const double value = values[i * stride], answer = c->answer[i * c->stride + s->wanted.next];
        const double most = c->difference[i] = larger(c->difference[i], fabs(value - answer));
        is_trusted &= most <= accepted(c, i, larger(s->components[i].peak, fabs(value)));
        if (!(most <= accepted(c, i, c->peak[i]))) return distrust(s, i, HAMC_NO_CULPRIT);
    }
    s->wanted.next++;
    if (is_trusted) c->trusted = s->wanted.next;
    return HAMC_OK;
}

INTERNAL hamc_status compare_step(comparison *c, solution *s, double end) {
    const wanted_times *wanted = &s->wanted;
    const hamc_step place = {s->at.origin, s->at.offset, s->step.length, 0};
    const size_t past = first_after(wanted->t, wanted->next, wanted->count, end);
    double *values = (double *)(void *)s->spare; /* [state][LANES] */
    hamc_status status = compare_landmarks(c, s);
    for (size_t lane = 0; status == HAMC_OK && wanted->next < past; lane = (lane + 1) % LANES) {
        if (lane == 0)
            interpolate(&place, s->step.u_legendre, s->model->states, wanted->t + wanted->next, 0,
                        1, past - wanted->next, values, LANES);
        status = compare_values(c, s, values + lane, LANES);
    }
    return status;
}

INTERNAL hamc_status compare_constant(comparison *c, solution *s, double end) {
    double *values = (double *)(void *)s->spare;
    hamc_status status = HAMC_OK;
    for (int i = 0; i < s->model->states; i++) values[i] = s->components[i].value;
    while (status == HAMC_OK && !is_finished(s) && wanted_time(s) <= end)
        status = compare_values(c, s, values, 1);
    return status;
}
