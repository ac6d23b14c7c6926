/* ---- The modes of a fractional kernel ---- */
#include "kernel.h"

/* The moments are modified spherical Bessel functions of z/2, times exp(-z/2). */
INTERNAL void find_moments(double *moments, double z) {
    const double x = z / 2;
    if (x > 48) { /* upwards, which is stable here */
        moments[0] = 1 / z;
        moments[1] = (1 - 1 / x) / z;
        for (int j = 1; j + 1 < NODES; j++)
            moments[j + 1] = moments[j - 1] - (2 * j + 1) / x * moments[j];
        return;
    }
    /* Downwards by ratios, and scaled so that the sum of (2j + 1) moment_j is 1. */
    double ratio = 0, sum = 0;
    for (int j = NODES + (int)(2 + 7 * sqrt(x)); j > 0; j--) {
        sum = 2 * j + 1 + ratio * sum;
        ratio = x / (2 * j + 1 + x * ratio);
        if (j < NODES) moments[j] = ratio;
    }
    moments[0] = 1 / (1 + ratio * sum);
    for (int j = 1; j < NODES; j++) moments[j] *= moments[j - 1];
}

INTERNAL void tabulate_decay(mode_table *table, const radau_rule *rule, double lowest_z,
                             int count) {
    double z[2] = {lowest_z, lowest_z * ladder(1)};
    for (int n = 0; n < count; z[n++ % 2] *= 2)
        for (int b = 0; b < SPAN; b++) table->decay[n].v[b] = vec_exp(-z[n % 2] * rule->node.v[b]);
}

INTERNAL void tabulate_moments(mode_table *table, double lowest_z, int count) {
    for (int n = 0; n < count; n++) {
        const double z = lowest_z * ladder(n);
        double moments[NODES];
        find_moments(moments, z);
        table->loss[n] = z * moments[0];
        for (int j = 0; j < NODES; j++) table->moment[j][n] = moments[j];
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

INTERNAL void make_kernel(kernel *k, const radau_rule *rule, double order) {
    k->order = order;
    k->weights = 0;
    make_integral(k->integral, rule, order, 0);
}

INTERNAL void extend_weights(kernel *k, int count) {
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

INTERNAL void differentiate_kernel(kernel *slope, const radau_rule *rule, double order) {
    const double first = lowest_weight(order), dfirst = cos(PI * order) * (LN2 / 2);
    const double rise = (1 - order) * (LN2 / 2);
    slope->order = order;
    make_integral(slope->integral, rule, order, 1);
    for (int n = 0; n < MODES; n++)
        slope->weight[n] = (dfirst - first * n * (LN2 / 2)) * exp(rise * n);
    for (int p = 0; p < 4; p++) {
        const double gap = expm1(rise + p * (LN2 / 2));
        const double dbelow = (dfirst + first * (LN2 / 2) * (1 + gap) / gap) / gap;
        for (int n = 0; n < 4; n++) slope->weight[2 * n] += FOOT[n][p] * dbelow;
    }
}

INTERNAL void slide_modes(double *mode, int count) {
    memmove(mode + GROUP, mode, (size_t)count * sizeof *mode);
    double cubic[4] = {0, 0, 0, 0}; /* of the differences from the old foot, which round less */
    for (int n = 1; n < 4; n++)
        for (int p = 0; p < 4; p++) cubic[p] += FOOT[n][p] * (mode[GROUP + 2 * n] - mode[GROUP]);
    for (int n = 0; n < GROUP; n++) {
        const double x = (n % 2 ? 1.4142135623730951 : 1) * (1 << n / 2) / (1 << GROUP / 2);
        mode[n] = mode[GROUP] + (cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3])));
    }
}

INTERNAL void sum_modes(nodal *out, double start, double scale, const double *weight,
                        const double *mode, const nodal *decay, int count) {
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

INLINE void advance_some(modes *mode, const nodal *f, const int functions, double h,
                         const mode_table *table, int from, int count) {
    for (int n = 0; n < count; n += LANES) {
        vec sum[TOGETHER][2];
        FOR_UNROLLED (int k = 0; k < functions; k++) sum[k][0] = sum[k][1] = splat(0);
        for (int first = NODES - STRIP; first >= 0; first -= STRIP)
            FOR_UNROLLED (int j = STRIP - 1; j >= 0; j--) {
                const vec share = vec_load(table->moment[first + j] + from + n);
                FOR_UNROLLED (int k = 0; k < functions; k++)
                    sum[k][j % 2] += f[k].at[first + j] * share;
            }
        const vec loss = vec_load(table->loss + from + n);
        FOR_UNROLLED (int k = 0; k < functions; k++) {
            const vec before = vec_load(mode[k] + n);
            vec_store(mode[k] + n, before + (h * (sum[k][0] + sum[k][1]) - loss * before));
        }
    }
}

INTERNAL void advance_modes(modes *mode, const nodal *f, int functions, double h,
                            const mode_table *table, int from, int count) {
    int k = 0;
    for (; k + TOGETHER <= functions; k += TOGETHER)
        advance_some(mode + k, f + k, TOGETHER, h, table, from, count);
    for (; k < functions; k++) advance_some(mode + k, f + k, 1, h, table, from, count);
}
