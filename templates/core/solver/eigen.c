/* ---- Eigenvectors, by the shifted QR algorithm (Golub and Van Loan, chapter 7) ---- */
#include "eigen.h"

typedef struct {
    double re, im;
} number; /* C99's complex type is optional, and missing from some compilers */

#define NEGLIGIBLE (4 * DBL_EPSILON * DBL_EPSILON) /* the square of two roundings */

typedef number square[NODES][NODES];

INLINE number make(double re, double im) {
    const number z = {re, im};
    return z;
}

INLINE number add(number a, number b) { return make(a.re + b.re, a.im + b.im); }
INLINE number sub(number a, number b) { return make(a.re - b.re, a.im - b.im); }
INLINE number conjugate(number a) { return make(a.re, -a.im); }
INLINE number scaled(number a, double x) { return make(a.re * x, a.im * x); }
INLINE double squared(number a) { return a.re * a.re + a.im * a.im; }

INLINE number mul(number a, number b) {
    return make(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

/* The similarity, on rows and columns k and k + 1, whose rotation takes (x, y) to (r, 0). */
static void rotate(square a, square vectors, int k, number x, number y) {
    const double length = sqrt(squared(x) + squared(y));
    if (length == 0) return;
    const number c = scaled(x, 1 / length), s = scaled(y, 1 / length);
    for (int j = 0; j < NODES; j++) {
        const number upper = a[k][j], lower = a[k + 1][j];
        a[k][j] = add(mul(conjugate(c), upper), mul(conjugate(s), lower));
        a[k + 1][j] = sub(mul(c, lower), mul(s, upper));
    }
    for (int i = 0; i < 2 * NODES; i++) {
        number *row = i < NODES ? a[i] : vectors[i - NODES];
        const number left = row[k], right = row[k + 1];
        row[k] = add(mul(left, c), mul(right, s));
        row[k + 1] = sub(mul(right, conjugate(c)), mul(left, conjugate(s)));
    }
}

/* Wilkinson's shift: the eigenvalue of the last 2 by 2 block that is nearer to its corner. */
static number shift_at(square a, int last) {
    const number half = scaled(sub(a[last - 1][last - 1], a[last][last]), 0.5);
    const number d = add(mul(half, half), mul(a[last - 1][last], a[last][last - 1]));
    const double size = sqrt(squared(d));
    const number root =
        make(sqrt(larger(size + d.re, 0) / 2), copysign(sqrt(larger(size - d.re, 0) / 2), d.im));
    const number up = add(half, root), down = sub(half, root);
    return add(a[last][last], squared(up) < squared(down) ? up : down);
}

/* Leaves a upper triangular, and the similarity in `vectors`. */
static void reduce_to_schur_form(square a, square vectors) {
    for (int j = 0; j + 2 < NODES; j++)
        for (int k = NODES - 2; k > j; k--) {
            rotate(a, vectors, k, a[k][j], a[k + 1][j]);
            a[k + 1][j] = make(0, 0);
        }
    for (int last = LAST; last > 0; last--)
        for (int turn = 0; turn < 60; turn++) {
            int first = last; /* of the block that has not yet split off */
            while (first > 0
                   && squared(a[first][first - 1]) > NEGLIGIBLE * squared(a[first][first]))
                first--;
            if (first > 0) a[first][first - 1] = make(0, 0);
            if (first == last) break;
            rotate(a, vectors, first, sub(a[first][first], shift_at(a, last)), a[first + 1][first]);
            for (int k = first + 1; k < last; k++) {
                rotate(a, vectors, k, a[k][k - 1], a[k + 1][k - 1]);
                a[k + 1][k - 1] = make(0, 0);
            }
        }
}

/* Gauss-Jordan elimination by columns, with pivoting. */
static void invert(nodal *inverse, const nodal *matrix) {
    nodal a[NODES];
    memcpy(a, matrix, sizeof a);
    for (int j = 0; j < NODES; j++) {
        fill(&inverse[j], 0);
        inverse[j].at[j] = 1;
    }
    for (int k = 0; k < NODES; k++) {
        int best = k;
        for (int j = k; j < NODES; j++)
            if (fabs(a[j].at[k]) > fabs(a[best].at[k])) best = j;
        const nodal column = a[best], image = inverse[best];
        a[best] = a[k];
        inverse[best] = inverse[k];
        for (int j = 0; j < NODES; j++) {
            const double factor = (j == k ? -1 : a[j].at[k]) / column.at[k];
            for (int b = 0; b < SPAN; b++) {
                a[j].v[b] = (j == k ? splat(0) : a[j].v[b]) - factor * column.v[b];
                inverse[j].v[b] = (j == k ? splat(0) : inverse[j].v[b]) - factor * image.v[b];
            }
        }
    }
}

INTERNAL void diagonalise(eigenbasis *basis, const nodal *matrix) {
    square a, vectors;
    double phase[NODES];
    for (int i = 0; i < NODES; i++)
        for (int j = 0; j < NODES; j++) {
            a[i][j] = make(matrix[j].at[i], 0);
            vectors[i][j] = make(i == j, 0);
        }
    reduce_to_schur_form(a, vectors);
    for (int k = 0; k < NODES; k++)
        phase[k] = a[k][k].im > 0 ? atan2(a[k][k].im, a[k][k].re) : HUGE_VAL;
    for (int pair = 0; pair < PAIRS; pair++) {
        number x[NODES];
        int k = 0;
        for (int j = 1; j < NODES; j++) k = phase[j] < phase[k] ? j : k;
        phase[k] = HUGE_VAL;
        x[k] = make(1, 0);
        for (int i = k - 1; i >= 0; i--) {
            const number gap = sub(a[k][k], a[i][i]);
            number sum = make(0, 0);
            for (int j = i + 1; j <= k; j++) sum = add(sum, mul(a[i][j], x[j]));
            x[i] = scaled(mul(sum, conjugate(gap)), 1 / squared(gap));
        }
        for (int i = 0; i < NODES; i++) { /* a real vector is the sum of Re(z * eigenvector) */
            number sum = make(0, 0);
            for (int j = 0; j <= k; j++) sum = add(sum, mul(vectors[i][j], x[j]));
            basis->from_pairs[pair].at[i] = sum.re;
            basis->from_pairs[PAIRS + pair].at[i] = -sum.im;
        }
        basis->eigenvalues.at[pair] = a[k][k].re;
        basis->eigenvalues.at[PAIRS + pair] = a[k][k].im;
    }
    invert(basis->to_pairs, basis->from_pairs);
}
