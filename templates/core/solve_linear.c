/* ---- Dense linear systems, for Newton's method ---- */

/* x[from, to) -= factor * column[from, to) */
INLINE void eliminate(double *x, double factor, const double *column, int from, int to) {
    int i = from;
    if (factor == 0) return; /* this spares sparse models most of the work */
    for (; i + LANES <= to; i += LANES)
        vec_store(x + i, vec_load(x + i) - factor * vec_load(column + i));
    for (; i < to; i++) x[i] -= factor * column[i];
}

INLINE double exchange(double *x, int i, int j) {
    const double moved = x[j];
    x[j] = x[i];
    return x[i] = moved;
}

/* LU with row exchanges, in place, of an n by n matrix stored by column.
 * Returns the determinant's sign, or 0 if the matrix is singular. */
static int factor_matrix(double *matrix, int *pivots, int n) {
    const double *const past = matrix + (size_t)n * (size_t)n;
    double *column = matrix;
    int sign = 1;
    for (int k = 0; k < n; k++, column += n) {
        int best = k, end = k + 1;
        for (int i = k + 1; i < n; i++) {
            if (column[i] != 0) end = i + 1;
            if (fabs(column[i]) > fabs(column[best])) best = i;
        }
        const double pivot = exchange(column, k, best);
        if (!(fabs(pivot) > 0 && fabs(pivot) <= DBL_MAX)) return 0;
        if ((pivot < 0) != (best != k)) sign = -sign;
        pivots[k] = best;
        for (int i = k + 1; i < end; i++) column[i] /= pivot;
        for (double *other = column + n; other != past; other += n)
            eliminate(other, exchange(other, k, best), column, k + 1, end);
    }
    return sign;
}

static void back_substitute(const double *matrix, const int *pivots, int n, double *x) {
    const double *column = matrix;
    for (int k = 0; k < n; k++, column += n)
        eliminate(x, exchange(x, k, pivots[k]), column, k + 1, n);
    for (int k = n - 1; k >= 0; k--) {
        column -= n;
        x[k] /= column[k];
        eliminate(x, x[k], column, 0, k);
    }
}
