/* ---- The memory of a fractional integral, as decaying modes ----
 *
 *     t^(a-1)/Gamma(a) = sin(pi a)/pi * integral of exp(-lambda t) lambda^(1-a) d(log lambda)
 *
 * The trapezoid rule on the rates lambda = 2^(rung/2) gives this to 4e-13. A mode is the integral
 * of exp(-lambda (t - s)) f(s) ds, which one piece updates exactly. Only a window of rungs is kept:
 *
 * - A mode with lambda t <= 2^-12 is a cubic in lambda to rounding, so all those below the window
 *   follow from four at its foot. The window slides down as t grows.
 * - A mode with lambda h > 2^13 is dead by a piece's first node. If a shorter piece needs it again,
 *   it is made anew from the last piece alone.
 *
 * Pieces' lengths are on the same ladder, so lambda h is too, and one table serves every order. */

#define SLOW_RUNG (-24)
#define FAST_RUNG 26
#define GROUP 8   /* the window moves and grows by so many modes: a multiple of LANES */
#define MODES 272 /* enough for a piece 2^-110 as long as the time before it */
#define RUNGS (MODES + GROUP)
#define LOWEST_RUNG (FAST_RUNG + 1 - MODES)

INLINE double ladder(int rung) {
    return ldexp(rung % 2 ? 1.4142135623730951 : 1, (rung - (rung % 2 != 0)) / 2);
}

/* What a piece does to modes with the given z = lambda h. */
typedef struct {
    nodal decay[RUNGS];          /* exp(-z s) at the nodes */
    double loss[RUNGS];          /* 1 - exp(-z), apart so that slow modes keep their digits */
    double moment[NODES][RUNGS]; /* the integral of exp(-z (1 - s)) P_j(2s - 1) over [0, 1] */
} mode_table;

typedef struct {
    double order;
    nodal integral[NODES];
    double weight[MODES]; /* over lambda^(1-a) of the lowest mode */
    int weights;          /* how many are filled */
} kernel;

/* The moments are modified spherical Bessel functions of z/2, times exp(-z/2). */
static void find_moments(double *moment, double z) {
    const double x = z / 2;
    if (x > 48) { /* upwards, which is stable here */
        moment[0] = 1 / z;
        moment[1] = (1 - 1 / x) / z;
        for (int j = 1; j + 1 < NODES; j++)
            moment[j + 1] = moment[j - 1] - (2 * j + 1) / x * moment[j];
        return;
    }
    /* Downwards by ratios, and scaled so that the sum of (2j + 1) moment_j is 1. */
    double ratio = 0, sum = 0;
    for (int j = NODES + (int)(2 + 7 * sqrt(x)); j > 0; j--) {
        sum = 2 * j + 1 + ratio * sum;
        ratio = x / (2 * j + 1 + x * ratio);
        if (j < NODES) moment[j] = ratio;
    }
    moment[0] = 1 / (1 + ratio * sum);
    for (int j = 1; j < NODES; j++) moment[j] *= moment[j - 1];
}

static void tabulate_decay(mode_table *table, const rule *r, double lowest_z, int count) {
    double z[2] = {lowest_z, lowest_z * ladder(1)};
    for (int n = 0; n < count; z[n++ % 2] *= 2)
        for (int b = 0; b < SPAN; b++) table->decay[n].v[b] = vec_exp(-z[n % 2] * r->node.v[b]);
}

static void tabulate_moments(mode_table *table, double lowest_z, int count) {
    for (int n = 0; n < count; n++) {
        const double z = lowest_z * ladder(n);
        double moment[NODES];
        find_moments(moment, z);
        table->loss[n] = z * moment[0];
        for (int j = 0; j < NODES; j++) table->moment[j][n] = moment[j];
    }
}

/* Lagrange's cubics on lambda/lambda_0 = 1, 2, 4, 8 (modes 0, 2, 4, 6), by rising power. */
static const double FOOT[4][4] = {
    {64. / 21, -56. / 21, 14. / 21, -1. / 21},
    {-32. / 12, 44. / 12, -13. / 12, 1. / 12},
    {16. / 24, -26. / 24, 11. / 24, -1. / 24},
    {-8. / 168, 14. / 168, -7. / 168, 1. / 168},
};

INLINE double lowest_weight(double a) { return sin(PI * smaller(a, 1 - a)) / PI * (LN2 / 2); }

static void extend_weights(kernel *k, int count) {
    static const double steps[GROUP] = {0, 1, 2, 3, 4, 5, 6, 7};
    const double first = lowest_weight(k->order), rise = (1 - k->order) * (LN2 / 2);
    for (int n = k->weights; n < count; n += LANES)
        vec_store(k->weight + n, first * vec_exp(rise * (vec_load(steps) + (double)n)));
    /* The modes below the window sum to geometric series, one for each power of the cubics. */
    for (int p = 0; p < 4 && !k->weights; p++) {
        const double below = first / expm1(rise + p * (LN2 / 2));
        for (int n = 0; n < 4; n++) k->weight[2 * n] += FOOT[n][p] * below;
    }
    k->weights = count;
}

/* Moves the window GROUP rungs down. */
static void slide_modes(double *mode, int count) {
    memmove(mode + GROUP, mode, (size_t)count * sizeof *mode);
    double cubic[4] = {0, 0, 0, 0}; /* of the differences from the old foot, which round less */
    for (int n = 1; n < 4; n++)
        for (int p = 0; p < 4; p++) cubic[p] += FOOT[n][p] * (mode[GROUP + 2 * n] - mode[GROUP]);
    for (int n = 0; n < GROUP; n++) {
        const double x = (n % 2 ? 1.4142135623730951 : 1) * (1 << n / 2) / (1 << GROUP / 2);
        mode[n] = mode[GROUP] + (cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3])));
    }
}

/* What the past adds at the nodes: out = start + scale * sum of weight * mode * decay. */
static void recall(nodal *out, double start, double scale, const double *weight, const double *mode,
                   const nodal *decay, int count) {
    vec even[SPAN], odd[SPAN];
    double weighted[MODES];
    for (int n = 0; n < count; n += LANES)
        vec_store(weighted + n, vec_load(weight + n) * vec_load(mode + n));
    FOR_UNROLLED (int b = 0; b < SPAN; b++) even[b] = odd[b] = splat(0);
    for (int n = count - 2; n >= 0; n -= 2)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            even[b] += weighted[n] * decay[n].v[b];
            odd[b] += weighted[n + 1] * decay[n + 1].v[b];
        }
    FOR_UNROLLED (int b = 0; b < SPAN; b++) out->v[b] = start + scale * (even[b] + odd[b]);
}

/* Carries the modes over a piece of length h on which f has these Legendre coefficients. */
static void remember(double *mode, const nodal *f, double h, const mode_table *table, int from,
                     int count) {
    for (int n = 0; n < count; n += LANES) {
        const vec before = vec_load(mode + n);
        vec even = splat(0), odd = splat(0);
        FOR_UNROLLED (int j = NODES - 2; j >= 0; j -= 2) {
            even += f->at[j] * vec_load(table->moment[j] + from + n);
            odd += f->at[j + 1] * vec_load(table->moment[j + 1] + from + n);
        }
        vec_store(mode + n,
                  before + (h * (even + odd) - vec_load(table->loss + from + n) * before));
    }
}
