/* ---- Reading the orders and the other exponents, and refusing those that give no series ---- */
#include "series.h"

/* A step is an order, an operator and two powers of t; a guess and a cut add two more levels. */
#define EXPONENTS_IN_A_STEP 4

/* Every power that the recursion gives state i must vanish at 0 with its lower derivatives. */
static int keeps_initial_values(const series *w, int i) {
    const expansion_table *expansion = w->expansion;
    const int64_t a = w->order[i].key, whole_part = (a - 1) / UNIT * UNIT;
    int64_t lowest_h = INT64_MAX, lowest_source = w->linear[i].shift.key, bound = whole_part;
    if (lowest_source > 0) lowest_source = 0;
    for (int j = w->states; j < w->unknowns; j++)
        if (state_of(w, j) == i && w->order[j].key > bound) bound = w->order[j].key;
    for (int h = 0; h < expansion->auxiliary_terms; h++) {
        const int64_t key = exponent_at(w, expansion->auxiliary[h].exponent).key;
        if (key < lowest_h) lowest_h = key;
    }
    for (int g = 0; g < expansion->guess_terms; g++) {
        const int64_t key = exponent_at(w, expansion->guess[g].exponent).key;
        if (expansion->guess[g].state == i && key > whole_part && key - a < lowest_source)
            lowest_source = key - a;
    }
    const int64_t rise = w->operator[i].key + lowest_h, fall = rise < a ? a - rise : 0;
    const int64_t lowest = lowest_source + rise - (w->levels - 1) * fall;
    return !w->levels || (lowest_h + lowest_source > -UNIT && lowest > bound);
}

static void read_equation(series *w, int i) {
    const component_entry *own = &w->model->component[i];
    const equation_form *form = &w->expansion->form[i];
    const double v = w->shape.operator_order[i];
    linear_part *part = &w->linear[i];
    w->order[i] = exponent_at(w, own->has_leap ? own->order : w->model->equation[i].order);
    w->operator[i] = v > 0 ? exponent_of(v) : w->order[i];
    part->shift = exponent_at(w, form->shift);
    part->singular_order = exponent_at(w, form->singular_order);
    part->singular = LANE(w->c[form->singular], 0);
    part->has_leap = own->has_leap;
    part->is_continuous = own->is_continuous;
    part->leap = own->has_leap ? LANE(w->c[own->leap], 0) : 0;
    part->scale = own->has_leap ? LANE(w->c[own->scale], 0) : 1;
}

static int has_negative_power(const series *w) {
    int has = 0;
    for (int p = 0; p < w->expansion->time_powers; p++)
        has |= exponent_at(w, w->expansion->time_power[p]).key < 0;
    for (int i = 0; i < w->states;
         i++) /* in the solution, or in a derivative that must start finite */
        has |=
            w->order[i].key + w->linear[i].shift.key <= (whole_order_above(w->order[i]) - 1) * UNIT;
    return has;
}

INTERNAL hamc_status read_exponents(series *w) {
    double widest = 0;
    for (int e = 0; e < w->expansion->exponents; e++)
        widest = larger(widest, fabs(w->shape.exponents[e]));
    for (int i = 0; i < w->states; i++) widest = larger(widest, w->shape.operator_order[i]);
    if (!(widest <= DBL_MAX)) return HAMC_BAD_PARAMETER;
    if (EXPONENTS_IN_A_STEP * widest * (w->levels + 2) > LARGEST_EXPONENT)
        return HAMC_TOO_MANY_TERMS;
    for (int g = 0; g < w->expansion->guess_terms; g++)
        if (exponent_at(w, w->expansion->guess[g].exponent).key < 0) return HAMC_BAD_GUESS;
    for (int i = 0; i < w->states; i++) read_equation(w, i);
    for (int j = w->states; j < w->unknowns; j++) {
        const exponent order = exponent_at(w, lower_of(w, j)->order);
        /* A whole derivative is idle once its equation's order has fallen to it. */
        w->order[j] = order.key < w->order[state_of(w, j)].key ? order : exponent_of(0);
    }
    if (has_negative_power(w)) {
        w->obstacle = "a negative power of t";
        return HAMC_CANNOT_EXPAND;
    }
    for (int i = 0; i < w->states; i++) {
        const int is_own = w->operator[i].key == w->order[i].key;
        if (w->linear[i].has_leap ? !is_own : !keeps_initial_values(w, i)) return HAMC_BAD_OPERATOR;
    }
    return HAMC_OK;
}
