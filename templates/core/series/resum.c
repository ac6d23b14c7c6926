/* ---- A series resummed by Pade's approximant ----
 * With one order it is a power series in x = t^g, and its rational function is found once.
 * Otherwise it is summed as Liao's homotopy-Pade: that of sum u_m(t) q^m at q = 1, for each time.
 *
 * Derivatives come from jets: the Taylor coefficients of u(t (1 + e)) in e. */
#include "series.h"

#define JET (HIGHEST_DERIVATIVE + 1)
#define NODE_STRIDE 2 /* Caputo's integral needs only every other node of the quadrature */

/* The highest power of x, or of q, that any parameters could give. */
static int most_degree(const series *w) {
    int widest = 1;
    for (int i = 0; i < w->states; i++)
        if (w->model->equation[i].initial_values > widest)
            widest = w->model->equation[i].initial_values;
    return (w->levels + 1) * widest - 1 < PADE_DEGREE ? (w->levels + 1) * widest - 1 : PADE_DEGREE;
}

INTERNAL void lay_out_resummation(series *w, size_t terms, arena *memory) {
    resummation *r = &w->resummed;
    const int length = most_degree(w) + 1, rows = w->states > JET ? w->states : JET;
    lay_out_pade(&r->system, length - 1, memory);
    TAKE(memory, r->power, terms);
    TAKE(memory, r->c, JET * length);
    TAKE(memory, r->a, rows * length);
    TAKE(memory, r->b, rows * length);
    TAKE(memory, r->degrees, w->states);
    TAKE(memory, r->jet, w->states);
    TAKE(memory, r->caputo, w->unknowns);
}

static int divides_generators(const series *w, int64_t key) {
    for (int g = 0; g < w->set.generators; g++)
        if (w->set.generator[g].key % key) return 0;
    return 1;
}

/* The powers below the lowest of the next level are complete. */
INTERNAL void plan_resummation(series *w) {
    resummation *r = &w->resummed;
    const exponent lowest = w->lowest_rise;
    r->is_in_time = !w->has_repeats;
    for (int i = 1; i < w->states; i++) r->is_in_time &= w->order[i].key == w->order[0].key;
    for (int j = w->states; j < w->unknowns; j++) r->is_in_time &= !lower_of(w, j)->is_in_rates;
    r->unit = r->is_in_time && divides_generators(w, lowest.key) ? lowest : exponent_of(1);
    r->is_in_time &= divides_generators(w, r->unit.key);
    const int64_t degree =
        r->is_in_time ? ((w->levels + 1) * lowest.key - 1) / r->unit.key : w->levels;
    r->degree = degree < most_degree(w) ? (int)degree : most_degree(w);
}

static int true_degree(const vec *coefficients, int degree) {
    while (degree && !any(WHERE(coefficients[degree] != 0.0))) degree--;
    return degree;
}

INTERNAL void find_rational_functions(series *w) {
    resummation *r = &w->resummed;
    const int length = r->degree + 1;
    for (int i = 0; r->is_in_time && i < w->states; i++) {
        for (int k = 0; k < length; k++) r->c[k] = splat(0);
        for (int k = 0; k < w->set.count; k++) {
            const int64_t place = w->set.terms[k].power.key / r->unit.key;
            if (place < length) r->c[place] += row(w, i)[k];
        }
        find_pade(&r->system, r->c, r->degree, r->a + i * length, r->b + i * length);
        r->degrees[i].above = true_degree(r->a + i * length, r->degree);
        r->degrees[i].below = true_degree(r->b + i * length, r->degree / 2);
    }
}

INLINE void horner_block(const vec *coefficients, int degree, const vec *x, vec *sum) {
    const int width = BLOCK;
    ACROSS(sum[b] = coefficients[degree]);
    while (degree--) ACROSS(sum[b] = sum[b] * x[b] + coefficients[degree]);
}

/* The values at a block of times, where x holds their powers t^g. */
INTERNAL void divide_block(series *w, const vec *powers) {
    const resummation *r = &w->resummed;
    const int width = BLOCK, length = r->degree + 1;
    vec x[BLOCK], above[BLOCK], below[BLOCK];
    ACROSS(x[b] = powers[b]);
    for (int i = 0; i < w->states; i++) {
        horner_block(r->a + i * length, r->degrees[i].above, x, above);
        horner_block(r->b + i * length, r->degrees[i].below, x, below);
        ACROSS(w->u[i][b] = above[b] / below[b]);
    }
}

/* Adds the jet of a term in t^p, which is its value times that of (1 + e)^p. */
INLINE void add_jet(vec *jet, int stride, int n, vec value, double p) {
    jet[0] += value;
    for (int j = 1; j <= n; j++) {
        value *= (p - j + 1) / j;
        jet[j * stride] += value;
    }
}

