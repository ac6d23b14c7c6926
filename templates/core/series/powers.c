/* ---- Many sets at a few times ----
 * The sets share their powers of t, so these are tabled once, with the levels' weights and the factors
 * of Caputo's derivative in them. A sum is then an inner product with a row as it stands. */
#include "series.h"

/* Returns 0 if a power has left the range of doubles, as Horner's rule may still not. */
static int fill_power_table(series *w, power_table *table, double t) {
    const int count = w->set.count;
    double *const power = table->value;
    int is_usable = 1;
    table->t = t;
    power[0] = 1;
    for (int g = 0; g < w->set.generators; g++)
        w->base[g][0] = splat(pow(t, w->set.generator[g].value));
    for (int k = 1; k < count; k++) {
        power[k] = power[w->set.terms[k].parent] * LANE(w->base[w->set.terms[k].via][0], 0);
        is_usable &= power[k] >= DBL_MIN && power[k] <= DBL_MAX;
    }
    for (int k = 1; k < count; k++) power[k] *= LANE(w->weight[w->set.terms[k].level], 0);
    for (int i = 0; i < w->states; i++) {
        const int g = w->own_generator[i];
        table->lift[i] = g < 0 ? pow(t, w->order[i].value) : LANE(w->base[g][0], 0);
        const double fall = 1 / table->lift[i];
        for (int k = 0; k < count; k++)
            table->slope[i * count + k] = w->caputo[i][k] * power[k] * fall;
    }
    return is_usable;
}

/* NULL if there is none for this time. */
static const power_table *powers_at(series *w, double t) {
    power_table *table = w->tables;
    while (table != w->tables + w->table_count && table->t != t) table++;
    if (table == w->tables + POWER_TABLES || t < TINY_TIME) return NULL;
    if (table == w->tables + w->table_count) {
        table->is_usable = fill_power_table(w, table, t);
        w->table_count++;
    }
    return table->is_usable ? table : NULL;
}

/* The small terms first, in two sums so that neither waits for the other. */
INLINE vec weighted_sum(const vec *coefficients, const double *weights, int count) {
    vec even = splat(0), odd = count % 2 ? coefficients[count - 1] * weights[count - 1] : even;
    for (int k = count / 2 * 2; k > 0; k -= 2) {
        even += coefficients[k - 2] * weights[k - 2];
        odd += coefficients[k - 1] * weights[k - 1];
    }
    return even + odd;
}

/* Two such sums, which read the coefficients once. */
INLINE void weigh_twice(const vec *coefficients, const double *one, const double *other, int count,
                        vec *by_one, vec *by_other) {
    const vec last = count % 2 ? coefficients[count - 1] : splat(0);
    vec even[2] = {splat(0), splat(0)}, odd[2] = {last * one[count - 1], last * other[count - 1]};
    for (int k = count / 2 * 2; k > 0; k -= 2) {
        even[0] += coefficients[k - 2] * one[k - 2];
        even[1] += coefficients[k - 2] * other[k - 2];
        odd[0] += coefficients[k - 1] * one[k - 1];
        odd[1] += coefficients[k - 1] * other[k - 1];
    }
    *by_one = even[0] + odd[0];
    *by_other = even[1] + odd[1];
}

/* Leaves the sums in u, and for CAPUTO their derivatives in du. Returns 0 if it cannot. */
INTERNAL int sum_by_table(series *w, int what, double t) {
    const power_table *table = powers_at(w, t);
    const int count = w->set.count;
    if (!table) return 0;
    int i = 0;
    for (; what == CAPUTO && i < w->states; i++) {
        weigh_twice(row(w, i), table->value, table->slope + i * count, count, w->u[i], w->du[i]);
        *lift_of(w, i) = splat(table->lift[i]);
    }
    for (; i < w->unknowns; i++) w->u[i][0] = weighted_sum(row(w, i), table->value, count);
    return 1;
}
