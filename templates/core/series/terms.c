/* ---- Listing the terms of a series, and finding one among them ---- */
#include "series.h"

/* Adds the generator unless one from `from` on equals it. Returns 0 if there is no room. */
INTERNAL int add_generator(lattice *set, int from, exponent g) {
    for (int i = from; i < set->generators; i++)
        if (set->generator[i].key == g.key) return 1;
    if (set->generators == set->generator_limit) return 0;
    set->generator[set->generators++] = g;
    return 1;
}

/* Appends, in ascending order and with keys from `least` to `cut`, every product of a term in
 * [from, to) and a generator in [first, last). With to = INT_MAX the new terms are multiplied too.
 * Returns 0 if full. */
INTERNAL int multiply_terms(lattice *set, int level, int from, int to, int first, int last,
                            int64_t least, int64_t cut) {
    int64_t previous = least - 1;
    for (int g = first; g < last; g++) set->cursor[g] = from;
    for (;;) {
        int best = -1;
        int64_t lowest = cut + 1;
        for (int g = first; g < last; g++) {
            const int end = to < set->count ? to : set->count;
            const int64_t step = set->generator[g].key;
            int *at = &set->cursor[g];
            while (*at < end && set->terms[*at].power.key + step <= previous) ++*at;
            if (*at < end && set->terms[*at].power.key + step < lowest) {
                lowest = set->terms[*at].power.key + step;
                best = g;
            }
        }
        if (best < 0) return 1;
        if (set->count == set->capacity) return 0;
        const int parent = set->cursor[best];
        const exponent power = plus(set->terms[parent].power, set->generator[best]);
        const term product = {power, level, parent, best, 0};
        set->terms[set->count++] = product;
        previous = lowest;
    }
}

/* Fibonacci hashing: the multipliers are odd, and the second is 2^64 over the golden ratio. */
INLINE size_t bucket(const lattice *set, int level, int64_t key) {
    const uint64_t mixed = (uint64_t)key + (uint64_t)level * UINT64_C(0x632be59bd9b4e019);
    return (size_t)((mixed * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - set->table_bits));
}

INTERNAL void index_terms(lattice *set) {
    const size_t last = ((size_t)1 << set->table_bits) - 1;
    for (size_t b = 0; b <= last; b++) set->table[b] = -1;
    for (int k = 0; k < set->count; k++) {
        size_t b = bucket(set, set->terms[k].level, set->terms[k].power.key);
        while (set->table[b] >= 0) b = (b + 1) & last;
        set->table[b] = k;
    }
}

/* The term's index, or -1. */
INTERNAL int find_term(const lattice *set, int level, int64_t key) {
    const size_t last = ((size_t)1 << set->table_bits) - 1;
    for (size_t b = bucket(set, level, key);; b = (b + 1) & last) {
        const int k = set->table[b];
        if (k < 0 || (set->terms[k].power.key == key && set->terms[k].level == level)) return k;
    }
}

/* Lists the pairs 0 < low <= high whose product is term k, and returns how many: at most k. */
INTERNAL int find_factors(const lattice *set, int k, pair *found) {
    const int level = set->terms[k].level;
    const int64_t key = set->terms[k].power.key;
    int count = 0;
    for (int j = 0; 2 * j <= level; j++) {
        const int partners = set->start[level - j], end = set->start[level - j + 1];
        if (partners == end) continue;
        const int64_t least = set->terms[partners].power.key, most = set->terms[end - 1].power.key;
        for (int low = j ? set->start[j] : 1; low < set->start[j + 1]; low++) {
            const int64_t wanted = key - set->terms[low].power.key;
            if (wanted < least || (2 * j == level && 2 * wanted < key)) break;
            const pair factors = {low, wanted > most ? -1 : find_term(set, level - j, wanted)};
            if (factors.high >= low) found[count++] = factors;
        }
    }
    return count;
}

#define STIRLING_FROM 16 /* from there on, five terms of its series give every digit */

/* Gamma(x + a)/Gamma(x) for x > 0 and x + a > 0, where the two may overflow and the ratio not. */
INTERNAL double gamma_ratio(double x, double a) {
    double ratio = 1;
    if (a == floor(a) && a >= 0) {
        for (int i = 0; i < a; i++) ratio *= x + i;
        return ratio;
    }
    for (; x < STIRLING_FROM || x + a < STIRLING_FROM; x++) ratio *= x / (x + a);
    double stirling = (x - 0.5) * log1p(a / x) - a;
    for (int sign = -1; sign <= 1; sign += 2) {
        const double r = 1 / (sign > 0 ? x + a : x), r2 = r * r;
        stirling += sign * r
                    * (1. / 12 - r2 * (1. / 360 - r2 * (1. / 1260 - r2 * (1. / 1680 - r2 / 1188))));
    }
    return ratio * pow(x + a, a) * exp(stirling);
}

/* D^a t^p = this * t^(p - a), for Caputo's derivative and for whole ones. */
INTERNAL double derivative_factor(exponent p, exponent a) {
    if (a.key % UNIT == 0) {
        const double power = p.key % UNIT ? p.value : (double)(p.key / UNIT);
        double factor = 1;
        for (int i = 0; i < a.key / UNIT; i++) factor *= power - i;
        return factor;
    }
    /* A power this low is a whole one, which D^a takes to 0, or one whose coefficient is 0. */
    if (p.key <= a.key / UNIT * UNIT) return 0;
    return gamma_ratio(p.value + 1 - a.value, a.value);
}
