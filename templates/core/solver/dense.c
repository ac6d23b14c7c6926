#include "dense.h"

INTERNAL void interpolate(const hamc_step *place, const void *legendre, int states, const double *t,
                          size_t first, size_t past, size_t times, double *y, size_t stride) {
    const double *rows = legendre;
    for (size_t j = first; j < past; j += LANES) {
        const vec since = (vec_load_some(t + j, times - j) - place->origin) - place->offset;
        vec p[NODES];
        legendre_basis(p, since / place->length);
        for (int i = 0; i < states; i++)
            vec_store_some(y + i * stride + j, legendre_sum(rows + i * NODES, p), times - j);
    }
}

INTERNAL hamc_status check_times(const hamc_model *model, const double *t, size_t times) {
    int is_valid = 1, is_sorted = 1;
    for (size_t j = 1; j < times; j++) is_sorted &= t[j - 1] <= t[j];
    if (is_sorted && (!times || (t[0] >= model->start && t[times - 1] <= DBL_MAX))) return HAMC_OK;
    for (size_t j = 0; j < times; j++) is_valid &= t[j] >= model->start && t[j] <= DBL_MAX;
    return is_valid ? HAMC_UNSORTED_TIMES : HAMC_BAD_TIME;
}

INLINE hamc_step kept_step(const hamc_model *model, const void *steps, size_t index) {
    hamc_step place;
    memcpy(&place, (const char *)steps + index * kept_step_size(model), sizeof place);
    return place;
}

HAMC_API hamc_status hamc_solve_interpolate(const hamc_model *model, const void *steps,
                                            size_t count, const double *t, size_t times,
                                            double *y) {
    if (times && (!steps || !count || !t || !y)) return HAMC_BAD_ARGUMENT;
    hamc_status status = check_times(model, t, times);
    if (status != HAMC_OK) return status;
    for (size_t next = 0, n = 0; next < times; n++) {
        if (n == count) return HAMC_BAD_TIME;
        for (size_t past = count; past - n > 1;) { /* the last step that starts before t[next] */
            const size_t middle = n + (past - n) / 2;
            const hamc_step place = kept_step(model, steps, middle);
            if (t[next] - place.origin > place.offset) n = middle;
            else past = middle;
        }
        const hamc_step place = kept_step(model, steps, n);
        double end = place.origin + (place.offset + place.length), jump = end;
        end += 0x1p-45 * fabs(end);
        if (n + 1 < count) {
            const hamc_step after = kept_step(model, steps, n + 1);
            end = time_within(after.origin, after.offset);
            jump = after.offset == 0 ? end : HUGE_VAL;
        }
        const char *legendre = (const char *)steps + n * kept_step_size(model) + sizeof place;
        const size_t past = first_after(t, next, times, end);
        interpolate(&place, legendre, model->states, t, next, past, times, y, times);
        if (past > next && place.is_rough) status = HAMC_UNTRUSTED;
        if (past > next && can_jump(model)
            && (t[next] <= model->start || t[past - 1] + 0x1p-45 * fabs(t[past - 1]) >= jump))
            status = HAMC_UNTRUSTED;
        next = past;
    }
    return status;
}
