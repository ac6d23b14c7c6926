/* ---- Collocation on one piece ----
 * The solver works on u = u(0) + J^a f. On each piece, scaled to s in [0, 1], f is the polynomial
 * through NODES Radau points, whose last is s = 1; that is what makes stiff problems stable. */

#define NODES 16
#define SPAN (NODES / LANES)

/* Values at the nodes, or Legendre coefficients. */
typedef union {
    vec v[SPAN];
    double at[NODES];
} nodal;

typedef struct {
    nodal node;
    nodal to_legendre[NODES]; /* by column */
} rule;

/* out = scale * matrix * x + offset, for a matrix stored by column. */
INLINE void apply(nodal *out, const nodal *matrix, const nodal *x, double scale,
                  const nodal *offset) {
    vec even[SPAN], odd[SPAN];
    FOR_UNROLLED (int b = 0; b < SPAN; b++) even[b] = odd[b] = splat(0);
    FOR_UNROLLED (int j = 0; j < NODES; j += 2)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            even[b] += matrix[j].v[b] * x->at[j];
            odd[b] += matrix[j + 1].v[b] * x->at[j + 1];
        }
    FOR_UNROLLED (int b = 0; b < SPAN; b++) out->v[b] = (even[b] + odd[b]) * scale + offset->v[b];
}

static void transform(nodal *out, const nodal *matrix, const nodal *x) {
    nodal zero;
    for (int b = 0; b < SPAN; b++) zero.v[b] = splat(0);
    apply(out, matrix, x, 1, &zero);
}

INLINE double largest(const nodal *x) {
    vec top = vec_abs(x->v[0]);
    for (int b = 1; b < SPAN; b++) top = vec_max(top, vec_abs(x->v[b]));
    return largest_lane(top);
}

INLINE void fill(nodal *x, double value) {
    for (int b = 0; b < SPAN; b++) x->v[b] = splat(value);
}

/* The size of the last coefficients, which stands for all that the polynomial leaves out. */
INLINE double tail(const nodal *legendre) {
    return fabs(legendre->at[NODES - 1]) + 0.5 * fabs(legendre->at[NODES - 2]);
}

INLINE double at_start(const nodal *legendre) {
    double even = 0, odd = 0;
    FOR_UNROLLED (int j = 0; j < NODES; j += 2) even += legendre->at[j], odd += legendre->at[j + 1];
    return even - odd;
}

/* p[j] = P_j(2s - 1) */
INLINE void legendre_basis(vec *p, vec s) {
    const vec x = 2.0 * s - 1.0;
    p[0] = splat(1);
    p[1] = x;
    FOR_UNROLLED (int j = 1; j + 1 < NODES; j++)
        p[j + 1] = ((2. * j + 1) / (j + 1) * x) * p[j] - (double)j / (j + 1) * p[j - 1];
}

INLINE vec legendre_sum(const double *coefficients, const vec *p) {
    vec even = splat(0), odd = splat(0);
    FOR_UNROLLED (int j = NODES - 2; j >= 0; j -= 2) {
        even += coefficients[j] * p[j];
        odd += coefficients[j + 1] * p[j + 1];
    }
    return even + odd;
}

/* The nodes are the roots of P_16 - P_15, by Newton's method. */
static void make_rule(rule *r) {
    for (int n = 0; n < NODES; n++) {
        double x = cos(2 * PI * (NODES - 1 - n) / (2 * NODES - 1)), p[NODES + 1];
        for (int turn = 0; turn < 7; turn++) {
            p[0] = 1;
            p[1] = x;
            for (int j = 1; j < NODES; j++)
                p[j + 1] = ((2 * j + 1) * x * p[j] - j * p[j - 1]) / (j + 1);
            const double slope = NODES * (p[NODES] + p[NODES - 1]) / (1 + x);
            if (turn < 6) x -= (p[NODES] - p[NODES - 1]) / slope;
        }
        /* One over the node's weight, in the form that its rounding disturbs least. */
        double squares = 0;
        for (int j = 0; j < NODES; j++) squares += (2 * j + 1) * p[j] * p[j];
        r->node.at[n] = (1 + x) / 2;
        for (int j = 0; j < NODES; j++) r->to_legendre[n].at[j] = (2 * j + 1) * p[j] / squares;
    }
}

/* J^a at the nodes, from values at the nodes. With Jacobi's polynomials,
 * J^a P_j(2s - 1) = Gamma(j + 1)/Gamma(j + 1 + a) s^a P_j^(-a,a)(2s - 1). */
static void make_integral(nodal *matrix, const rule *r, double a) {
    nodal image[NODES];
    for (int b = 0; b < SPAN; b++) {
        const vec x = 2.0 * r->node.v[b] - 1.0;
        vec lower = splat(1), jacobi = x - a;
        vec factor = vec_exp(a * vec_log(r->node.v[b])) / tgamma(1 + a);
        image[0].v[b] = factor;
        for (int j = 1; j < NODES; j++) {
            const vec higher =
                (2. * j + 1) / (j + 1) * x * jacobi - (j * j - a * a) / (j * (j + 1)) * lower;
            factor *= j / (j + a);
            image[j].v[b] = factor * jacobi;
            lower = jacobi;
            jacobi = higher;
        }
    }
    for (int n = 0; n < NODES; n++) transform(&matrix[n], image, &r->to_legendre[n]);
}

/* Fills y[state][j] for the ascending times from t[first] on that lie within the piece, up to the
 * time `end`. Returns the index of the first time past it. */
static size_t interpolate(const model_solve_piece *piece, double end, const double *t, size_t first,
                          size_t times, double *y, size_t stride) {
    size_t past = first;
    while (past < times && t[past] <= end) past++;
    for (size_t j = first; j < past; j += LANES) {
        /* Lanes past the piece are written too, where there is room: the next piece mends them. */
        const vec since = (vec_load_some(t + j, times - j) - piece->origin) - piece->offset;
        vec p[NODES];
        legendre_basis(p, since / piece->length);
        for (int i = 0; i < MODEL_STATES; i++)
            vec_store_some(y + i * stride + j, legendre_sum(piece->legendre[i], p), times - j);
    }
    return past;
}
