/* ---- The modes of a fractional kernel ---- */
#include "kernel.h"

#define UPWARDS 48.0 /* from this z/2 on, the moments' recurrence is stable upwards */

/* The moments are modified spherical Bessel functions of x = z/2, times exp(-x). */
INTERNAL vec find_moments(vec *moments, double lowest_z) {
    vec z = splat(0), ratio = z, sum = z, up[NODES];
    for (int l = 0; l < LANES; l++) LANE(z, l) = lowest_z * ladder(l);
    const vec low = vec_min(z / 2.0, splat(UPWARDS)),
              per_high = 1.0 / vec_max(z / 2.0, splat(UPWARDS));
    /* Downwards by ratios, and scaled so that the sum of (2j + 1) moment_j is 1. */
    const int extra = lowest_z > 2 * UPWARDS ? 0 : (int)(2 + 7 * sqrt(LANE(low, LANES - 1)));
    for (int j = NODES + extra; j > 0; j--) {
        sum = (2. * j + 1) + ratio * sum;
        ratio = low / ((2. * j + 1) + low * ratio);
        if (j < NODES) moments[j] = ratio;
    }
    moments[0] = 1.0 / (1.0 + ratio * sum);
    up[0] = per_high / 2.0, up[1] = (1.0 - per_high) * up[0];
    for (int j = 1; j < NODES; j++) moments[j] *= moments[j - 1];
    for (int j = 1; j + 1 < NODES; j++) up[j + 1] = up[j - 1] - (2. * j + 1) * per_high * up[j];
    for (int j = 0; j < NODES; j++)
        moments[j] = vec_select(WHERE(z > 2 * UPWARDS), up[j], moments[j]);
    return z * moments[0];
}

INTERNAL void tabulate_decay(mode_table *table, const radau_rule *rule, double lowest_z,
                             int count) {
    double z[2] = {lowest_z, lowest_z * ladder(1)};
    for (int n = 0; n < count; z[n++ % 2] *= 2)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            const vec x = -z[n % 2] * rule->node.v[b];
            table->decay[n].v[b] = vec_select(WHERE(x >= -708.0), vec_exp_in_range(x), splat(0));
        }
}

INTERNAL void tabulate_moments(mode_table *table, double lowest_z, int count) {
    for (int n = 0; n < count; n += LANES) {
        vec moments[NODES];
        vec_store(table->loss + n, find_moments(moments, lowest_z * ladder(n)));
        for (int j = 0; j < NODES; j++) vec_store(table->moment[j] + n, moments[j]);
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

INLINE void add_some(nodal *sum, const double *scale, kernel *const *kernels, modes *mode,
                     const int functions, const nodal *decay, int count) {
    const int halves = functions * SPAN >= 8 ? 1 : 2;
    vec part[TOGETHER][2][SPAN];
    modes weighted[TOGETHER];
    FOR_UNROLLED (int k = 0; k < functions; k++) {
        for (int n = 0; n < count; n += LANES)
            vec_store(weighted[k] + n, vec_load(kernels[k]->weight + n) * vec_load(mode[k] + n));
        FOR_UNROLLED (int b = 0; b < SPAN; b++) part[k][0][b] = part[k][1][b] = splat(0);
    }
    for (int n = count - 2; n >= 0; n -= 2)
        FOR_UNROLLED (int j = 1; j >= 0; j--)
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec left = in_register(decay[n + j].v[b]);
                FOR_UNROLLED (int k = 0; k < functions; k++)
                    part[k][j % halves][b] += weighted[k][n + j] * left;
            }
    FOR_UNROLLED (int k = 0; k < functions; k++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++)
            sum[k].v[b] += scale[k] * (part[k][0][b] + part[k][1][b]);
}

INTERNAL void add_modes(nodal *sum, const double *scale, kernel *const *kernels, modes *mode,
                        int functions, const nodal *decay, int count) {
#define SOME(k, size) add_some(sum + k, scale + k, kernels + k, mode + k, size, decay, count)
    IN_GROUPS(functions, SOME);
#undef SOME
}

INLINE void advance_some(modes *mode, const nodal *f, const int functions, double h,
                         const mode_table *table, int from, int count) {
    for (int n = 0; n < count; n += LANES) {
        vec sum[TOGETHER][2];
        FOR_UNROLLED (int k = 0; k < functions; k++) sum[k][0] = sum[k][1] = splat(0);
        for (int first = NODES - STRIP; first >= 0; first -= STRIP)
            FOR_UNROLLED (int j = STRIP - 1; j >= 0; j--) {
                const vec share = in_register(vec_load(table->moment[first + j] + from + n));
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
#define SOME(k, size) advance_some(mode + k, f + k, size, h, table, from, count)
    IN_GROUPS(functions, SOME);
#undef SOME
}
