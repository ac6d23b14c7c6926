/* ---- Pade's approximant of c_0 + c_1 x + ... + c_M x^M, one in each lane ----
 * With n = M/2 and m = M - n, the denominator 1 + b_1 x + ... + b_n x^n solves
 *
 *     c_k + b_1 c_(k-1) + ... + b_n c_(k-n) = 0,        m < k <= M.
 *
 * Modified Gram-Schmidt takes the columns in turn. It passes over one that depends on those before,
 * and stops once the equations hold to rounding, so that neither a degenerate table nor noise adds a
 * pole. If they have no solution, the numerator's coefficients past m join the unknowns. */
#include "pade.h"

#define NOISE (32 * DBL_EPSILON) /* the rounding of a coefficient, as a share of its neighbours */
#define LOG_RANGE 600.0          /* of the scales, which must not overflow */

INTERNAL void lay_out_pade(pade_system *p, int degree, arena *memory) {
    const int n = degree / 2;
    TAKE(memory, p->scale, degree + 1);
    TAKE(memory, p->balanced, degree + 1);
    TAKE(memory, p->basis, 2 * n * n);
    TAKE(memory, p->triangle, 4 * n * n);
    TAKE(memory, p->inverse_square, 2 * n);
    TAKE(memory, p->rest, n);
    TAKE(memory, p->solution, 2 * n);
}

/* Rescales x so that both halves of the coefficients, c_0 aside, peak at 1. The scale's logarithm
 * is the slope of the upper hull of log |c_k| at the middle, which no zero disturbs. */
static void balance(pade_system *p, const vec *c) {
    const int last = p->m + p->n;
    const vec steepest = splat(LOG_RANGE / last);
    vec *const size = p->balanced, slope = -steepest, peak = splat(DBL_MIN);
    for (int k = 1; k <= last; k++) size[k] = vec_log(vec_abs(c[k]) + DBL_MIN);
    for (int i = 1; i <= p->m; i++) {
        vec least = steepest;
        for (int k = p->m + 1; k <= last; k++)
            least = vec_min(least, (size[i] - size[k]) * (1.0 / (k - i)));
        slope = vec_max(slope, least);
    }
    const vec ratio = vec_exp_in_range(slope);
    p->scale[0] = splat(1);
    for (int k = 1; k <= last; k++) {
        p->scale[k] = p->scale[k - 1] * ratio;
        peak = vec_max(peak, vec_abs(c[k] * p->scale[k]));
    }
    p->unit = 1.0 / peak;
    for (int k = 1; k <= last; k++) p->balanced[k] = c[k] * p->scale[k] * p->unit;
}

INLINE vec inner_product(const vec *a, const vec *b, int n) {
    vec sum = splat(0);
    for (int r = 0; r < n; r++) sum += a[r] * b[r];
    return sum;
}

/* Takes the part along column j of the basis out of x, and returns it. */
INLINE vec project_out(const pade_system *p, int j, vec *x) {
    const vec *const column = p->basis + j * p->n;
    const vec part = inner_product(column, x, p->n) * p->inverse_square[j];
    for (int r = 0; r < p->n; r++) x[r] -= part * column[r];
    return part;
}

/* Columns 0 to n - 1 belong to b_1 to b_n, and the rest to the numerator past m. */
static void orthogonalise(pade_system *p) {
    const int n = p->n;
    const vec *const tail = p->balanced + p->m + 1;
    vec rank = splat(0);
    for (int r = 0; r < n; r++) p->rest[r] = tail[r];
    for (p->columns = 0; p->columns < 2 * n; p->columns++) {
        const int j = p->columns;
        const mask is_open =
            WHERE(inner_product(p->rest, p->rest, n) > NOISE * NOISE) & WHERE(rank < (double)n);
        if (!any(is_open)) return;
        vec *const column = p->basis + j * n;
        for (int r = 0; r < n; r++) column[r] = j < n ? tail[r - j - 1] : splat(r == j - n);
        for (int i = 0; i < j; i++) p->triangle[2 * n * i + j] = project_out(p, i, column);
        const vec square = inner_product(column, column, n);
        const mask is_used = is_open & WHERE(square > NOISE * NOISE);
        p->inverse_square[j] = vec_select(is_used, 1.0 / square, splat(0));
        rank += vec_select(is_used, splat(1), splat(0));
        project_out(p, j, p->rest);
    }
}

INTERNAL void factor_pade(pade_system *p, const vec *c, int degree) {
    p->n = degree / 2;
    p->m = degree - p->n;
    p->columns = 0;
    if (!p->n) return;
    balance(p, c);
    orthogonalise(p);
}

/* Finds b[1..n] that cancel the given a[m+1..M], and leaves there what none can cancel. */
INTERNAL void solve_pade(pade_system *p, vec *a, vec *b) {
    const int n = p->n, past = p->m + 1;
    vec *const x = p->solution;
    for (int r = 0; r < n; r++) p->rest[r] = a[past + r] * p->scale[past + r] * p->unit;
    for (int j = 0; j < 2 * n; j++) x[j] = j < p->columns ? project_out(p, j, p->rest) : splat(0);
    for (int j = p->columns - 1; j > 0; j--)
        for (int i = 0; i < j; i++) x[i] -= p->triangle[2 * n * i + j] * x[j];
    for (int j = 0; j < n; j++) {
        b[j + 1] = -x[j] / p->scale[j + 1];
        a[past + j] = n + j < p->columns ? x[n + j] / p->unit / p->scale[past + j] : splat(0);
    }
}

/* The numerator a[0..degree] and the denominator b[0..degree/2]. */
INTERNAL void find_pade(pade_system *p, const vec *c, int degree, vec *a, vec *b) {
    factor_pade(p, c, degree);
    for (int k = p->m + 1; k <= degree; k++) a[k] = c[k];
    b[0] = splat(1);
    solve_pade(p, a, b);
    for (int k = 0; k <= p->m; k++) {
        vec sum = splat(0), size = splat(0);
        for (int j = 0; j <= k && j <= p->n; j++) {
            sum += b[j] * c[k - j];
            size += vec_abs(b[j] * c[k - j]);
        }
        /* Noise in a high power would rule far from 0. */
        a[k] = vec_select(WHERE(vec_abs(sum) < NOISE * size), splat(0), sum);
    }
}
