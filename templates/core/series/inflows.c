/* ---- The linear operators of the recursion, as a factor and a source for each term ---- */
#include "series.h"

/* A term that is not there gives nothing. */
static inflow inflow_from(const series *w, int level, int64_t key, double factor) {
    const int source = find_term(&w->set, level, key);
    const inflow found = {source < 0 ? 0 : factor, source < 0 ? 0 : source};
    return found;
}

/* The equation's left side takes term k to this times t^-a of it. */
static double left_factor(const series *w, int i, int k) {
    const linear_part *part = &w->linear[i];
    const exponent p = w->set.terms[k].power;
    return w->caputo[i][k]
           + (part->singular ? part->singular * derivative_factor(p, part->singular_order) : 0);
}

/* The auxiliary operator's inverse gives term k this times the coefficient of t^-v of it.
 * J^v t^p = Gamma(p + 1)/Gamma(p + 1 + v) t^(p + v). */
static double inverse_factor(const series *w, int i, int k) {
    const exponent a = w->order[i], v = w->operator[i], p = w->set.terms[k].power;
    const exponent before = minus(p, v);
    if (before.key <= -UNIT) return 0;
    if (v.key == a.key && w->caputo[i][k] != 0 && !w->linear[i].has_leap)
        return 1 / left_factor(w, i, k);
    return w->linear[i].scale / gamma_ratio(before.value + 1, v.value);
}

static void link_term(series *w, int i, int k, inflow *in) {
    const linear_part *part = &w->linear[i];
    const term *to = &w->set.terms[k];
    const int level = to->level - 1;
    const double inverse = inverse_factor(w, i, k);
    for (int h = 0; h < w->expansion->auxiliary_terms; h++) {
        const int64_t key = to->power.key - w->operator[i].key
                            - exponent_at(w, w->expansion->auxiliary[h].exponent).key;
        *in++ = inflow_from(w, level, key - part->shift.key, inverse);
        if (!w->shape.is_literal) continue;
        *in = inflow_from(w, level, key + w->order[i].key, 1);
        in->factor *= part->has_leap ? level > 0 : inverse * left_factor(w, i, in->source);
        in++;
    }
    if (w->shape.is_literal) *in++ = inflow_from(w, level, to->power.key, level > 0);
    if (w->model->has_leaps) {
        const int is_taken_off = part->is_continuous && !to->power.key;
        *in = inflow_from(w, level, to->power.key, is_taken_off ? 0 : part->leap);
    }
}

static void link_state(series *w, int i) {
    const int per_term = inflows_per_term(w, w->shape.is_literal);
    for (int k = 0; k < w->set.count; k++) {
        w->caputo[i][k] = derivative_factor(w->set.terms[k].power, w->order[i]);
        if (w->set.terms[k].level) link_term(w, i, k, w->inflows[i] + k * per_term);
    }
}

static void link_to_lower(series *w, int j) {
    for (int k = 0; k < w->set.count; k++) {
        const term *to = &w->set.terms[k];
        const exponent p = plus(to->power, w->order[j]);
        w->inflows[j][k] = inflow_from(w, to->level, p.key, derivative_factor(p, w->order[j]));
    }
}

static int are_alike(const series *w, int i, int j) {
    const linear_part *a = &w->linear[i], *b = &w->linear[j];
    return w->order[i].key == w->order[j].key && w->operator[i].key == w->operator[j].key
           && a->shift.key == b->shift.key && a->singular == b->singular
           && a->singular_order.key == b->singular_order.key && a->has_leap == b->has_leap
           && a->leap == b->leap && a->scale == b->scale && a->is_continuous == b->is_continuous;
}

/* States with the same operators share their tables. */
INTERNAL void link_unknowns(series *w) {
    const size_t length = (size_t)w->set.count * (size_t)inflows_per_term(w, w->shape.is_literal);
    for (int i = 0; i < w->states; i++) {
        int twin = 0;
        while (!are_alike(w, twin, i)) twin++;
        w->inflows[i] = w->all_inflows + (size_t)twin * length;
        w->caputo[i] = w->all_caputo + twin * w->set.count;
        if (twin == i) link_state(w, i);
        int g = w->set.generators - 1;
        while (g >= 0 && w->set.generator[g].key != w->order[i].key) g--;
        w->own_generator[i] = is_resummed(w) ? -1 : g;
    }
    for (int j = w->states; j < w->unknowns; j++) {
        w->inflows[j] = w->all_inflows + (size_t)j * length;
        link_to_lower(w, j);
    }
}