static void polynomial_jet(const vec *coefficients, int degree, vec x, double g, int n, vec *jet) {
    vec power = splat(1);
    for (int j = 0; j <= n; j++) jet[j] = splat(0);
    for (int k = 0; k <= degree; k++, power *= x)
        add_jet(jet, 1, n, coefficients[k] * power, k * g);
}

/* Fills c[j][m] with the jets of a row's levels, and `first` with that of level 0, which the
 * approximant only adds. */
static void sum_levels(series *w, const vec *coefficients, int n, vec *first) {
    resummation *r = &w->resummed;
    const int length = r->degree + 1;
    for (int k = 0; k < (n + 1) * length; k++) r->c[k] = splat(0);
    for (int k = 0; k < w->set.count; k++) {
        const term *x = &w->set.terms[k];
        add_jet(r->c + x->level, length, n, coefficients[k] * r->power[k], x->power.value);
    }
    for (int j = 0; j <= n; j++) {
        first[j] = r->c[j * length];
        r->c[j * length] = splat(0);
    }
}

/* Entry j of the jet of the coefficient of q^k in (sum c q^k)(sum b q^k). */
static vec product_jet(const resummation *r, int j, int k) {
    const int length = r->degree + 1;
    vec sum = splat(0);
    for (int i = 0; i <= j; i++)
        for (int l = 0; l <= k && l <= r->system.n; l++)
            sum += r->c[i * length + k - l] * r->b[(j - i) * length + l];
    return sum;
}

/* The jets of the numerator and the denominator at q = 1, from the levels up to `degree`. Each
 * entry of the denominator's obeys Pade's equations, with the earlier entries as their source. */
static void homotopy_jets(resummation *r, int degree, int n, vec *above, vec *below) {
    pade_system *const system = &r->system;
    factor_pade(system, r->c, degree);
    for (int j = 0; j <= n; j++) {
        vec *const b = r->b + j * (r->degree + 1);
        for (int l = 0; l <= system->n; l++) b[l] = splat(j + l == 0);
        for (int k = system->m + 1; k <= degree; k++) r->a[k] = product_jet(r, j, k);
        solve_pade(system, r->a, b);
        above[j] = below[j] = splat(0);
        for (int k = 1; k <= degree; k++)
            above[j] += k > system->m ? r->a[k] : product_jet(r, j, k);
        for (int l = 0; l <= system->n; l++) below[j] += b[l];
    }
}

/* Homotopy-Pade may have a pole at any time. There it leaves [m-1/n-1]. */
static mask leaves_lower_order(resummation *r, vec first, vec value) {
    vec above, below;
    homotopy_jets(r, r->degree > 2 ? r->degree - 2 : 0, 0, &above, &below);
    return ~WHERE(vec_abs(first + above / below - value) <= r->tolerance * vec_abs(value));
}

static void raise_terms(series *w, vec log_t) {
    vec *const power = w->resummed.power;
    for (int g = 0; g < w->set.generators; g++)
        w->base[g][0] = vec_exp(log_t * w->set.generator[g].value);
    power[0] = splat(1);
    for (int k = 1; k < w->set.count; k++) {
        const term *x = &w->set.terms[k];
        const int falls = w->set.generator[x->via].key < 0; /* its parent may have underflowed */
        power[k] = falls ? vec_exp(log_t * x->power.value) : power[x->parent] * w->base[x->via][0];
    }
}

/* Every state's jet up to entry n. The lanes in `watched` are checked for a pole. */
static void find_jets(series *w, vec log_t, int n, mask watched) {
    resummation *r = &w->resummed;
    const int length = r->degree + 1;
    const vec x = vec_exp(log_t * r->unit.value);
    vec above[JET], below[JET], first[JET];
    if (!r->is_in_time) raise_terms(w, log_t);
    for (int i = 0; i < w->states; i++) {
        vec *const jet = r->jet[i];
        if (r->is_in_time) {
            polynomial_jet(r->a + i * length, r->degrees[i].above, x, r->unit.value, n, above);
            polynomial_jet(r->b + i * length, r->degrees[i].below, x, r->unit.value, n, below);
        } else {
            sum_levels(w, row(w, i), n, first);
            homotopy_jets(r, r->degree, n, above, below);
        }
        for (int j = 0; j <= n; j++) {
            for (int l = 1; l <= j; l++) above[j] -= below[l] * jet[j - l];
            jet[j] = above[j] / below[0];
        }
        if (r->is_in_time) continue;
        for (int j = 0; j <= n; j++) jet[j] += first[j];
        if (any(watched)) r->strays |= watched & leaves_lower_order(r, first[0], jet[0]);
    }
}

/* With n = ceil(a), mu = n - a and H(x) = t^n u^(n)(t x),
 *
 *     Gamma(mu) t^a D^a u = int H(x) (1 - x)^(mu - 1) dx
 *                         = int H + H(1) (1/mu - 1) + int (H(x) - H(1)) ((1 - x)^(mu - 1) - 1) dx
 *
 * over [0, 1]. The first integral is known, and the last is tame at both ends. The jets must be
 * those at t. This leaves t^a D^a u in du, and likewise each lower derivative. */
static void integrate_caputo(series *w, vec t, vec log_t, int highest) {
    resummation *r = &w->resummed;
    const mask none = {0};
    int is_fractional = 0;
    make_quadrature(w);
    for (int i = 0; i < w->unknowns; i++) {
        const int n = whole_order_above(w->order[i]), state = state_of(w, i);
        const double mu = n - w->order[i].value, factorial = gamma_ratio(1, n);
        w->du[i][0] = r->caputo[i].at_end = r->jet[state][n] * factorial;
        r->caputo[i].factor = 0;
        if (w->order[i].key % UNIT == 0) continue;
        vec start = w->c[w->model->component[component_below(w, state, w->order[i])].initial];
        for (int j = 1; j < n; j++) start *= t;
        const vec first_integral = r->jet[state][n - 1] * (factorial / n) - start;
        r->caputo[i].factor = 1 / tgamma(mu);
        w->du[i][0] = r->caputo[i].factor * (first_integral + r->caputo[i].at_end * (1 / mu - 1));
        is_fractional = 1;
    }
    for (int node = 0; is_fractional && node < QUADRATURE_NODES; node += NODE_STRIDE) {
        const double x = w->quadrature[node][0], weight = NODE_STRIDE * w->quadrature[node][1];
        if (x == 1) break;
        const double log_x = log(x), log_rest = log1p(-x);
        find_jets(w, log_t + log_x, highest, none);
        for (int i = 0; i < w->unknowns; i++) {
            if (r->caputo[i].factor == 0) continue;
            const int n = whole_order_above(w->order[i]);
            const double kernel = expm1((n - w->order[i].value - 1) * log_rest);
            const vec h = r->jet[state_of(w, i)][n] * (gamma_ratio(1, n) * exp(-n * log_x));
            w->du[i][0] += (h - r->caputo[i].at_end) * (kernel * weight * r->caputo[i].factor);
        }
    }
}

/* Leaves the values in u, and in du the derivative that is asked for. That by D_AB or D_CF has
 * no closed form, and is NaN. */
INTERNAL void resum(series *w, int what, vec t) {
    resummation *r = &w->resummed;
    const vec log_t = quick_log(t);
    const mask watched = WHERE(t > 0.0) & WHERE(splat(r->tolerance) > 0.0);
    int n = what;
    for (int i = 0; what == CAPUTO && i < w->states; i++)
        if (whole_order_above(w->order[i]) > n) n = whole_order_above(w->order[i]);
    find_jets(w, log_t, n, watched);
    for (int i = 0; i < w->states; i++) {
        w->u[i][0] = r->jet[i][0];
        if (what > 0) w->du[i][0] = r->jet[i][n] * gamma_ratio(1, n);
    }
    if (what == VALUES) return;
    if (what == CAPUTO && !w->model->has_leaps) integrate_caputo(w, t, log_t, n);
    for (int i = 0; i < (what == CAPUTO ? w->unknowns : w->states); i++) {
        w->lift[i][0] = vec_exp(log_t * derivative_order(w, what, i).value);
        w->du[i][0] /= w->lift[i][0];
        if (what == CAPUTO && w->model->has_leaps) w->du[i][0] = splat((double)NAN);
        if (i >= w->states) w->u[i][0] = w->du[i][0];
    }
}

/* Whether a denominator in x = t^g may vanish near [0, latest]. It cannot if its coefficients in
 * Bernstein's basis are all positive. */
INTERNAL mask may_have_a_pole(series *w, double latest) {
    resummation *r = &w->resummed;
    const double end = pow(latest, r->unit.value);
    mask may = {0};
    for (int i = 0; i < w->states; i++) {
        const int n = r->degrees[i].below;
        double power = 1;
        for (int k = 0; k <= n; k++, power *= end) r->c[k] = r->b[i * (r->degree + 1) + k] * power;
        for (int last = n; last > 0; last--) {
            for (int k = 1; k <= last; k++) r->c[k] += r->c[k - 1];
            may |= ~WHERE(r->c[last] > 0.0);
        }
    }
    return may;
}
