/* seir.c: see seir.h. Written by hamc 0.2.0 from model.c.j2.
 *
 *     D^mu S = (alpha - beta)*S*I - r*S + delta*R + r
 *     D^mu E = beta*S*I - (sigma + kappa + r)*E + alpha*I*E
 *     D^mu I = sigma*E - (alpha + gamma + r)*I + alpha*I^2
 *     D^mu R = kappa*E + gamma*I - (r + delta)*R + alpha*I*R
 *     0 = S + E + I + R - 1
 *     S(0) = 0.9999
 *     E(0) = 0
 *     I(0) = 0.0001
 *     R(0) = 0
 *     mu = 1
 *     alpha = 9.3e-6
 *     beta = 1/0.514
 *     gamma = 1/5
 *     delta = 1/365
 *     kappa = 1.857e-4
 *     sigma = 1/2
 *     r = 7.14e-5
 *
 * The parts headed "The model" are derived from these equations. The rest is hamc's core, less what
 * they do not need. */

#include "seir.h"

/* In strict ISO mode GCC fuses no multiply-adds unless told to. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=fast")
#endif

#ifdef SEIR_SCALAR
#define HAMC_SCALAR
#endif

/* ---- Vectors ----
 * All arithmetic is on `vec`: LANES doubles with GCC and Clang, one double elsewhere or with
 * HAMC_SCALAR. The lanes hold times, collocation nodes or sets of parameters. */

#include <float.h>
#include <limits.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__)                                        \
    || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Fast-math hides NaNs and breaks the rounding in exp. Build this file with -fno-fast-math."
#endif
#if defined(FLT_EVAL_METHOD) && (FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0)
#error "The x87's long registers break the rounding in exp. Build with -msse2 -mfpmath=sse."
#endif

#if defined(__GNUC__) && !defined(HAMC_SCALAR)
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t mask __attribute__((vector_size(8 * LANES)));
#define LANE(v, l) (v)[l]
#define WHERE(comparison) ((mask)(comparison))
#else
#define LANES 1
typedef double vec;
typedef uint64_t mask;
#define LANE(v, l) (&(v))[l]
#define WHERE(comparison) (0 - (mask)(comparison))
#endif

#if defined(__GNUC__)
#define HELPER static __attribute__((unused)) /* not every model needs every helper */
#define INLINE static inline __attribute__((always_inline, unused))
#define FOR_UNROLLED _Pragma("GCC unroll 16") for
#define PREFETCH(address) __builtin_prefetch(address, 1)
#else
#define HELPER static
#define INLINE static inline
#define FOR_UNROLLED for
#define PREFETCH(address) (void)(address)
#endif

#define SIGN_BIT UINT64_C(0x8000000000000000)

INLINE vec splat(double x) {
    const vec zero = {0};
    return x - zero;
}

INLINE mask bits_of(vec v) {
    mask m;
    memcpy(&m, &v, sizeof m);
    return m;
}

INLINE vec from_bits(mask m) {
    vec v;
    memcpy(&v, &m, sizeof v);
    return v;
}

INLINE vec vec_abs(vec x) { return from_bits(bits_of(x) & ~SIGN_BIT); }

/* ---- What the core knows of a model ----
 * Its equations come as components in one form, u = u(start) + jumps + b f + c J^a f with
 * 0 < a <= 1: the states, and then their lower derivatives. b is the leap, and c the scale. */

#define NODES 16
#define SPAN (NODES / LANES)

/* One quantity at several times, such as the nodes of a step. */
typedef union {
    vec v[SPAN];
    double at[NODES];
} nodal;

/* What the model's functions use beside the states. They work on the first `width` vectors. */
typedef struct {
    nodal t;
    int width;
    const vec *c;     /* the parameters, then the constants derived from them */
    const vec *dc;    /* their changes, for the derivatives by parameters */
    const int *given; /* the constants of the event that is firing */
    nodal *timed;     /* the parts that depend on t alone */
    nodal *delayed;
    const double *side;  /* NULL, or the value at which each switch is held */
    const double *count; /* likewise, for the first of the two switches of a floor or a table */
    const double *slack; /* NULL, or by watch: how far below 0 a root's argument counts as 0 */
} moment;

/* ---- The model: its equations ---- */

/* The constants that follow the parameters in the array c. */
enum {
    K_0 = SEIR_PARAMS,
    K_alpha_minus_beta,
    K_minus_kappa_minus_sigma_minus_r,
    K_minus_alpha_minus_gamma_minus_r,
    K_minus_delta_minus_r,
    K_1,
    K_abs_m1,
    CONSTANTS
};

enum { COMPONENTS = SEIR_COMPONENTS };
enum { TIMED };
enum { DELAYED };

static void derive_constants(vec *c) {
    c[K_0] = splat(0.0);
    c[K_alpha_minus_beta] = c[SEIR_PARAM_alpha] - c[SEIR_PARAM_beta];
    c[K_minus_kappa_minus_sigma_minus_r] = -c[SEIR_PARAM_kappa] - c[SEIR_PARAM_sigma]
        - c[SEIR_PARAM_r];
    c[K_minus_alpha_minus_gamma_minus_r] = -c[SEIR_PARAM_alpha] - c[SEIR_PARAM_gamma]
        - c[SEIR_PARAM_r];
    c[K_minus_delta_minus_r] = -c[SEIR_PARAM_delta] - c[SEIR_PARAM_r];
    c[K_1] = splat(1.0);
    c[K_abs_m1] = vec_abs(splat(-1.0));
}

static void rates(const moment *now, const nodal *u, nodal *f) {
    const vec *const c = now->c;
    for (int b = 0; b < now->width; b++) {
        const vec u_S = u[SEIR_STATE_S].v[b];
        const vec u_E = u[SEIR_STATE_E].v[b];
        const vec u_I = u[SEIR_STATE_I].v[b];
        const vec u_R = u[SEIR_STATE_R].v[b];
        const vec x_S_I = u_S * u_I;
        /* D^mu S = (alpha - beta)*S*I - r*S + delta*R + r */
        f[SEIR_STATE_S].v[b] = c[SEIR_PARAM_r] + c[SEIR_PARAM_delta] * u_R
            + c[K_alpha_minus_beta] * x_S_I - c[SEIR_PARAM_r] * u_S;
        /* D^mu E = beta*S*I - (sigma + kappa + r)*E + alpha*I*E */
        f[SEIR_STATE_E].v[b] = c[K_minus_kappa_minus_sigma_minus_r] * u_E
            + c[SEIR_PARAM_alpha] * (u_E * u_I) + c[SEIR_PARAM_beta] * x_S_I;
        /* D^mu I = sigma*E - (alpha + gamma + r)*I + alpha*I^2 */
        f[SEIR_STATE_I].v[b] = c[SEIR_PARAM_sigma] * u_E
            + c[K_minus_alpha_minus_gamma_minus_r] * u_I + c[SEIR_PARAM_alpha] * (u_I * u_I);
        /* D^mu R = kappa*E + gamma*I - (r + delta)*R + alpha*I*R */
        f[SEIR_STATE_R].v[b] = c[SEIR_PARAM_kappa] * u_E + c[SEIR_PARAM_gamma] * u_I
            + c[K_minus_delta_minus_r] * u_R + c[SEIR_PARAM_alpha] * (u_I * u_R);
    }
}

static void name_values(const moment *now, const nodal *u, nodal *named) {
    const vec *const c = now->c;
    for (int b = 0; b < now->width; b++) {
        const vec u_S = u[SEIR_STATE_S].v[b];
        const vec u_E = u[SEIR_STATE_E].v[b];
        const vec u_I = u[SEIR_STATE_I].v[b];
        const vec u_R = u[SEIR_STATE_R].v[b];
        /* 0 = S + E + I + R - 1 */
        named[SEIR_INVARIANT_1].v[b] = ((-1.0) + u_E + u_I + u_R + u_S) / (c[K_abs_m1]
            + vec_abs(u_E) + vec_abs(u_I) + vec_abs(u_R) + vec_abs(u_S) + 2.2250738585072014e-308);
    }
}

/* ---- Linkage ---- */

/* The core's entry points stay within this file, except in a Python package. */
#ifndef HAMC_API
#define HAMC_API HELPER
#endif

/* ---- Vectors, continued ---- */

#define PI 3.141592653589793
#define LN2 0.6931471805599453

INLINE vec vec_load(const double *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* Loads bound a convolution, and GCC would load a factor again for each product that it is in. */
INLINE vec in_register(vec x) {
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__)
    __asm__("" : "+v"(x));
#endif
    return x;
}

INLINE void vec_store(double *to, vec v) { memcpy(to, &v, sizeof v); }

/* The first `count` values, the last of them repeated in the lanes left over. */
INLINE vec vec_load_some(const double *from, size_t count) {
    if (count >= LANES) return vec_load(from);
    if (count == 1) return splat(*from);
    double padded[LANES];
    for (size_t l = 0; l < LANES; l++) padded[l] = from[l < count ? l : count - 1];
    return vec_load(padded);
}

INLINE void vec_store_some(double *to, vec v, size_t count) {
    if (count >= LANES) {
        vec_store(to, v);
        return;
    }
    for (size_t l = 0; l < LANES; l++)
        if (l < count) to[l] = LANE(v, l);
}

INLINE int any(mask m) {
    uint64_t all = 0;
    for (int l = 0; l < LANES; l++) all |= LANE(m, l);
    return all != 0;
}

INLINE vec vec_select(mask m, vec yes, vec no) {
    return from_bits((m & bits_of(yes)) | (~m & bits_of(no)));
}

INLINE mask not_finite(vec x) { return ~WHERE(vec_abs(x) <= DBL_MAX); }

/* Unlike fmin and fmax, these pass a NaN on. */
INLINE vec vec_min(vec a, vec b) { return vec_select(WHERE(a < b) | WHERE(a != a), a, b); }
INLINE vec vec_max(vec a, vec b) { return vec_select(WHERE(a > b) | WHERE(a != a), a, b); }
INLINE double smaller(double a, double b) { return a < b || a != a ? a : b; }
INLINE double larger(double a, double b) { return a > b || a != a ? a : b; }

INLINE vec vec_step(vec x) {
    return vec_select(WHERE(x >= 0.0), splat(1), vec_select(WHERE(x < 0.0), splat(0), x));
}

INLINE vec finite_or_zero(vec x) { return vec_select(not_finite(x), splat(0), x); }

/* The largest lane of a vector with no negative ones, whose bits order as the numbers do. */
INLINE double largest_lane(vec x) {
    const mask bits = bits_of(vec_abs(x));
    uint64_t top = 0;
    double value;
    for (int l = 0; l < LANES; l++) top = LANE(bits, l) > top ? LANE(bits, l) : top;
    memcpy(&value, &top, sizeof value);
    return value;
}

/* A function of libm in every lane, called once for a run of equal lanes. */
HELPER vec each(double (*function)(double), vec x) {
    vec y = splat(function(LANE(x, 0)));
    for (int l = 1; l < LANES; l++)
        LANE(y, l) = LANE(x, l) == LANE(x, l - 1) ? LANE(y, l - 1) : function(LANE(x, l));
    return y;
}

#define LN2_HIGH 0.6931471803691238 /* 32 bits, so that its whole multiples are exact */
#define LN2_LOW 1.9082149292705877e-10
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it leaves a whole number in the low bits */

/* log x for normal x > 0. With x = 2^e m and s = (m - 1)/(m + 1), log m = 2 atanh s. */
INLINE vec vec_log(vec x) {
    const uint64_t root_half = UINT64_C(0x3fe6a09e667f3bcd), one = UINT64_C(0x3ff0000000000000);
    const mask shifted = bits_of(x) + (one - root_half);
    const vec e = from_bits((shifted >> 52) | bits_of(splat(ROUNDER))) - (ROUNDER + 1023);
    const vec m = from_bits((shifted & UINT64_C(0x000fffffffffffff)) + root_half);
    const vec s = (m - 1.0) / (m + 1.0), s2 = s * s, s4 = s2 * s2;
    /* (2 atanh(s)/s - 2)/s^2 in powers of s^2, interpolated at Chebyshev points. */
    static const double c[] = {0.666666666666667,   0.39999999999899444, 0.2857142862600327,
                               0.22222211130259878, 0.18182889455674947, 0.15331710618210773,
                               0.14616585424888623};
    const vec even = ((s4 * c[6] + c[4]) * s4 + c[2]) * s4 + c[0];
    const vec odd = (s4 * c[5] + c[3]) * s4 + c[1];
    return e * LN2 + s * ((odd * s2 + even) * s2 + 2.0);
}

/* exp x for |x| <= 708. With x = n log 2 + r, it is 2^n exp r. */
INLINE vec vec_exp_in_range(vec x) {
    const vec rounded = x * (1 / LN2) + ROUNDER, n = rounded - ROUNDER;
    const vec r = (x - n * LN2_HIGH) - n * LN2_LOW, r2 = r * r;
    /* (exp r - 1 - r)/r^2, interpolated at Chebyshev points. */
    static const double c[] = {0.5000000000000001,     0.16666666666666669,
                               0.04166666666662413,    0.008333333333330062,
                               0.0013888888917213717,  0.00019841269863053618,
                               2.4801521295954376e-05, 2.7557268459997064e-06,
                               2.7620088445409746e-07, 2.510038549551032e-08};
    const vec even = (((r2 * c[8] + c[6]) * r2 + c[4]) * r2 + c[2]) * r2 + c[0];
    const vec odd = (((r2 * c[9] + c[7]) * r2 + c[5]) * r2 + c[3]) * r2 + c[1];
    return from_bits(bits_of(((odd * r + even) * r2 + r) + 1.0) + (bits_of(rounded) << 52));
}

/* exp x for any x but NaN; 0 in place of the subnormal numbers. */
HELPER vec vec_exp(vec x) {
    const vec beyond = vec_select(WHERE(x > 0.0), splat(HUGE_VAL), splat(0));
    return vec_select(WHERE(vec_abs(x) <= 708.0), vec_exp_in_range(x), beyond);
}

INLINE int is_normal_and_positive(vec x) {
    return !any(~(WHERE(x >= DBL_MIN) & WHERE(x <= DBL_MAX)));
}

HELPER vec quick_log(vec x) { return is_normal_and_positive(x) ? vec_log(x) : each(log, x); }

/* The caller's program may have changed the direction, with fesetround. */
HELPER int rounds_to_nearest(void) {
    const volatile double one = 1, little = DBL_EPSILON / 8;
    return one + little == 1 && one - little == 1;
}

/* Whether the compiler has kept the order of operations. Clang has no macro that tells. */
HELPER int arithmetic_is_sound(void) {
    const volatile double x = 16.687, infinite = HUGE_VAL;
    const double back = largest_lane(vec_exp(vec_log(splat(x))));
    return rounds_to_nearest() && fabs(back - x) < 1e-13 && (x + ROUNDER) - ROUNDER == 17
           && any(not_finite(splat(infinite) * 0.0));
}

/* The first address from `memory` on that suits any vector. */
#define ALIGNMENT 64
INLINE char *aligned(void *memory) {
    return (char *)memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT;
}

/* ---- What the core knows of a model, continued ---- */

/* Gamma's logarithmic derivative: by reflection, recurrence and Stirling's series. */
HELPER double digamma(double x) {
    double sum = x < 0.5 ? -PI / tan(PI * x) : 0;
    for (x = x < 0.5 ? 1 - x : x; x < 16; x++) sum -= 1 / x;
    const double r = 1 / (x * x);
    return sum + log(x) - 0.5 / x
           - r * (1. / 12 - r * (1. / 120 - r * (1. / 252 - r * (1. / 240 - r / 132))));
}

/* In these tables, a number such as an order, a delay or an exponent is an index into the constants. */
typedef struct {
    const char *name;
    int order;
    int initial_values; /* how many, and so the highest that the order may be */
} equation_entry;

typedef struct {
    const char *name;
    int state, depth; /* whose derivative it is, and which */
    int order, initial;
    int has_leap, leap, scale;
    int is_continuous; /* the leap at the start is taken off */
} component_entry;

/* A sparse matrix's pattern: row i has the columns column[start[i]] to column[start[i + 1] - 1]. */
typedef struct {
    const int *start, *column;
} sparsity;

typedef struct hamc_model {
    int states, components, parameters, outputs, switches, watches;
    int constants, essential_constants; /* the first ones are those that the equations need */
    int events;
    double start;
    const double *defaults;
    const equation_entry *equation;
    const component_entry *component;

    /* Columns of one colour share no row, so one directional derivative gives them all. */
    sparsity jacobian;
    int colours;
    const int *colour;
    /* The LU factors of I - J. Row k belongs to component pivot[k], and lists its columns in the
     * order of their elimination, its own at diagonal[k]. `rank` undoes `pivot`. */
    sparsity factors;
    const int *pivot, *rank, *diagonal;

    void (*derive_constants)(vec *c);
    void (*rates)(const moment *now, const nodal *u, nodal *f);
    /* The change df that a change du makes. */
    void (*rate_changes)(const moment *now, const nodal *u, const nodal *du, nodal *df);
    /* The rounding errors of the rates, levels and arguments, in units of DBL_EPSILON. */
    void (*rounding)(const moment *now, const nodal *u, nodal *size);
    void (*name_values)(const moment *now, const nodal *u, nodal *named);
    const struct hamc_expansion *expansion; /* NULL, unless its series is built */

    /* Derivatives along a direction of the parameters, or NULL. The direction starts the array dc,
     * whose first entries are the changes of the constants. Each result has one more row, which is
     * not 0 where the direction moves a switch or leads off a corner. */
    int changes;
    void (*derive_changes)(const vec *c, vec *dc);
    void (*forcing)(const moment *now, const nodal *u, nodal *df);
    void (*output_changes)(const moment *now, const nodal *u, const nodal *du, nodal *dnamed);

    /* For Taylor's method, or NULL: the components, and those followed by their tangents. */
    const struct taylor_system *taylor_states, *taylor_tangents;
} description;

/* ---- The model: what is derived from its equations ---- */

static void rate_changes(const moment *now, const nodal *u, const nodal *du, nodal *df) {
    const vec *const c = now->c;
    for (int b = 0; b < now->width; b++) {
        const vec u_S = u[SEIR_STATE_S].v[b];
        const vec u_E = u[SEIR_STATE_E].v[b];
        const vec u_I = u[SEIR_STATE_I].v[b];
        const vec u_R = u[SEIR_STATE_R].v[b];
        const vec du_S = du[SEIR_STATE_S].v[b];
        const vec du_E = du[SEIR_STATE_E].v[b];
        const vec du_I = du[SEIR_STATE_I].v[b];
        const vec du_R = du[SEIR_STATE_R].v[b];
        const vec d_S_I = u_I * du_S + u_S * du_I;
        const vec x_I_dI = u_I * du_I;
        df[SEIR_STATE_S].v[b] = c[SEIR_PARAM_delta] * du_R + c[K_alpha_minus_beta] * d_S_I
            - c[SEIR_PARAM_r] * du_S;
        df[SEIR_STATE_E].v[b] = c[K_minus_kappa_minus_sigma_minus_r] * du_E
            + c[SEIR_PARAM_alpha] * (u_I * du_E + u_E * du_I) + c[SEIR_PARAM_beta] * d_S_I;
        df[SEIR_STATE_I].v[b] = c[SEIR_PARAM_sigma] * du_E
            + c[K_minus_alpha_minus_gamma_minus_r] * du_I + c[SEIR_PARAM_alpha] * (x_I_dI + x_I_dI);
        df[SEIR_STATE_R].v[b] = c[SEIR_PARAM_kappa] * du_E + c[SEIR_PARAM_gamma] * du_I
            + c[K_minus_delta_minus_r] * du_R + c[SEIR_PARAM_alpha] * (u_R * du_I + u_I * du_R);
    }
}

static void rounding(const moment *now, const nodal *u, nodal *size) {
    const vec *const c = now->c;
    for (int b = 0; b < now->width; b++) {
        const vec u_S = u[SEIR_STATE_S].v[b];
        const vec u_E = u[SEIR_STATE_E].v[b];
        const vec u_I = u[SEIR_STATE_I].v[b];
        const vec u_R = u[SEIR_STATE_R].v[b];
        const vec x_delta_R = c[SEIR_PARAM_delta] * u_R;
        const vec x_r_S = c[SEIR_PARAM_r] * u_S;
        const vec x_S_I = u_S * u_I;
        const vec x_alpha_minus_beta_S_I = c[K_alpha_minus_beta] * x_S_I;
        size[SEIR_STATE_S].v[b] = vec_abs(c[SEIR_PARAM_r] + x_delta_R + x_alpha_minus_beta_S_I
            - x_r_S) + (vec_abs(x_delta_R) + vec_abs(x_alpha_minus_beta_S_I) + vec_abs(x_r_S));
        size[SEIR_STATE_E].v[b] = vec_abs(c[K_minus_kappa_minus_sigma_minus_r] * u_E)
            + vec_abs(c[SEIR_PARAM_alpha] * (u_E * u_I)) + vec_abs(c[SEIR_PARAM_beta] * x_S_I);
        size[SEIR_STATE_I].v[b] = vec_abs(c[SEIR_PARAM_sigma] * u_E)
            + vec_abs(c[K_minus_alpha_minus_gamma_minus_r] * u_I)
            + vec_abs(c[SEIR_PARAM_alpha] * (u_I * u_I));
        size[SEIR_STATE_R].v[b] = vec_abs(c[SEIR_PARAM_kappa] * u_E)
            + vec_abs(c[SEIR_PARAM_gamma] * u_I) + vec_abs(c[K_minus_delta_minus_r] * u_R)
            + vec_abs(c[SEIR_PARAM_alpha] * (u_I * u_R));
    }
}

/* ---- The model: its derivatives by the parameters ---- */

static void derive_changes(const vec *c, vec *dc) {
    (void)c;
    dc[CONSTANTS + 0] = dc[SEIR_PARAM_alpha] - dc[SEIR_PARAM_beta];
    dc[CONSTANTS + 1] = -dc[SEIR_PARAM_kappa] - dc[SEIR_PARAM_sigma] - dc[SEIR_PARAM_r];
    dc[CONSTANTS + 2] = -dc[SEIR_PARAM_alpha] - dc[SEIR_PARAM_gamma] - dc[SEIR_PARAM_r];
    dc[CONSTANTS + 3] = -dc[SEIR_PARAM_delta] - dc[SEIR_PARAM_r];
    dc[K_0] = splat(0.0);
    dc[K_alpha_minus_beta] = dc[CONSTANTS + 0];
    dc[K_minus_kappa_minus_sigma_minus_r] = dc[CONSTANTS + 1];
    dc[K_minus_alpha_minus_gamma_minus_r] = dc[CONSTANTS + 2];
    dc[K_minus_delta_minus_r] = dc[CONSTANTS + 3];
    dc[K_1] = splat(0.0);
    dc[K_abs_m1] = splat(0.0);
}

static void forcing(const moment *now, const nodal *u, nodal *df) {
    for (int b = 0; b < now->width; b++) {
        const vec u_S = u[SEIR_STATE_S].v[b];
        const vec u_E = u[SEIR_STATE_E].v[b];
        const vec u_I = u[SEIR_STATE_I].v[b];
        const vec u_R = u[SEIR_STATE_R].v[b];
        const vec x_S_I = u_S * u_I;
        df[SEIR_STATE_S].v[b] = now->dc[SEIR_PARAM_r] + now->dc[SEIR_PARAM_delta] * u_R
            + now->dc[CONSTANTS + 0] * x_S_I - now->dc[SEIR_PARAM_r] * u_S;
        df[SEIR_STATE_E].v[b] = now->dc[CONSTANTS + 1] * u_E
            + now->dc[SEIR_PARAM_alpha] * (u_E * u_I) + now->dc[SEIR_PARAM_beta] * x_S_I;
        df[SEIR_STATE_I].v[b] = now->dc[SEIR_PARAM_sigma] * u_E + now->dc[CONSTANTS + 2] * u_I
            + now->dc[SEIR_PARAM_alpha] * (u_I * u_I);
        df[SEIR_STATE_R].v[b] = now->dc[SEIR_PARAM_kappa] * u_E + now->dc[SEIR_PARAM_gamma] * u_I
            + now->dc[CONSTANTS + 3] * u_R + now->dc[SEIR_PARAM_alpha] * (u_I * u_R);
        df[COMPONENTS].v[b] = splat(0.0);
    }
}

static void output_changes(const moment *now, const nodal *u, const nodal *du, nodal *dnamed) {
    const vec *const c = now->c;
    for (int b = 0; b < now->width; b++) {
        const vec u_S = u[SEIR_STATE_S].v[b];
        const vec u_E = u[SEIR_STATE_E].v[b];
        const vec u_I = u[SEIR_STATE_I].v[b];
        const vec u_R = u[SEIR_STATE_R].v[b];
        const vec x_abs_m1_plus_abs_E_plus_abs_etc = c[K_abs_m1] + vec_abs(u_E) + vec_abs(u_I)
            + vec_abs(u_R) + vec_abs(u_S) + 2.2250738585072014e-308;
        const vec du_S = du[SEIR_STATE_S].v[b];
        const vec du_E = du[SEIR_STATE_E].v[b];
        const vec du_I = du[SEIR_STATE_I].v[b];
        const vec du_R = du[SEIR_STATE_R].v[b];
        dnamed[SEIR_INVARIANT_1].v[b] = ((du_E + du_I + du_R + du_S) - ((-1.0) + u_E + u_I + u_R
            + u_S) / x_abs_m1_plus_abs_E_plus_abs_etc * (du_E * (2.0 * vec_step(u_E) - 1.0)
            + du_I * (2.0 * vec_step(u_I) - 1.0) + du_R * (2.0 * vec_step(u_R) - 1.0)
            + du_S * (2.0 * vec_step(u_S) - 1.0))) / x_abs_m1_plus_abs_E_plus_abs_etc;
        dnamed[SEIR_OUTPUTS].v[b] = splat(0.0);
    }
}

/* ---- Taylor coefficients in one step ----
 * A row holds the coefficients of one quantity in powers of (t - at->t)/at->scale. Each function
 * gives coefficient k of a result from the earlier ones. The lanes never mix. */

#define HIGHEST_DEGREE 23 /* every degree is odd, so that the terms come in pairs */

typedef vec taylor_row[HIGHEST_DEGREE + 2]; /* an odd length spreads the rows over the cache */

typedef struct {
    vec t, scale;
    const vec *c, *dc;
    int degree;
} taylor_point;

/* The unknowns have the first rows, and `expand` fills them from their coefficients 0. Next come
 * those that could hide a pulse, which lack the last coefficient. A second copy of the rows follows,
 * and is expanded to the degree `shared`: it is worked on while the first waits for its results. */
typedef struct taylor_system {
    int unknowns, watched, rows;
    void (*expand)(const taylor_point *at, taylor_row *rows, int shared);
} taylor_system;

INLINE vec taylor_constant(int k, vec value) { return k ? splat(0) : value; }

/* A product's `inner` is the sum of a_j b_(k-j) over 0 < j < k. It starts with the middle term, and
 * takes the others in pairs as j falls, so that only the last pair waits for the newest. */
INLINE vec taylor_middle(int k, const vec *a, const vec *b) {
    return k % 2 || !k ? splat(0) : a[k / 2] * b[k / 2];
}

INLINE vec taylor_pair(int k, ptrdiff_t j, vec inner, const vec *a, const vec *b) {
    const vec one = in_register(a[j]) * in_register(b[k - j]);
    return inner + (one + in_register(a[k - j]) * in_register(b[j]));
}

INLINE vec taylor_product(int k, vec inner, const vec *a, const vec *b) {
    return k ? (inner + a[0] * b[k]) + a[k] * b[0] : a[0] * b[0];
}

/* ---- The model: its Taylor coefficients, for orders of 1 ---- */

static void expand_taylor_states(const taylor_point *at, taylor_row *restrict first, int shared) {
    const vec *const c = at->c;
    for (int k = 0; k < at->degree; k++) {
        const vec integral = at->scale * (1.0 / (k + 1));
        for (int copy = 0; copy <= (k < shared); copy++) {
            taylor_row *const rows = first + copy * 4;
            vec *const u_S = rows[0];
            vec *const u_E = rows[1];
            vec *const u_I = rows[2];
            vec *const u_R = rows[3];
            vec inner0 = taylor_middle(k, u_S, u_I);
            vec inner1 = taylor_middle(k, u_E, u_I);
            vec inner2 = taylor_middle(k, u_I, u_I);
            vec inner3 = taylor_middle(k, u_I, u_R);
            for (ptrdiff_t j = (k - 1) / 2; j > 0; j--) {
                inner0 = taylor_pair(k, j, inner0, u_S, u_I);
                inner1 = taylor_pair(k, j, inner1, u_E, u_I);
                inner2 = taylor_pair(k, j, inner2, u_I, u_I);
                inner3 = taylor_pair(k, j, inner3, u_I, u_R);
            }
            const vec x_S_I = taylor_product(k, inner0, u_S, u_I);
            u_S[k + 1] = integral * (taylor_constant(k, c[SEIR_PARAM_r]) + c[SEIR_PARAM_delta] * u_R[k]
                + c[K_alpha_minus_beta] * x_S_I - c[SEIR_PARAM_r] * u_S[k]);
            u_E[k + 1] = integral * (c[K_minus_kappa_minus_sigma_minus_r] * u_E[k]
                + c[SEIR_PARAM_alpha] * taylor_product(k, inner1, u_E, u_I) + c[SEIR_PARAM_beta] * x_S_I);
            u_I[k + 1] = integral * (c[SEIR_PARAM_sigma] * u_E[k]
                + c[K_minus_alpha_minus_gamma_minus_r] * u_I[k] + c[SEIR_PARAM_alpha] * taylor_product(k,
                inner2, u_I, u_I));
            u_R[k + 1] = integral * (c[SEIR_PARAM_kappa] * u_E[k] + c[SEIR_PARAM_gamma] * u_I[k]
                + c[K_minus_delta_minus_r] * u_R[k] + c[SEIR_PARAM_alpha] * taylor_product(k, inner3, u_I,
                u_R));
        }
    }
}

static const taylor_system TAYLOR_STATES_SYSTEM = {
    .unknowns = 4, .watched = 0, .rows = 4, .expand = expand_taylor_states};

static void expand_taylor_tangents(const taylor_point *at, taylor_row *restrict first, int shared) {
    const vec *const c = at->c, *const dc = at->dc;
    const vec x_dalpha_minus_dbeta = dc[SEIR_PARAM_alpha] - dc[SEIR_PARAM_beta];
    const vec x_minus_dkappa_minus_dsigma_etc = -dc[SEIR_PARAM_kappa] - dc[SEIR_PARAM_sigma]
        - dc[SEIR_PARAM_r];
    const vec x_minus_dalpha_minus_dgamma_etc = -dc[SEIR_PARAM_alpha] - dc[SEIR_PARAM_gamma]
        - dc[SEIR_PARAM_r];
    const vec x_minus_ddelta_minus_dr = -dc[SEIR_PARAM_delta] - dc[SEIR_PARAM_r];
    for (int k = 0; k < at->degree; k++) {
        const vec integral = at->scale * (1.0 / (k + 1));
        for (int copy = 0; copy <= (k < shared); copy++) {
            taylor_row *const rows = first + copy * 8;
            vec *const u_S = rows[0];
            vec *const u_E = rows[1];
            vec *const u_I = rows[2];
            vec *const u_R = rows[3];
            vec *const du_S = rows[4];
            vec *const du_E = rows[5];
            vec *const du_I = rows[6];
            vec *const du_R = rows[7];
            vec inner0 = taylor_middle(k, u_S, u_I);
            vec inner1 = taylor_middle(k, u_E, u_I);
            vec inner2 = taylor_middle(k, u_I, u_I);
            vec inner3 = taylor_middle(k, u_I, u_R);
            vec inner4 = taylor_middle(k, u_I, du_S);
            vec inner5 = taylor_middle(k, u_S, du_I);
            vec inner6 = taylor_middle(k, u_I, du_E);
            vec inner7 = taylor_middle(k, u_E, du_I);
            vec inner8 = taylor_middle(k, u_I, du_I);
            vec inner9 = taylor_middle(k, u_R, du_I);
            vec inner10 = taylor_middle(k, u_I, du_R);
            for (ptrdiff_t j = (k - 1) / 2; j > 0; j--) {
                inner0 = taylor_pair(k, j, inner0, u_S, u_I);
                inner1 = taylor_pair(k, j, inner1, u_E, u_I);
                inner2 = taylor_pair(k, j, inner2, u_I, u_I);
                inner3 = taylor_pair(k, j, inner3, u_I, u_R);
                inner4 = taylor_pair(k, j, inner4, u_I, du_S);
                inner5 = taylor_pair(k, j, inner5, u_S, du_I);
                inner6 = taylor_pair(k, j, inner6, u_I, du_E);
                inner7 = taylor_pair(k, j, inner7, u_E, du_I);
                inner8 = taylor_pair(k, j, inner8, u_I, du_I);
                inner9 = taylor_pair(k, j, inner9, u_R, du_I);
                inner10 = taylor_pair(k, j, inner10, u_I, du_R);
            }
            const vec x_S_I = taylor_product(k, inner0, u_S, u_I);
            const vec x_E_I = taylor_product(k, inner1, u_E, u_I);
            const vec x_I_squared = taylor_product(k, inner2, u_I, u_I);
            const vec x_I_R = taylor_product(k, inner3, u_I, u_R);
            const vec d_S_I = taylor_product(k, inner4, u_I, du_S) + taylor_product(k, inner5, u_S,
                du_I);
            const vec x_I_dI = taylor_product(k, inner8, u_I, du_I);
            u_S[k + 1] = integral * (taylor_constant(k, c[SEIR_PARAM_r]) + c[SEIR_PARAM_delta] * u_R[k]
                + c[K_alpha_minus_beta] * x_S_I - c[SEIR_PARAM_r] * u_S[k]);
            u_E[k + 1] = integral * (c[K_minus_kappa_minus_sigma_minus_r] * u_E[k]
                + c[SEIR_PARAM_alpha] * x_E_I + c[SEIR_PARAM_beta] * x_S_I);
            u_I[k + 1] = integral * (c[SEIR_PARAM_sigma] * u_E[k]
                + c[K_minus_alpha_minus_gamma_minus_r] * u_I[k] + c[SEIR_PARAM_alpha] * x_I_squared);
            u_R[k + 1] = integral * (c[SEIR_PARAM_kappa] * u_E[k] + c[SEIR_PARAM_gamma] * u_I[k]
                + c[K_minus_delta_minus_r] * u_R[k] + c[SEIR_PARAM_alpha] * x_I_R);
            du_S[k + 1] = integral * (taylor_constant(k, dc[SEIR_PARAM_r])
                + (dc[SEIR_PARAM_delta] * u_R[k] + c[SEIR_PARAM_delta] * du_R[k])
                + (x_dalpha_minus_dbeta * x_S_I + c[K_alpha_minus_beta] * d_S_I)
                - (dc[SEIR_PARAM_r] * u_S[k] + c[SEIR_PARAM_r] * du_S[k]));
            du_E[k + 1] = integral * ((x_minus_dkappa_minus_dsigma_etc * u_E[k]
                + c[K_minus_kappa_minus_sigma_minus_r] * du_E[k]) + (dc[SEIR_PARAM_alpha] * x_E_I
                + c[SEIR_PARAM_alpha] * (taylor_product(k, inner6, u_I, du_E) + taylor_product(k, inner7,
                u_E, du_I))) + (dc[SEIR_PARAM_beta] * x_S_I + c[SEIR_PARAM_beta] * d_S_I));
            du_I[k + 1] = integral * ((dc[SEIR_PARAM_sigma] * u_E[k] + c[SEIR_PARAM_sigma] * du_E[k])
                + (x_minus_dalpha_minus_dgamma_etc * u_I[k]
                + c[K_minus_alpha_minus_gamma_minus_r] * du_I[k]) + (dc[SEIR_PARAM_alpha] * x_I_squared
                + c[SEIR_PARAM_alpha] * (x_I_dI + x_I_dI)));
            du_R[k + 1] = integral * ((dc[SEIR_PARAM_kappa] * u_E[k] + c[SEIR_PARAM_kappa] * du_E[k])
                + (dc[SEIR_PARAM_gamma] * u_I[k] + c[SEIR_PARAM_gamma] * du_I[k])
                + (x_minus_ddelta_minus_dr * u_R[k] + c[K_minus_delta_minus_r] * du_R[k])
                + (dc[SEIR_PARAM_alpha] * x_I_R + c[SEIR_PARAM_alpha] * (taylor_product(k, inner9, u_R,
                du_I) + taylor_product(k, inner10, u_I, du_R))));
        }
    }
}

static const taylor_system TAYLOR_TANGENTS_SYSTEM = {
    .unknowns = 8, .watched = 0, .rows = 8, .expand = expand_taylor_tangents};

#ifndef SEIR_NO_SERIES

/* ---- The terms of a series ----
 * A term is q^level t^exponent, where q is the embedding parameter. Those of one level are those
 * of the level before, each times a generator t^g. Exponents are told apart by whole-number keys,
 * so orders that are equal at run time, or commensurate, cost no more than they must. */

#define UNIT INT64_C(7207200000000) /* the key of 1: decimals and small fractions are exact */
#define LARGEST_EXPONENT 1e6        /* keeps the keys within 64 bits */

typedef struct {
    int64_t key;
    double value;
} exponent;

INLINE exponent exponent_of(double value) {
    const int64_t key = (int64_t)llround(value * (double)UNIT);
    const exponent e = {key ? key : (value > 0) - (value < 0), value};
    return e;
}

INLINE exponent plus(exponent a, exponent b) {
    const exponent e = {a.key + b.key, a.value + b.value};
    return e;
}

INLINE exponent minus(exponent a, exponent b) {
    const exponent e = {a.key - b.key, a.value - b.value};
    return e;
}

typedef struct {
    exponent power;
    int level;
    int parent, via; /* it is terms[parent] times generator `via` */
    int slot;        /* where its coefficient is summed, for Horner's rule */
} term;

typedef struct {
    int low, high;
} pair;

/* ---- Coefficient recurrences ----
 * Each gives one coefficient of a result from the earlier ones, as in Taylor integrators. A row
 * holds a series' coefficients by term; level m of f's row is the Adomian polynomial A_m. */

/* The term in hand, and the pairs of other terms whose product it is. */
typedef struct {
    int k, count;
    const pair *factors;
    const term *terms;
    int is_chain; /* it is known to be the product of terms j and k - j, for every j */
} site;

INLINE vec row_constant(const site *at, vec value) { return at->k ? splat(0) : value; }

/* The sum of a_i b_j over the factors i, j of the term, the first term left out. */
INLINE vec convolve(const site *at, const vec *a, const vec *b) {
    const pair *p = at->factors, *end = p + at->count;
    vec one = splat(0), other = splat(0);
    if (at->is_chain) { /* the pair that waits for the newest terms comes last */
        if (at->k % 2 == 0) one = a[at->k / 2] * b[at->k / 2];
        for (ptrdiff_t low = (at->k - 1) / 2; low > 0; low--) {
            one += a[low] * b[at->k - low];
            other += a[at->k - low] * b[low];
        }
        return one + other;
    }
    const int has_root = p != end && end[-1].low == end[-1].high;
    if (has_root) { /* a square root of the term comes last */
        --end;
        one = a[end->low] * b[end->low];
    }
    if (2 * at->count - has_root == at->k - 1) { /* every earlier term, as with one order */
        for (ptrdiff_t low = 1, last = end - p; low <= last; low++) {
            one += a[low] * b[at->k - low];
            other += a[at->k - low] * b[low];
        }
        return one + other;
    }
    for (; p != end; p++) {
        one += a[p->low] * b[p->high];
        other += a[p->high] * b[p->low];
    }
    return one + other;
}

HELPER vec row_product(const site *at, const vec *a, const vec *b) {
    const int k = at->k;
    return k ? (convolve(at, a, b) + a[0] * b[k]) + a[k] * b[0] : a[0] * b[0];
}

/* ---- What the core knows of a model's series, beyond its table ---- */

#if defined(__GNUC__)
#define FLATTENED __attribute__((flatten)) /* all that it calls is written in line */
#else
#define FLATTENED
#endif

/* c[coefficient] t^c[exponent], where c holds the model's constants. */
typedef struct {
    int coefficient, exponent;
} power_entry;

typedef struct {
    int state, coefficient, exponent;
} guess_entry;

/* An equation is taken as D^a u + singular t^(c - a) D^c u = t^shift f, with c = singular_order. */
typedef struct {
    int shift, singular, singular_order;
} equation_form;

/* A lower derivative that the equations use. Its series is that of its state, differentiated. */
typedef struct {
    int component, state, order;
    int is_in_rates; /* and not in a singular term alone */
} lower_entry;

/* A row that may be singular at the start. */
typedef struct {
    int row;
    const char *text;
} obstacle_entry;

/* A coefficient gets `factor` times that of the term `source`. */
typedef struct {
    double factor;
    int source;
} inflow;

/* A vector of sets: their constants, and their coefficients by row and term. */
typedef struct {
    vec *c, *rows;
} bank;

/* A series in one power of t, whose term k is all of level k: u[k + 1] = factor f[k]. */
typedef struct {
    int levels;
    const term *terms;
    const pair *pairs;
    const int *first_pair;
    const inflow *inflows; /* which all states share */
} single_chain;

typedef void rate_expander(const vec *c, const site *at, vec *rows, size_t stride);

/* A small model compiles this with its own rates in line, since a call would cost more than they. */
INLINE void follow_chain(rate_expander *expand, int states, const single_chain *given,
                         const bank *banks, int count) {
    const single_chain x = *given;
    const size_t stride = (size_t)x.levels + 1;
    for (int k = 0; k < x.levels; k++) {
        const site at = {k, x.first_pair[k + 1] - x.first_pair[k], x.pairs + x.first_pair[k],
                         x.terms, 1};
        const double factor = x.inflows[k + 1].factor;
        for (const bank *one = banks; one != banks + count; one++) {
            vec *const rows = one->rows;
            expand(one->c, &at, rows, stride);
            FOR_UNROLLED (int i = 0; i < states; i++)
                rows[i * stride + k + 1] = factor * rows[(states + i) * stride + k];
        }
    }
}

typedef struct hamc_expansion {
    int level_limit, term_limit, generator_limit;
    int rows; /* the states, their lower derivatives, the right-hand sides, and the steps between */
    int distinct_orders;
    int degree;      /* of the right-hand sides in the states; -1: no polynomials */
    int is_standard; /* H = 1, and the guess is made of the initial values */
    int is_endless;  /* f(t, guess) is an infinite series in t */

    int time_powers, exponents, auxiliary_terms, guess_terms, lowers;
    const int *time_power; /* the constants that are exponents of t in f(t, guess) */
    const int *exponent;   /* all the constants that shape the series */
    const power_entry *auxiliary;
    const guess_entry *guess;
    const equation_form *form;
    const lower_entry *lower;
    const obstacle_entry *obstacle;
    const char *no_recurrence; /* a function that no series can pass, or "" */

    /* One coefficient of every row from the right-hand sides on. */
    rate_expander *expand_rates;
    void (*expand_chain)(const single_chain *x, const bank *banks, int count); /* or NULL */
} expansion_table;

/* ---- The model: one coefficient of every series in its right-hand sides ---- */

static void expand_rates(const vec *c, const site *at, vec *rows, size_t stride) {
    const int k = at->k;
    vec *const u_S = rows + 0 * stride;
    vec *const u_E = rows + 1 * stride;
    vec *const u_I = rows + 2 * stride;
    vec *const u_R = rows + 3 * stride;
    vec *const f_S = rows + 4 * stride;
    vec *const f_E = rows + 5 * stride;
    vec *const f_I = rows + 6 * stride;
    vec *const f_R = rows + 7 * stride;
    vec *const x_S_I = rows + 8 * stride;
    x_S_I[k] = row_product(at, u_S, u_I);
    /* D^mu S = (alpha - beta)*S*I - r*S + delta*R + r */
    f_S[k] = row_constant(at, c[SEIR_PARAM_r]) + c[SEIR_PARAM_delta] * u_R[k]
        + c[K_alpha_minus_beta] * x_S_I[k] - c[SEIR_PARAM_r] * u_S[k];
    /* D^mu E = beta*S*I - (sigma + kappa + r)*E + alpha*I*E */
    f_E[k] = c[K_minus_kappa_minus_sigma_minus_r] * u_E[k]
        + c[SEIR_PARAM_alpha] * row_product(at, u_E, u_I) + c[SEIR_PARAM_beta] * x_S_I[k];
    /* D^mu I = sigma*E - (alpha + gamma + r)*I + alpha*I^2 */
    f_I[k] = c[SEIR_PARAM_sigma] * u_E[k] + c[K_minus_alpha_minus_gamma_minus_r] * u_I[k]
        + c[SEIR_PARAM_alpha] * row_product(at, u_I, u_I);
    /* D^mu R = kappa*E + gamma*I - (r + delta)*R + alpha*I*R */
    f_R[k] = c[SEIR_PARAM_kappa] * u_E[k] + c[SEIR_PARAM_gamma] * u_I[k]
        + c[K_minus_delta_minus_r] * u_R[k] + c[SEIR_PARAM_alpha] * row_product(at, u_I, u_R);
}

FLATTENED static void expand_chain(const single_chain *x, const bank *banks, int count) {
    follow_chain(expand_rates, SEIR_STATES, x, banks, count);
}

/* ---- The model: the make-up of its series ---- */

static const int EXPONENT[] = {K_0, SEIR_PARAM_mu};

static const power_entry AUXILIARY[] = {
    {.coefficient = K_1, .exponent = K_0},
};

static const guess_entry GUESS[] = {
    {.state = SEIR_STATE_S, .coefficient = SEIR_PARAM_S_0, .exponent = K_0},
    {.state = SEIR_STATE_E, .coefficient = SEIR_PARAM_E_0, .exponent = K_0},
    {.state = SEIR_STATE_I, .coefficient = SEIR_PARAM_I_0, .exponent = K_0},
    {.state = SEIR_STATE_R, .coefficient = SEIR_PARAM_R_0, .exponent = K_0},
};

static const equation_form FORM[] = {
    {.shift = K_0, .singular = K_0, .singular_order = K_0},
    {.shift = K_0, .singular = K_0, .singular_order = K_0},
    {.shift = K_0, .singular = K_0, .singular_order = K_0},
    {.shift = K_0, .singular = K_0, .singular_order = K_0},
};

static const expansion_table EXPANSION = {
    .level_limit = 1024,
    .term_limit = 100000,
    .generator_limit = 10,
    .rows = 9,
    .distinct_orders = 1,
    .degree = 2,
    .is_standard = 1,
    .is_endless = 0,
    .time_powers = 0,
    .exponents = 2,
    .auxiliary_terms = 1,
    .guess_terms = 4,
    .lowers = 0,
    .time_power = NULL,
    .exponent = EXPONENT,
    .auxiliary = AUXILIARY,
    .guess = GUESS,
    .form = FORM,
    .lower = NULL,
    .obstacle = NULL,
    .no_recurrence = "",
    .expand_rates = expand_rates,
    .expand_chain = expand_chain,
};

#endif /* SEIR_NO_SERIES */

/* ---- The model: its table ---- */

static const double DEFAULTS[SEIR_PARAMS + 1] = {
    [SEIR_PARAM_mu] = 1.0,
    [SEIR_PARAM_alpha] = 9.3e-06,
    [SEIR_PARAM_beta] = 1.9455252918287937,
    [SEIR_PARAM_gamma] = 0.2,
    [SEIR_PARAM_delta] = 0.0027397260273972603,
    [SEIR_PARAM_kappa] = 0.0001857,
    [SEIR_PARAM_sigma] = 0.5,
    [SEIR_PARAM_r] = 7.14e-05,
    [SEIR_PARAM_S_0] = 0.9999,
    [SEIR_PARAM_E_0] = 0.0,
    [SEIR_PARAM_I_0] = 0.0001,
    [SEIR_PARAM_R_0] = 0.0,
    0,
};

static const equation_entry EQUATION[] = {
    {.name = "S", .order = SEIR_PARAM_mu, .initial_values = 1},
    {.name = "E", .order = SEIR_PARAM_mu, .initial_values = 1},
    {.name = "I", .order = SEIR_PARAM_mu, .initial_values = 1},
    {.name = "R", .order = SEIR_PARAM_mu, .initial_values = 1},
};

static const component_entry COMPONENT[] = {
    {.name = "S", .state = SEIR_STATE_S, .depth = 0,
        .order = SEIR_PARAM_mu, .initial = SEIR_PARAM_S_0},
    {.name = "E", .state = SEIR_STATE_E, .depth = 0,
        .order = SEIR_PARAM_mu, .initial = SEIR_PARAM_E_0},
    {.name = "I", .state = SEIR_STATE_I, .depth = 0,
        .order = SEIR_PARAM_mu, .initial = SEIR_PARAM_I_0},
    {.name = "R", .state = SEIR_STATE_R, .depth = 0,
        .order = SEIR_PARAM_mu, .initial = SEIR_PARAM_R_0},
};

static const int JACOBIAN_START[] = {0, 3, 6, 8, 11};
static const int JACOBIAN_COLUMN[] = {0, 2, 3, 0, 1, 2, 1, 2, 1, 2, 3};
static const int COLOUR[] = {0, 1, 2, 3};
static const int FACTOR_START[] = {0, 3, 5, 9, 12};
static const int FACTOR_COLUMN[] = {0, 2, 3, 2, 1, 0, 2, 1, 3, 2, 1, 3};
static const int PIVOT[] = {0, 2, 1, 3};
static const int RANK[] = {0, 2, 1, 3};
static const int DIAGONAL[] = {0, 3, 7, 11};

static const description TABLE = {
    .states = SEIR_STATES,
    .components = COMPONENTS,
    .parameters = SEIR_PARAMS,
    .outputs = SEIR_OUTPUTS,
    .constants = CONSTANTS,
    .essential_constants = 18,
    .start = 0.0,
    .defaults = DEFAULTS,
    .equation = EQUATION,
    .component = COMPONENT,
    .jacobian = {JACOBIAN_START, JACOBIAN_COLUMN},
    .colours = 4,
    .colour = COLOUR,
    .factors = {FACTOR_START, FACTOR_COLUMN},
    .pivot = PIVOT,
    .rank = RANK,
    .diagonal = DIAGONAL,
    .derive_constants = derive_constants,
    .rates = rates,
    .rate_changes = rate_changes,
    .rounding = rounding,
    .name_values = name_values,
    .changes = 23,
    .derive_changes = derive_changes,
    .forcing = forcing,
    .output_changes = output_changes,
    .taylor_states = &TAYLOR_STATES_SYSTEM,
    .taylor_tangents = &TAYLOR_TANGENTS_SYSTEM,
#ifndef SEIR_NO_SERIES
    .expansion = &EXPANSION,
#endif
};

static const char *const PARAMETER_NAMES[SEIR_PARAMS + 1] = {
    "mu",
    "alpha",
    "beta",
    "gamma",
    "delta",
    "kappa",
    "sigma",
    "r",
    "S(0)",
    "E(0)",
    "I(0)",
    "R(0)",
    NULL,
};

/* ---- The core's entry points ----
 * They serve any model, through its table. Python calls them; an export wraps them in the model's
 * own names, whose header documents each. */

typedef enum {
    HAMC_OK,
    HAMC_UNTRUSTED,
    HAMC_PAUSED,
    HAMC_BAD_ARGUMENT,
    HAMC_BAD_TIME,
    HAMC_UNSORTED_TIMES,
    HAMC_BAD_PARAMETER,
    HAMC_BAD_ORDER,
    HAMC_BAD_GUESS,
    HAMC_BAD_OPERATOR,
    HAMC_SMALL_WORKSPACE,
    HAMC_TOO_MANY_TERMS,
    HAMC_CANNOT_EXPAND,
    HAMC_COEFFICIENT_OVERFLOW,
    HAMC_BLOW_UP,
    HAMC_NOT_FINITE,
    HAMC_UNREACHABLE_TOLERANCE,
    HAMC_CHATTER,
    HAMC_TOO_MANY_STEPS,
    HAMC_NO_LEAP
} hamc_status;

typedef struct hamc_model hamc_model;

typedef struct {
    size_t sets;
    const double *const *params; /* NULL, or by parameter: NULL or `sets` values */
    size_t stride;               /* doubles from one state's results to the next; 0: `times` */
} hamc_batch;

/* ---- The series ---- */

typedef enum {
    HAMC_METHOD_HAM,
    HAMC_METHOD_DTM,
    HAMC_METHOD_VIM,
    HAMC_METHOD_PADE
} hamc_series_method;

typedef struct {
    int order;
    hamc_series_method method;
    const double *hbar, *operator_order; /* by equation */
    double tolerance;
} hamc_series_options;

typedef struct {
    size_t sets;
    const double *const *params, *const *hbar; /* NULL, or for each: NULL or `sets` values */
    size_t stride;
    double *doubt;
    double *copy_of_times; /* NULL, or where a single set is to leave one */
} hamc_series_batch;

typedef struct hamc_series hamc_series;

/* ---- The solver ---- */

/* One step, as dense output. In memory, 16 Legendre coefficients for each state follow it. */
typedef struct {
    double origin, offset, length;
    int is_rough;
} hamc_step;

typedef struct {
    double time;
    int event;
} hamc_event;

typedef struct hamc_tangents hamc_tangents;

typedef struct {
    double rtol, atol;
    double max_step;   /* the longest step; 0: any */
    size_t max_steps; /* 0: any number */
    int may_pause;
    int checks;          /* of the answer's error: HAMC_CHECK_... */
    void *steps;        /* NULL, or room for `capacity` steps */
    size_t capacity;
    hamc_event *events; /* NULL, or room for the first `event_capacity` events of a single set */
    size_t event_capacity;
    double *outputs;         /* NULL, or room for the named outputs: [set][output][time] */
    hamc_tangents *tangents; /* NULL, or from hamc_tangents_ask, for a single set */
    const int *peaked;       /* the states whose records follow the states in y: see peaks.h */
    int peaks;               /* how many */
    size_t report_size;      /* bytes of each report that the caller has room for */
} hamc_solve_options;

enum { HAMC_CHECK_IN_DOUBT, HAMC_CHECK_ALWAYS, HAMC_CHECK_NEVER };

typedef struct {
    hamc_status status;
    int state;
    double time;
    size_t steps, rejected, evaluations, factorisations;
    /* An export's report ends here. */
    int culprit;      /* the part of the model at fault, for hamc_culprit_text; or one of these: */
    int was_in_doubt; /* so times that were not asked for may be wrong */
    int was_refined;  /* the values are from a tighter solve than was asked for */
    int leaper;       /* the state that leaps furthest at the start, */
    double leap;      /* and by what share of its largest size */
    size_t events;
} hamc_solve_report;

enum { HAMC_NO_CULPRIT = -1, HAMC_UNDERFLOW = -2 };

typedef struct hamc_solver hamc_solver;

/* ---- Derivatives by parameters: by two passes with tangents, or failing that by differences ---- */

typedef struct hamc_slopes hamc_slopes;

/* ---- Calling a model's functions: what the series and the solver share ---- */

/* Each file of the core compiles by itself with -DINTERNAL=. Joined, what they share is static. */
#ifndef INTERNAL
#define INTERNAL HELPER
#endif

/* Deals out the caller's memory. With no `base` it only counts. */
typedef struct {
    char *base;
    size_t used;
} arena;

INLINE void *take(arena *from, size_t count, size_t size) {
    const size_t start = from->used;
    from->used += (count * size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return from->base ? from->base + start : NULL;
}
#define TAKE(from, pointer, count) ((pointer) = take(from, (size_t)(count), sizeof *(pointer)))

INLINE void fill(nodal *x, double value) {
    FOR_UNROLLED (int b = 0; b < SPAN; b++) x->v[b] = splat(value);
}

/* ---- Parameters, and the model's functions at given points ---- */

/* Fills c with the parameters of `count` sets from `first` on, one to a lane, and derives the other
 * constants. Returns 0, having done nothing, if c already holds these parameters. */
INTERNAL int bind_parameters(const hamc_model *model, vec *c, const double *params,
                             const double *const *columns, size_t first, size_t count,
                             int is_filled) {
    mask changed = bits_of(splat(!is_filled));
    if (!params) params = model->defaults;
    for (int p = 0; p < model->parameters; p++) {
        const double *column = columns ? columns[p] : NULL;
        const vec value = column ? vec_load_some(column + first, count) : splat(params[p]);
        if (is_filled) changed |= bits_of(value) ^ bits_of(c[p]);
        c[p] = value;
    }
    if (!any(changed)) return 0;
    model->derive_constants(c);
    return 1;
}

INTERNAL hamc_status check_constants(const hamc_model *model, const vec *c) {
    mask wrong = {0};
    for (int i = 0; i < model->essential_constants; i++) wrong |= not_finite(c[i]);
    if (any(wrong)) return HAMC_BAD_PARAMETER;
    for (int i = 0; i < model->states; i++) {
        const vec order = c[model->equation[i].order];
        wrong |= WHERE(order <= 0.0) | WHERE(order > (double)model->equation[i].initial_values);
    }
    return any(wrong) ? HAMC_BAD_ORDER : HAMC_OK;
}

/* Each lane differentiates along all the columns of one colour (Curtis, Powell and Reid). */
INTERNAL void find_jacobian(const hamc_model *model, moment *now, const nodal *u, nodal *du,
                            nodal *df, double *nonzeros) {
    static const nodal lane = {.at = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}};
    const int *start = model->jacobian.start, *column = model->jacobian.column;
    for (int first = 0; first < model->colours; first += NODES) {
        const int left = model->colours - first;
        now->width = left < NODES ? (left + LANES - 1) / LANES : SPAN;
        for (int j = 0; j < model->components; j++)
            for (int b = 0; b < now->width; b++)
                du[j].v[b] = vec_select(WHERE(lane.v[b] == (double)(model->colour[j] - first)),
                                        splat(1), splat(0));
        model->rate_changes(now, u, du, df);
        for (int i = 0; i < model->components; i++)
            for (int k = start[i]; k < start[i + 1]; k++) {
                const int place = model->colour[column[k]] - first;
                if (place >= 0 && place < NODES) nonzeros[k] = df[i].at[place];
            }
    }
    now->width = SPAN;
}

typedef struct {
    moment now;
    vec *c;
    nodal *u, *du, *out;
} point;

static size_t lay_out_point(const hamc_model *model, point *at, char *base) {
    arena memory = {base, 0};
    TAKE(&memory, at->c, model->constants);
    TAKE(&memory, at->u, model->components);
    TAKE(&memory, at->du, model->components);
    TAKE(&memory, at->out, model->components + model->outputs);
    return memory.used;
}

static hamc_status open_point(const hamc_model *model, point *at, void *scratch,
                              const double *params) {
    memset(at, 0, sizeof *at);
    lay_out_point(model, at, aligned(scratch));
    at->now.c = at->c;
    at->now.width = SPAN;
    bind_parameters(model, at->c, params, NULL, 0, 1, 0);
    return check_constants(model, at->c);
}

/* out[output][time] from in[input][time]. */
static void tabulate_function(point *at,
                              void (*function)(const moment *, const nodal *, nodal *),
                              const double *t, size_t times, const double *in, int inputs,
                              double *out, int outputs) {
    at->now.width = 1;
    for (size_t j = 0; j < times; j += LANES) {
        at->now.t.v[0] = vec_load_some(t + j, times - j);
        for (int i = 0; i < inputs; i++)
            at->u[i].v[0] = vec_load_some(in + i * times + j, times - j);
        function(&at->now, at->u, at->out);
        for (int i = 0; i < outputs; i++)
            vec_store_some(out + i * times + j, at->out[i].v[0], times - j);
    }
}

HAMC_API hamc_status hamc_check_params(const hamc_model *model, void *scratch, const double *params,
                                       double *orders) {
    vec *c = (vec *)(void *)aligned(scratch);
    bind_parameters(model, c, params, NULL, 0, 1, 0);
    for (int i = 0; orders && i < model->states; i++)
        orders[i] = LANE(c[model->equation[i].order], 0);
    return check_constants(model, c);
}

/* What the states alone do not tell is NaN. */
HAMC_API hamc_status hamc_named_outputs(const hamc_model *model, void *scratch,
                                        const double *params, const double *t, size_t times,
                                        const double *y, double *outputs) {
    point at;
    if (times && (!t || !y || !outputs)) return HAMC_BAD_ARGUMENT;
    const hamc_status status = open_point(model, &at, scratch, params);
    for (int i = model->states; i < model->components; i++) fill(&at.u[i], (double)NAN);
    if (model->outputs)
        tabulate_function(&at, model->name_values, t, times, y, model->states, outputs,
                          model->outputs);
    return status;
}

HAMC_API hamc_status hamc_rates(const hamc_model *model, void *scratch, const double *params,
                                const double *t, size_t times, const double *u, double *f) {
    point at;
    if (times && (!t || !u || !f)) return HAMC_BAD_ARGUMENT;
    const hamc_status status = open_point(model, &at, scratch, params);
    tabulate_function(&at, model->rates, t, times, u, model->components, f,
                      model->components);
    return status;
}

HAMC_API hamc_status hamc_jacobian(const hamc_model *model, void *scratch, const double *params,
                                   double t, const double *u, double *matrix) {
    const size_t n = (size_t)model->components;
    point at;
    if (!u || !matrix) return HAMC_BAD_ARGUMENT;
    const hamc_status status = open_point(model, &at, scratch, params);
    fill(&at.now.t, t);
    for (size_t i = 0; i < n; i++) fill(&at.u[i], u[i]);
    find_jacobian(model, &at.now, at.u, at.du, at.out, matrix);
    for (size_t i = n; i-- > 0;) { /* the nonzeros move to their places, the last first */
        int k = model->jacobian.start[i + 1];
        for (size_t j = n; j-- > 0;) {
            const int is_next =
                k > model->jacobian.start[i] && (size_t)model->jacobian.column[k - 1] == j;
            matrix[i * n + j] = is_next ? matrix[--k] : 0;
        }
    }
    return status;
}

HAMC_API const char *hamc_status_text(hamc_status status) {
    switch (status) {
    case HAMC_OK: return "done";
    case HAMC_UNTRUSTED: return "some values may be far from the solution";
    case HAMC_PAUSED: return "paused";
    case HAMC_BAD_ARGUMENT: return "an argument is NULL or out of range";
    case HAMC_BAD_TIME: return "a time is before the start, or not finite";
    case HAMC_UNSORTED_TIMES: return "the times are not in ascending order";
    case HAMC_BAD_PARAMETER:
        return "a parameter, or a constant made from them, is not finite or is out of range";
    case HAMC_BAD_ORDER: return "an order is not above 0, or needs more initial values";
    case HAMC_BAD_GUESS: return "the initial guess breaks the initial values";
    case HAMC_BAD_OPERATOR:
        return "with this operator and H(t), terms of this order break the initial values";
    case HAMC_SMALL_WORKSPACE: return "the workspace is too small";
    case HAMC_TOO_MANY_TERMS: return "the series has too many terms";
    case HAMC_CANNOT_EXPAND: return "the right-hand side has no series at t = 0";
    case HAMC_COEFFICIENT_OVERFLOW: return "the series' coefficients overflow";
    case HAMC_BLOW_UP: return "the solution blows up";
    case HAMC_NOT_FINITE: return "the right-hand side is NaN or infinite";
    case HAMC_UNREACHABLE_TOLERANCE: return "the tolerance cannot be reached";
    case HAMC_CHATTER: return "the model switches back and forth without end";
    case HAMC_TOO_MANY_STEPS: return "the limit on the number of steps is reached";
    case HAMC_NO_LEAP: return "the leap of D_AB or D_CF has no solution close by";
    }
    return "unknown status";
}

/* ---- The public functions that serve both the series and the solver ---- */

/* At least hamc_scratch_size bytes. */
#define SCRATCH                                                                                    \
    (CONSTANTS + SPAN * (TIMED + DELAYED + 3 * COMPONENTS + SEIR_OUTPUTS) + 128 / LANES)

SEIR_API const char *seir_status_text(seir_status status) {
    return hamc_status_text((hamc_status)status);
}

SEIR_API const char *seir_state_name(int state) {
    return state >= 0 && state < SEIR_STATES ? EQUATION[state].name : NULL;
}

SEIR_API const char *seir_param_name(int param) {
    return param >= 0 && param < SEIR_PARAMS ? PARAMETER_NAMES[param] : NULL;
}

SEIR_API seir_status seir_default_params(double *params) {
    if (!params) return SEIR_BAD_ARGUMENT;
    for (int p = 0; p < SEIR_PARAMS; p++) params[p] = DEFAULTS[p];
    return SEIR_OK;
}

SEIR_API seir_status seir_check_params(const double *params, double *orders) {
    vec scratch[SCRATCH];
    return (seir_status)hamc_check_params(&TABLE, scratch, params, orders);
}

SEIR_API seir_status seir_named_outputs(const double *params, const double *t, size_t times,
                                        const double *y, double *outputs) {
    vec scratch[SCRATCH];
    return (seir_status)hamc_named_outputs(&TABLE, scratch, params, t, times, y, outputs);
}

SEIR_API seir_status seir_eval_rates(const double *params, const double *t, size_t times,
                                     const double *u, double *f) {
    vec scratch[SCRATCH];
    return (seir_status)hamc_rates(&TABLE, scratch, params, t, times, u, f);
}

SEIR_API seir_status seir_eval_jacobian(const double *params, double t, const double *u,
                                        double *jacobian) {
    vec scratch[SCRATCH];
    return (seir_status)hamc_jacobian(&TABLE, scratch, params, t, u, jacobian);
}

#ifndef SEIR_NO_SERIES

/* ---- Pade's approximant ---- */

/* Pade's equations for [m/n], factored. The first `columns` of the basis are in use. */
typedef struct {
    int m, n, columns;
    vec *scale, unit, *balanced; /* balanced[k] = c[k] scale[k] unit */
    vec *basis, *triangle, *inverse_square, *rest, *solution;
} pade_system;

/* ---- The workspace of a series, and what its files share ---- */

#define BLOCK 8 /* vectors evaluated together: enough to hide an FMA's latency */
#define BANKS 3 /* vectors of sets expanded in turn, so that none waits on its last coefficient */
#define FEW_TIMES 4                  /* at which a batch is summed by tables of powers */
#define POWER_TABLES (FEW_TIMES + 3) /* with the times at which its error is estimated */
#define QUADRATURE_NODES 200
#define HIGHEST_DERIVATIVE 20
#define PADE_DEGREE 100 /* of the series that is resummed */
#define BYTE_LIMIT ((size_t)1 << 30)
#define TINY_TIME 1e-15 /* below it, t^-a may overflow where the terms underflow */

/* What to compute: the partial sum, its derivative of a whole order above 0, or its residual. */
enum { CAPUTO = -1, VALUES = 0 };

/* The statement for b from 0 to width - 1, written out: a loop would keep the sums in memory. */
#define ACROSS(statement)                                                                          \
    do {                                                                                           \
        int b = 0;                                                                                 \
        statement;                                                                                 \
        if (width == 1) break;                                                                     \
        b = 1, statement, b = 2, statement, b = 3, statement, b = 4, statement;                    \
        b = 5, statement, b = 6, statement, b = 7, statement;                                      \
    } while (0)

/* The terms by level and then by exponent. The first is q^0 t^0. */
typedef struct {
    term *terms;
    int count, capacity;
    int *start; /* of each level */
    exponent *generator;
    int *cursor, generators, generator_limit;
    int *table, table_bits; /* open addressing from (level, key) to a term */
} lattice;

/* Terms that rise by the main generator: a polynomial in it, times the first term's power of t.
 * That power is the parent chain's times the generator `via`, so the chains form a tree. */
typedef struct {
    int first, length; /* slots */
    int parent, via;
} chain;

/* One state's share of a chain: Horner's rule runs along it, and then up the tree. */
typedef struct {
    int first, length; /* without its trailing zeros */
    int chain;
    int has_parked; /* the sums of all its children but the last wait in `parked` */
    enum { IS_CARRIED, IS_PARKED, JOINS_PARKED } parks; /* where its sum goes */
} horner_run;

/* An equation as (b + c J^a) t^shift f, or with a singular term beside D^a. */
typedef struct {
    exponent shift, singular_order;
    double singular, leap, scale;
    int has_leap, is_continuous;
} linear_part;

/* All that a plan depends on. */
typedef struct {
    int order;
    hamc_series_method method;
    int is_literal;
    double *operator_order, *exponents;
} shape;

/* The times of one call. All but `t` and `copy` count from the start. */
typedef struct {
    const double *t;
    double origin;
    size_t count, first_tiny, past_tiny; /* every tiny time lies in [first_tiny, past_tiny) */
    double earliest, latest;             /* of those above 0 */
    double *copy;                        /* NULL, or where a single set leaves a copy of them */
} timetable;

typedef struct {
    double t, *value, *slope, *lift; /* by term; by state and term; t^a by state */
    int is_usable;
} power_table;

typedef struct {
    int is_in_time; /* a rational function of t^unit, and not homotopy-Pade */
    exponent unit;
    int degree;
    pade_system system;
    vec *c, *a, *b; /* the series, the numerator and the denominator: by state in t, by jet in q */
    struct {
        int above, below;
    } *degrees;
    vec *power; /* of t, by term */
    vec (*jet)[HIGHEST_DERIVATIVE + 1];
    struct {
        vec at_end;
        double factor;
    } *caputo;
    double tolerance; /* 0, or how far homotopy-Pade may be from [m-1/n-1] */
    mask strays;      /* the lanes in which it was farther */
} resummation;

typedef struct hamc_series {
    const hamc_model *model;
    const expansion_table *expansion;
    int states, unknowns; /* the states, and then the lower derivatives */
    const char *obstacle;

    /* What is up to date. Each step needs those before it. */
    int has_constants, has_plan, has_rows, has_weights, has_values, has_quadrature;
    int are_finite; /* the values */
    int slopes_of;  /* the derivative whose coefficients are in `slopes`; 0 for none */

    /* The plan. Its arrays by term lie in the `room` bytes at `plan_memory`. */
    char *plan_memory;
    size_t room;
    shape shape;
    exponent *order; /* by unknown: a of a state, c of a lower derivative */
    exponent *operator;
    linear_part *linear;
    exponent lowest_rise; /* of an exponent in the rates, from one level to the next */
    int has_repeats;      /* the first generator is t^0 */
    int is_single_chain;  /* and the model can follow it by itself */
    int levels, chains, cached_terms, needs_log;
    int *is_live;       /* by generator */
    int *own_generator; /* by state: the one equal to its order, or -1 */
    lattice set;
    inflow **inflows,
        *all_inflows; /* by state and term: from f and from u for each power in H, chi, and the leap */
    double **caputo, *all_caputo; /* derivative_factor by state and term */
    chain *chain;
    horner_run *runs;                  /* [state][chains] */
    int *first_pair, *visit, *scratch; /* `visit` lists the chains depth first */
    pair *pairs;

    /* The coefficients. Those in hand are in `c` and `rows`, and the next sets' wait in the banks. */
    bank banks[BANKS];
    int bank_room, banks_filled, next_bank;
    vec *c, *hbar, *rows, *weight, *values, *slopes;
    resummation resummed;

    /* The sums at a block of times, and the model's functions there. */
    vec log_t[BLOCK], (*base)[BLOCK], (*lift)[BLOCK], (*parked)[BLOCK], (*u)[BLOCK], (*du)[BLOCK];
    moment now;
    nodal *point, *f;
    double quadrature[QUADRATURE_NODES][2]; /* nodes and weights on [0, 1] */

    int is_tabled, table_count; /* whether this call sums by tables, and how many are filled */
    power_table tables[POWER_TABLES];

    /* For the estimate of the error. */
    struct {
        vec *lift, *part, *sum;
        nodal *change;
    } growth;
} series;

INLINE vec *row(const series *w, int index) {
    return w->rows + (size_t)index * (size_t)w->set.count;
}

INLINE int is_resummed(const series *w) { return w->shape.method == HAMC_METHOD_PADE; }

/* Whether it is a batch whose sets all take the options' hbar. */
INLINE int shares_hbar(const series *w, const hamc_series_batch *batch) {
    for (int i = 0; batch && batch->hbar && i < w->states; i++)
        if (batch->hbar[i]) return 0;
    return batch && batch->sets > 1;
}

INLINE void watch_for_poles(series *w, double tolerance) {
    w->resummed.tolerance = tolerance;
    w->resummed.strays = bits_of(splat(0));
}

INLINE int inflows_per_term(const series *w, int is_literal) {
    return (is_literal ? 2 * w->expansion->auxiliary_terms + 1 : 1);
}

INLINE const lower_entry *lower_of(const series *w, int unknown) {
    return &w->expansion->lower[unknown - w->states];
}

INLINE int state_of(const series *w, int unknown) {
    return unknown < w->states ? unknown : lower_of(w, unknown)->state;
}

INLINE int component_of(const series *w, int unknown) {
    return unknown < w->states ? unknown : lower_of(w, unknown)->component;
}

INLINE exponent exponent_at(const series *w, int constant) {
    return exponent_of(LANE(w->c[constant], 0));
}

INLINE int is_repeat(const lattice *set, const term *x) {
    return x->via >= 0 && set->generator[x->via].key == 0;
}

/* The generator that Horner's rule runs in. */
INLINE int main_generator(const series *w) { return w->has_repeats; }

INLINE exponent derivative_order(const series *w, int derivative, int state) {
    const exponent whole = {derivative * UNIT, derivative};
    return derivative == CAPUTO ? w->order[state] : whole;
}

/* Where t^a stands for state i: with the generators, if it is one that is computed anyway. */
INLINE vec *lift_of(const series *w, int i) {
    const int g = w->own_generator[i];
    return g >= 0 && w->is_live[g] ? w->base[g] : w->lift[i];
}

INLINE int whole_order_above(exponent order) { return (int)((order.key + UNIT - 1) / UNIT); }

/* The component that is the highest whole derivative of a state below this order. */
INLINE int component_below(const series *w, int state, exponent order) {
    const int depth = whole_order_above(order) - 1;
    for (int j = w->states; depth > 0 && j < w->model->components; j++)
        if (w->model->component[j].state == state && w->model->component[j].depth == depth)
            return j;
    return state;
}

/* The component whose rate is the right-hand side of equation i. */
INLINE int top_component(const series *w, int i) { return component_below(w, i, w->order[i]); }

#define LINE 8 /* doubles in a line of the cache */

/* Unless the results' lines are fetched early, every other store queues behind them. */
INLINE void fetch_block(double *y) {
    FOR_UNROLLED (int n = 0; n < BLOCK * LANES; n += LINE) PREFETCH(y + n);
}

#define LOG_OF_TINY 35
#define LOG_OF_LARGEST 710

/* A bound on |log t| from TINY_TIME to `latest`. Within it, exp needs no guard. */
INLINE double log_range_to(double latest) {
    return latest < 1 / TINY_TIME ? LOG_OF_TINY : LOG_OF_LARGEST;
}

/* An iterate of VIM multiplies the highest power of q by the model's degree. */
INLINE int count_levels(const expansion_table *expansion, int order, hamc_series_method method) {
    if (method != HAMC_METHOD_VIM || expansion->degree <= 1) return order;
    int levels = 0;
    for (int n = 0; n < order && levels <= expansion->level_limit; n++)
        levels = expansion->degree * levels + 1;
    return levels;
}

INTERNAL void lay_out_resummation(series *w, size_t terms, arena *memory);
INTERNAL void plan_resummation(series *w);
INTERNAL void find_rational_functions(series *w);

/* ---- Listing the terms of a series, and finding one among them ---- */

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

/* ---- The order in which a series is summed: nested Horner's rule ---- */

static void order_chains(series *w) {
    int *size = w->scratch, *vacancy = w->scratch + w->chains;
    for (int n = 0; n < w->chains; n++) size[n] = 1;
    for (int n = w->chains - 1; n > 0; n--) size[w->chain[n].parent] += size[n];
    for (int n = 0; n < w->chains; n++) {
        const int place = n ? vacancy[w->chain[n].parent] : 0;
        if (n) vacancy[w->chain[n].parent] += size[n];
        vacancy[n] = place + 1;
        w->visit[place] = n;
    }
}

/* Sorts the terms into chains, and gives equal powers of successive levels one slot. */
INTERNAL void chain_terms(series *w) {
    term *terms = w->set.terms;
    const int count = w->set.count;
    int *owner = w->scratch, *is_head = w->scratch + count, slots = 0;
    for (int k = 0; k < count; k++) {
        if (k && is_repeat(&w->set, &terms[terms[k].parent]))
            terms[k].parent = terms[terms[k].parent].parent;
        is_head[k] = terms[k].via != main_generator(w);
        owner[k] = 0;
    }
    /* A chain starts from another's first term, and a term has one successor in its chain. */
    for (int k = count - 1; k > 0; k--) {
        if (is_repeat(&w->set, &terms[k])) continue;
        if (!is_head[k] && owner[terms[k].parent]++) is_head[k] = 1;
        if (is_head[k]) is_head[terms[k].parent] = 1;
    }
    w->chains = 0;
    for (int k = 0; k < count; k++) {
        if (is_repeat(&w->set, &terms[k])) continue;
        const int parent = k ? owner[terms[k].parent] : 0;
        const chain fresh = {0, 0, parent, terms[k].via};
        owner[k] = is_head[k] ? w->chains++ : parent;
        if (is_head[k]) w->chain[owner[k]] = fresh;
        terms[k].slot = w->chain[owner[k]].length++;
    }
    for (int n = 0; n < w->chains; slots += w->chain[n++].length) w->chain[n].first = slots;
    for (int k = 0; k < count; k++) {
        if (is_repeat(&w->set, &terms[k])) terms[k].slot = terms[terms[k].parent].slot;
        else terms[k].slot += w->chain[owner[k]].first;
    }
    order_chains(w);
}

INLINE int is_zero(vec x) { return LANE(x, 0) == 0 && !any(WHERE(x != 0.0)); }

/* Lists the runs that state i needs, children first and the root last. */
static void list_runs(series *w, int i, const vec *values) {
    horner_run *const first = w->runs + i * w->chains, *run = first;
    int *has_child = w->scratch, *has_parked = w->scratch + w->chains;
    for (int n = 0; n < w->chains; n++) has_child[n] = has_parked[n] = 0;
    for (int place = w->chains - 1; place >= 0; place--) {
        const int n = w->visit[place];
        const chain *x = &w->chain[n];
        int length = x->length;
        while (length > 1 && is_zero(values[x->first + length - 1])) length--;
        if (n && !has_child[n] && length == 1 && is_zero(values[x->first])) continue;
        if (run != first && !has_child[n]) /* another branch begins */
            run[-1].parks = has_parked[w->chain[run[-1].chain].parent]++ ? JOINS_PARKED : IS_PARKED;
        const horner_run next = {x->first, length, n, has_parked[n] != 0, IS_CARRIED};
        *run++ = next;
        if (n) has_child[x->parent] = w->is_live[x->via] = 1;
    }
}

/* Also finds the generators that must be computed. */
INTERNAL void list_all_runs(series *w) {
    for (int g = 0; g < w->set.generators; g++) w->is_live[g] = g == main_generator(w);
    for (int i = 0; i < w->unknowns; i++) list_runs(w, i, w->values + i * w->set.count);
    w->needs_log = 0;
    for (int g = 0; g < w->set.generators; g++)
        w->needs_log |= w->is_live[g] && w->set.generator[g].value != 1;
}

/* ---- Reading the orders and the other exponents, and refusing those that give no series ---- */

/* A step is an order, an operator and two powers of t; a guess and a cut add two more levels. */
#define EXPONENTS_IN_A_STEP 4

/* Every power that the recursion gives state i must vanish at 0 with its lower derivatives. */
static int keeps_initial_values(const series *w, int i) {
    const expansion_table *expansion = w->expansion;
    const int64_t a = w->order[i].key, whole_part = (a - 1) / UNIT * UNIT;
    int64_t lowest_h = INT64_MAX, lowest_source = w->linear[i].shift.key, bound = whole_part;
    if (lowest_source > 0) lowest_source = 0;
    for (int j = w->states; j < w->unknowns; j++)
        if (state_of(w, j) == i && w->order[j].key > bound) bound = w->order[j].key;
    for (int h = 0; h < expansion->auxiliary_terms; h++) {
        const int64_t key = exponent_at(w, expansion->auxiliary[h].exponent).key;
        if (key < lowest_h) lowest_h = key;
    }
    for (int g = 0; g < expansion->guess_terms; g++) {
        const int64_t key = exponent_at(w, expansion->guess[g].exponent).key;
        if (expansion->guess[g].state == i && key > whole_part && key - a < lowest_source)
            lowest_source = key - a;
    }
    const int64_t rise = w->operator[i].key + lowest_h, fall = rise < a ? a - rise : 0;
    const int64_t lowest = lowest_source + rise - (w->levels - 1) * fall;
    return !w->levels || (lowest_h + lowest_source > -UNIT && lowest > bound);
}

static void read_equation(series *w, int i) {
    const component_entry *own = &w->model->component[i];
    const equation_form *form = &w->expansion->form[i];
    const double v = w->shape.operator_order[i];
    linear_part *part = &w->linear[i];
    w->order[i] = exponent_at(w, w->model->equation[i].order);
    w->operator[i] = v > 0 ? exponent_of(v) : w->order[i];
    part->shift = exponent_at(w, form->shift);
    part->singular_order = exponent_at(w, form->singular_order);
    part->singular = LANE(w->c[form->singular], 0);
    part->is_continuous = own->is_continuous;
    part->leap = 0;
    part->scale = 1;
}

static int has_negative_power(const series *w) {
    int has = 0;
    for (int i = 0; i < w->states;
         i++) /* in the solution, or in a derivative that must start finite */
        has |=
            w->order[i].key + w->linear[i].shift.key <= (whole_order_above(w->order[i]) - 1) * UNIT;
    return has;
}

INTERNAL hamc_status read_exponents(series *w) {
    double widest = 0;
    for (int e = 0; e < w->expansion->exponents; e++)
        widest = larger(widest, fabs(w->shape.exponents[e]));
    for (int i = 0; i < w->states; i++) widest = larger(widest, w->shape.operator_order[i]);
    if (!(widest <= DBL_MAX)) return HAMC_BAD_PARAMETER;
    if (EXPONENTS_IN_A_STEP * widest * (w->levels + 2) > LARGEST_EXPONENT)
        return HAMC_TOO_MANY_TERMS;
    for (int g = 0; g < w->expansion->guess_terms; g++)
        if (exponent_at(w, w->expansion->guess[g].exponent).key < 0) return HAMC_BAD_GUESS;
    for (int i = 0; i < w->states; i++) read_equation(w, i);
    for (int j = w->states; j < w->unknowns; j++) {
        const exponent order = exponent_at(w, lower_of(w, j)->order);
        /* A whole derivative is idle once its equation's order has fallen to it. */
        w->order[j] = order.key < w->order[state_of(w, j)].key ? order : exponent_of(0);
    }
    if (has_negative_power(w)) {
        w->obstacle = "a negative power of t";
        return HAMC_CANNOT_EXPAND;
    }
    for (int i = 0; i < w->states; i++) {
        if (!keeps_initial_values(w, i)) return HAMC_BAD_OPERATOR;
    }
    return HAMC_OK;
}

/* ---- The linear operators of the recursion, as a factor and a source for each term ---- */

/* A term that is not there gives nothing. */
static inflow inflow_from(const series *w, int level, int64_t key, double factor) {
    const int source = find_term(&w->set, level, key);
    const inflow found = {source < 0 ? 0 : factor, source < 0 ? 0 : source};
    return found;
}

/* The equation's left side takes term k to this times t^-a of it. */
static double left_factor(const series *w, int i, int k) {
    const linear_part *part = &w->linear[i];
    const exponent p = w->set.terms[k].power;
    return w->caputo[i][k]
           + (part->singular ? part->singular * derivative_factor(p, part->singular_order) : 0);
}

/* The auxiliary operator's inverse gives term k this times the coefficient of t^-v of it.
 * J^v t^p = Gamma(p + 1)/Gamma(p + 1 + v) t^(p + v). */
static double inverse_factor(const series *w, int i, int k) {
    const exponent a = w->order[i], v = w->operator[i], p = w->set.terms[k].power;
    const exponent before = minus(p, v);
    if (before.key <= -UNIT) return 0;
    if (v.key == a.key && w->caputo[i][k] != 0) return 1 / left_factor(w, i, k);
    return w->linear[i].scale / gamma_ratio(before.value + 1, v.value);
}

static void link_term(series *w, int i, int k, inflow *in) {
    const linear_part *part = &w->linear[i];
    const term *to = &w->set.terms[k];
    const int level = to->level - 1;
    const double inverse = inverse_factor(w, i, k);
    for (int h = 0; h < w->expansion->auxiliary_terms; h++) {
        const int64_t key = to->power.key - w->operator[i].key
                            - exponent_at(w, w->expansion->auxiliary[h].exponent).key;
        *in++ = inflow_from(w, level, key - part->shift.key, inverse);
        if (!w->shape.is_literal) continue;
        *in = inflow_from(w, level, key + w->order[i].key, 1);
        in->factor *= inverse * left_factor(w, i, in->source);
        in++;
    }
    if (w->shape.is_literal) *in++ = inflow_from(w, level, to->power.key, level > 0);
}

static void link_state(series *w, int i) {
    const int per_term = inflows_per_term(w, w->shape.is_literal);
    for (int k = 0; k < w->set.count; k++) {
        w->caputo[i][k] = derivative_factor(w->set.terms[k].power, w->order[i]);
        if (w->set.terms[k].level) link_term(w, i, k, w->inflows[i] + k * per_term);
    }
}

static void link_to_lower(series *w, int j) {
    for (int k = 0; k < w->set.count; k++) {
        const term *to = &w->set.terms[k];
        const exponent p = plus(to->power, w->order[j]);
        w->inflows[j][k] = inflow_from(w, to->level, p.key, derivative_factor(p, w->order[j]));
    }
}

static int are_alike(const series *w, int i, int j) {
    const linear_part *a = &w->linear[i], *b = &w->linear[j];
    return w->order[i].key == w->order[j].key && w->operator[i].key == w->operator[j].key
           && a->shift.key == b->shift.key && a->singular == b->singular
           && a->singular_order.key == b->singular_order.key
           && a->leap == b->leap && a->scale == b->scale && a->is_continuous == b->is_continuous;
}

/* States with the same operators share their tables. */
INTERNAL void link_unknowns(series *w) {
    const size_t length = (size_t)w->set.count * (size_t)inflows_per_term(w, w->shape.is_literal);
    for (int i = 0; i < w->states; i++) {
        int twin = 0;
        while (!are_alike(w, twin, i)) twin++;
        w->inflows[i] = w->all_inflows + (size_t)twin * length;
        w->caputo[i] = w->all_caputo + twin * w->set.count;
        if (twin == i) link_state(w, i);
        int g = w->set.generators - 1;
        while (g >= 0 && w->set.generator[g].key != w->order[i].key) g--;
        w->own_generator[i] = is_resummed(w) ? -1 : g;
    }
    for (int j = w->states; j < w->unknowns; j++) {
        w->inflows[j] = w->all_inflows + (size_t)j * length;
        link_to_lower(w, j);
    }
}

/* ---- The plan of a series: all that depends on the exponents and not on the coefficients ----
 *
 *     u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]
 *
 * With v = a, H = 1, the usual guess and one hbar, the sum to order M is that for hbar = -1 with
 * each level weighted, and u_m = J^a [f]_(m-1). Otherwise the recursion is followed literally.
 *
 * Under D_AB and D_CF, J^a gives way to b + c J^a. A singular term joins D^a as one operator. */

#define CACHED_PAIRS (1 << 20) /* factors past these are looked up afresh for each expansion */
#define BANKED_VECTORS 1024    /* in all banks: about what the nearest cache holds */

/* Term k has at most k/2 pairs of factors. The last `terms` places are for those not cached. */
INLINE size_t pair_room(size_t terms) {
    const double all = (double)terms * (double)terms / 4;
    return terms + (all < CACHED_PAIRS ? (size_t)all : CACHED_PAIRS);
}

/* A long series has enough to do at each level by itself, and takes one bank. */
static void lay_out_banks(series *w, size_t terms, arena *memory) {
    const size_t one = (size_t)w->expansion->rows * terms;
    const size_t all = BANKS * one < BANKED_VECTORS ? BANKS * one : BANKED_VECTORS;
    w->bank_room = all > one ? (int)(all / one) : 1;
    TAKE(memory, w->rows, all > one ? all : one);
    for (int n = 0; memory->base && n < w->bank_room; n++) w->banks[n].rows = w->rows + n * one;
}

INTERNAL size_t lay_out_plan(series *w, char *base, size_t terms) {
    const int is_literal = w->shape.is_literal;
    const size_t inflows = terms * (size_t)inflows_per_term(w, is_literal);
    const size_t each = terms * (size_t)w->unknowns;
    const double rows = w->expansion->rows + (double)w->unknowns * inflows_per_term(w, is_literal);
    arena memory = {base, 0};
    if (rows * (double)terms * sizeof(double) > BYTE_LIMIT) return SIZE_MAX; /* before it wraps */
    for (w->set.table_bits = 1; ((size_t)1 << w->set.table_bits) < 2 * terms;) w->set.table_bits++;
    TAKE(&memory, w->set.terms, terms);
    TAKE(&memory, w->set.table, (size_t)1 << w->set.table_bits);
    TAKE(&memory, w->chain, terms);
    TAKE(&memory, w->first_pair, terms + 1);
    TAKE(&memory, w->visit, terms);
    TAKE(&memory, w->scratch, 2 * terms);
    TAKE(&memory, w->runs, each);
    TAKE(&memory, w->weight, w->levels + 1);
    lay_out_banks(w, terms, &memory);
    for (int n = 0; n < POWER_TABLES; n++) {
        TAKE(&memory, w->tables[n].value, terms);
        TAKE(&memory, w->tables[n].slope, each);
        TAKE(&memory, w->tables[n].lift, w->states);
    }
    TAKE(&memory, w->values, each);
    TAKE(&memory, w->slopes, each);
    TAKE(&memory, w->pairs, pair_room(terms));
    TAKE(&memory, w->all_inflows, inflows * (size_t)w->unknowns);
    TAKE(&memory, w->all_caputo, each);
    TAKE(&memory, w->parked, terms);
    if (is_resummed(w)) lay_out_resummation(w, terms, &memory);
    return memory.used;
}

/* A step of state i, and the same in each of its lower derivatives. */
static int add_step(series *w, int i, exponent step) {
    int fits = add_generator(&w->set, 0, step);
    if (step.key < w->lowest_rise.key) w->lowest_rise = step;
    for (int j = w->states; j < w->unknowns; j++) {
        if (state_of(w, j) != i) continue;
        const exponent lowered = minus(step, w->order[j]);
        fits &= add_generator(&w->set, 0, lowered);
        if (lower_of(w, j)->is_in_rates && lowered.key < w->lowest_rise.key)
            w->lowest_rise = lowered;
    }
    return fits;
}

/* The generators that raise the level: what one step of the recursion does to an exponent. */
static int add_steps(series *w) {
    const expansion_table *expansion = w->expansion;
    const exponent zero = {0, 0};
    int fits = 1;
    w->set.generators = 0;
    w->lowest_rise = exponent_of(LARGEST_EXPONENT);
    w->has_repeats = w->shape.is_literal;
    if (w->has_repeats) add_generator(&w->set, 0, zero); /* first, so that equal powers merge */
    for (int p = -1; p < 0; p++)
        for (int i = 0; i < w->states; i++)
            for (int h = 0; h < expansion->auxiliary_terms; h++) {
                const exponent source = p < 0 ? zero : exponent_at(w, expansion->time_power[p]);
                const exponent rise =
                    plus(w->operator[i], exponent_at(w, expansion->auxiliary[h].exponent));
                const exponent step = plus(rise, source);
                fits &= add_step(w, i, plus(step, w->linear[i].shift));
                if (w->shape.is_literal) fits &= add_step(w, i, minus(step, w->order[i]));
            }
    return fits;
}

/* The highest key kept. */
static int64_t find_cut(const series *w, int steps) {
    int64_t lowest = UNIT, step = 0, power = 0;
    if (w->lowest_rise.key > 0 && w->lowest_rise.key < lowest) lowest = w->lowest_rise.key;
    for (int g = 0; g < w->set.generators; g++) {
        int64_t *top = g < steps ? &step : &power;
        if (w->set.generator[g].key > *top) *top = w->set.generator[g].key;
    }
    /* The slack covers the rounding of keys, by which 3 * (1/3.1) may pass 3/3.1. */
    if (w->shape.method == HAMC_METHOD_DTM) return w->levels * (lowest + 1);
    return INT64_MAX - 1;
}

static hamc_status list_terms(series *w) {
    lattice *set = &w->set;
    const term first = {{0, 0}, 0, -1, -1, 0};
    const size_t room = w->room / sizeof(term);
    int fits = add_steps(w);
    const int steps = set->generators;
    if (!fits) return HAMC_TOO_MANY_TERMS;

    const int64_t cut = find_cut(w, steps);
    set->terms = (term *)(void *)w->plan_memory;
    set->capacity = room < (size_t)w->expansion->term_limit ? (int)room : w->expansion->term_limit;
    set->terms[0] = first;
    set->count = 1;
    set->start[0] = 0;
    fits = multiply_terms(set, 0, 0, 1, steps, set->generators, 1, cut);
    for (int m = 1; fits && m <= w->levels; m++) {
        set->start[m] = set->count;
        fits = multiply_terms(set, m, set->start[m - 1], set->start[m], 0, steps, 1, cut);
    }
    set->start[w->levels + 1] = set->count;
    if (!fits)
        return set->capacity < w->expansion->term_limit ? HAMC_SMALL_WORKSPACE
                                                        : HAMC_TOO_MANY_TERMS;

    const size_t count = (size_t)set->count;
    const size_t needed = lay_out_plan(w, NULL, count);
    if (needed > BYTE_LIMIT) return HAMC_TOO_MANY_TERMS;
    if (needed > w->room) return HAMC_SMALL_WORKSPACE;
    lay_out_plan(w, w->plan_memory, count);
    index_terms(set);
    return HAMC_OK;
}

static void cache_factors(series *w) {
    const lattice *set = &w->set;
    const size_t room = pair_room((size_t)set->count) - (size_t)set->count;
    int k = 0;
    w->first_pair[0] = 0;
    for (; k < set->count && (size_t)w->first_pair[k] <= room; k++) {
        if (k == set->start[w->levels] && w->levels) break; /* f is not needed at the last level */
        const int found = find_factors(set, k, w->pairs + w->first_pair[k]);
        if ((size_t)(w->first_pair[k] + found) > room) break;
        w->first_pair[k + 1] = w->first_pair[k] + found;
    }
    w->cached_terms = k;
}

static int is_single_chain(const series *w) {
    int is = w->expansion->expand_chain && !w->has_repeats && w->unknowns == w->states
             && w->set.generators == 1 && w->set.count == w->levels + 1
             && w->cached_terms >= w->levels;
    for (int i = 0; i < w->states; i++) is &= w->inflows[i] == w->inflows[0];
    for (int k = 1; is && k <= w->levels; k++)
        is = w->set.terms[k].level == k && w->inflows[0][k].source == k - 1;
    return is;
}

INTERNAL hamc_status make_plan(series *w) {
    w->levels = count_levels(w->expansion, w->shape.order, w->shape.method);
    if (w->levels > w->expansion->level_limit) return HAMC_TOO_MANY_TERMS;
    hamc_status status = read_exponents(w);
    if (status == HAMC_OK) status = list_terms(w);
    if (status != HAMC_OK) return status;
    cache_factors(w);
    link_unknowns(w);
    chain_terms(w);
    w->is_single_chain = is_single_chain(w);
    if (is_resummed(w)) plan_resummation(w);
    return HAMC_OK;
}

/* ---- The coefficients of a series, with one set of parameters in each lane ---- */

/* Term k of the right-hand sides, in every bank. */
INLINE void expand_term(series *w, int k) {
    site at = {k, 0, w->pairs + w->first_pair[k < w->cached_terms ? k : w->cached_terms],
               w->set.terms, 0};
    if (k < w->cached_terms) at.count = w->first_pair[k + 1] - w->first_pair[k];
    else at.count = find_factors(&w->set, k, w->pairs + w->first_pair[w->cached_terms]);
    for (const bank *x = w->banks; x != w->banks + w->banks_filled; x++)
        w->expansion->expand_rates(x->c, &at, x->rows, (size_t)w->set.count);
}

/* Term k of state i by the recursion as it is written, or with a leap. */
static vec deformed(const series *w, const bank *x, int i, int k) {
    const size_t count = (size_t)w->set.count;
    const int per_term = inflows_per_term(w, w->shape.is_literal);
    const vec *const u = x->rows + i * count, *const f = u + w->unknowns * count;
    const inflow *in = w->inflows[i] + k * per_term;
    const vec leap = splat(0);
    if (!w->shape.is_literal) return in->factor * f[in->source] + leap;
    vec defect = -leap;
    for (int h = 0; h < w->expansion->auxiliary_terms; h++, in += 2)
        defect += x->c[w->expansion->auxiliary[h].coefficient]
                  * (in[1].factor * u[in[1].source] - in[0].factor * f[in[0].source]);
    return in->factor * u[in->source] + w->hbar[i] * defect;
}

/* Term k of unknown i in every bank, from one term of the row `from`. */
INLINE void flow(series *w, int i, int k, int from) {
    const size_t count = (size_t)w->set.count;
    const inflow in = w->inflows[i][k];
    const size_t to = i * count + k, source = from * count + in.source;
    FOR_UNROLLED (int n = 0; n < BANKS; n++)
        if (n < w->banks_filled) w->banks[n].rows[to] = in.factor * w->banks[n].rows[source];
}

/* The states' coefficients of term k, from the level before. */
INLINE void deform(series *w, int k) {
    if (!w->has_repeats) {
        for (int i = 0; i < w->states; i++) flow(w, i, k, w->unknowns + i);
        return;
    }
    for (const bank *x = w->banks; x != w->banks + w->banks_filled; x++)
        for (int i = 0; i < w->states; i++)
            x->rows[(size_t)i * w->set.count + k] = deformed(w, x, i, k);
}

/* The terms in [from, to) of the lower derivatives, from the same levels of their states. */
INLINE void differentiate_states(series *w, int from, int to) {
    for (int j = w->states; j < w->unknowns; j++)
        for (int k = from; k < to; k++) flow(w, j, k, state_of(w, j));
}

static void place_guess(series *w, int terms) {
    const size_t count = (size_t)w->set.count;
    for (const bank *x = w->banks; x != w->banks + w->banks_filled; x++) {
        for (int k = 0; k < terms; k++)
            for (int i = 0; i < w->states; i++) x->rows[i * count + k] = splat(0);
        for (int g = 0; g < w->expansion->guess_terms; g++) {
            const guess_entry *guess = &w->expansion->guess[g];
            const double power = LANE(x->c[guess->exponent], 0);
            const int k = power == 0 ? 0 : find_term(&w->set, 0, exponent_of(power).key);
            if (k >= 0) x->rows[guess->state * count + k] += x->c[guess->coefficient];
        }
    }
}

INTERNAL void fill_rows(series *w) {
    const int *const start = w->set.start;
    if (w->shape.method == HAMC_METHOD_VIM) {
        /* u <- u_0 + J^a f(u), all of it at once */
        place_guess(w, w->set.count);
        differentiate_states(w, 0, w->set.count);
        for (int n = 1; n <= w->shape.order; n++) {
            const int levels = count_levels(w->expansion, n, HAMC_METHOD_VIM);
            for (int k = 0; k < start[levels]; k++) expand_term(w, k);
            for (int k = start[1]; k < start[levels + 1]; k++) deform(w, k);
            differentiate_states(w, start[1], start[levels + 1]);
        }
        return;
    }
    place_guess(w, start[1]);
    if (w->is_single_chain) {
        const single_chain x = {w->levels, w->set.terms, w->pairs, w->first_pair, w->inflows[0]};
        w->expansion->expand_chain(&x, w->banks, w->banks_filled);
        return;
    }
    for (int m = 0; m <= w->levels; m++) {
        for (int k = start[m]; m && k < start[m + 1]; k++) deform(w, k);
        differentiate_states(w, start[m], start[m + 1]);
        for (int k = start[m]; m < w->levels && k < start[m + 1]; k++) expand_term(w, k);
    }
}

/* Level k of the hbar = -1 series enters the sum of order M with the weight
 * (-hbar)^k sum_(m=k..M) C(m-1, k-1) (1+hbar)^(m-k), which Pascal's rule builds up in M. */
INTERNAL void weigh_levels(series *w) {
    const vec p = -w->hbar[0], q = 1.0 + w->hbar[0];
    const int is_plain = w->shape.is_literal || is_resummed(w) || !any(WHERE(q != 0.0));
    vec *weight = w->weight;
    weight[0] = splat(1);
    for (int m = 1; m <= w->levels; m++) {
        weight[m] = splat(is_plain);
        for (int k = m; k > 0 && !is_plain; k--) weight[k] = p * weight[k - 1] + q * weight[k];
    }
}

/* Sums the weighted levels into slots. Returns whether every coefficient is finite. */
static int pack_values(series *w) {
    const int count = w->set.count;
    const vec *rows = w->rows;
    vec *values = w->values, poison = splat(0);
    for (int k = 0; k < count; k++) {
        const term *x = &w->set.terms[k];
        const int slot = x->slot, adds = w->has_repeats && is_repeat(&w->set, x);
        const vec weight = w->weight[x->level];
        vec zero = splat(0);
        for (int i = 0; i < w->unknowns; i++) {
            const vec part = rows[i * count + k] * weight;
            values[i * count + slot] = adds ? values[i * count + slot] + part : part;
            zero += part * 0.0;
        }
        poison += zero;
    }
    list_all_runs(w);
    return !any(not_finite(poison));
}

/* The derivative's coefficients. They stand in the same slots, short of a common power of t. */
static void pack_slopes(series *w, int derivative) {
    const int count = w->set.count;
    for (int k = 0; k < count; k++) {
        const term *x = &w->set.terms[k];
        const vec *value = w->values + x->slot;
        vec *slope = w->slopes + x->slot;
        const double whole =
            derivative > 0 ? derivative_factor(x->power, derivative_order(w, derivative, 0)) : 0;
        for (int i = 0; i < w->states; i++)
            slope[i * count] = value[i * count] * (derivative > 0 ? whole : w->caputo[i][k]);
    }
    w->slopes_of = derivative;
}

/* Makes the coefficients ready for Horner's rule, unless they are. */
INTERNAL void pack(series *w, int what) {
    if (!w->has_values) w->are_finite = pack_values(w);
    w->has_values = 1;
    if (what != VALUES && what != w->slopes_of) pack_slopes(w, what);
}

/* ---- Taking up the sets of a call, a vector at a time, and redoing only what they change ---- */

/* Loads up to LANES sets from `first` on. Returns how many share the first one's exponents. */
static size_t load_sets(series *w, const hamc_series_options *options, const double *params,
                        const hamc_series_batch *batch, size_t first, size_t count) {
    const int is_ham = options->method == HAMC_METHOD_HAM || options->method == HAMC_METHOD_PADE;
    mask moved = {0}, unequal = {0}, apart = {0};
    const double *const *columns = batch ? batch->params : NULL;
    if (bind_parameters(w->model, w->c, params, columns, first, count, w->has_constants))
        w->has_rows = 0;
    for (int i = 0; i < w->states; i++) {
        const double *column = batch && batch->hbar && is_ham ? batch->hbar[i] : NULL;
        const vec hbar =
            column ? vec_load_some(column + first, count) : splat(is_ham ? options->hbar[i] : -1);
        moved |= bits_of(hbar) ^ bits_of(w->hbar[i]);
        w->hbar[i] = hbar;
        unequal |= WHERE(hbar != w->hbar[0]);
    }
    if (any(moved)) w->has_weights = 0;
    w->has_constants = 1;

    shape *kept = &w->shape;
    int is_literal = is_ham && LANE(unequal, 0);
    for (int e = 0; e < w->expansion->exponents; e++) {
        const vec power = w->c[w->expansion->exponent[e]];
        w->has_plan &= kept->exponents[e] == LANE(power, 0);
        kept->exponents[e] = LANE(power, 0);
        apart |= bits_of(power) ^ bits_of(splat(LANE(power, 0)));
    }
    for (int i = 0; i < w->states; i++) {
        const double v = is_ham ? options->operator_order[i] : 0;
        w->has_plan &= kept->operator_order[i] == v;
        kept->operator_order[i] = v;
        is_literal |= v > 0 && v != LANE(w->c[w->model->equation[i].order], 0);
    }
    w->has_plan &= kept->order == options->order && kept->method == options->method
                   && kept->is_literal == is_literal;
    kept->order = options->order;
    kept->method = options->method;
    kept->is_literal = is_literal;
    apart |= unequal ^ LANE(unequal, 0);
    if (!any(apart)) return count;
    size_t alike = 1;
    while (alike < count && !LANE(apart, alike)) alike++;
    return alike;
}

/* The sets come too slowly for the processor to see that their columns are read in order. */
static void fetch_next_sets(const series *w, const hamc_series_batch *batch, size_t first) {
    enum { TURN = BANKS * LANES };
    if (!batch->params || first + 2 * TURN > batch->sets) return;
    for (int p = 0; p < w->model->parameters; p++)
        for (int n = 0; batch->params[p] && n < TURN; n += LINE)
            PREFETCH(batch->params[p] + first + TURN + n);
}

/* Loads the whole vectors of sets from `first` on that can follow the plan in hand. */
static void load_banks(series *w, const double *params, const hamc_series_batch *batch,
                       size_t first) {
    fetch_next_sets(w, batch, first);
    for (; w->banks_filled < w->bank_room && first + LANES <= batch->sets; first += LANES) {
        vec *const c = w->banks[w->banks_filled].c;
        mask apart = {0};
        bind_parameters(w->model, c, params, batch->params, first, LANES, 0);
        for (int e = 0; e < w->expansion->exponents; e++)
            apart |= WHERE(c[w->expansion->exponent[e]] != w->shape.exponents[e]);
        if (any(apart) || check_constants(w->model, c) != HAMC_OK) return;
        w->banks_filled++;
    }
}

/* The bank in hand is always the first. */
static void take_next_bank(series *w) {
    const bank next = w->banks[w->next_bank];
    w->banks[w->next_bank++] = w->banks[0];
    w->banks[0] = next;
    w->now.c = w->c = next.c;
    w->rows = next.rows;
    w->has_values = w->slopes_of = 0;
    if (is_resummed(w)) find_rational_functions(w);
}

static hamc_status expand_sets(series *w, const hamc_series_options *options, const double *params,
                               const hamc_series_batch *batch, size_t first, size_t *count) {
    const size_t offered = *count < LANES ? *count : LANES;
    w->banks_filled = w->next_bank = 1;
    *count = load_sets(w, options, params, batch, first, offered);
    if (*count < offered) load_sets(w, options, params, batch, first, *count);
    if (!w->has_plan) w->has_rows = w->has_weights = 0;
    if (!w->has_weights && w->shape.is_literal) w->has_rows = 0;
    if (!w->has_rows || !w->has_weights) w->has_values = w->slopes_of = 0;

    hamc_status status = w->has_rows ? HAMC_OK : check_constants(w->model, w->c);
    if (status == HAMC_OK && !w->has_plan) {
        status = make_plan(w);
        w->has_plan = status == HAMC_OK;
    }
    if (status != HAMC_OK) return status;
    if (!w->has_rows) {
        if (*count == LANES && shares_hbar(w, batch))
            load_banks(w, params, batch, first + LANES);
        fill_rows(w);
        if (is_resummed(w)) find_rational_functions(w);
    }
    if (!w->has_weights) {
        weigh_levels(w);
        w->table_count = 0;
    }
    w->has_rows = w->has_weights = 1;
    return HAMC_OK;
}

/* Brings the coefficients up to date for the next sets. `count` says how many sets are left, and
 * comes back as how many were taken. */
INTERNAL hamc_status prepare(series *w, const hamc_series_options *options, const double *params,
                             const hamc_series_batch *batch, size_t first, size_t *count) {
    if (first && w->next_bank < w->banks_filled) {
        take_next_bank(w);
        *count = LANES;
        return HAMC_OK;
    }
    const hamc_status status = expand_sets(w, options, params, batch, first, count);
    /* Among many sets, one that fails gives NaN and infinite doubt. */
    if (status != HAMC_OK || (batch && batch->sets > 1)) return status;
    pack(w, VALUES);
    return w->are_finite ? HAMC_OK : HAMC_COEFFICIENT_OVERFLOW;
}

/* ---- Many sets at a few times ----
 * The sets share their powers of t, so these are tabled once, with the levels' weights and the factors
 * of Caputo's derivative in them. A sum is then an inner product with a row as it stands. */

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

/* ---- A rule for integrals over [0, 1] ---- */

/* The tanh-sinh rule, whose nodes crowd towards both ends: a residual is singular at 0, and rises
 * like a high power of t at the far end. */
INTERNAL void make_quadrature(series *w) {
    enum { NODES_BELOW = 97 }; /* the middle; with this spacing the first is near 1e-14 */
    const double spacing = 1. / 32;
    for (int n = 0; n < QUADRATURE_NODES && !w->has_quadrature; n++) {
        const double x = (n - NODES_BELOW) * spacing, node = 1 / (1 + exp(-PI * sinh(x)));
        w->quadrature[n][0] = node;
        w->quadrature[n][1] = spacing * PI * cosh(x) * node * (1 - node);
    }
    w->has_quadrature = 1;
}

/* ---- Pade's approximant of c_0 + c_1 x + ... + c_M x^M, one in each lane ----
 * With n = M/2 and m = M - n, the denominator 1 + b_1 x + ... + b_n x^n solves
 *
 *     c_k + b_1 c_(k-1) + ... + b_n c_(k-n) = 0,        m < k <= M.
 *
 * Modified Gram-Schmidt takes the columns in turn. It passes over one that depends on those before,
 * and stops once the equations hold to rounding, so that neither a degenerate table nor noise adds a
 * pole. If they have no solution, the numerator's coefficients past m join the unknowns. */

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

/* ---- A series resummed by Pade's approximant ----
 * With one order it is a power series in x = t^g, and its rational function is found once.
 * Otherwise it is summed as Liao's homotopy-Pade: that of sum u_m(t) q^m at q = 1, for each time.
 *
 * Derivatives come from jets: the Taylor coefficients of u(t (1 + e)) in e. */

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
    if (what == CAPUTO) integrate_caputo(w, t, log_t, n);
    for (int i = 0; i < (what == CAPUTO ? w->unknowns : w->states); i++) {
        w->lift[i][0] = vec_exp(log_t * derivative_order(w, what, i).value);
        w->du[i][0] /= w->lift[i][0];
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

/* ---- Evaluating a series ----
 * One log for each time, one exp for each generator, and Horner's rule along each chain. The same
 * code runs on `width` = 1 vector or BLOCK of them, and on times or sets in the lanes. */

#define EXP_RANGE 708 /* of vec_exp_in_range */

INLINE void raise_time(const series *w, const int width, const vec *t, double log_range,
                       exponent power, vec *out) {
    if (power.value == 1) {
        ACROSS(out[b] = t[b]);
    } else if (fabs(power.value) * log_range <= EXP_RANGE) {
        for (int b = 0; b < width; b++) out[b] = vec_exp_in_range(w->log_t[b] * power.value);
    } else {
        for (int b = 0; b < width; b++) out[b] = vec_exp(w->log_t[b] * power.value);
    }
}

INLINE void raise_generators(series *w, const int width, int needs_log, const vec *t,
                             double log_range) {
    for (int b = 0; needs_log && b < width; b++) w->log_t[b] = vec_log(t[b]);
    for (int g = 0; g < w->set.generators; g++)
        if (w->is_live[g]) raise_time(w, width, t, log_range, w->set.generator[g], w->base[g]);
}

/* The sums of row i go to out + i stride. Unless `ahead` is 0, the lines that far on are fetched:
 * between the sums, where the arithmetic hides the wait. */
INLINE void sum_chains(series *w, const int width, const vec *coefficients, int rows, double *out,
                       size_t stride, size_t ahead) {
    vec s[BLOCK], sum[BLOCK], carried[BLOCK];
    ACROSS(s[b] = w->base[main_generator(w)][b]);
    for (int i = 0; i < rows; i++, coefficients += w->set.count, out += stride) {
        if (ahead) fetch_block(out + ahead);
        ACROSS(carried[b] = splat(0));
        for (const horner_run *run = w->runs + i * w->chains;; run++) {
            const vec *first = coefficients + run->first, *next = first + run->length - 1;
            ACROSS(sum[b] = *next);
            while (next != first) {
                const vec coefficient = *--next;
                ACROSS(sum[b] = sum[b] * s[b] + coefficient);
            }
            ACROSS(sum[b] += carried[b]);
            if (run->has_parked) ACROSS(sum[b] += w->parked[run->chain][b]);
            if (!run->chain) break;
            const chain *x = &w->chain[run->chain];
            ACROSS(carried[b] = sum[b] * w->base[x->via][b]);
            if (run->parks == IS_CARRIED) continue;
            if (run->parks == JOINS_PARKED) ACROSS(carried[b] += w->parked[x->parent][b]);
            ACROSS((w->parked[x->parent][b] = carried[b], carried[b] = splat(0)));
        }
        ACROSS(vec_store(out + b * LANES, sum[b]));
    }
}

/* du <- du - f(t, u) */
static void subtract_rates(series *w, int width, const vec *t) {
    w->now.width = width < SPAN ? width : SPAN;
    for (int first = 0; first < width; first += SPAN) {
        for (int b = 0; b < w->now.width; b++) {
            w->now.t.v[b] = t[first + b] + w->model->start;
            for (int i = 0; i < w->unknowns; i++)
                w->point[component_of(w, i)].v[b] = w->u[i][first + b];
        }
        w->model->rates(&w->now, w->point, w->f);
        for (int i = 0; i < w->states; i++)
            for (int b = 0; b < w->now.width; b++)
                w->du[i][first + b] -= w->f[top_component(w, i)].v[b];
    }
}

/* Leaves the sum in u, and what else is asked for in du. |log t| <= log_range. */
INLINE void evaluate(series *w, const int width, int what, const vec *t, double log_range) {
    raise_generators(w, width, w->needs_log || what != VALUES, t, log_range);
    for (int pass = what > 0; pass <= (what != VALUES); pass++)
        sum_chains(w, width, pass ? w->slopes : w->values, pass ? w->states : w->unknowns,
                   (double *)(pass ? w->du : w->u), BLOCK * LANES, 0);
    if (what == VALUES) return;

    for (int i = 0; i < w->states; i++) {
        const exponent order = derivative_order(w, what, i);
        const vec *divisor = what == CAPUTO ? lift_of(w, i) : w->lift[i];
        if (divisor == w->lift[i]) raise_time(w, width, t, log_range, order, w->lift[i]);
        ACROSS(w->du[i][b] /= divisor[b]);
    }
    if (what == CAPUTO) subtract_rates(w, width, t);
}

INTERNAL void evaluate_block(series *w, int what, const vec *t, double log_range) {
    if (!is_resummed(w)) {
        evaluate(w, BLOCK, what, t, log_range);
        return;
    }
    if (w->resummed.unit.value != 1)
        for (int b = 0; b < BLOCK; b++) w->log_t[b] = vec_log(t[b]);
    raise_time(w, BLOCK, t, log_range, w->resummed.unit, w->base[0]);
    divide_block(w, w->base[0]);
}

/* The plain sums at a block of times, straight into the rows of y. */
INTERNAL void sum_block(series *w, const vec *t, double log_range, double *y, size_t stride,
                        size_t ahead) {
    raise_generators(w, BLOCK, w->needs_log, t, log_range);
    sum_chains(w, BLOCK, w->values, w->states, y, stride, ahead);
}

INTERNAL void evaluate_vector(series *w, int what, vec t, double log_range) {
    if (!is_resummed(w)) {
        evaluate(w, 1, what, &t, log_range);
        return;
    }
    resum(w, what, t);
    if (what == CAPUTO) subtract_rates(w, 1, &t);
}

/* The sum of coefficient * t^(exponent - lowered), term by term. At 0 it may be infinite. */
static vec sum_terms(const series *w, const vec *coefficients, exponent lowered, double t) {
    vec regular = splat(0), singular = splat(0);
    for (int k = 0; k < w->set.count; k++) {
        const term *x = &w->set.terms[k];
        const exponent e = minus(x->power, lowered);
        const vec c = coefficients[x->slot];
        if (is_repeat(&w->set, x) || (t == 0 && e.key > 0)) continue;
        if (t == 0 && e.key < 0) singular += c * pow(TINY_TIME, e.value); /* the lowest decides */
        else regular += vec_select(WHERE(c == 0.0), c, c * (e.key ? pow(t, e.value) : 1));
    }
    return vec_select(WHERE(singular == 0.0), regular, singular * HUGE_VAL);
}

/* As evaluate_vector, for one time that may be 0 or tiny. A resummed series starts as it does. */
INTERNAL void evaluate_time(series *w, int what, double t) {
    for (int i = 0; what == CAPUTO && t < TINY_TIME && i < w->states; i++)
        if (w->linear[i].singular) t = TINY_TIME; /* a singular term has only a limit at 0 */
    const vec times = splat(t);
    if (w->is_tabled && sum_by_table(w, what, t)) {
        if (what == CAPUTO) subtract_rates(w, 1, &times);
        return;
    }
    pack(w, what);
    if (t >= TINY_TIME || (t > 0 && what == VALUES && is_resummed(w))) {
        evaluate_vector(w, what, times, log_range_to(t));
        return;
    }
    for (int i = 0; i < w->unknowns; i++) {
        const int at = i * w->set.count;
        w->u[i][0] = sum_terms(w, w->values + at, derivative_order(w, 0, i), t);
        if (what != VALUES && i < w->states)
            w->du[i][0] = sum_terms(w, w->slopes + at, derivative_order(w, what, i), t);
    }
    if (what == CAPUTO) subtract_rates(w, 1, &times);
}

INTERNAL void integrate_square(series *w, double start, double end, size_t sets, double *integral) {
    make_quadrature(w);
    for (size_t n = 0; n < sets * w->states; n++) integral[n] = 0;
    for (int n = 0; n < QUADRATURE_NODES; n++) {
        evaluate_time(w, CAPUTO, start + (end - start) * w->quadrature[n][0]);
        for (int i = 0; i < w->states; i++) {
            const vec part = w->du[i][0] * w->du[i][0] * ((end - start) * w->quadrature[n][1]);
            for (size_t l = 0; l < sets; l++) integral[l * w->states + i] += LANE(part, l);
        }
    }
}

/* ---- The times of a call: checking them, and running through them in blocks ---- */

#define SURVEYED 64 /* times checked at once; one that is out of the ordinary slows only these */

/* Widens the range by SURVEYED times, unless one is tiny, negative or not finite. The bits of doubles
 * order as they do, with the negative ones and NaN last, and compilers vectorise such a loop. */
INLINE int survey_ordinary(timetable *found, const double *t) {
    uint64_t low = UINT64_MAX, high = 0;
    double earliest, latest;
    for (int j = 0; j < SURVEYED; j++) {
        const double x = t[j] - found->origin;
        uint64_t bits;
        memcpy(&bits, &x, sizeof bits);
        low = bits < low ? bits : low;
        high = bits > high ? bits : high;
    }
    memcpy(&earliest, &low, sizeof low);
    memcpy(&latest, &high, sizeof high);
    if (!(earliest >= TINY_TIME && latest >= earliest && latest <= DBL_MAX)) return 0;
    found->earliest = smaller(found->earliest, earliest);
    found->latest = larger(found->latest, latest);
    return 1;
}

/* Returns 0 if a time is before the origin or not finite. */
INTERNAL int survey(timetable *times, double origin, const double *t, size_t count) {
    timetable found = {t, origin, count, count, 0, DBL_MAX, 0, NULL};
    for (size_t first = 0; first < count; first += SURVEYED) {
        if (first + SURVEYED <= count && survey_ordinary(&found, t + first)) continue;
        for (size_t j = first; j < first + SURVEYED && j < count; j++) {
            const double x = t[j] - origin;
            if (!(x >= 0 && x <= DBL_MAX)) return 0;
            if (x > 0) found.earliest = smaller(found.earliest, x);
            found.latest = larger(found.latest, x);
            if (x >= TINY_TIME) continue;
            if (j < found.first_tiny) found.first_tiny = j;
            found.past_tiny = j + 1;
        }
    }
    *times = found;
    return 1;
}

/* Of a resummed series, only the rational function's values come in blocks. */
INLINE int has_blocks(const series *w, int what) {
    return !is_resummed(w) || (w->resummed.is_in_time && what == VALUES);
}

/* Lane l of the results is set l's value at one time. */
INTERNAL void store_sets(const series *w, vec (*results)[BLOCK], int b, size_t sets, double *y,
                         size_t stride) {
    const size_t per_set = (size_t)w->states * stride;
    for (int i = 0; i < w->states; i++, y += stride) {
        if (sets == LANES)
            FOR_UNROLLED (int l = 0; l < LANES; l++) y[l * per_set] = LANE(results[i][b], l);
        else
            for (size_t l = 0; l < sets; l++) y[l * per_set] = LANE(results[i][b], l);
    }
}

/* A single set, with its times in the lanes. */
static void tabulate_times(series *w, int what, const timetable *times, double log_range, double *y,
                           size_t stride) {
    const double *const t = times->t;
    const size_t count = times->count;
    enum { STEP = BLOCK * LANES, AHEAD = 2 * STEP };
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + STEP <= count && has_blocks(w, what); j += STEP) {
        const size_t ahead = j + AHEAD + STEP <= count ? AHEAD : 0;
        vec block[BLOCK];
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] = vec_load(t + j + b * LANES);
        if (times->copy) { /* here the arithmetic hides the cost of the memory */
            fetch_block(times->copy + j + ahead);
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(times->copy + j + b * LANES, block[b]);
        }
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] -= times->origin;
        if (what == VALUES && !is_resummed(w)) {
            sum_block(w, block, log_range, y + j, stride, ahead);
            continue;
        }
        for (int i = 0; i < w->states; i++) fetch_block(y + i * stride + j + ahead);
        evaluate_block(w, what, block, log_range);
        for (int i = 0; i < w->states; i++)
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(y + i * stride + j + b * LANES, results[i][b]);
    }
    if (times->copy) memcpy(times->copy + j, t + j, (count - j) * sizeof *t);
    for (; j < count; j += LANES) {
        evaluate_vector(w, what, vec_load_some(t + j, count - j) - times->origin, log_range);
        for (int i = 0; i < w->states; i++)
            vec_store_some(y + i * stride + j, results[i][0], count - j);
    }
}

/* Several sets in the lanes, and one time in each vector. */
static void tabulate_sets(series *w, int what, const timetable *times, double log_range,
                          size_t sets, double *y, size_t stride) {
    const double *const t = times->t;
    const size_t count = times->count;
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + BLOCK <= count && has_blocks(w, what); j += BLOCK) {
        vec block[BLOCK];
        for (int b = 0; b < BLOCK; b++) block[b] = splat(t[j + b] - times->origin);
        evaluate_block(w, what, block, log_range);
        for (int b = 0; b < BLOCK; b++) store_sets(w, results, b, sets, y + j + b, stride);
    }
    for (; j < count; j++) {
        evaluate_vector(w, what, splat(t[j] - times->origin), log_range);
        store_sets(w, results, 0, sets, y + j, stride);
    }
}

/* Fills y[set][state][time] for the sets that are loaded. Tiny times are then done again. */
INTERNAL void tabulate(series *w, int what, const timetable *times, size_t sets, double *y,
                       size_t stride) {
    const double range = log_range_to(times->latest);
    if (w->is_tabled) {
        for (size_t j = 0; j < times->count; j++) {
            evaluate_time(w, what, times->t[j] - times->origin);
            store_sets(w, w->u, 0, sets, y + j, stride);
        }
        return;
    }
    pack(w, what);
    if (sets == 1) tabulate_times(w, what, times, range, y, stride);
    else tabulate_sets(w, what, times, range, sets, y, stride);
    for (size_t j = times->first_tiny; j < times->past_tiny; j++) {
        const double t = times->t[j] - times->origin;
        if (t >= TINY_TIME) continue;
        evaluate_time(w, what, t);
        store_sets(w, what == VALUES ? w->u : w->du, 0, sets, y + j, stride);
    }
}

/* ---- An estimate of the error of a series, on the safe side ----
 * To first order the error e obeys D^a e = R + f'(u) e, where R is the residual. While |R| grows,
 *
 *     |e| <= sum_k |(t^a f')^k t^a R| / Gamma(a k + a + 1)
 *
 * The first term mostly does, within MARGIN. The later ones rule near an unstable equilibrium.
 * With a leap, b + c t^a stands for t^a. A lower derivative D^c e goes as t^-c e. */

#define MARGIN 16
#define GROWTH_TERMS 256 /* a sum that has not passed its peak by then is taken as infinite */
#define ROUNDING (4 * DBL_EPSILON)
#define FEW_SAMPLES 2
#define RESUMMED_SAMPLES 8 /* the residual of a rational function need not grow */
#define STAGGER 0.3        /* keeps the samples off round times, where a residual may vanish */

/* The worst state's error, as a share of the state. */
INLINE vec worst_share(const series *w, const vec *error) {
    vec worst = splat(0);
    for (int i = 0; i < w->states; i++)
        worst = vec_max(worst, vec_abs(error[i]) / (vec_abs(w->u[i][0]) + DBL_MIN));
    return worst;
}

/* Of the integral that takes f to this unknown. */
INLINE double integral_order(const series *w, int i) {
    return w->order[state_of(w, i)].value - (i < w->states ? 0 : w->order[i].value);
}

/* That sum as a share of the state, from its first term; other lanes than `growing` keep that term.
 * It ends once each state's term is below the mean of those before. f' is held as it is now. */
static vec grown_share(series *w, const vec *lift, vec *part, mask growing) {
    vec *const sum = w->growth.sum;
    for (int i = 0; i < w->unknowns; i++) sum[i] = vec_abs(part[i]);
    for (int k = 1; k <= GROWTH_TERMS && any(growing); k++) {
        mask rises = WHERE(splat(k) < 2.0); /* two states may drive each other in turn */
        double gamma_step = 1;
        for (int i = 0; i < w->unknowns; i++) w->growth.change[component_of(w, i)].v[0] = part[i];
        w->model->rate_changes(&w->now, w->point, w->growth.change, w->f);
        for (int i = 0; i < w->unknowns; i++) {
            const int state = state_of(w, i);
            const double a = integral_order(w, i);
            if (!i || a != integral_order(w, i - 1)) gamma_step = pow(a * k + (a + 1) / 2, -a);
            const vec change = w->f[top_component(w, state)].v[0];
            part[i] = vec_select(growing, change * (w->linear[state].leap + lift[i] * gamma_step),
                                 splat(0));
            rises |=
                WHERE(vec_abs(part[i]) * (double)k > sum[i] + DBL_EPSILON * vec_abs(w->u[i][0]));
            sum[i] += vec_abs(part[i]);
        }
        growing &= rises;
    }
    return vec_select(growing, splat(HUGE_VAL), worst_share(w, sum));
}

/* The sets whose resummed values may lie near a pole. A single one has had its times in the lanes. */
static mask may_be_near_a_pole(series *w, const timetable *times, size_t sets) {
    if (w->resummed.is_in_time) return may_have_a_pole(w, times->latest);
    return sets > 1 ? w->resummed.strays : WHERE(splat(any(w->resummed.strays)) > 0.0);
}

/* The error over the tolerance, the worst of all states at a few times: more of them where the
 * model may change course unseen. It leaves the sums at the latest time in u, unless that is 0. */
INTERNAL vec estimate_doubt(series *w, const timetable *times, size_t sets, double tolerance) {
    vec *const lift = w->growth.lift, *const error = w->growth.part, share = splat(0);
    const int samples = is_resummed(w) ? RESUMMED_SAMPLES : FEW_SAMPLES;
    mask crossed = bits_of(splat(0));
    if (times->latest == 0 && !any(crossed)) return share;
    if (is_resummed(w)) crossed |= may_be_near_a_pole(w, times, sets);
    watch_for_poles(w, 0);
    for (int n = 0; n <= samples; n++) {
        /* 0 for the switches and watches, the earliest time, then evenly up to the latest. */
        const double t = n < 0 ? 0
                         : n   ? times->latest * ((n + STAGGER) / (samples + STAGGER))
                               : times->earliest;
        if (n == 0 && t >= 0.5 * times->latest) continue;
        evaluate_time(w, CAPUTO, t);
        if (n < 0) continue;
        for (int i = 0; i < w->unknowns; i++) {
            const linear_part *part = &w->linear[state_of(w, i)];
            const int is_known = i < w->states && t >= TINY_TIME;
            lift[i] =
                part->scale * (is_known ? *lift_of(w, i) : splat(pow(t, integral_order(w, i))));
            error[i] = w->du[state_of(w, i)][0] * (part->leap + lift[i]);
        }
        /* A departure from equilibrium is at least a state's last bit. So if it outgrows the series
         * by now, it stood above rounding at the sample before. */
        const mask growing = WHERE(share > ROUNDING) & WHERE(share < HUGE_VAL);
        share = vec_max(share, worst_share(w, error));
        if (any(growing)) share = vec_max(share, grown_share(w, lift, error, growing));
    }
    return vec_select(crossed | not_finite(share), splat(HUGE_VAL), share * (MARGIN / tolerance));
}

/* ---- The series' entry points ---- */

/* All but the plan, whose size depends on the orders. */
static size_t lay_out_series(series *w, const hamc_model *model, char *base) {
    const expansion_table *expansion = model->expansion;
    const int n = model->states, generators = expansion->generator_limit;
    arena memory = {base, 0};
    w->model = model;
    w->expansion = expansion;
    w->states = n;
    w->unknowns = n;
    w->set.generator_limit = generators;
    take(&memory, 1, sizeof *w);
    TAKE(&memory, w->shape.operator_order, n);
    TAKE(&memory, w->shape.exponents, expansion->exponents);
    TAKE(&memory, w->order, w->unknowns);
    TAKE(&memory, w->operator, n);
    TAKE(&memory, w->linear, n);
    TAKE(&memory, w->is_live, generators);
    TAKE(&memory, w->own_generator, n);
    TAKE(&memory, w->set.start, expansion->level_limit + 2);
    TAKE(&memory, w->set.generator, generators);
    TAKE(&memory, w->set.cursor, generators);
    TAKE(&memory, w->inflows, w->unknowns);
    TAKE(&memory, w->caputo, n);
    for (int b = 0; b < BANKS; b++) TAKE(&memory, w->banks[b].c, model->constants);
    TAKE(&memory, w->hbar, n);
    TAKE(&memory, w->base, generators);
    TAKE(&memory, w->lift, w->unknowns);
    TAKE(&memory, w->u, w->unknowns);
    TAKE(&memory, w->du, w->unknowns);
    TAKE(&memory, w->point, model->components);
    TAKE(&memory, w->f, model->components);
    TAKE(&memory, w->growth.lift, w->unknowns);
    TAKE(&memory, w->growth.part, w->unknowns);
    TAKE(&memory, w->growth.sum, w->unknowns);
    TAKE(&memory, w->growth.change, model->components);
    return memory.used;
}

static int options_are_valid(const hamc_model *model, const hamc_series_options *options) {
    if (!options || options->order < 0 || !(options->tolerance >= 0)) return 0;
    for (int i = 0; i < model->states; i++)
        if (!isfinite(options->hbar[i]) || !(options->operator_order[i] >= 0)) return 0;
    switch (options->method) {
    case HAMC_METHOD_HAM: return 1;
    case HAMC_METHOD_PADE: return options->order <= PADE_DEGREE;
    case HAMC_METHOD_DTM: return 1;
    case HAMC_METHOD_VIM:
        return model->expansion->degree >= 0;
    }
    return 0;
}

static hamc_status check_call(series *w, const hamc_series_options *options) {
    if (!w || !options_are_valid(w->model, options) || !rounds_to_nearest())
        return HAMC_BAD_ARGUMENT;
    w->obstacle = w->expansion->no_recurrence;
    return *w->obstacle ? HAMC_CANNOT_EXPAND : HAMC_OK;
}

static hamc_status run(series *w, const hamc_series_options *options, const double *params,
                       const hamc_series_batch *batch, int what, const double *t, size_t count,
                       double *y) {
    const size_t sets = batch ? batch->sets : 1;
    const size_t stride = batch && batch->stride ? batch->stride : count;
    hamc_status verdict = check_call(w, options);
    timetable times;
    if (verdict != HAMC_OK) return verdict;
    if (stride < count || (count && sets && (!t || !y))) return HAMC_BAD_ARGUMENT;
    if (!survey(&times, w->model->start, t, count)) return HAMC_BAD_TIME;
    times.copy = batch && sets == 1 ? batch->copy_of_times : NULL;
    w->table_count = 0;
    w->is_tabled = what == VALUES && count <= FEW_TIMES && shares_hbar(w, batch)
                   && options->method != HAMC_METHOD_PADE;
    const int is_checked = what != CAPUTO && options->tolerance > 0;
    const int is_summed_by_check = is_checked && w->is_tabled && count == 1 && !times.past_tiny;
    for (size_t first = 0, taken; first < sets; first += taken) {
        double *const out = y + first * w->states * stride;
        taken = sets - first;
        const hamc_status status = prepare(w, options, params, batch, first, &taken);
        if (status != HAMC_OK) return status;
        watch_for_poles(w, is_checked ? options->tolerance : 0);
        if (count && !is_summed_by_check) tabulate(w, what, &times, taken, out, stride);
        const vec doubt =
            is_checked ? estimate_doubt(w, &times, taken, options->tolerance) : splat(0);
        if (is_summed_by_check) store_sets(w, w->u, 0, taken, out, stride);
        if (any(WHERE(doubt > 1.0))) verdict = HAMC_UNTRUSTED;
        if (batch && batch->doubt) vec_store_some(batch->doubt + first, doubt, taken);
    }
    return verdict;
}

/* n generators make at most C(levels + n, n) terms of each one at level 0. */
static size_t most_terms(const expansion_table *x, int levels, int operators, int repeats) {
    double steps = x->distinct_orders, terms = x->time_powers + 1;
    if (operators || !x->is_standard) steps += 1 + operators * (1.0 + x->distinct_orders);
    steps = (steps + repeats) * x->auxiliary_terms * (x->time_powers + 1) * (x->lowers + 1)
            + !x->is_standard;
    for (int m = 1; m <= levels && terms < x->term_limit; m++) terms = terms * (steps + m) / m;
    return x->is_endless || terms > x->term_limit ? (size_t)x->term_limit : (size_t)ceil(terms);
}

HAMC_API size_t hamc_series_size(const hamc_model *model, const hamc_series_options *options) {
    if (!options_are_valid(model, options)) return 0;
    const int levels = count_levels(model->expansion, options->order, options->method);
    if (levels > model->expansion->level_limit) return 0;
    int operators = 0, is_literal = 0;
    for (int i = 0; i < model->states; i++) {
        const double v = options->operator_order[i];
        operators += v > 0 && (!i || v != options->operator_order[i - 1]);
        is_literal |= v > 0 || options->hbar[i] != options->hbar[0];
    }
    series counted = {.shape = {.method = options->method, .is_literal = is_literal},
                      .levels = levels};
    const size_t fixed = lay_out_series(&counted, model, NULL);
    const size_t terms = most_terms(model->expansion, levels, operators, is_literal);
    const size_t plan = lay_out_plan(&counted, NULL, terms);
    return ALIGNMENT + fixed + (plan < BYTE_LIMIT ? plan : BYTE_LIMIT);
}

HAMC_API hamc_series *hamc_series_init(const hamc_model *model, void *memory, size_t size) {
    series counted;
    const size_t fixed = lay_out_series(&counted, model, NULL);
    if (!memory || size < ALIGNMENT + fixed + sizeof(term) || !arithmetic_is_sound()) return NULL;
    series *w = (series *)(void *)aligned(memory);
    memset(w, 0, fixed);
    lay_out_series(w, model, (char *)w);
    w->plan_memory = (char *)w + fixed;
    w->room = size - ALIGNMENT - fixed;
    w->obstacle = "";
    w->now.c = w->c = w->banks[0].c;
    return w;
}

HAMC_API hamc_status hamc_series_values(hamc_series *work, const hamc_series_options *options,
                                        const double *params, const hamc_series_batch *batch,
                                        const double *t, size_t times, double *y) {
    return run(work, options, params, batch, VALUES, t, times, y);
}

HAMC_API hamc_status hamc_series_derivative(hamc_series *work, const hamc_series_options *options,
                                            const double *params, const hamc_series_batch *batch,
                                            int n, const double *t, size_t times, double *y) {
    return n < 0 || n > HIGHEST_DERIVATIVE ? HAMC_BAD_ARGUMENT
                                           : run(work, options, params, batch, n, t, times, y);
}

HAMC_API hamc_status hamc_series_residual(hamc_series *work, const hamc_series_options *options,
                                          const double *params, const hamc_series_batch *batch,
                                          const double *t, size_t times, double *y) {
    return run(work, options, params, batch, CAPUTO, t, times, y);
}

HAMC_API hamc_status hamc_series_squared_residual(hamc_series *work,
                                                  const hamc_series_options *options,
                                                  const double *params,
                                                  const hamc_series_batch *batch, double start,
                                                  double end, double *integral) {
    const size_t sets = batch ? batch->sets : 1;
    hamc_status status = integral ? check_call(work, options) : HAMC_BAD_ARGUMENT;
    if (status == HAMC_OK && !(start >= work->model->start && start < end && end <= DBL_MAX))
        status = HAMC_BAD_TIME;
    for (size_t first = 0, taken; status == HAMC_OK && first < sets; first += taken) {
        taken = sets - first;
        status = prepare(work, options, params, batch, first, &taken);
        if (status != HAMC_OK) break;
        work->is_tabled = 0;
        watch_for_poles(work, 0);
        integrate_square(work, start - work->model->start, end - work->model->start, taken,
                         integral + first * work->states);
    }
    return status;
}

HAMC_API const char *hamc_series_obstacle(const hamc_series *work) {
    return work ? work->obstacle : "";
}

/* ---- The model: the default options of its series ---- */

#define DEFAULT_ORDER 10
#define DEFAULT_METHOD SEIR_METHOD_HAM
static const double DEFAULT_OPERATOR[SEIR_STATES] = {0};

/* ---- The series' public functions ---- */

/* A call's options and batch, as the core takes them. */
typedef struct {
    hamc_series_options options;
    hamc_series_batch sets;
} series_call;

/* With no options the order is -1, which the core refuses. */
static series_call translate(const seir_series_options *options, const seir_batch *batch) {
    series_call call = {.options = {.order = -1}, .sets = {.sets = 1}};
    if (options) {
        call.options.order = options->order;
        call.options.method = (hamc_series_method)options->method;
        call.options.hbar = options->hbar;
        call.options.operator_order = options->operator_order;
        call.options.tolerance = options->tolerance;
    }
    if (batch) {
        call.sets.sets = batch->sets;
        call.sets.params = batch->params;
        call.sets.hbar = batch->hbar;
        call.sets.stride = batch->stride;
        call.sets.doubt = batch->doubt;
    }
    return call;
}

SEIR_API seir_status seir_series_default_options(seir_series_options *options) {
    if (!options) return SEIR_BAD_ARGUMENT;
    options->order = DEFAULT_ORDER;
    options->method = DEFAULT_METHOD;
    options->tolerance = 1e-4;
    for (int i = 0; i < SEIR_STATES; i++) {
        options->hbar[i] = -1;
        options->operator_order[i] = DEFAULT_OPERATOR[i];
    }
    return SEIR_OK;
}

SEIR_API size_t seir_series_size(const seir_series_options *options) {
    const series_call call = translate(options, NULL);
    return hamc_series_size(&TABLE, &call.options);
}

SEIR_API seir_series_work *seir_series_init(void *memory, size_t size) {
    return (seir_series_work *)hamc_series_init(&TABLE, memory, size);
}

SEIR_API seir_status seir_series_values(seir_series_work *work,
                                        const seir_series_options *options,
                                        const double *params, const seir_batch *batch,
                                        const double *t, size_t times, double *y) {
    const series_call call = translate(options, batch);
    return (seir_status)hamc_series_values((hamc_series *)work, &call.options, params, &call.sets,
                                            t, times, y);
}

SEIR_API seir_status seir_series_derivative(seir_series_work *work,
                                            const seir_series_options *options,
                                            const double *params, const seir_batch *batch,
                                            int n, const double *t, size_t times, double *y) {
    const series_call call = translate(options, batch);
    return (seir_status)hamc_series_derivative((hamc_series *)work, &call.options, params,
                                                &call.sets, n, t, times, y);
}

SEIR_API seir_status seir_series_residual(seir_series_work *work,
                                          const seir_series_options *options,
                                          const double *params, const seir_batch *batch,
                                          const double *t, size_t times, double *y) {
    const series_call call = translate(options, batch);
    return (seir_status)hamc_series_residual((hamc_series *)work, &call.options, params,
                                              &call.sets, t, times, y);
}

SEIR_API seir_status seir_series_squared_residual(seir_series_work *work,
                                                  const seir_series_options *options,
                                                  const double *params, const seir_batch *batch,
                                                  double start, double end, double *integral) {
    const series_call call = translate(options, batch);
    return (seir_status)hamc_series_squared_residual((hamc_series *)work, &call.options, params,
                                                      &call.sets, start, end, integral);
}

SEIR_API const char *seir_series_obstacle(const seir_series_work *work) {
    return hamc_series_obstacle((const hamc_series *)work);
}

#endif /* SEIR_NO_SERIES */

#ifndef SEIR_NO_SOLVE

/* ---- Polynomials on one step ----
 * A step is scaled to s in [0, 1]. A polynomial on it is given by its values at NODES Radau points,
 * the last of which is s = 1, or by its coefficients of Legendre's P_j(2s - 1). */

#define LAST (NODES - 1)

typedef struct {
    nodal node;
    nodal to_legendre[NODES]; /* by column */
} radau_rule;

/* out[k] = matrix * x[k] for k < count, which is at most TOGETHER. The matrix is stored by column.
 * Several share its loads, and one alone is summed in two halves, to keep the multipliers busy. */
#define STRIP 4 /* columns at a time: unrolled further, the sums are spilled */
#define TOGETHER (LANES == 8 ? 4 : LANES == 4 ? 3 : 1)
INLINE void transform_some(nodal *out, const nodal *matrix, const nodal *x, const int count) {
    const int halves = count * SPAN >= 8 ? 1 : 2;
    vec sum[TOGETHER][2][SPAN];
    FOR_UNROLLED (int k = 0; k < count; k++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) sum[k][0][b] = sum[k][1][b] = splat(0);
    const int strip = count == 1 && SPAN <= 2 ? NODES : STRIP;
    for (int first = 0; first < NODES; first += strip)
        FOR_UNROLLED (int j = 0; j < strip; j++)
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec column = in_register(matrix[first + j].v[b]);
                FOR_UNROLLED (int k = 0; k < count; k++)
                    sum[k][j % halves][b] += column * x[k].at[first + j];
            }
    FOR_UNROLLED (int k = 0; k < count; k++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++)
            out[k].v[b] = halves == 1 ? sum[k][0][b] : sum[k][0][b] + sum[k][1][b];
}

/* Calls some(first, size) until `count` functions are covered. The size is a constant in each call,
 * so that its loops are unrolled. Three are worth a group, since many models have three states. */
#define THREE (TOGETHER < 3 ? 1 : 3)
#define IN_GROUPS(count, some)                                                                     \
    for (int first = 0; first < (count);)                                                          \
        if ((count) - first >= TOGETHER) some(first, TOGETHER), first += TOGETHER;                 \
        else if ((count) - first == THREE) some(first, THREE), first += THREE;                     \
        else some(first, 1), first++

INLINE double largest(const nodal *x) {
    vec top = vec_abs(x->v[0]);
    FOR_UNROLLED (int b = 1; b < SPAN; b++) top = vec_max(top, vec_abs(x->v[b]));
    return largest_lane(top);
}

INLINE double lowest(const nodal *x) {
    double low = x->at[0];
    for (int n = 1; n < NODES; n++) low = x->at[n] < low ? x->at[n] : low;
    return low;
}

INLINE int is_finite(const nodal *x, int count) {
    mask broken = {0};
    for (int i = 0; i < count; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) broken |= not_finite(x[i].v[b]);
    return !any(broken);
}

/* The size of the last coefficients, which stands for all that the polynomial leaves out. */
INLINE double tail(const nodal *legendre) {
    return fabs(legendre->at[LAST]) + 0.5 * fabs(legendre->at[LAST - 1]);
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

/* ---- The Radau rule, and bounds on polynomials ---- */

INTERNAL void transform(nodal *out, const nodal *matrix, const nodal *x) {
    transform_some(out, matrix, x, 1);
}

INTERNAL void transform_all(nodal *out, const nodal *matrix, const nodal *x, int count) {
#define SOME(i, size) transform_some(out + i, matrix, x + i, size)
    IN_GROUPS(count, SOME);
#undef SOME
}

/* A bound on how far the function strays from its mean, since |P_j| <= 1. */
INTERNAL double radius(const nodal *legendre) {
    double sum = tail(legendre);
    for (int j = 1; j < NODES; j++) sum += fabs(legendre->at[j]);
    return sum;
}

/* Whether the linear term outweighs the slopes of all the others, each at most j (j + 1). */
INTERNAL int is_monotone(const nodal *legendre) {
    double others = NODES * (NODES + 1) * tail(legendre);
    for (int j = 2; j < NODES; j++) others += j * (j + 1) * fabs(legendre->at[j]);
    return 2 * fabs(legendre->at[1]) > others;
}

/* p[j] = P_j(x), up to j = NODES */
INTERNAL void legendre_values(double *p, double x) {
    p[0] = 1;
    p[1] = x;
    for (int j = 1; j < NODES; j++) p[j + 1] = ((2 * j + 1) * x * p[j] - j * p[j - 1]) / (j + 1);
}

/* Puts node n of Radau's or Gauss' rule at x = 2s - 1. Its weight is the top of its column. */
INTERNAL void place_node(radau_rule *rule, int n, double x) {
    double p[NODES + 1];
    legendre_values(p, x);
    /* One over the node's weight, in the form that its rounding disturbs least. */
    double squares = 0;
    for (int j = 0; j < NODES; j++) squares += (2 * j + 1) * p[j] * p[j];
    rule->node.at[n] = (1 + x) / 2;
    for (int j = 0; j < NODES; j++) rule->to_legendre[n].at[j] = (2 * j + 1) * p[j] / squares;
}

/* The nodes are the roots of P_16 - P_15, by Newton's method. */
INTERNAL void make_rule(radau_rule *rule) {
    for (int n = 0; n < NODES; n++) {
        double x = cos(2 * PI * (NODES - 1 - n) / (2 * NODES - 1)), p[NODES + 1];
        for (int k = 0; k < 6; k++) {
            legendre_values(p, x);
            const double slope = NODES * (p[NODES] + p[NODES - 1]) / (1 + x);
            x -= (p[NODES] - p[NODES - 1]) / slope;
        }
        place_node(rule, n, x);
    }
}

/* With Jacobi's polynomials, J^a P_j(2s - 1) = Gamma(j + 1)/Gamma(j + 1 + a) s^a P_j^(-a,a)(2s - 1).
 * Each name that starts with d is the derivative by a. */
INTERNAL void make_integral(nodal *matrix, const radau_rule *rule, double a, int is_by_order) {
    nodal image[NODES];
    for (int b = 0; b < SPAN; b++) {
        const vec x = 2.0 * rule->node.v[b] - 1.0, log_s = vec_log(rule->node.v[b]);
        vec lower = splat(1), jacobi = x - a, dlower = splat(0), djacobi = splat(-1);
        vec factor = vec_exp(a * log_s) / tgamma(1 + a);
        vec dlog_factor = log_s - (is_by_order ? digamma(1 + a) : 0);
        image[0].v[b] = is_by_order ? factor * dlog_factor : factor;
        for (int j = 1; j < NODES; j++) {
            const double up = (2. * j + 1) / (j + 1), down = (j * j - a * a) / (j * (j + 1));
            const vec higher = up * x * jacobi - down * lower;
            const vec dhigher = up * x * djacobi - down * dlower + 2 * a / (j * (j + 1)) * lower;
            factor *= j / (j + a);
            dlog_factor -= 1 / (j + a);
            image[j].v[b] = factor * (is_by_order ? dlog_factor * jacobi + djacobi : jacobi);
            lower = jacobi, jacobi = higher;
            dlower = djacobi, djacobi = dhigher;
        }
    }
    for (int n = 0; n < NODES; n++) transform(&matrix[n], image, &rule->to_legendre[n]);
}

/* ---- The kernel of a fractional integral, as decaying modes ----
 *
 *     t^(a-1)/Gamma(a) = sin(pi a)/pi * integral of exp(-lambda t) lambda^(1-a) d(log lambda)
 *
 * The trapezoid rule on the rates lambda = 2^(rung/2) gives this to 4e-13. A mode is the integral
 * of exp(-lambda (t - s)) f(s) ds, which one step updates exactly. Only a window of rungs is kept:
 *
 * - A mode with lambda t <= 2^-12 is a cubic in lambda to rounding, so all those below the window
 *   follow from four at its foot. The window slides down as t grows.
 * - A mode with lambda h > 2^13 is dead by a step's first node. If a shorter step needs it again,
 *   it is made anew from the last step alone.
 *
 * Steps' lengths are on the same ladder, so lambda h is too, and one table serves every order. */

#define SLOW_RUNG (-24)
#define FAST_RUNG 26
#define GROUP 8   /* the window moves and grows by so many modes: a multiple of LANES */
#define MODES 272 /* enough for a step 2^-110 as long as the time before it */
#define RUNGS (MODES + GROUP)
#define LOWEST_RUNG (FAST_RUNG + 1 - MODES)

INLINE double ladder(int rung) {
    return ldexp(rung % 2 ? 1.4142135623730951 : 1, (rung - (rung % 2 != 0)) / 2);
}

typedef double modes[RUNGS];

/* What a step does to modes with the given z = lambda h. */
typedef struct {
    nodal decay[RUNGS];          /* exp(-z s) at the nodes */
    double loss[RUNGS];          /* 1 - exp(-z), apart so that slow modes keep their digits */
    double moment[NODES][RUNGS]; /* the integral of exp(-z (1 - s)) P_j(2s - 1) over [0, 1] */
} mode_table;

/* J^a for one order: over the current step, and over the past. */
typedef struct {
    double order;
    nodal integral[NODES];
    double weight[MODES]; /* over lambda^(1-a) of the lowest mode */
    int weights;          /* how many are filled */
} kernel;

/* ---- The modes of a fractional kernel ---- */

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

/* The derivative of a kernel by its order, which is below 1. */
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

/* Moves the window GROUP rungs down. */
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

/* Adds the past of some functions at the nodes: scale * sum of weight * mode * decay. */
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

/* Carries the modes over a step of length h on which some functions have these Legendre coefficients. */
INTERNAL void advance_modes(modes *mode, const nodal *f, int functions, double h,
                            const mode_table *table, int from, int count) {
#define SOME(k, size) advance_some(mode + k, f + k, size, h, table, from, count)
    IN_GROUPS(functions, SOME);
#undef SOME
}

/* ---- A step, and what is handed from one step to the next ---- */

#define TINY 1e-300 /* no state has digits below this: rtol times it would be subnormal */

typedef struct {
    double rtol, atol;
} tolerance;

/* The time is origin + offset. The origin is the start of a segment, which is the start of the model
 * or the last stop. So the short steps that follow a switch lose nothing to rounding. */
typedef struct {
    double origin, offset;
    double carry; /* what the sum of the offset has lost */
} position;

INLINE double time_of(const position *at) { return at->origin + at->offset; }

/* The last time that a step holds. Rounded up, it could lie many lengths past a short step. */
INLINE double time_within(double origin, double offset) {
    const double t = origin + offset;
    return t - origin > offset ? nextafter(t, -HUGE_VAL) : t;
}

/* One component, between two steps. */
typedef struct {
    double initial;     /* u(start), with the jumps so far */
    double value, rate; /* u and f */
    double slope;       /* of f, roughly; 0 at the start of a segment */
    double peak;        /* the largest |u| so far */
    double floor;       /* the size that it counts as having while it rises from 0 */
    double rate_noise;  /* the rounding error of f, when last measured */
    double allowed;     /* the error allowed at the end of the current step */
    double clipped;     /* the negative value that was put back to 0 at the end of that step */
    int is_near_zero;   /* on that step, so that its error could give it the wrong sign */
    int has_moved;      /* if not, it is exact */
    int is_signed;      /* it has been clearly below 0 */
} component_state;

/* The equations of one step are u = past + (leap + gain Q) f at the nodes, where Q is the matrix of
 * J^a on [0, 1]. The arrays go by component. */
typedef struct {
    double length, end;
    double rung;           /* 2 log2 of the length */
    int is_last;           /* it ends on a stop, and so its rung need not be whole */
    int is_rough;          /* right in its effect on later times, but not point by point */
    double *gain;          /* c length^a */
    double *leap;          /* b, or a share of it while a leap is sought */
    const double *damping; /* |J_ii| length^a if the step is stiff, or else NULL */
    nodal *past;
    nodal *u, *f;
    vec *last_move; /* of the last vector of u, in the latest iteration */
    nodal *u_legendre, *f_legendre;
} time_step;

typedef enum {
    SOLVED,
    STALLED,    /* the iteration does not converge */
    UNDEFINED,  /* f is NaN or infinite */
    UNRESOLVED, /* something may happen between the nodes */
} outcome;

/* Arrays that are read a vector at a time have this many entries. */
INLINE int padded(int count) { return (count + 7) / 8 * 8; }

/* A size towards the step's end, from two nodes since the component may cross 0 at one. */
INLINE double end_size(const nodal *u) {
    const double inner = fabs(u->at[NODES - 4]), end = fabs(u->at[LAST]);
    return end > inner ? end : inner;
}

/* Unequal shares by component, so that a perturbation keeps no symmetry of the model. */
INLINE double uneven(int i) { return 1 - i % 7 / 16.; }

/* ---- The past of a solve: each component's kernel, and its window of modes ---- */

/* The modes of a function under the kernels, by component: of f, and after it of any others. */
typedef struct trace {
    const nodal *legendre; /* on the current step */
    nodal *last_legendre;
    modes *mode;
    struct trace *next;
} trace;

typedef struct {
    int components;
    double *order; /* by component */
    double lowest_order;
    double *scale; /* c by component */
    kernel *kernels, **kernel_of;
    int kernels_made;
    int *alike; /* by component: how many, from it on, have its order */

    mode_table *on_ladder, *off_ladder;
    int has_ladder;
    trace own;
    double *mode_scale;     /* c lambda^(1-a), of the lowest mode */
    int lowest_mode, modes; /* the window's foot, and how many modes are up to date */
    int needed;             /* how many matter to the current step */
    const nodal *decay;     /* theirs, over it */
    double last_length;
} history;

INLINE int has_memory(const history *past) { return past->lowest_order < 1; }

/* ---- Keeping the past ---- */

INTERNAL void lay_out_trace(trace *of, const nodal *legendre, int components, arena *memory) {
    of->legendre = legendre;
    TAKE(memory, of->last_legendre, components);
    TAKE(memory, of->mode, components);
}

INTERNAL void lay_out_history(history *past, const time_step *p, int components, arena *memory) {
    past->components = components;
    TAKE(memory, past->order, padded(components));
    TAKE(memory, past->mode_scale, padded(components));
    TAKE(memory, past->scale, components);
    TAKE(memory, past->alike, components);
    TAKE(memory, past->kernel_of, components);
    TAKE(memory, past->kernels, components);
    lay_out_trace(&past->own, p->f_legendre, components, memory);
    TAKE(memory, past->on_ladder, 1);
    TAKE(memory, past->off_ladder, 1);
}

/* Gives each component its order's tables, keeping those of the solve before where they fit. */
INTERNAL void assign_kernels(history *past, const radau_rule *rule) {
    int distinct = 0;
    past->lowest_order = 1;
    for (int i = past->components; i < padded(past->components); i++) past->order[i] = 1;
    for (int i = 0; i < past->components; i++) {
        const double order = past->order[i];
        int index = 0;
        while (index < distinct && past->kernels[index].order != order) index++;
        distinct += index == distinct;
        kernel *k = past->kernel_of[i] = &past->kernels[index];
        if (index == past->kernels_made || k->order != order) {
            past->kernels_made += index == past->kernels_made;
            make_kernel(k, rule, order);
        }
        past->lowest_order = smaller(past->lowest_order, order);
    }
    for (int i = past->components - 1; i >= 0; i--) {
        const int has_twin = i + 1 < past->components && past->order[i + 1] == past->order[i];
        past->alike[i] = has_twin ? past->alike[i + 1] + 1 : 1;
    }
    if (has_memory(past) && !past->has_ladder) {
        tabulate_decay(past->on_ladder, rule, ladder(LOWEST_RUNG), RUNGS);
        tabulate_moments(past->on_ladder, ladder(LOWEST_RUNG), RUNGS);
        past->has_ladder = 1;
    }
}

/* out = x^a by component, or x^(1 - a). */
INTERNAL void raise_to_orders(const history *past, double *out, double x, int is_complement) {
    const double log_x = has_memory(past) ? log(x) : 0;
    const vec whole = splat(is_complement ? 1 : x);
    for (int i = 0; i < past->components; i += LANES) {
        const vec order = vec_load(past->order + i), power = is_complement ? 1.0 - order : order;
        vec_store(out + i, has_memory(past)
                               ? vec_select(WHERE(order == 1.0), whole, vec_exp(log_x * power))
                               : whole);
    }
}

/* Lowers the window's foot to suit the time `end`. */
static void slide_window(history *past, double end) {
    const int foot = past->lowest_mode;
    int binary_exponent;
    frexp(end, &binary_exponent);
    if (!past->modes) past->lowest_mode = SLOW_RUNG - 2 * binary_exponent;
    for (; past->lowest_mode + 2 * binary_exponent > SLOW_RUNG; past->lowest_mode -= GROUP) {
        past->modes = past->modes + GROUP < MODES ? past->modes + GROUP : MODES;
        for (trace *of = &past->own; of; of = of->next)
            for (int i = 0; i < past->components; i++)
                if (past->order[i] < 1) slide_modes(of->mode[i], past->modes - GROUP);
    }
    if (past->lowest_mode == foot && past->modes) return;
    raise_to_orders(past, past->mode_scale, ladder(past->lowest_mode), 1);
    for (int i = 0; i < past->components; i++) past->mode_scale[i] *= past->scale[i];
}

/* Makes the fast modes anew, from the last step. */
static void widen_window(history *past) {
    for (; past->modes < past->needed; past->modes += LANES) {
        vec moments[NODES];
        find_moments(moments, ladder(past->lowest_mode + past->modes) * past->last_length);
        for (trace *of = &past->own; of; of = of->next)
            for (int i = 0; i < past->components; i++) {
                vec sum = splat(0);
                if (past->order[i] == 1) continue;
                for (int j = 0; j < NODES; j++) sum += moments[j] * of->last_legendre[i].at[j];
                vec_store(of->mode[i] + past->modes, past->last_length * sum);
            }
    }
}

INLINE int place_on_ladder(const history *past, const time_step *p) {
    return past->lowest_mode + (int)p->rung - LOWEST_RUNG;
}

/* After that: adds the past of a trace, for each component with memory. */
INTERNAL void recall_trace(const history *past, const trace *of, nodal *sum) {
    for (int first = 0, i = 0; past->modes && first < past->components; first = ++i) {
        while (i < past->components && past->order[i] < 1) i++;
        add_modes(sum + first, past->mode_scale + first, past->kernel_of + first, of->mode + first,
                  i - first, past->decay, past->needed);
    }
}

/* Sums the past at the nodes of a step that starts at `now`. Returns 0 if it is too short. */
INTERNAL int recall_past(history *past, const radau_rule *rule, const component_state *components,
                         double now, time_step *next) {
    past->decay = past->off_ladder->decay;
    if (has_memory(past)) {
        slide_window(past, now + next->length);
        const int rungs = FAST_RUNG - past->lowest_mode - (int)floor(next->rung);
        past->needed = (rungs + GROUP) / GROUP * GROUP;
        if (past->needed > MODES) return 0;
    }
    if (past->modes) {
        widen_window(past);
        if (next->is_last)
            tabulate_decay(past->off_ladder, rule, ladder(past->lowest_mode) * next->length,
                           past->needed);
        else past->decay = past->on_ladder->decay + place_on_ladder(past, next);
    }
    for (int i = 0; i < past->components; i++) {
        kernel *k = past->kernel_of[i];
        if (k->order == 1 || !past->modes) {
            fill(&next->past[i],
                 components[i].value - (next->leap[i] ? next->leap[i] * components[i].rate : 0));
            continue;
        }
        if (k->weights < past->needed) extend_weights(k, past->needed);
        fill(&next->past[i], components[i].initial);
    }
    recall_trace(past, &past->own, next->past);
    return 1;
}

INTERNAL void remember_step(history *past, const time_step *done) {
    const mode_table *table = done->is_last ? past->off_ladder : past->on_ladder;
    const int from = done->is_last ? 0 : place_on_ladder(past, done);
    if (done->is_last)
        tabulate_moments(past->off_ladder, ladder(past->lowest_mode) * done->length, past->needed);
    for (trace *of = &past->own; of; of = of->next)
        for (int first = 0, i = 0; first < past->components; first = ++i) {
            for (; i < past->components && past->order[i] < 1; i++) {
                if (!past->modes) memset(of->mode[i], 0, (size_t)past->needed * sizeof(double));
                of->last_legendre[i] = of->legendre[i];
            }
            advance_modes(of->mode + first, of->legendre + first, i - first, done->length, table,
                          from, past->needed);
        }
    past->modes = past->needed;
    past->last_length = done->length;
}

/* ---- The integration matrix in its eigenvectors ---- */

/* For every order, the eigenvalues are PAIRS complex numbers and their conjugates. A `nodal` holds
 * one number of each pair: the real parts, and then the imaginary parts. */
#define PAIRS (NODES / 2)

/* matrix = from_pairs * diag(eigenvalues) * to_pairs */
typedef struct {
    nodal to_pairs[NODES], from_pairs[NODES];
    nodal eigenvalues; /* the first is the one nearest to the real axis */
} eigenbasis;

/* ---- Eigenvectors, by the shifted QR algorithm (Golub and Van Loan, chapter 7) ---- */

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

/* ---- Newton's matrix, I - J (b + c h^a Q_a) ----
 * Q_a integrates over the nodes, and J is the Jacobian, frozen over the step. In Q's eigenvectors
 * the matrix falls apart into PAIRS complex ones of the model's own size, as in Hairer and Wanner's
 * RADAU. They share J's pattern, so they sit side by side in the lanes and are factored in one fixed
 * order. Unequal orders split too, with (Q_r)^(a/r) standing in for Q_a. None of this need be
 * exact: it only steers an iteration, and a shorter step mends a poor pivot. */

typedef struct {
    const hamc_model *model;
    const int *is_ended; /* NULL, or a flag by which another thread ends a long factorisation */
    eigenbasis basis;
    double basis_order;
    double mismatch;    /* the contraction that unequal orders cost at worst */
    nodal *eigenvalues; /* by component, of its own Q_a */
    double *jacobian;   /* the nonzeros */
    double *lagged;     /* by component: what short delays add to the diagonal */
    nodal *factors;     /* L and U, with the diagonal inverted */
    nodal *row;         /* by component */
    double *pivot;      /* by component: the real part of its pivot, in the most nearly real lane */
    double *damping;    /* by component: |J_ii| h^a */
    double stiffness;   /* about the factor by which fixed-point iteration would contract */
} newton_matrix;

/* ---- Sparse LU factors of complex matrices, side by side ---- */

#define HALF (SPAN / 2) /* vectors of real parts */

/* Below this, Q_r is too near the identity to have accurate eigenvectors. */
#define LOWEST_BASIS_ORDER 0.05

/* On u' = -k u, the stand-in for Q_a makes the iteration contract by about MISMATCH |a - r|, and by
 * no more than 0.25 for any a if r is 0.8. */
#define MISMATCH 1.25
#define LEAST_SHARE 0.8

/* x -= a * b */
INLINE void subtract_product(nodal *x, const nodal *a, const nodal *b) {
    FOR_UNROLLED (int k = 0; k < HALF; k++) {
        x->v[k] = (x->v[k] - a->v[k] * b->v[k]) + a->v[HALF + k] * b->v[HALF + k];
        x->v[HALF + k] = (x->v[HALF + k] - a->v[k] * b->v[HALF + k]) - a->v[HALF + k] * b->v[k];
    }
}

INLINE nodal multiplied(const nodal *a, const nodal *b) {
    nodal x;
    FOR_UNROLLED (int k = 0; k < HALF; k++) {
        x.v[k] = a->v[k] * b->v[k] - a->v[HALF + k] * b->v[HALF + k];
        x.v[HALF + k] = a->v[k] * b->v[HALF + k] + a->v[HALF + k] * b->v[k];
    }
    return x;
}

INLINE nodal inverted(const nodal *a) {
    nodal x;
    FOR_UNROLLED (int k = 0; k < HALF; k++) {
        const vec scale = 1.0 / (a->v[k] * a->v[k] + a->v[HALF + k] * a->v[HALF + k]);
        x.v[k] = a->v[k] * scale;
        x.v[HALF + k] = -a->v[HALF + k] * scale;
    }
    return x;
}

INTERNAL void lay_out_matrix(newton_matrix *m, const hamc_model *model, arena *memory) {
    const int n = model->components;
    m->model = model;
    TAKE(memory, m->eigenvalues, n);
    TAKE(memory, m->row, n);
    TAKE(memory, m->pivot, n);
    TAKE(memory, m->damping, n);
    TAKE(memory, m->lagged, n);
    TAKE(memory, m->jacobian, model->jacobian.start[n]);
    TAKE(memory, m->factors, model->factors.start[n]);
}

/* For components of these orders. */
INTERNAL void split_matrix(newton_matrix *m, const radau_rule *rule, const double *order) {
    const int n = m->model->components;
    double low = 1, high = 0;
    for (int i = 0; i < n; i++) low = smaller(low, order[i]), high = larger(high, order[i]);
    const double r = larger(larger((low + high) / 2, LEAST_SHARE * high), LOWEST_BASIS_ORDER);
    m->mismatch = MISMATCH * smaller(larger(high - r, r - low), 1 - LEAST_SHARE);
    if (r != m->basis_order) {
        nodal integral[NODES];
        make_integral(integral, rule, r, 0);
        diagonalise(&m->basis, integral);
        m->basis_order = r;
    }
    for (int i = 0; i < n; i++) {
        nodal *own = &m->eigenvalues[i];
        const int is_repeat = i > 0 && order[i] == order[i - 1];
        *own = is_repeat ? own[-1] : m->basis.eigenvalues;
        for (int k = 0; k < PAIRS && !is_repeat && order[i] != r; k++) {
            const double size = pow(hypot(own->at[k], own->at[PAIRS + k]), order[i] / r);
            const double phase = atan2(own->at[PAIRS + k], own->at[k]) * order[i] / r;
            own->at[k] = size * cos(phase);
            own->at[PAIRS + k] = size * sin(phase);
        }
    }
}

/* Doolittle's elimination, a row at a time. */
INTERNAL int factor_matrix(newton_matrix *m, const double *gain, const double *leap) {
    const hamc_model *model = m->model;
    const int *start = model->factors.start, *column = model->factors.column;
    const int *diagonal = model->diagonal, *rank = model->rank;
    nodal *row = m->row, *factors = m->factors;
    m->stiffness = 0;
    for (int k = 0; k < model->components; k++) {
        const int i = model->pivot[k];
        if (m->is_ended && *(const volatile int *)m->is_ended) return 0;
        for (int e = start[k]; e < start[k + 1]; e++) fill(&row[column[e]], 0);
        m->damping[i] = 0;
        for (int e = model->jacobian.start[i]; e < model->jacobian.start[i + 1]; e++) {
            const int j = model->jacobian.column[e];
            const double slope = m->jacobian[e] * gain[j];
            const double at_once = m->jacobian[e] * leap[j];
            if (j == i) m->damping[i] = fabs(slope + at_once);
            FOR_UNROLLED (int b = 0; b < SPAN; b++) row[j].v[b] = -slope * m->eigenvalues[j].v[b];
            FOR_UNROLLED (int b = 0; b < HALF; b++) row[j].v[b] -= at_once;
        }
        FOR_UNROLLED (int b = 0; b < HALF; b++) row[i].v[b] += 1.0;
        for (int e = start[k]; e < diagonal[k]; e++) {
            const int above = rank[column[e]];
            const nodal multiplier = multiplied(&row[column[e]], &factors[diagonal[above]]);
            factors[e] = multiplier;
            for (int u = diagonal[above] + 1; u < start[above + 1]; u++)
                subtract_product(&row[column[u]], &multiplier, &factors[u]);
        }
        factors[diagonal[k]] = inverted(&row[i]);
        for (int e = diagonal[k] + 1; e < start[k + 1]; e++) factors[e] = row[column[e]];
        m->pivot[i] = row[i].at[0];
        m->stiffness = larger(m->stiffness, fabs(m->pivot[i] - 1));
    }
    return m->stiffness <= DBL_MAX;
}

/* x <- matrix^-1 x */
INTERNAL void solve_linear(const newton_matrix *m, nodal *x) {
    const hamc_model *model = m->model;
    const int *start = model->factors.start, *column = model->factors.column;
    const int *diagonal = model->diagonal, n = model->components;
    const nodal *factors = m->factors;
    nodal *z = m->row;
    transform_all(z, m->basis.to_pairs, x, n);
    for (int k = 0; k < n; k++) {
        nodal sum = z[model->pivot[k]];
        for (int e = start[k]; e < diagonal[k]; e++)
            subtract_product(&sum, &factors[e], &z[column[e]]);
        z[model->pivot[k]] = sum;
    }
    for (int k = n - 1; k >= 0; k--) {
        nodal sum = z[model->pivot[k]];
        for (int e = start[k + 1] - 1; e > diagonal[k]; e--)
            subtract_product(&sum, &factors[e], &z[column[e]]);
        z[model->pivot[k]] = multiplied(&sum, &factors[diagonal[k]]);
    }
    transform_all(x, m->basis.from_pairs, z, n);
}

/* ---- The length of the next step ----
 * The elementary controller, h <- h (TARGET/error)^(1/p), of Hairer, Norsett and Wanner, section
 * II.4. Lengths are counted in rungs, 2 log2 h, since with memory they must be whole ones. */

typedef struct {
    double order;   /* the lowest of the components' */
    double longest; /* the highest rung allowed */
    double rung;
    int rejections; /* in a row */
    outcome last_outcome;
} controller;

/* ---- The controller of the steps' lengths ---- */

#define TARGET 0.25   /* the error aimed at, as a share of the tolerance, so that few steps fail */
#define RISE_POWER 14 /* the error goes as h^16 in the limit, but the steps are too long for that */
#define FALL_POWER 12 /* and a rejected one is longer still */

/* In rungs. */
#define MOST_RISE 6      /* a factor of 8, as in Hairer and Wanner's RADAU5 */
#define LEAST_FALL 0.3   /* a tenth of the length, which is their safety factor */
#define MOST_FALL 6      /* as far as it may rise */
#define BLIND_FALL 2     /* half the length, when there is no error to go by */
#define MOST_GRADING 60  /* at the start of a segment: nine decades, which 10 steps win back */
#define LADDER_SLACK 0.3 /* the margin in TARGET covers so slight a fall, with no step down */

#define STRETCH 1.1       /* a step may be this much longer to reach a stop, as in MATLAB's ode45 */
#define GRADED 3          /* so many lengths from the start, the singularity there sets the error */
#define GRADED_SHARE 0.8  /* of the rise that the distance from it would allow, as a margin */
#define GRADING_RTOL 1e-3 /* the tolerance that a first step of natural length meets */

INLINE double rung_of(double length) { return 2 * log2(length); }

/* `max_step` is 0 if any length will do. */
INTERNAL void start_controller(controller *c, double order, double max_step) {
    c->order = order;
    c->longest = max_step > 0 ? rung_of(max_step) : HUGE_VAL;
    c->last_outcome = SOLVED;
}

/* At the start of a segment. `rate` is the fastest relative rate, `span` the time to the end, and
 * `wanted` that to the next time asked for. `smoothness` is that of a delay's break, or 0. */
INTERNAL void restart_controller(controller *c, double rate, double span, double wanted,
                                 double rtol, double smoothness, int is_first) {
    const double a = c->order, whole = rung_of(span);
    c->rejections = 0;
    if (a == 1 && !is_first) return;
    c->rung = rate > 0 ? smaller(whole, 1 - rung_of(rate) / a) : whole;
    if (a < 1) { /* the solution starts like t^s, s >= a, and the first step's error like t^(s+a) */
        c->rung += log2(smaller(1, larger(rtol, DBL_EPSILON) / GRADING_RTOL)) * 2
                   / (a + larger(a, smoothness));
        c->rung = smaller(c->rung, rung_of(wanted / 2));
    }
    c->rung = larger(c->rung, rung_of(wanted) - MOST_GRADING);
}

/* Sets the step's length, rung and end, when `left` is the time to the next stop. */
INTERNAL void choose_length(const controller *c, const position *at, double stop, double left,
                            double shortest, time_step *next) {
    double rung = smaller(c->rung, c->longest);
    if (!c->rejections && shortest > 0x1p-60 * left)
        rung = larger(rung, smaller(rung_of(shortest) + MOST_RISE, c->longest));
    next->rung = c->order < 1 ? floor(rung) : rung;
    next->length = c->order < 1 ? ladder((int)next->rung) : exp2(rung / 2);
    next->is_last = next->length * (c->rejections || rung + 1 > c->longest ? 1 : STRETCH) >= left;
    next->end = smaller(time_within(at->origin, at->offset + (next->length + at->carry)), stop);
    if (!next->is_last) return;
    next->length = left;
    next->rung = rung_of(left);
    next->end = stop;
}

/* Without memory, an error that will not fall is as likely a fast transient as a singularity. */
INLINE double most_first_fall(const controller *c) {
    return c->order < 1 ? MOST_GRADING : MOST_FALL * (1 + c->rejections / 2.);
}

INTERNAL void note_rejection(controller *c, const position *at, const time_step *failed,
                             outcome result, double error) {
    const int is_first = at->offset == 0;
    double fall = BLIND_FALL * (1 + is_first * c->rejections);
    if (result == SOLVED && error <= DBL_MAX) {
        const double power = is_first && c->order < 1 ? 1 + c->order : FALL_POWER;
        fall = smaller(rung_of(error / TARGET) / power, is_first ? most_first_fall(c) : MOST_FALL);
    }
    c->rung = failed->rung - larger(fall, LEAST_FALL);
    c->last_outcome = result;
    c->rejections++;
}

/* The length rises by at most `most` rungs. Returns whether that held it back. */
INTERNAL int note_success(controller *c, const position *at, const time_step *done, double error,
                          double most) {
    const double h = done->length;
    double rise = rung_of(TARGET / (error + DBL_MIN)) / RISE_POWER;
    if (c->order < 1 && at->offset < GRADED * h)
        rise += GRADED_SHARE * rung_of(1 + h / larger(at->offset, h));
    rise = smaller(rise, c->rejections && at->offset > 0 ? 0 : MOST_RISE);
    const int is_held_back = rise > most + 1;
    rise = smaller(rise, most);
    /* On the ladder, rises of less than a rung add up. */
    if (c->order < 1)
        rise += rise > LADDER_SLACK ? smaller(larger(c->rung - done->rung, 0), 1) : LADDER_SLACK;
    if (!done->is_last) c->rung = done->rung + rise;
    c->rejections = 0;
    return is_held_back;
}

/* ---- Views: the model's inner parts at 16 times, such as the nodes of a step ---- */

typedef struct {
    const hamc_model *model;
    moment now;
    nodal *u;
    nodal *level, *argument, *value, *condition, *count; /* from the model's `inspect` */
    nodal *rounding; /* from the model's `rounding`, if `has_rounding` */
    int has_rounding;
} view;

/* To be called after the view's times have been set. */
INLINE void move_view(view *v) {
    v->has_rounding = 0;
}

/* It takes the constants and the held switches from `like`. */
INTERNAL void lay_out_view(view *v, const hamc_model *model, const moment *like, arena *memory) {
    v->model = model;
    v->now = *like;
    v->now.width = SPAN;
    TAKE(memory, v->u, model->components);
    TAKE(memory, v->rounding, model->components);
    v->argument = v->level ? v->level : NULL;
    v->value = v->level ? v->argument : NULL;
    v->condition = v->level ? v->value : NULL;
    v->count = v->level ? v->condition : NULL;
}

/* Of the rates, then the levels, then the watches' arguments; in units of DBL_EPSILON. */
INTERNAL const nodal *rounding_in(view *v) {
    if (!v->has_rounding) v->model->rounding(&v->now, v->u, v->rounding);
    v->has_rounding = 1;
    return v->rounding;
}

/* ---- The solution so far, and the step that is being tried ----
 * This is all that the parts of the solver share. Each keeps the rest of its state to itself. */

/* The times that the caller asked for, in ascending order. */
typedef struct {
    const double *t;
    size_t count, next; /* `next` is the first still to be reached */
} wanted_times;

typedef struct {
    size_t rejected, evaluations, factorisations;
    double effort;        /* since the last pause, in vector operations */
    double per_iteration; /* the effort of one fixed-point iteration */
} work_count;

/* What to name if the solve fails. */
typedef struct {
    int state;
    int culprit; /* a switch, a watch or an event, numbered in that order; or HAMC_NO_CULPRIT */
} fault;

typedef struct {
    const hamc_model *model;
    radau_rule rule;
    vec *c; /* the parameters, then the constants derived from them */
    tolerance tolerance;
    wanted_times wanted;
    position at;
    component_state *components;
    history history;
    time_step step;
    view nodes;   /* the model at the step's nodes; its u is the step's */
    nodal *spare; /* by component: room to work in */
    work_count work;
    fault fault;
} solution;

INLINE double constant(const solution *s, int index) { return LANE(s->c[index], 0); }

INLINE double end_time(const solution *s) { return s->wanted.t[s->wanted.count - 1]; }
INLINE double wanted_time(const solution *s) { return s->wanted.t[s->wanted.next]; }
INLINE int is_finished(const solution *s) { return s->wanted.next == s->wanted.count; }

INLINE double elapsed(const solution *s) { return (s->at.origin - s->model->start) + s->at.offset; }

/* 0 at the step's start, and 1 at its end. */
INLINE vec place_in_step(const solution *s, vec t) {
    return ((t - s->at.origin) - s->at.offset) / s->step.length;
}

/* ---- Delays: the recent steps, and the breaks that they hand on ----
 * Where the solution is not smooth, f is not smooth one delay later, so a segment starts there. Each
 * such break is smoother by the order, and they are followed until the error test can cope alone
 * (Bellen and Zennaro, Numerical Methods for Delay Differential Equations, section 2.2). */

/* A component on a past step: the polynomial q(s), or start + s^power q(s) if the power is not 0. */
typedef struct {
    double legendre[NODES];
    double start, power;
    double allowed; /* its error */
} past_component;

typedef struct {
    double length;
    double origin; /* the segment's, less the delay: exactly an earlier one's, if it is so near */
    size_t source; /* the first step whose start may yet bring a break */
} lag;

typedef struct {
    char *ring; /* of past steps */
    size_t capacity, stride;
    size_t oldest, newest; /* counted from the start; `newest` is the next to be written */
    int *place;            /* by component: among those that are kept, or -1 */
    double *initial;       /* by component */
    past_component *tried; /* by component, on the current step */
    nodal *legendre;       /* room for a polynomial of each component, or of each delayed value */
    lag *lags;             /* by delayed value; the first of each delay's is used */
    int count;             /* of distinct delays that are not 0 */
    double shortest, longest;
    double planned;     /* the end of the segment, as far as it is known in advance */
    double smoothness;  /* of the current segment, until it has a step */
    int is_overlapping; /* a delay is shorter than the step */
} delays;

/* ---- The probe: a view of the model at other times than the nodes ---- */

typedef struct {
    view view;
    const delays *delays;
} probe;

/* To the view's times, which lie within the step. What depends on t alone needs no states. */
INTERNAL void move_probe(probe *p, solution *s, int is_timed) {
    view *v = &p->view;
    for (int b = 0; b < SPAN && !is_timed; b++) {
        vec basis[NODES];
        legendre_basis(basis, place_in_step(s, v->now.t.v[b]));
        for (int i = 0; i < s->model->components; i++)
            v->u[i].v[b] = legendre_sum(s->step.u_legendre[i].at, basis);
    }
    move_view(v);
    s->work.effort += 2 * s->work.per_iteration;
}

/* Fills all of a view with the components as they stand between two steps. */
INTERNAL void stand_still(view *v, const solution *s) {
    fill(&v->now.t, time_of(&s->at));
    for (int i = 0; i < s->model->components; i++) fill(&v->u[i], s->components[i].value);
    move_view(v);
}

/* ---- Solving one step: u = past + (b + c h^a Q) f, and f = f(t, u), at the nodes ----
 * Fixed-point iteration serves while the steps are short against the fastest rate, and a simplified
 * Newton's method beyond that (Hairer and Wanner, section IV.8). */

#define CONVERGED 0.01 /* of the tolerance, since the iterations' errors add up over the steps */

/* The equations of a step, for the solution or for a perturbation of it. */
typedef struct {
    const nodal *past;
    nodal *u, *f;
    double *absolute, relative; /* a smaller change of u is as good as none */
    /* NULL, or what stands for the model's f. It is given the `owner`. */
    void (*linearised)(void *owner, solution *s, nodal *f);
    void *owner;
} collocation;

typedef struct {
    delays *delays; /* one that is shorter than the step reads the iterate */
    newton_matrix matrix;
    view middle; /* where the Jacobian is frozen */
    nodal *change;
    double *absolute;
    int has_split; /* the matrix fits the present orders */

    /* What the last step showed. */
    int count;       /* of iterations */
    double lag;      /* of the last of them: relaxation.h */
    double unsolved; /* what was left to move, where 1 is the most allowed */
    double coupling; /* the second move over the first, about |J| h^a / 2; or infinite */

    /* The choice between the two methods. */
    int is_stiff;
    double digits;                     /* to which each step is solved */
    double factor_effort, newton_cost; /* of a factorisation; of a stiff step, in iterations */
    double wasted; /* the iterations that stiffness has cost since Newton's method was last used */
    int easy_steps;
} iteration;

/* ---- Noise: what rounding does to a step, and no shorter step would avoid ---- */

#define LEAP_NOISE 8 /* a leap is solved for, to a few roundings of the values that it joins */

/* Where f is a small difference of large terms, its rounding outweighs that of u. */
INLINE void measure_noise(solution *s) {
    const nodal *size = rounding_in(&s->nodes);
    for (int i = 0; i < s->model->components; i++) {
        nodal finite;
        FOR_UNROLLED (int b = 0; b < SPAN; b++) finite.v[b] = finite_or_zero(size[i].v[b]);
        s->components[i].rate_noise = DBL_EPSILON * largest(&finite);
    }
}

/* What the rounding of f adds to component i over this step, unless that decays at once. */
INLINE double noise_of_rate(const solution *s, int i) {
    const double added = s->components[i].rate_noise * (s->step.gain[i] + s->step.leap[i]);
    return s->step.damping ? added / (1 + s->step.damping[i]) : added;
}

/* What all rounding may do. With memory, the component is a sum over its whole past. If its first
 * leap is taken off, it is the difference of two sums, which errors in other states upset too. */
INLINE double noise_of(const solution *s, int i, double size) {
    const double past = fabs(s->step.past[i].at[0]);
    const double summed = s->history.order[i] < 1 ? s->components[i].peak + past : 0;
    const int is_difference = s->step.leap[i] && s->model->component[i].is_continuous;
    size += is_difference ? LEAP_NOISE * past : 0;
    return 4 * DBL_EPSILON * (size + summed) + noise_of_rate(s, i);
}

/* ---- Half of an iteration: u from f ----
 * Where a mode decays within the step, plain iteration overshoots it to and fro, and its error swells
 * like (|J| h)^k / k! before it falls. So u lags: it goes only part of the way to what f gives. The
 * share follows how much of each move turns the one before back, as in Aitken's method. */

#define LAG_SHARE 0.7  /* of the overshoot that is made up for: a lag slows the other modes */
#define STEADINESS 0.7 /* of the lag that is kept, since the overshoot varies */
#define MOST_LAG 0.5   /* past this, shorter steps or Newton's method are cheaper */

typedef struct {
    double lag, last_lag; /* of the next iteration, and of the one before it */
    double last_size;     /* of the move at the step's end, or 0 */
} relaxation;

/* In units of the least move that counts. */
typedef struct {
    vec moved;
    vec size, onward; /* on the last vector; with a minus where a move turns the one before back */
} movement;

/* For `count` components of one order. `behind` is the lag. */
INLINE void integrate_some(const solution *s, const collocation *system, double behind, int first,
                           const int count, const int has_leaps, movement *sum) {
    const double gain = s->step.gain[first];
    nodal integral[TOGETHER];
    vec moved = splat(0);
    transform_some(integral, s->history.kernel_of[first]->integral, system->f + first, count);
    FOR_UNROLLED (int k = 0; k < count; k++) {
        nodal *u = &system->u[first + k];
        const double weight = 1 / (system->absolute[first + k] + system->relative * end_size(u));
        vec move, *last_move = &s->step.last_move[first + k];
        FOR_UNROLLED (int b = 0; b < SPAN; b++) {
            vec next = integral[k].v[b] * gain + system->past[first + k].v[b];
            if (has_leaps) next += s->step.leap[first + k] * system->f[first + k].v[b];
            move = next - u->v[b];
            u->v[b] = behind ? next - behind * move : next;
            moved += vec_abs(move) * weight;
        }
        sum->size += vec_abs(move) * weight;
        sum->onward += from_bits(bits_of(move) ^ (bits_of(*last_move) & SIGN_BIT)) * weight;
        *last_move = move;
    }
    /* A sum is the quicker, but over many components it would ask too much of each. */
    sum->moved = count < TOGETHER ? sum->moved + moved : vec_max(sum->moved, moved);
}

/* Returns how far u was from what f gives: under 1 is as good as still. NaN passes. */
INLINE double relax(relaxation *r, const solution *s, const collocation *system) {
    const int *alike = s->history.alike, n = s->model->components;
    const double behind = r->lag;
    movement sum = {splat(0), splat(0), splat(0)};
    int i = 0;
    while (i < n)
        if (alike[i] >= TOGETHER)
            integrate_some(s, system, behind, i, TOGETHER, 0, &sum), i += TOGETHER;
        else if (alike[i] == THREE)
            integrate_some(s, system, behind, i, THREE, 0, &sum), i += THREE;
        else integrate_some(s, system, behind, i++, 1, 0, &sum);

    /* A move is last_lag - (1 - last_lag) x times the one before, where x is the overshoot. A lag
     * of x / (1 + x) would undo that. */
    const double lagged = r->last_lag * r->last_size, rest = r->last_size - lagged;
    const double turned = lagged - LANE(sum.onward, LANES - 1);
    const double excess = LAG_SHARE / 2 * (turned + fabs(turned)); /* with no branch */
    const double best = rest > 0 ? excess / (excess + rest) : 0;
    const double next = STEADINESS * behind + (1 - STEADINESS) * best;
    const relaxation after = {next < MOST_LAG ? next : MOST_LAG, behind, LANE(sum.size, LANES - 1)};
    *r = after;
    return largest_lane(sum.moved);
}

/* The same with no lag. */
HELPER double integrate(const solution *s, const collocation *system) {
    relaxation none = {0, 0, 0};
    return relax(&none, s, system);
}

#define STEEPEST_GUESS 12 /* e-folds of decay, past which the guess's formula is no exponential */

/* Fixed-point iteration. Its error may swell before it settles. */
#define ITERATION_LIMIT 60      /* about twice what a step of the best length takes */
#define ITERATIONS_PER_DIGIT 8  /* an iteration that is slower than this has stalled */
#define DIVERGENT_ITERATIONS 10 /* by which the leading digits must have begun to settle */
#define BEST_ITERATIONS 22      /* and one for each digit: past that, shorter steps are cheaper */

/* Newton's method. */
#define NEWTON_LIMIT 32        /* enough for 14 digits at the slowest contraction that is kept */
#define NEWTON_PACE 1.8        /* iterations for each digit, at the cheapest length of step */
#define SLOW_CONTRACTION 0.3   /* past this, a fresh Jacobian is cheaper than going on */
#define LEAST_CONTRACTION 0.01 /* the first iterations remove smooth errors, and flatter the rest */
#define HOPELESS 0.7           /* a contraction that would not reach the tolerance in time */
#define JACOBIAN_LIMIT 3       /* for one step: at the guess, at the first iterate, and one more */
#define MIDDLE (NODES / 2)     /* the node at which it is frozen, the nearest to all the others */

/* Changing between them. */
#define NEWTON_ITERATIONS 8 /* and two factorisations: the usual cost of a stiff step */
#define DECAYING 0.1        /* a lag which shows that a fast decay is what slows the iteration */
#define DEAR 0.6     /* of a stiff step's cost, past which such a step and its drift cost more */
#define EASY 0.1     /* a stiffness at which fixed-point iteration is the cheaper */
#define EASY_STEPS 2 /* in a row, so that one short step before a stop changes nothing */

INTERNAL void lay_out_iteration(iteration *it, const solution *s, arena *memory) {
    TAKE(memory, it->absolute, s->model->components);
    TAKE(memory, it->change, s->model->components);
    lay_out_view(&it->middle, s->model, &s->nodes.now, memory);
}

/* A matrix product takes 2 NODES operations, and a complex one 4. */
INTERNAL void open_iteration(iteration *it, solution *s, delays *d) {
    const hamc_model *model = s->model;
    const int n = model->components, *start = model->factors.start;
    const double plain = s->work.per_iteration = 2. * NODES * n + 2. * model->jacobian.start[n];
    it->delays = d;
    it->factor_effort = (1 + model->colours / NODES) * plain + 8. * start[n];
    for (int k = 0; k < n; k++) { /* as many updates as a symmetric pattern would have */
        const double entries = start[k + 1] - model->diagonal[k];
        it->factor_effort += 8 * entries * entries;
    }
    const double stiff = 3 * plain + 4. * start[n];
    it->newton_cost = (NEWTON_ITERATIONS * stiff + 2 * it->factor_effort) / plain;
}

INTERNAL void start_iteration(iteration *it, const solution *s) {
    it->is_stiff = 0;
    it->wasted = 0;
    it->digits = -log10(CONVERGED * s->tolerance.rtol + DBL_EPSILON);
}

INLINE void evaluate_f(solution *s, const collocation *system, nodal *f) {
    s->work.effort += s->work.per_iteration;
    if (system->linearised) {
        system->linearised(system->owner, s, f);
        return;
    }
    s->model->rates(&s->nodes.now, system->u, f);
    s->work.evaluations += NODES;
}

INLINE double least_change(const solution *s, int i) {
    const component_state *own = &s->components[i];
    return CONVERGED * (s->tolerance.atol + s->tolerance.rtol * own->floor + TINY)
           + noise_of(s, i, fabs(own->value));
}

static void set_convergence(iteration *it, const solution *s) {
    for (int i = 0; i < s->model->components; i++) it->absolute[i] = least_change(s, i);
}

/* What is left to move, if each iteration moves `contraction` times as far as the one before. */
INLINE double left_to_move(double moved, double contraction) {
    return moved == 0 ? 0 : contraction < 1 ? moved * contraction / (1 - contraction) : HUGE_VAL;
}

INLINE outcome solved(iteration *it, double unsolved) {
    it->unsolved = unsolved;
    return SOLVED;
}

/* The rounding of f is measured once, when the iteration first fails to gain. */
static int allow_for_noise(iteration *it, solution *s, const collocation *system) {
    if (system->linearised || s->nodes.has_rounding) return 0;
    measure_noise(s);
    set_convergence(it, s);
    return 1;
}

static outcome iterate(iteration *it, solution *s, const collocation *system) {
    const int is_solution = !system->linearised;
    double before = 0, earlier = HUGE_VAL;
    relaxation r = {0, 0, 0};
    for (int k = 1; k <= ITERATION_LIMIT; k++) {
        evaluate_f(s, system, system->f);
        const double moved = relax(&r, s, system);
        if (!is_solution && moved <= 1) return SOLVED;
        if (is_solution) it->count = k, it->lag = r.lag;
        if (is_solution && k == 2 && before > 1 / CONVERGED) it->coupling = moved / before;
        if (moved <= 1 && left_to_move(moved, moved / before) <= 1)
            return solved(it, left_to_move(moved, moved / before) + r.last_lag * moved);
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components))
            return k > 2 ? STALLED : UNDEFINED;
        /* A perturbation gets at least the iterations that the solution took. */
        const int may_give_up = is_solution || k >= it->count;
        if (may_give_up && k >= DIVERGENT_ITERATIONS && moved * system->relative > 1
            && moved > 0.9 * before)
            break;
        if (may_give_up && k % ITERATIONS_PER_DIGIT == 0) {
            const int is_gaining = moved < 0.1 * earlier;
            if (!is_gaining && (moved > 2 * earlier || !allow_for_noise(it, s, system))) break;
            earlier = is_gaining ? moved : earlier;
        }
        before = moved;
    }
    return STALLED;
}

static void freeze_derivatives(iteration *it, solution *s) {
    const hamc_model *model = s->model;
    const moment *nodes = &s->nodes.now;
    view *middle = &it->middle;
    double *jacobian = it->matrix.jacobian;
    fill(&middle->now.t, nodes->t.at[MIDDLE]);
    for (int i = 0; i < model->components; i++) fill(&middle->u[i], s->step.u[i].at[MIDDLE]);
    find_jacobian(model, &middle->now, middle->u, s->spare, it->change, jacobian);
    for (int k = 0; k < model->jacobian.start[model->components]; k++)
        if (!(fabs(jacobian[k]) <= DBL_MAX)) jacobian[k] = 0;
}

/* Where the determinant is negative, the step would pass over a growing mode, and so damp it or land
 * on a spurious root. A state too small for the error test to notice is judged by itself. */
static int skips_growth(const iteration *it, const solution *s) {
    int is_negative = 0;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        if (it->matrix.pivot[i] > 0 || (own->value == 0 && !own->has_moved)) continue;
        if (fabs(own->value) < (s->tolerance.atol + TINY) / CONVERGED) return 1;
        is_negative = !is_negative;
    }
    return is_negative;
}

static int factor_newton(iteration *it, solution *s) {
    if (!it->has_split) split_matrix(&it->matrix, &s->rule, s->history.order);
    it->has_split = 1;
    s->work.factorisations++;
    s->work.effort += it->factor_effort;
    return factor_matrix(&it->matrix, s->step.gain, s->step.leap) && !skips_growth(it, s);
}

/* The unknown is f, not u: recomputing f from u would multiply u's rounding by the stiffness. */
static double newton_iteration(iteration *it, solution *s, const collocation *system) {
    const int n = s->model->components;
    nodal *change = it->change, *f = system->f;
    evaluate_f(s, system, change);
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) change[i].v[b] -= f[i].v[b];
    solve_linear(&it->matrix, change);
    for (int i = 0; i < n; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) f[i].v[b] += change[i].v[b];
    s->work.effort += 2 * s->work.per_iteration + 4. * s->model->factors.start[n];
    return integrate(s, system);
}

static outcome newton(iteration *it, solution *s, const collocation *system) {
    double before = HUGE_VAL;
    int jacobians = 0, is_stale = 1;
    for (int k = 1; k <= NEWTON_LIMIT; k++) {
        if (is_stale) {
            jacobians++;
            freeze_derivatives(it, s);
            if (!factor_newton(it, s)) break;
            if (jacobians > 2) allow_for_noise(it, s, system);
            set_convergence(it, s);
        }
        const double moved = newton_iteration(it, s, system), contraction = moved / before;
        const double least = it->matrix.mismatch + LEAST_CONTRACTION;
        const double left = k > 2 ? left_to_move(moved, larger(contraction, least)) : moved;
        it->count = k;
        if (smaller(left, moved) <= 1) return solved(it, smaller(left, moved));
        /* Within the tolerance, and no fresh Jacobian helps: what moves is rounding. */
        if (moved <= 1 / CONVERGED && jacobians > 2 && contraction >= HOPELESS)
            return solved(it, moved);
        if (!(moved <= DBL_MAX) && !is_finite(system->u, s->model->components)) return UNDEFINED;
        const int is_slow = !is_stale && contraction > SLOW_CONTRACTION + it->matrix.mismatch;
        if (is_slow && jacobians == JACOBIAN_LIMIT && contraction > HOPELESS) break;
        is_stale = (k == 1 || is_slow) && jacobians < JACOBIAN_LIMIT;
        before = moved;
    }
    return STALLED;
}

/* f goes on as it was heading: along its tangent, or about exponentially if that leads towards 0. Over
 * a stiff step this would overshoot, so there f stays as it is, or without memory u does. */
INTERNAL void guess_step(iteration *it, solution *s) {
    time_step *step = &s->step;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        const double rise = own->slope * step->length, decay = rise / own->rate;
        const int is_ordinary = s->history.order[i] == 1;
        nodal *f = &step->f[i];
        if (it->is_stiff) fill(f, is_ordinary && !step->leap[i] ? 0 : own->rate);
        else if (decay < 0 && decay > -STEEPEST_GUESS)
            FOR_UNROLLED (int b = 0; b < SPAN; b++) {
                const vec x = -decay / 4 * s->rule.node.v[b];
                const vec root = 1.0 / (1.0 + x * (1.0 + (is_ordinary ? 0.55 : 0) * x));
                f->v[b] = own->rate * (root * root) * (root * root);
            }
        else
            FOR_UNROLLED (int b = 0; b < SPAN; b++) f->v[b] = own->rate + rise * s->rule.node.v[b];
    }
    const collocation system = {step->past, step->u, step->f, it->absolute, 1, NULL, NULL};
    integrate(s, &system);
    s->nodes.has_rounding = 0;
}

/* Whether the rounding that the iteration allowed for came from a wild iterate. */
static int was_too_lenient(const iteration *it, const solution *s, double relative) {
    for (int i = 0; i < s->model->components; i++) {
        const double own = relative * end_size(&s->step.u[i]);
        if (CONVERGED * it->absolute[i] > own + least_change(s, i)) return 1;
    }
    return 0;
}

/* It leaves the rounding of f measured, at the solution. */
INTERNAL outcome solve_step(iteration *it, solution *s) {
    time_step *step = &s->step;
    const double relative = CONVERGED * s->tolerance.rtol + 4 * DBL_EPSILON;
    const collocation system = {step->past, step->u, step->f, it->absolute, relative, NULL, NULL};
    step->damping = it->is_stiff ? it->matrix.damping : NULL;
    guess_step(it, s);
    it->coupling = HUGE_VAL;
    for (int round = 0; round < 2; round++) {
        if (!it->is_stiff) set_convergence(it, s);
        const outcome result = it->is_stiff ? newton(it, s, &system) : iterate(it, s, &system);
        const int has_measured = s->nodes.has_rounding;
        if (result != SOLVED) return result;
        s->nodes.has_rounding = 0;
        measure_noise(s);
        if (!has_measured || !was_too_lenient(it, s, relative)) return SOLVED;
    }
    return STALLED;
}

/* A perturbation of the solved step, to about one digit, from u = past and f = 0. */
INTERNAL outcome estimate_linearised(iteration *it, solution *s, const collocation *system) {
    if (!it->is_stiff) return iterate(it, s, system);
    /* One iteration does, unless the solution itself was too still to show that the Jacobian fits.
     * With a brief delay it never fits the linearised rates, and the answer is checked anyway. */
    const int is_shown = it->count > 2;
    for (int k = 1; k <= ITERATIONS_PER_DIGIT; k++)
        if (newton_iteration(it, s, system) <= 1 || is_shown) return SOLVED;
    return STALLED;
}

/* The step is not tried again for its sake, so this has more patience. */
INTERNAL outcome settle_linearised(iteration *it, solution *s, const collocation *system) {
    relaxation r = {0, 0, 0};
    integrate(s, system);
    for (int k = 1; k <= 2 * ITERATION_LIMIT; k++) {
        if (!it->is_stiff) evaluate_f(s, system, system->f);
        const double moved = it->is_stiff ? newton_iteration(it, s, system) : relax(&r, s, system);
        if (moved <= 1) return SOLVED;
    }
    return STALLED;
}

/* Newton's method is tried once stiffness has cost about as much as one of its steps would. */
static void count_waste(iteration *it, double share, int is_urgent) {
    it->wasted += share * it->count;
    it->is_stiff = is_urgent || it->wasted > it->newton_cost;
    it->easy_steps = 0;
}

/* A leap's part of the equations does not shrink with the step. */
INTERNAL void note_stall(iteration *it) {
    if (!it->is_stiff) count_waste(it, 1, 0);
}

/* The iterations grow about as the length does. Under an eighth of the best number, no rise that the
 * controller allows could reach it. */
INTERNAL double most_rise(const iteration *it) {
    const double best = it->is_stiff ? it->digits * (NEWTON_PACE + 8 * it->matrix.mismatch)
                                     : BEST_ITERATIONS + it->digits;
    return 8 * it->count < best ? HUGE_VAL : larger(2 * log2(best / it->count), -1);
}

/* After a step is accepted. The next is `rise` rungs longer. */
INTERNAL void review_iteration(iteration *it, double rise, int was_held_back) {
    if (!it->is_stiff) {
        const int is_dear = it->lag > DECAYING && it->count > DEAR * it->newton_cost;
        if (is_dear || (was_held_back && it->count > BEST_ITERATIONS)) count_waste(it, 0.5, 0);
        return;
    }
    it->easy_steps = it->matrix.stiffness * exp2(rise / 2) < EASY ? it->easy_steps + 1 : 0;
    if (it->easy_steps < EASY_STEPS) return;
    it->is_stiff = 0;
    it->wasted = 0;
}

/* ---- The error test: a step's error, as a multiple of the tolerance ----
 * Each component is measured against its own size at the step's end, however small, since that is
 * what later times inherit. Only rounding and underflow set a limit to this. */

typedef struct {
    int has_outputs;      /* the caller wants named outputs, which may use any component */
    int needs_polynomial; /* something reads u between the nodes, even on a rough step */
    double horizon;       /* how long an error may be counted on to fade */
    int is_fading;        /* the step counts by its effect on later times, */
    double *fading;       /* which is less by this factor, by component */
    double floors_end;    /* the offset up to which the components' floors hold, or 0 */
} error_test;

#define LEAST_TOLERANCE 2e-14 /* relative: what rounding alone may take, about 100 roundings */
#define NOISE_MARGIN 4        /* the bound on the noise leaves out factors of two or three */
#define NOISE_SHARE 0.02      /* of an error within the noise still counts, to steady the lengths */
#define KERNEL_ERROR 4e-13    /* of the integral over one step, when the modes take it: kernel.h */
#define DENSE_SHARE 0.25      /* of a polynomial's tail shows between its nodes, as measured */
#define ROUGH 16              /* tolerances, past which a step is no use as dense output */
#define RISING 1e-6           /* a component with a smaller share of noise has digits to lose */

#define LENIENCY 256       /* the margin on an error's fading, whose constant is not known */
#define FADING_TIMES 16    /* of growth, after which an early error has grown more than it faded */
#define LEAST_HORIZON 1e-6 /* of the time to the next wanted value, since fast growth soon ends */

#define FLOOR_NODE 3   /* an eighth of the way along: too early for much exponential growth */
#define NEAR_ZERO 1e-8 /* of its size at that node, under which a component starts from 0 */

/* Events and delays read values, so for them an error may fade only over a time that a double cannot
 * tell from the origin. */
INTERNAL void restart_error_test(error_test *test, const solution *s, double growth) {
    const double wanted = wanted_time(s) - s->at.origin;
    test->floors_end = 0;
    if (!has_memory(&s->history)) return;
    test->horizon = larger(FADING_TIMES * pow(growth, -1 / s->history.lowest_order),
                                 LEAST_HORIZON * wanted);
}

/* J^a smooths the last Legendre polynomial: by 0.02 at order 1, and by about 0.2 near order 0. */
INTERNAL double left_out_of_rate(const error_test *test, const solution *s, int i,
                                 const nodal *legendre) {
    const double error = tail(legendre) * s->step.gain[i] * (0.2 - 0.18 * s->history.order[i]);
    return test->is_fading ? error * test->fading[i] : error;
}

static double error_of_rate(const error_test *test, solution *s, int i) {
    nodal *legendre = &s->step.f_legendre[i];
    transform(legendre, s->rule.to_legendre, &s->step.f[i]);
    return left_out_of_rate(test, s, i, legendre);
}

/* What u's polynomial leaves out between the nodes. */
INLINE double error_of_value(solution *s, int i) {
    const double start = s->components[i].value;
    nodal change, *legendre = &s->step.u_legendre[i]; /* the change keeps a large state's digits */
    FOR_UNROLLED (int b = 0; b < SPAN; b++) change.v[b] = s->step.u[i].v[b] - start;
    transform(legendre, s->rule.to_legendre, &change);
    const double error = larger(DENSE_SHARE * tail(legendre), fabs(at_start(legendre)));
    legendre->at[0] += start;
    return error;
}

/* The last node that is not past the next wanted time, or -1. */
static int node_before_wanted(const solution *s) {
    int node = -1;
    while (node < LAST && s->nodes.now.t.at[node + 1] <= wanted_time(s)) node++;
    return node;
}

/* An error in f on [t, t + h] has faded by (h/d)^(1-a) at a distance d. So a step at the start of
 * a segment, long before the next wanted time, need not be right point by point. For small orders
 * it could not be: t^a is not smooth on any step that a double can hold. Returns that h/d, with a
 * margin. A step that is minute against its segment, as at a singularity, counts by itself. */
static double nearness_of_wanted(const error_test *test, const solution *s) {
    const double h = s->step.length, offset = s->at.offset;
    const double done = h < 1e-9 * offset ? h : offset + h;
    if (!has_memory(&s->history)) return 1;
    return LENIENCY * done / smaller(wanted_time(s) - s->at.origin, test->horizon);
}

INLINE double beyond_noise(double error, double noise) {
    return larger(error - noise, NOISE_SHARE * error);
}

/* What component i may be off by without any fault of the step's length. */
INLINE double noise_in_test(const solution *s, int i, double size) {
    const double rate = fabs(s->step.f[i].at[LAST]);
    const double of_kernel = KERNEL_ERROR * smaller(s->step.gain[i] * rate, s->components[i].peak);
    /* Where it passes 0 at a singularity, it is known only as well as the time is. */
    const int is_singular = s->step.length < 0x1p-30 * s->at.offset;
    const double of_time = is_singular ? DBL_EPSILON * s->at.offset * rate : 0;
    return NOISE_MARGIN * noise_of(s, i, size) + (s->history.order[i] < 1 ? of_kernel : of_time);
}

/* Component i between the nodes. It may grow by decades within the step, so a wanted value, which
 * comes after the node `front`, gets digits of its own. Marks a step that is unfit for others. */
INLINE double judge_values(solution *s, int i, double noise, int is_wanted, int front) {
    const component_state *own = &s->components[i];
    const nodal *u = &s->step.u[i];
    const double rtol = s->tolerance.rtol, least = s->tolerance.atol + TINY;
    const double start = fabs(own->value), end = end_size(u), between = error_of_value(s, i);
    const double drowned = DBL_EPSILON * larger(start, end); /* the polynomial's own rounding */
    if (i < s->model->states)
        s->step.is_rough |= between + drowned > ROUGH * (least + rtol * smaller(start, end));
    if (!is_wanted) {
        const int hands_on_only_f = s->history.order[i] < 1;
        return hands_on_only_f ? 0 : beyond_noise(between, noise) / own->allowed;
    }
    const double early = front < 0 ? start : larger(start, fabs(u->at[front]));
    const double local = larger(smaller(early, end), own->floor);
    const double error = beyond_noise(between, noise) / (least + noise + rtol * local);
    if (start >= end || noise > RISING * end) return error;
    return larger(error, drowned / (least + (rtol + LEAST_TOLERANCE) * local));
}

/* Sets each component's allowed error, and the step's polynomials. Returns -1 if rounding alone
 * passes the tolerance. */
INTERNAL double judge_step(error_test *test, solution *s) {
    time_step *step = &s->step;
    const double rtol = s->tolerance.rtol, atol = s->tolerance.atol;
    const double nearness = nearness_of_wanted(test, s);
    const int is_wanted = wanted_time(s) <= step->end;
    const int front = is_wanted ? node_before_wanted(s) : -1;
    const int is_rough =
        !is_wanted && has_memory(&s->history) && (nearness < 1 || s->at.offset == 0);
    double worst = 0;
    test->is_fading = nearness < 1;
    if (test->is_fading) raise_to_orders(&s->history, test->fading, nearness, 1);
    step->is_rough = is_rough;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const double end = end_size(&step->u[i]), size = larger(fabs(own->value), end);
        const double noise = noise_in_test(s, i, size);
        const int is_shown = is_wanted && (i < s->model->states || test->has_outputs);
        double error = 0;
        own->allowed = atol + TINY + noise + rtol * larger(end, own->floor);
        if (s->history.order[i] < 1 || is_rough)
            error = beyond_noise(error_of_rate(test, s, i), noise) / own->allowed;
        if (!is_rough) error = larger(error, judge_values(s, i, noise, is_shown, front));
        else if (test->needs_polynomial) error_of_value(s, i);
        const int is_unreachable = atol < (LEAST_TOLERANCE - rtol) * size;
        if (is_unreachable || !(error <= worst)) {
            worst = error;
            s->fault.state = s->model->component[i].state;
        }
        if (is_unreachable) return -1;
    }
    return worst;
}

/* A component that rises from 0 like a power of t has the same relative error on a first step of any
 * length. So while the steps shrink and grow again, it is measured against a size that it reached on
 * the first one that failed. */
INTERNAL void set_floors(error_test *test, solution *s) {
    if (s->at.offset > 0 || test->floors_end > 0) return;
    const int before = node_before_wanted(s), node = before < FLOOR_NODE ? before : FLOOR_NODE;
    if (node < 0) return;
    test->floors_end = s->step.length * s->rule.node.at[node];
    for (int i = 0; i < s->model->components; i++) {
        const double reached = fabs(s->step.u[i].at[node]);
        if (fabs(s->components[i].value) <= NEAR_ZERO * reached) s->components[i].floor = reached;
    }
}

/* ---- Watches: nothing brief hides between the nodes ----
 * A short pulse could fall between two nodes, so that f looks smooth. Its parts cannot hide so: the
 * edges of tanh(a) - tanh(b) show in each tanh, and a Gaussian that is 0 at every node has an argument
 * that is plainly a parabola. So each function within f is checked, on the premise that its argument
 * passed the same checks. */

/* By watch. */
typedef struct {
    double *start;     /* its value at the start of the step */
    double *peak;      /* its argument's largest size */
    double *slack;     /* how far below 0 a root's argument may be, */
    double *any_slack; /* and how far during the iteration: without limit */
} watches;

/* ---- Switches: where f changes its branch ----
 * Every step function, abs, min and max is held on one branch for a whole step, so f stays smooth.
 * Where its level changes sign, the step is cut short to end there, and the switch is thrown. */

#define NO_SWITCH (-1)

/* Where the steps must end next. */
typedef struct {
    double time;    /* the last wanted time, the planned stop, or a crossing that was found ahead */
    double planned; /* the next event of an agenda or break of a delay; or infinite */
    int pending;    /* the switch that crosses, or NO_SWITCH */
} stop;

INLINE int ends_segment(const stop *next) {
    return next->time == next->planned;
}

/* The way in which a level crosses 0. At 0 itself, it counts as above. */
typedef enum { STAYING, RISING_ACROSS, FALLING_ACROSS } crossing;

typedef struct {
    double allowance; /* how far its level may be back across, just after it was thrown */
    double peak;      /* the largest |level| so far */
    double level;     /* when its side was chosen, at this instant; or NaN */
    double slope;     /* of the level, when a step of this segment last showed it; or 0 */
    int returns;      /* throws since the level was last clear of 0 */
    crossing crosses; /* at this instant */
    int is_put_back;  /* an event has undone that crossing */
    int pinned_by;    /* the event that last did so by setting the level to 0, or NO_EVENT */
} switch_state;

typedef struct {
    probe *probe;
    double *side, *count; /* at which they are held */
    switch_state *state;
} switches;

/* ---- Throwing the switches ---- */

/* A branch may be undefined just past its switch, so that no step can cross. */
INTERNAL int find_blocked_switch(solution *s) {
    stand_still(&s->nodes, s);
    return NO_SWITCH;
}

/* ---- An agenda: the next time of each event, in a tournament tree ----
 * Entry 1 is the root, and entry n holds the earlier of entries 2n and 2n + 1. The leaves are in
 * the order of the file. So the work for one event grows only as the logarithm of their number. */

typedef struct {
    double *time;
    int leaves; /* a power of 2 */
} agenda;

/* ---- Events: when they are due, and what they set ----
 * A condition is made of switches, so it can turn true only at a stop. The other events have their
 * times in an agenda. */

typedef struct {
    int holds; /* its condition, when last looked at */
    int is_due;
    double periods; /* of a periodic event: how many lie between its first time and its next */
    double fired;   /* when it last did */
} event_state;

typedef struct {
    event_state *state;
    int *of_condition; /* the event that has each condition */
    agenda periodic, single;
    nodal *assigned; /* by formula */
    vec *trial_c;    /* the constants, while an event is tried out */
    hamc_event *log; /* NULL, or room for the first `capacity` events */
    size_t capacity, count;
} events;

/* ---- The stepper: Radau collocation, one step at a time ----
 * It holds the parts that take a step, and knows nothing of what becomes of the values or of how they
 * are checked. pass.c drives it:
 *
 *     start_stepper, leap_at_start, set_out;
 *     try_step, and then reject_step, or close_step and accept_step;
 *     at a stop, cross_stop and set_out. */

#define SHORTEST 1e-150 /* of all steps: its square is still a normal number */

typedef struct {
    solution solution;
    controller controller;
    iteration iteration;
    error_test test;
    watches watches;
    switches switches;
    events events;
    delays delays;
    probe probe;

    stop stop;
    int has_jumped;             /* an event has fired, or f has jumped where the states said */
    double calm_rate;           /* the largest |f| when the steps were last of ordinary length */
    struct {
        double time;
        int attempts, thrown; /* since that time; the last switch among them, or NO_SWITCH */
    } progress;
} stepper;

typedef struct {
    enum {
        TRY_AGAIN,
        PASSED,    /* the step met every test */
        NEAR_STOP, /* no step fits before the stop, so the states stay as they are */
        AT_STOP,
        FAILED,
    } kind;
    double error;       /* of a step that passed, in tolerances */
    hamc_status status; /* of one that failed */
} attempt;

/* A time too short to move the states, unless their order is near 0. */
INLINE int is_instant(const solution *s, double time) {
    return pow(time, s->history.lowest_order) <= 1e-14;
}

/* ---- Putting a stepper together ---- */

static void lay_out_solution(solution *s, const hamc_model *model, arena *memory) {
    const int n = model->components;
    s->model = model;
    TAKE(memory, s->c, model->constants);
    TAKE(memory, s->components, n);
    TAKE(memory, s->step.gain, padded(n));
    TAKE(memory, s->step.leap, n);
    TAKE(memory, s->step.past, n);
    TAKE(memory, s->step.f, n);
    TAKE(memory, s->step.last_move, n);
    TAKE(memory, s->step.u_legendre, n);
    TAKE(memory, s->step.f_legendre, n);
    TAKE(memory, s->spare, n);
}

/* The delays' ring comes last in the memory, and takes the `spare` bytes after it. */
INTERNAL void lay_out_stepper(stepper *m, const hamc_model *model, arena *memory) {
    solution *s = &m->solution;
    const size_t start = memory->used;
    lay_out_solution(s, model, memory);
    const moment held = {.c = s->c,
                         .side = m->switches.side,
                         .count = m->switches.count,
                         .slack = m->watches.any_slack};
    lay_out_view(&s->nodes, model, &held, memory);
    lay_out_view(&m->probe.view, model, &held, memory);
    lay_out_iteration(&m->iteration, s, memory);
    TAKE(memory, m->test.fading, padded(model->components));
    if (memory->base) memset(memory->base + start, 0, memory->used - start);
    /* Pages of these that go unused are never touched. */
    lay_out_history(&s->history, &s->step, model->components, memory);
    lay_out_matrix(&m->iteration.matrix, model, memory);
}

INTERNAL void open_stepper(stepper *m, size_t spare) {
    (void)spare;
    solution *s = &m->solution;
    s->step.u = s->nodes.u;
    m->probe.delays = &m->delays;
    m->switches.probe = &m->probe;
    m->test.needs_polynomial = 0;
    make_rule(&s->rule);
    open_iteration(&m->iteration, s, &m->delays);
}

/* After the constants have changed. */
INTERNAL void take_orders(stepper *m) {
    solution *s = &m->solution;
    for (int i = 0; i < s->model->components; i++) {
        const component_entry *entry = &s->model->component[i];
        const double order = constant(s, entry->order);
        m->iteration.has_split = m->iteration.has_split && order == s->history.order[i];
        s->history.order[i] = order;
        s->history.scale[i] = 1;
    }
    assign_kernels(&s->history, &s->rule);
}

/* ---- Why a solve cannot go on ---- */

#define OVERFLOWING 1e290 /* a few more steps of growth would overflow */
#define RUNAWAY 16 /* the growth of f, since the last ordinary step, that shows a singularity */

static int fastest_component(const solution *s) {
    int fastest = 0;
    for (int i = 1; i < s->model->components; i++)
        if (fabs(s->components[i].rate) > fabs(s->components[fastest].rate)) fastest = i;
    return fastest;
}

INTERNAL double largest_rate(const solution *s) {
    return fabs(s->components[fastest_component(s)].rate);
}

/* Evaluates f on a fresh guess, to name the function and the equation that are not finite. */
static void find_not_finite(stepper *m) {
    solution *s = &m->solution;
    const int has_culprit = s->fault.culprit != HAMC_NO_CULPRIT;
    m->iteration.is_stiff = 0;
    guess_step(&m->iteration, s);
    s->nodes.now.slack = has_culprit ? NULL : m->watches.any_slack;
    move_view(&s->nodes);
    if (!has_culprit) s->fault.culprit = HAMC_NO_CULPRIT;
    s->model->rates(&s->nodes.now, s->step.u, s->spare);
    s->nodes.now.slack = m->watches.any_slack;
    for (int i = s->model->components - 1; i >= 0; i--)
        if (!is_finite(&s->spare[i], 1)) s->fault.state = s->model->component[i].state;
}

/* failure.c: why the steps have shrunk to nothing. */
INTERNAL hamc_status explain_failure(stepper *m) {
    solution *s = &m->solution;
    int is_running_away = largest_rate(s) > RUNAWAY * m->calm_rate, is_leaping = 0;
    for (int i = 0; i < s->model->components; i++) {
        is_running_away |= fabs(s->components[i].value) > OVERFLOWING;
        is_leaping |= s->step.leap[i] != 0;
    }
    if (!is_running_away && m->controller.last_outcome != UNDEFINED)
        return is_leaping ? HAMC_NO_LEAP : HAMC_UNREACHABLE_TOLERANCE;
    s->fault.state = s->model->component[fastest_component(s)].state;
    if (is_running_away) s->fault.culprit = HAMC_NO_CULPRIT;
    else find_not_finite(m);
    return is_running_away && s->fault.culprit == HAMC_NO_CULPRIT ? HAMC_BLOW_UP : HAMC_NOT_FINITE;
}

/* ---- Segments: from the start, a switch, an event or the break of a delay ----
 * There f may jump, and with memory the solution goes on like t^a. */

static void look_around(stepper *m) {
    solution *s = &m->solution;
    stand_still(&s->nodes, s);
}

/* The first fires the events of the starting time. */
INTERNAL hamc_status start_stepper(stepper *m, double max_step) {
    solution *s = &m->solution;
    const hamc_model *model = s->model;
    for (int i = 0; i < model->components; i++) {
        const double initial = constant(s, model->component[i].initial);
        const component_state first = {
            .initial = initial, .value = initial, .peak = fabs(initial), .is_signed = initial < 0};
        s->components[i] = first;
    }
    s->history.modes = 0;
    m->has_jumped = 0;
    m->calm_rate = HUGE_VAL;
    m->progress.time = -1;
    start_iteration(&m->iteration, s);
    start_controller(&m->controller, s->history.lowest_order, max_step);
    look_around(m);
    return HAMC_OK;
}

/* Rising levels cross first, so that a condition such as x == 1 holds for an instant. */
INTERNAL hamc_status cross_stop(stepper *m) {
    solution *s = &m->solution;
    const position start = {larger(m->stop.time, s->at.origin), 0, 0};
    s->at = start;
    look_around(m);
    return HAMC_OK;
}

static void plan_stop(stepper *m) {
    const solution *s = &m->solution;
    const stop next = {smaller(HUGE_VAL, end_time(s)), HUGE_VAL, NO_SWITCH};
    m->stop = next;
    m->delays.planned = HUGE_VAL;
}

/* With the nodes' view at the start of the segment. */
INTERNAL void set_out(stepper *m, int is_first) {
    solution *s = &m->solution;
    plan_stop(m);
    s->model->rates(&s->nodes.now, s->step.u, s->step.f);
    s->work.evaluations += NODES;

    double fastest = 0, growth = 0; /* relative rates, and so in units of time^-a */
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const double rate = s->step.f[i].at[0], relative = rate / own->value;
        own->floor = own->slope = 0;
        own->has_moved |= rate != 0;
        if (s->history.order[i] == 1 && !s->step.leap[i])
            own->rate = fabs(rate) <= DBL_MAX ? rate : 0;
        if (!(fabs(relative) <= DBL_MAX) || fabs(own->value) <= s->tolerance.atol) continue;
        fastest = larger(fastest, fabs(relative));
        growth = larger(growth, relative);
    }
    const double smoothness = m->delays.smoothness <= DBL_MAX ? m->delays.smoothness : 0;
    restart_error_test(&m->test, s, growth);
    restart_controller(&m->controller, fastest, end_time(s) - s->at.origin,
                       wanted_time(s) - s->at.origin, s->tolerance.rtol, smoothness, is_first);
}

/* ---- Trying a step, and going on from it ---- */

#define STUCK_ATTEMPTS 20000 /* at steps, in which the time must grow by this share: */
#define LEAST_PROGRESS 1e-6  /* at a slower pace, doubling it would take 1e10 attempts */
#define ORDINARY 0x1p-12     /* of its segment so far: the length of a step that is in no trouble */
#define NEAR_ZERO_ERRORS 4   /* allowed errors within which a value may have the wrong sign */

INLINE attempt attempt_of(int kind) {
    const attempt result = {kind, 0, HAMC_OK};
    return result;
}

INLINE attempt failed(hamc_status status) {
    const attempt result = {FAILED, 0, status};
    return result;
}

INTERNAL void reject_step(stepper *m, outcome result, double error) {
    solution *s = &m->solution;
    for (int i = 0; i < s->model->components; i++) s->components[i].rate_noise = 0;
    if (result == SOLVED) set_floors(&m->test, s);
    if (result == STALLED || result == UNDEFINED) note_stall(&m->iteration);
    note_rejection(&m->controller, &s->at, &s->step, result, error);
    s->work.rejected++;
}

INLINE attempt rejected(stepper *m, outcome result, double error) {
    reject_step(m, result, error);
    return attempt_of(TRY_AGAIN);
}

/* However each step fares, time must move on. */
static int is_stuck(stepper *m, double now) {
    if (now - m->progress.time > LEAST_PROGRESS * now) {
        m->progress.time = now;
        m->progress.attempts = 0;
    }
    return ++m->progress.attempts > STUCK_ATTEMPTS;
}

/* The steps have shrunk to nothing. If f is undefined ahead, a switch may yet take that branch away. */
static attempt cross_or_fail(stepper *m) {
    const int may_cross = m->controller.last_outcome == UNDEFINED;
    const hamc_status failure = explain_failure(m);
    if (!may_cross) return failed(failure);
    find_blocked_switch(&m->solution);
    m->stop.time = time_of(&m->solution.at);
    return failed(failure);
}

static void place_nodes(solution *s) {
    nodal *t = &s->nodes.now.t;
    for (int b = 0; b < SPAN; b++)
        t->v[b] = s->at.origin + (s->at.offset + s->step.length * s->rule.node.v[b]);
    t->at[LAST] = s->step.end;
    move_view(&s->nodes);
}

/* All of the step's equations that the past fixes. Returns 0 if the step is too short for that. */
static int set_up_equations(stepper *m) {
    solution *s = &m->solution;
    if (!recall_past(&s->history, &s->rule, s->components, elapsed(s), &s->step)) return 0;
    raise_to_orders(&s->history, s->step.gain, s->step.length, 0);
    return 1;
}

/* What depends on t alone is looked at first, since that needs no solution. */
static attempt solve_and_judge(stepper *m) {
    solution *s = &m->solution;
    place_nodes(s);

    if (!set_up_equations(m)) return failed(explain_failure(m));
    outcome result = solve_step(&m->iteration, s);
    if (result != SOLVED) return rejected(m, result, 0);
    attempt passed = {PASSED, judge_step(&m->test, s), HAMC_OK};
    if (passed.error < 0) return failed(HAMC_UNREACHABLE_TOLERANCE);
    if (!(passed.error <= 1)) return rejected(m, SOLVED, passed.error);

    result = SOLVED;
    if (result == SOLVED) result = SOLVED;
    return result == SOLVED ? passed : rejected(m, result, 0);
}

INTERNAL attempt try_step(stepper *m) {
    solution *s = &m->solution;
    const position *at = &s->at;
    const double left = (m->stop.time - at->origin) - at->offset - at->carry, now = elapsed(s);
    /* The nodes must be distinct doubles, and the window of modes must reach. */
    const double shortest = larger(larger(0x1p-46 * at->offset, 0x1p-90 * now), SHORTEST);
    if (is_stuck(m, now)) {
        s->fault.culprit = HAMC_NO_CULPRIT;
        return failed(explain_failure(m));
    }
    if (left < shortest) {
        const int is_whole_segment = !ends_segment(&m->stop) && at->offset == 0 && left > 0;
        return is_whole_segment && !is_instant(s, left) ? failed(HAMC_UNREACHABLE_TOLERANCE)
                                                        : attempt_of(NEAR_STOP);
    }
    choose_length(&m->controller, at, m->stop.time, left, shortest, &s->step);
    if (s->step.length < shortest) return cross_or_fail(m);
    s->fault.culprit = HAMC_NO_CULPRIT;
    return solve_and_judge(m);
}

/* A component that has never been clearly negative is not allowed to be so by its error. */
static void keep_sign(component_state *own, nodal *u, double rtol, int is_rough) {
    const double error = NEAR_ZERO_ERRORS * (own->allowed + rtol * fabs(own->value));
    mask near = {0};
    own->clipped = own->is_near_zero = 0;
    if (own->is_signed) return;
    FOR_UNROLLED (int b = 0; b < SPAN; b++) near |= WHERE(u->v[b] < error);
    if (!any(near) && own->value >= error) return;
    if (lowest(u) < -error) {
        own->is_signed = !is_rough || u->at[LAST] < -error;
        return;
    }
    own->clipped = smaller(u->at[LAST], 0);
    u->at[LAST] = larger(u->at[LAST], 0);
    own->is_near_zero = own->value != 0 || largest(u) != 0;
}

/* Makes the values of a step that has passed final. */
INTERNAL void close_step(stepper *m) {
    solution *s = &m->solution;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        keep_sign(own, &s->step.u[i], s->tolerance.rtol, s->step.is_rough);
        own->has_moved |= s->step.u[i].at[LAST] != own->value || s->step.f[i].at[LAST] != 0;
    }
}

static void move_on(solution *s, double floors_end) {
    const time_step *done = &s->step;
    position *at = &s->at;
    const double added = done->length + at->carry, offset = at->offset + added;
    at->carry = added - (offset - at->offset);
    at->offset = offset;
    const double per_gap = 1 / (done->length * (1 - s->rule.node.at[LAST - 2]));
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const nodal *u = &done->u[i];
        const int has_underflowed =
            !done->leap[i] && fabs(u->at[LAST]) < TINY && fabs(u->at[LAST]) <= fabs(own->value);
        own->value = has_underflowed ? 0 : u->at[LAST];
        own->rate = has_underflowed ? 0 : done->f[i].at[LAST];
        own->slope = has_underflowed ? 0 : (own->rate - done->f[i].at[LAST - 2]) * per_gap;
        own->peak = larger(own->peak, larger(end_size(u), fabs(u->at[NODES / 2])));
        if (offset >= floors_end) own->floor = 0;
    }
}

INTERNAL hamc_status accept_step(stepper *m, double error) {
    solution *s = &m->solution;
    const time_step *done = &s->step;
    const int was_held_back =
        note_success(&m->controller, &s->at, done, error, most_rise(&m->iteration));
    review_iteration(&m->iteration, m->controller.rung - done->rung, was_held_back);
    move_on(s, m->test.floors_end);
    if (done->length >= ORDINARY * s->at.offset) m->calm_rate = largest_rate(s);
    if (has_memory(&s->history) && !is_finished(s)) remember_step(&s->history, done);
    return HAMC_OK;
}

/* After that. If the step fell short of a crossing, this moves the stop on. */
INTERNAL int has_reached_stop(stepper *m) {
    solution *s = &m->solution;
    stop *next = &m->stop;
    if (s->step.end != next->time) return 0;
    return 1;
}

/* ---- Drift: how the steps' errors add up and grow ----
 * One perturbation is carried along by the linearised equations, and each step adds its own error
 * to it, with the worse sign. It forgets the memory at each step. That is all too rough to measure
 * the answer's error, but good enough to say when it needs measuring. */

typedef struct {
    double *error;
    double *noise;  /* the sum of the rounding errors, which no tolerance lowers */
    int sums_noise; /* if not, it keeps the sums of the pass before */
    int *has_faded; /* by component: it has come near to underflow */
    nodal *past, *u, *f;
    double *absolute;
    int has_grown;  /* past the tolerance, in this pass */
    double lost_at; /* when a state that had underflowed may have mattered again */
    int lost_state;
} drift;

#define ADDED 0.01          /* of a step's estimated error: at order 1 its end is its best point */
#define ADDED_BY_MEMORY 0.2 /* with memory it is no better than the others */
#define PURE_NOISE 16 /* a state within so many of its rounding errors has no size of its own */
#define DOUBTFUL 10   /* tolerances, where 100 are promised */
#define SLIGHT 0.1    /* a coupling under which the worst growth may stand for the true one */
#define ACCURACY 0.2  /* of the perturbation on one step: only its order of magnitude matters */
#define UNDERFLOWED (1e20 * TINY) /* a step takes a state down by fewer decades than this */

INTERNAL void lay_out_drift(drift *d, const hamc_model *model, arena *memory) {
    const int n = model->components;
    TAKE(memory, d->error, n);
    TAKE(memory, d->noise, n);
    TAKE(memory, d->has_faded, n);
    TAKE(memory, d->absolute, n);
    TAKE(memory, d->past, n);
    TAKE(memory, d->u, n);
    TAKE(memory, d->f, n);
}

INTERNAL void start_drift(drift *d, const solution *s, int sums_noise) {
    d->sums_noise = sums_noise;
    d->has_grown = 0;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        d->error[i] = own->has_moved * uneven(i) * DBL_EPSILON * own->value;
        d->has_faded[i] = 0;
        if (sums_noise) d->noise[i] = 0;
    }
}

/* A change is not finite where a root's slope is infinite. */
static void linearised_rates(void *owner, solution *s, nodal *f) {
    s->model->rate_changes(&s->nodes.now, s->step.u, ((const drift *)owner)->u, f);
    for (int i = 0; i < s->model->components; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) f[i].v[b] = finite_or_zero(f[i].v[b]);
}

/* Over a step that has passed. It stalls where a fast mode is at rest in the solution. */
INTERNAL outcome carry_drift(drift *d, iteration *it, solution *s) {
    const int n = s->model->components;
    const collocation system = {d->past, d->u, d->f, d->absolute, ACCURACY, linearised_rates, d};
    double size = 0; /* in allowed errors */
    if (it->coupling < SLIGHT) {
        for (int i = 0; i < n; i++) d->u[i].at[LAST] = d->error[i] * (1 + 2 * it->coupling);
        return SOLVED;
    }
    for (int i = 0; i < n; i++) {
        const double own = fabs(d->error[i]) / s->components[i].allowed;
        size = own > size ? own : size;
    }
    for (int i = 0; i < n; i++) {
        fill(&d->past[i], d->error[i]);
        fill(&d->u[i], d->error[i]);
        fill(&d->f[i], 0);
        d->absolute[i] = ACCURACY * (size < 1 ? size : 1) * s->components[i].allowed + DBL_MIN;
    }
    const outcome result = estimate_linearised(it, s, &system);
    for (int i = 0; i < n; i++)
        d->u[i].at[LAST] -= s->step.leap[i] * d->f[i].at[LAST]; /* the next step adds it again */
    return result;
}

INLINE double error_added(const iteration *it, const solution *s, int i, double error) {
    const double size = end_size(&s->step.u[i]);
    const double share =
        2 * CONVERGED * it->unsolved + (s->history.order[i] < 1 ? ADDED_BY_MEMORY : ADDED) * error;
    return uneven(i) * (share * s->components[i].allowed + noise_of(s, i, size) + CONVERGED * TINY);
}

/* A second solve would lose a state that has underflowed just as the first did, so if its error
 * has grown to matter, the answer is beyond checking. */
static void note_growth(drift *d, const solution *s, int i) {
    const component_state *own = &s->components[i];
    const int is_lost = s->tolerance.atol == 0 && d->has_faded[i] && own->peak > UNDERFLOWED
                        && fabs(s->step.u[i].at[LAST]) < UNDERFLOWED && own->rate == 0;
    d->has_grown = 1;
    d->error[i] = 0;
    if (!is_lost || d->lost_at < time_of(&s->at)) return;
    d->lost_at = time_of(&s->at);
    d->lost_state = s->model->component[i].state;
}

/* The error that a state may have because it is nothing but rounding. */
INTERNAL double excused_noise(const drift *d, int i, double peak) {
    return peak <= PURE_NOISE * d->noise[i] ? PURE_NOISE * d->noise[i] : 0;
}

/* Adds the error of that step, once it is closed. Returns whether the sum passes the tolerance. */
INTERNAL int add_drift(drift *d, const iteration *it, const solution *s, double error) {
    int has_grown = 0;
    for (int i = 0; i < s->model->components; i++) {
        const component_state *own = &s->components[i];
        const double carried = d->u[i].at[LAST], size = end_size(&s->step.u[i]);
        const double peak = larger(own->peak, size);
        const double added = own->has_moved * error_added(it, s, i, error) - own->clipped;
        d->error[i] = carried + copysign(added, carried);
        d->has_faded[i] |= size > 0 && size < UNDERFLOWED && own->peak > UNDERFLOWED;
        if (d->sums_noise) d->noise[i] += noise_of_rate(s, i);
        const double tolerated = s->tolerance.atol + s->tolerance.rtol * larger(peak, own->floor)
                                 + excused_noise(d, i, peak) + TINY;
        if (fabs(d->error[i]) <= DOUBTFUL * tolerated) continue;
        note_growth(d, s, i);
        has_grown = 1;
    }
    return has_grown;
}

/* ---- Dense output: values between the nodes, from a step's polynomials ---- */

INLINE size_t kept_step_size(const hamc_model *model) {
    return sizeof(hamc_step) + (size_t)model->states * sizeof(nodal);
}

INLINE size_t first_after(const double *t, size_t from, size_t times, double end) {
    while (from < times && t[from] <= end) from++;
    return from;
}

/* Fills y[state][j] for j in [first, past). Lanes after that are written too, up to `times`: the
 * next step mends them. */
INTERNAL void interpolate(const hamc_step *place, const void *legendre, int states, const double *t,
                          size_t first, size_t past, size_t times, double *y, size_t stride) {
    const double *rows = legendre;
    for (size_t j = first; j < past; j += LANES) {
        const vec since = (vec_load_some(t + j, times - j) - place->origin) - place->offset;
        vec p[NODES];
        legendre_basis(p, since / place->length);
        for (int i = 0; i < states; i++)
            vec_store_some(y + i * stride + j, legendre_sum(rows + i * NODES, p), times - j);
    }
}

INTERNAL hamc_status check_times(const hamc_model *model, const double *t, size_t times) {
    int is_valid = 1, is_sorted = 1;
    for (size_t j = 1; j < times; j++) is_sorted &= t[j - 1] <= t[j];
    if (is_sorted && (!times || (t[0] >= model->start && t[times - 1] <= DBL_MAX))) return HAMC_OK;
    for (size_t j = 0; j < times; j++) is_valid &= t[j] >= model->start && t[j] <= DBL_MAX;
    return is_valid ? HAMC_UNSORTED_TIMES : HAMC_BAD_TIME;
}

INLINE hamc_step kept_step(const hamc_model *model, const void *steps, size_t index) {
    hamc_step place;
    memcpy(&place, (const char *)steps + index * kept_step_size(model), sizeof place);
    return place;
}

HAMC_API hamc_status hamc_solve_interpolate(const hamc_model *model, const void *steps,
                                            size_t count, const double *t, size_t times,
                                            double *y) {
    if (times && (!steps || !count || !t || !y)) return HAMC_BAD_ARGUMENT;
    hamc_status status = check_times(model, t, times);
    if (status != HAMC_OK) return status;
    for (size_t next = 0, n = 0; next < times; n++) {
        if (n == count) return HAMC_BAD_TIME;
        for (size_t past = count; past - n > 1;) { /* the last step that starts before t[next] */
            const size_t middle = n + (past - n) / 2;
            const hamc_step place = kept_step(model, steps, middle);
            if (t[next] - place.origin > place.offset) n = middle;
            else past = middle;
        }
        const hamc_step place = kept_step(model, steps, n);
        double end = place.origin + (place.offset + place.length);
        end += 0x1p-45 * fabs(end);
        if (n + 1 < count) {
            const hamc_step after = kept_step(model, steps, n + 1);
            end = time_within(after.origin, after.offset);
        }
        const char *legendre = (const char *)steps + n * kept_step_size(model) + sizeof place;
        const size_t past = first_after(t, next, times, end);
        interpolate(&place, legendre, model->states, t, next, past, times, y, times);
        if (past > next && place.is_rough) status = HAMC_UNTRUSTED;
        next = past;
    }
    return status;
}

/* ---- Comparing a tighter pass with the answer ---- */

#define LANDMARKS 4 /* the last few suffice, since an error that has grown stays large */

typedef struct {
    const drift *drift;
    const double *answer; /* [state][stride] */
    size_t stride;
    tolerance asked;
    int is_close_pair; /* the answer is itself from a tighter pass */

    double *peak, *difference; /* by state: the answer's, and the largest so far */
    int *is_swamped;   /* by state: it was given a value, and atol is not small beside its peak */
    size_t trusted;    /* how many of the times have passed */
    double *disturbed; /* by component: its size when it was last given an error for growing */

    /* The answer where its drift last grew. Passes that differ there may yet end alike, and wrong. */
    double landmark_time[LANDMARKS], *landmark; /* [LANDMARKS][states] */
    size_t landmarks;                           /* how many there have been */
} comparison;

#define AGREEMENT 40       /* tolerances, where 100 are promised and both passes may be off */
#define CLOSE_AGREEMENT 10 /* between passes so tight that their errors may be alike */
#define RESTING 1e3        /* a state that moves by fewer of the errors given to it is at rest */
#define GROWN 16           /* times its size at the last of them, which by then is negligible */
#define NOTABLE 0.01       /* of the accepted difference: the error of an ordinary solve */
#define GROSS 10           /* accepted differences, at a time for which nothing was promised */
#define SPOILED 0.01       /* of a state's size: an error that no atol excuses */

INTERNAL void lay_out_comparison(comparison *c, const hamc_model *model, arena *memory) {
    TAKE(memory, c->landmark, LANDMARKS * model->states);
    TAKE(memory, c->peak, model->states);
    TAKE(memory, c->difference, model->states);
    TAKE(memory, c->is_swamped, model->states);
    TAKE(memory, c->disturbed, model->components);
}

/* While the answer is written: keeps the end of the current step. */
INTERNAL void keep_landmark(comparison *c, const solution *s) {
    if (s->step.is_last || (has_memory(&s->history) && s->step.is_rough)) return;
    const size_t slot = c->landmarks++ % LANDMARKS, states = (size_t)s->model->states;
    c->landmark_time[slot] = s->step.end;
    for (size_t i = 0; i < states; i++) c->landmark[slot * states + i] = s->step.u[i].at[LAST];
}

/* When it has been. Returns whether atol swamps a state. */
INTERNAL int note_answer(comparison *c, const solution *s) {
    int is_any_swamped = 0;
    for (int i = 0; i < s->model->states; i++) {
        const component_state *own = &s->components[i];
        c->peak[i] = own->peak;
        c->is_swamped[i] =
            own->initial != 0 && own->has_moved && AGREEMENT * c->asked.atol > SPOILED * own->peak;
        is_any_swamped |= c->is_swamped[i];
    }
    return is_any_swamped;
}

INTERNAL void start_comparison(comparison *c, const hamc_model *model) {
    c->trusted = 0;
    for (int i = 0; i < model->states; i++) c->difference[i] = 0;
    for (int i = 0; i < model->components; i++) c->disturbed[i] = 0;
}

/* Two passes may make the same error where it is below both their tolerances, as when a state comes
 * to rest on an unstable value. So the check is given errors of its own, of about that size: when a
 * state first moves, as it grows, and while it rests. The last not with memory, where each jump is a
 * singularity. A second check turns every other one round. */
INTERNAL void disturb(comparison *c, solution *s, size_t draw, int is_second) {
    const double size = CONVERGED * s->tolerance.rtol + 8 * DBL_EPSILON;
    for (int i = 0; i < s->model->components; i++) {
        component_state *own = &s->components[i];
        const uint32_t hash = (uint32_t)(draw + 13 * (size_t)i) * 2654435761u; /* Knuth's */
        const int has_grown = fabs(own->value) > GROWN * c->disturbed[i];
        const int is_resting = fabs(own->rate) * s->step.length < RESTING * size * fabs(own->value);
        if (!own->has_moved || !(has_grown || (is_resting && s->history.order[i] == 1))) continue;
        const int is_up = (int)(hash >> 31) != (is_second && i % 2 == 0);
        const double error = (is_up ? size : -size) * own->value;
        own->value += error;
        if (has_grown) own->initial += error, c->disturbed[i] = fabs(own->value);
    }
}

/* The difference between the passes that state i may have. */
static double accepted(const comparison *c, int i, double peak) {
    const double agreement = c->is_close_pair ? CLOSE_AGREEMENT : AGREEMENT;
    const double most = agreement * (c->asked.atol + c->asked.rtol * peak + TINY);
    return (c->is_swamped[i] ? smaller(most, SPOILED * peak) : most)
           + excused_noise(c->drift, i, peak);
}

/* Whether the passes have differed by enough to show that errors grow. */
INTERNAL int shows_growth(const comparison *c, const hamc_model *model) {
    for (int i = 0; i < model->states; i++)
        if (c->difference[i] > NOTABLE * accepted(c, i, c->peak[i])) return 1;
    return 0;
}

INLINE hamc_status distrust(solution *s, int state, int culprit) {
    const fault found = {state, culprit};
    s->fault = found;
    return HAMC_UNTRUSTED;
}

/* Those within the current step. */
static hamc_status compare_landmarks(const comparison *c, solution *s) {
    const int states = s->model->states;
    if (has_memory(&s->history) && s->step.is_rough) return HAMC_OK;
    for (size_t slot = 0; slot < LANDMARKS && slot < c->landmarks; slot++) {
        const double t = c->landmark_time[slot], *answer = c->landmark + slot * (size_t)states;
        vec p[NODES];
        if (t <= time_of(&s->at) || t > s->step.end || t >= end_time(s)) continue;
        legendre_basis(p, place_in_step(s, splat(t)));
        for (int i = 0; i < states; i++) {
            const vec value = legendre_sum(s->step.u_legendre[i].at, p);
            if (!(fabs(LANE(value, 0) - answer[i]) <= GROSS * accepted(c, i, c->peak[i])))
                return distrust(s, i, HAMC_NO_CULPRIT);
        }
    }
    return HAMC_OK;
}

/* At the next wanted time. If the answer is wrong, so may its peaks be, and then the times to trust
 * are those that passed against the peaks so far. */
static hamc_status compare_values(comparison *c, solution *s, const double *values, size_t stride) {
    int is_trusted = 1;
    if (wanted_time(s) > c->drift->lost_at)
        return distrust(s, c->drift->lost_state, HAMC_UNDERFLOW);
    for (int i = 0; i < s->model->states; i++) {
        const double value = values[i * stride], answer = c->answer[i * c->stride + s->wanted.next];
        const double most = c->difference[i] = larger(c->difference[i], fabs(value - answer));
        is_trusted &= most <= accepted(c, i, larger(s->components[i].peak, fabs(value)));
        if (!(most <= accepted(c, i, c->peak[i]))) return distrust(s, i, HAMC_NO_CULPRIT);
    }
    s->wanted.next++;
    if (is_trusted) c->trusted = s->wanted.next;
    return HAMC_OK;
}

/* At the wanted times up to `end`: with the current step, or with the states as they stand. */
INTERNAL hamc_status compare_step(comparison *c, solution *s, double end) {
    const wanted_times *wanted = &s->wanted;
    const hamc_step place = {s->at.origin, s->at.offset, s->step.length, 0};
    const size_t past = first_after(wanted->t, wanted->next, wanted->count, end);
    double *values = (double *)(void *)s->spare; /* [state][LANES] */
    hamc_status status = compare_landmarks(c, s);
    for (size_t lane = 0; status == HAMC_OK && wanted->next < past; lane = (lane + 1) % LANES) {
        if (lane == 0)
            interpolate(&place, s->step.u_legendre, s->model->states, wanted->t + wanted->next, 0,
                        1, past - wanted->next, values, LANES);
        status = compare_values(c, s, values + lane, LANES);
    }
    return status;
}

INTERNAL hamc_status compare_constant(comparison *c, solution *s, double end) {
    double *values = (double *)(void *)s->spare;
    hamc_status status = HAMC_OK;
    for (int i = 0; i < s->model->states; i++) values[i] = s->components[i].value;
    while (status == HAMC_OK && !is_finished(s) && wanted_time(s) <= end)
        status = compare_values(c, s, values, 1);
    return status;
}

/* ---- The policy of checking: which pass over the times comes next ----
 *
 *     ANSWER        is in doubt               -> CHECK, at a tighter tolerance
 *     CHECK         agrees, but errors grow   -> SECOND_CHECK, on other steps
 *     either check  disagrees                 -> ANSWER at that tolerance, once
 *
 * In every other case the solve is over. */

#define TIGHTEST 1e-13 /* rtol: past this, only the steps can be made to differ */

typedef enum { ANSWER, CHECK, SECOND_CHECK, NO_PASS } pass_kind;

typedef struct {
    int checks; /* HAMC_CHECK_... */
    tolerance asked;
    pass_kind pass;
    tolerance tolerance; /* of that pass */
    int was_in_doubt, was_refined;
    size_t first_trusted; /* what the first check found, during the second */
    int first_state;
} policy;

#define TIGHTER 1e-3    /* so that the check's own error is small beside the 100 tolerances */
#define OTHER_STEPS 0.6 /* a factor of rtol that makes the steps differ, at little cost */

INTERNAL void start_policy(policy *p, int checks, tolerance asked) {
    const policy first = {.checks = checks, .asked = asked, .pass = ANSWER, .tolerance = asked};
    *p = first;
}

static pass_kind after_answer(policy *p, comparison *c, const solution *s, int is_in_doubt) {
    const double rtol = p->tolerance.rtol;
    if (p->checks == HAMC_CHECK_NEVER || !s->wanted.count || end_time(s) == s->model->start)
        return NO_PASS;
    c->asked = p->asked;
    c->is_close_pair = p->was_refined;
    p->was_in_doubt |= note_answer(c, s) || is_in_doubt;
    if (!p->was_in_doubt && p->checks != HAMC_CHECK_ALWAYS) return NO_PASS;
    p->tolerance.atol = 0;
    p->tolerance.rtol =
        rtol > 2 * TIGHTEST ? larger(TIGHTER * rtol, TIGHTEST) : 3 * larger(rtol, TIGHTEST);
    return CHECK;
}

/* Where errors grow, two passes may be off by about as much, and the same way. So a check that has
 * seen any growth is made again. An atol asks for less, and then the answer is not refined. */
static pass_kind after_check(policy *p, const comparison *c, const solution *s,
                             hamc_status status) {
    const double rtol = p->tolerance.rtol;
    const int differs = status == HAMC_UNTRUSTED && s->fault.culprit == HAMC_NO_CULPRIT;
    if (differs && !p->was_refined && p->asked.atol == 0 && rtol < p->asked.rtol) {
        p->was_refined = p->was_in_doubt = 1;
        return ANSWER;
    }
    if (p->pass == SECOND_CHECK || !(status == HAMC_OK || differs)) return NO_PASS;
    if (!p->was_refined && !shows_growth(c, s->model)) return NO_PASS;
    p->first_trusted = status == HAMC_OK ? s->wanted.count : c->trusted;
    p->first_state = s->fault.state;
    p->tolerance.rtol *= rtol > 2 * TIGHTEST ? OTHER_STEPS : 1 / OTHER_STEPS;
    return SECOND_CHECK;
}

/* Of two checks, the worse counts. One that fails on its own leaves the answer unconfirmed. */
static hamc_status verdict_of_checks(const policy *p, pass_kind last, comparison *c, solution *s,
                                     hamc_status status) {
    const size_t trusted = status == HAMC_OK ? s->wanted.count : c->trusted;
    if (last == SECOND_CHECK && p->first_trusted < trusted) {
        c->trusted = p->first_trusted;
        s->fault.state = p->first_state;
    } else if (status == HAMC_OK) return HAMC_OK;
    if (status != HAMC_SMALL_WORKSPACE) return HAMC_UNTRUSTED;
    s->wanted.next = c->trusted;
    return status;
}

/* After a pass that ended with `status`: chooses the next. If that is NO_PASS, returns the status of
 * the whole solve. `is_in_doubt` says that the drift could not vouch for the pass. */
INTERNAL hamc_status choose_pass(policy *p, comparison *c, solution *s, hamc_status status,
                                 int is_in_doubt) {
    const pass_kind last = p->pass;
    if (last == ANSWER) {
        p->pass = status == HAMC_OK ? after_answer(p, c, s, is_in_doubt) : NO_PASS;
        return status;
    }
    p->pass = after_check(p, c, s, status);
    return p->pass == NO_PASS ? verdict_of_checks(p, last, c, s, status) : status;
}

/* ---- Tangents: derivatives by parameters that ride along with a solve ----
 * On each step that the solve accepts, v = du/dp solves the collocation equations differentiated,
 *
 *     v = v(start) + (b + c J^a) g + what the changes of a, b and c do to f,   g = f_u v + f_p.
 *
 * They have no say in the steps. One that cannot be trusted on them is lost: its values become NaN,
 * and slopes.c takes over. So it is with jumps that move, and with an order of 1 that does. */

typedef struct {
    int by, is_lost;
    double unit;          /* the parameter's size */
    vec *dc;              /* the constants' derivatives */
    double *values;       /* [states + outputs][times] */
    double *value, *rate; /* by component: v and g, between two steps */
    double *carried;      /* v less its leap, which is what a component of order 1 goes on from */
    nodal *v_legendre, *g_legendre;
    trace trace; /* of g */
} tangent;

struct hamc_tangents {
    stepper *stepper;
    int count;
    tangent *each;
    kernel *by_order; /* the derivative of each of the history's kernels; of order 0 until needed */

    /* Room for the current step. */
    nodal *past, *v, *g, *forcing;
    nodal *named; /* the derivatives of the outputs */
    double *absolute;
};

/* ---- Carrying the tangents ---- */

#define SETTLING 0.3 /* of rtol: the share of a tangent that its iteration may leave unsolved */
#define UNRESOLVED_OWN 100  /* tolerances of a tangent's size, past which its step was too long, */
#define UNRESOLVED_STATE 10 /* and of its state's, over the parameter's size */

static size_t lay_out_tangents(hamc_tangents *all, const hamc_model *model, int count, char *base) {
    const int n = model->components;
    arena memory = {base, 0};
    take(&memory, 1, sizeof *all);
    TAKE(&memory, all->each, count);
    TAKE(&memory, all->past, n);
    TAKE(&memory, all->v, n);
    TAKE(&memory, all->g, n);
    TAKE(&memory, all->forcing, n + 1);
    TAKE(&memory, all->named, model->outputs + 1);
    TAKE(&memory, all->absolute, n);
    TAKE(&memory, all->by_order, n);
    for (int k = 0; k < count; k++) {
        tangent counted, *one = base ? &all->each[k] : &counted;
        TAKE(&memory, one->dc, model->changes);
        TAKE(&memory, one->value, n);
        TAKE(&memory, one->rate, n);
        TAKE(&memory, one->carried, n);
        TAKE(&memory, one->v_legendre, n);
        TAKE(&memory, one->g_legendre, n);
        lay_out_trace(&one->trace, one->g_legendre, n, &memory);
    }
    return memory.used;
}

HAMC_API size_t hamc_tangents_size(const hamc_model *model, int count) {
    hamc_tangents counted;
    return lay_out_tangents(&counted, model, count, NULL) + ALIGNMENT;
}

/* For the options of a solve, which is then to fill values[count][states + outputs][times]: the
 * outputs' rows only if the options ask for outputs. NULL if the model can have no tangents. */
HAMC_API hamc_tangents *hamc_tangents_ask(const hamc_model *model, void *memory, const int *by,
                                          int count, size_t times, double *values) {
    if (!model->forcing) return NULL;
    hamc_tangents *all = (hamc_tangents *)(void *)aligned(memory);
    lay_out_tangents(all, model, count, (char *)all);
    all->count = count;
    for (int k = 0; k < count; k++) {
        all->each[k].by = by[k];
        all->each[k].values = values + (size_t)k * (size_t)(model->states + model->outputs) * times;
    }
    return all;
}

INTERNAL void lose_tangent(const hamc_model *model, size_t times, tangent *one) {
    const size_t count = (size_t)(model->states + model->outputs) * times;
    for (size_t e = 0; e < count; e++) one->values[e] = (double)NAN;
    one->is_lost = 1;
}

INLINE int vanishes(const nodal *x) { return is_finite(x, 1) && largest(x) == 0; }

INLINE double change_of(const tangent *one, int index) { return LANE(one->dc[index], 0); }

INLINE double change_of_leap(const tangent *one) {
    (void)one;
    return 0;
}

/* Returns 0 if an order of 1 moves, since no past is kept for it. */
static int start_tangent(hamc_tangents *all, const solution *s, tangent *one) {
    const hamc_model *model = s->model;
    const double p = constant(s, one->by);
    one->unit = p == 0 ? 1 : fabs(p);
    for (int k = 0; k < model->parameters; k++) one->dc[k] = splat(k == one->by);
    model->derive_changes(s->c, one->dc);
    for (int i = 0; i < model->components; i++) {
        const kernel *own = s->history.kernel_of[i];
        kernel *slope = &all->by_order[own - s->history.kernels];
        one->value[i] = one->carried[i] = change_of(one, model->component[i].initial);
        one->rate[i] = 0;
        if (change_of(one, model->component[i].order) == 0 || slope->order == own->order) continue;
        if (own->order == 1) return 0;
        differentiate_kernel(slope, &s->rule, own->order);
    }
    return 1;
}

/* At the start of a pass. `all` is NULL if it has none. */
INTERNAL void start_tangents(hamc_tangents *all, stepper *m) {
    solution *s = &m->solution;
    if (all) all->stepper = m;
    trace *last = &s->history.own;
    for (int i = 0; all && i < s->model->components; i++) all->by_order[i].order = 0;
    for (int k = 0; all && k < all->count; k++) {
        tangent *one = &all->each[k];
        one->is_lost = 0;
        if (start_tangent(all, s, one)) last = last->next = &one->trace;
        else lose_tangent(s->model, s->wanted.count, one);
    }
    last->next = NULL;
}

/* f_p at the nodes. Returns 0 if p moves a switch. */
static int find_forcing(hamc_tangents *all, const solution *s, const tangent *one) {
    moment now = s->nodes.now;
    now.dc = one->dc;
    s->model->forcing(&now, s->step.u, all->forcing);
    return vanishes(&all->forcing[s->model->components]);
}

/* Adds the change of c J^a f with the order, whose kernel is h^a Q on the step, and the weights
 * times lambda^(1-a) before it. */
static void add_change_of_order(hamc_tangents *all, solution *s, int i, double by, nodal *sum) {
    const history *past = &s->history;
    const time_step *p = &s->step;
    kernel *slope = &all->by_order[past->kernel_of[i] - past->kernels];
    const double log_length = log(p->length), log_rate = past->lowest_mode * (LN2 / 2);
    nodal before, within;
    fill(&before, 0);
    add_modes(&before, past->mode_scale + i, &slope, past->own.mode + i, 1, past->decay,
              past->modes ? past->needed : 0);
    transform(&within, slope->integral, &p->f[i]);
    FOR_UNROLLED (int b = 0; b < SPAN; b++) {
        const vec old = past->modes ? p->past[i].v[b] - s->components[i].initial : splat(0);
        const vec fresh = p->u[i].v[b] - p->past[i].v[b] - p->leap[i] * p->f[i].v[b];
        sum->v[b] +=
            by * (before.v[b] - log_rate * old + p->gain[i] * within.v[b] + log_length * fresh);
    }
}

/* All of v that does not depend on g, with the integral of g so far if the order is 1. */
static void recall_tangent(hamc_tangents *all, solution *s, const tangent *one, int i, nodal *sum) {
    const component_entry *entry = &s->model->component[i];
    const double initial = change_of(one, entry->initial), order = change_of(one, entry->order);
    const int is_ordinary = s->history.order[i] == 1;
    fill(sum, is_ordinary ? one->carried[i] : initial);
    if (order != 0) add_change_of_order(all, s, i, order, sum);
}

static void tangent_rates(void *owner, solution *s, nodal *g) {
    const hamc_tangents *all = owner;
    s->model->rate_changes(&s->nodes.now, s->step.u, all->v, g);
    for (int i = 0; i < s->model->components; i++)
        FOR_UNROLLED (int b = 0; b < SPAN; b++) g[i].v[b] += all->forcing[i].v[b];
}

/* Where the states rest, the steps of both passes may be alike, and too long for a tangent. */
static int fits_step(hamc_tangents *all, const solution *s, const tangent *one, int i) {
    const int has_memory = s->history.order[i] < 1;
    const double size = larger(fabs(one->value[i]), end_size(&all->v[i]));
    const double error = has_memory || all->stepper->test.is_fading
                             ? left_out_of_rate(&all->stepper->test, s, i, &one->g_legendre[i])
                             : tail(&one->v_legendre[i]);
    return error <= UNRESOLVED_OWN * s->tolerance.rtol * size
                        + UNRESOLVED_STATE * s->components[i].allowed / one->unit;
}

static int carry_tangent(hamc_tangents *all, solution *s, tangent *one) {
    const int n = s->model->components;
    const double relative = SETTLING * s->tolerance.rtol;
    const collocation system = {all->past, all->v,        all->g, all->absolute,
                                relative,  tangent_rates, all};
    if (!find_forcing(all, s, one)) return 0;
    for (int i = 0; i < n; i++) {
        recall_tangent(all, s, one, i, &all->past[i]);
        fill(&all->v[i], one->value[i]);
        fill(&all->g[i], one->rate[i]);
        all->absolute[i] = 3 * CONVERGED * s->components[i].allowed / one->unit;
    }
    recall_trace(&s->history, &one->trace, all->past);
    if (settle_linearised(&all->stepper->iteration, s, &system) != SOLVED) return 0;
    if (has_memory(&s->history)) transform_all(one->g_legendre, s->rule.to_legendre, all->g, n);
    transform_all(one->v_legendre, s->rule.to_legendre, all->v, n);
    for (int i = 0; i < n; i++) {
        if (!fits_step(all, s, one, i)) return 0;
        one->value[i] = all->v[i].at[LAST];
        one->rate[i] = all->g[i].at[LAST];
        one->carried[i] = one->value[i] - s->step.leap[i] * one->rate[i]
                          - change_of_leap(one) * s->step.f[i].at[LAST];
    }
    return 1;
}

/* Over the current step, once it has passed. */
INTERNAL void carry_tangents(hamc_tangents *all) {
    solution *s = &all->stepper->solution;
    for (int k = 0; k < all->count; k++) {
        tangent *one = &all->each[k];
        if (!one->is_lost && !carry_tangent(all, s, one))
            lose_tangent(s->model, s->wanted.count, one);
    }
}

/* Of the named outputs, where the components change by v. Returns 0 at a corner. */
static int differentiate_outputs(hamc_tangents *all, const tangent *one) {
    const view *here = &all->stepper->probe.view;
    moment now = here->now;
    now.side = NULL, now.dc = one->dc;
    here->model->output_changes(&now, here->u, all->v, all->named);
    return vanishes(&all->named[here->model->outputs]);
}

/* At the wanted times from `first` on, which the probe holds: within the step, or after it. With
 * `has_outputs`, those of the named outputs too. */
INTERNAL void write_tangents(hamc_tangents *all, int has_outputs, size_t first, size_t count,
                             int is_within) {
    solution *s = &all->stepper->solution;
    const hamc_model *model = s->model;
    const int rows = model->states + (has_outputs ? model->outputs : 0);
    vec p[SPAN][NODES];
    for (int b = 0; b < SPAN && is_within; b++)
        legendre_basis(p[b], place_in_step(s, all->stepper->probe.view.now.t.v[b]));
    for (int k = 0; k < all->count; k++) {
        tangent *one = &all->each[k];
        if (one->is_lost) continue;
        for (int i = 0; i < model->components; i++)
            for (int b = 0; b < SPAN; b++)
                all->v[i].v[b] =
                    is_within ? legendre_sum(one->v_legendre[i].at, p[b]) : splat(one->value[i]);
        if (rows > model->states && !differentiate_outputs(all, one))
            lose_tangent(s->model, s->wanted.count, one);
        for (int row = 0; row < rows && !one->is_lost; row++)
            memcpy(one->values + (size_t)row * s->wanted.count + first,
                   row < model->states ? &all->v[row] : &all->named[row - model->states],
                   count * sizeof(double));
    }
}

/* ---- The peaks of states, from the polynomial of each step ----
 * A record is a value above all before it. Each state that is followed has two more rows of results.
 * At each wanted time, they have the last record since the time before, and when it was set. */

typedef struct {
    const solution *solution;
    const hamc_solve_options *options;
    size_t stride;
} peak_finder;

/* One state over one step, which begins before the wanted time `next`. */
typedef struct {
    nodal u;
    double from, to;
    size_t next;
    int is_rough; /* then a record has the time NaN */
} stretch;

/* Here y has one set's results, and the lane of c its constants. */
INLINE double *records_of(const peak_finder *f, double *y, int which) {
    return y + (size_t)(f->solution->model->states + 2 * which) * f->stride;
}

INLINE double record_of(const peak_finder *f, double *y, int which) {
    return records_of(f, y, which)[f->solution->wanted.count - 1];
}

#define EQUAL_PEAKS 10 /* tolerances: the least gain over the whole time that sets a record */
#define TURN_ZOOMS 3   /* of four bits each, after which a chord gives the time to 1e-11 */

typedef struct {
    const stretch *step;
    wanted_times wanted;
    double *value, *time; /* the last entry of each has the latest record of all */
    double least_slope;   /* from one record to the next */
    nodal legendre, slope;
    int is_rough;
} ascent;

INTERNAL void start_peaks(const peak_finder *f, double *y, const vec *c, int lane) {
    const hamc_model *model = f->solution->model;
    for (int k = 0; k < f->options->peaks; k++) {
        double *value = records_of(f, y, k), *time = value + f->stride;
        const double initial = LANE(c[model->component[f->options->peaked[k]].initial], lane);
        for (size_t j = 0; j < f->solution->wanted.count; j++)
            value[j] = initial, time[j] = model->start;
    }
}

static void offer(ascent *a, double value, double time) {
    const size_t last = a->wanted.count - 1;
    const double gain = value - a->value[last];
    if (!(gain > 0) || gain <= a->least_slope * (time - a->time[last])) return;
    size_t j = a->step->next;
    while (j < last && a->wanted.t[j] < time) j++;
    a->value[j] = a->value[last] = value;
    a->time[j] = a->time[last] = a->is_rough ? (double)NAN : time;
}

/* Offers each place in [low, high] where the slope turns down. Between two of the samples, the
 * slope may stray from their chord by `bend`. */
static void find_turns(ascent *a, double low, double high, double bend, int zooms) {
    nodal s, slope;
    vec p[NODES];
    for (int n = 0; n < NODES; n++) s.at[n] = n == LAST ? high : low + (high - low) / LAST * n;
    for (int b = 0; b < SPAN; b++) {
        legendre_basis(p, s.v[b]);
        slope.v[b] = legendre_sum(a->slope.at, p);
    }
    for (int n = 1; n < NODES; n++) {
        const double before = slope.at[n - 1], after = slope.at[n];
        if (!(before > 0 && after <= 0) && !(smaller(fabs(before), fabs(after)) < bend)) continue;
        if (zooms) {
            find_turns(a, s.at[n - 1], s.at[n], 0, zooms - 1);
            continue;
        }
        const double turn = s.at[n - 1] + (s.at[n] - s.at[n - 1]) * before / (before - after);
        legendre_basis(p, splat(turn));
        const vec value = legendre_sum(a->legendre.at, p);
        offer(a, LANE(value, 0), a->step->from + turn * (a->step->to - a->step->from));
    }
}

INTERNAL void follow_peak(const peak_finder *f, double *y, int which, const stretch *step) {
    const solution *s = f->solution;
    const double error = larger(EQUAL_PEAKS * f->options->rtol, 1e-12) * largest(&step->u);
    double *const value = records_of(f, y, which);
    ascent a = {.step = step, .wanted = s->wanted, .value = value, .time = value + f->stride};
    transform(&a.legendre, s->rule.to_legendre, &step->u);
    if (a.legendre.at[0] + radius(&a.legendre) <= record_of(f, y, which)) return;
    a.least_slope = error / (end_time(s) - s->model->start);
    a.is_rough = step->is_rough || tail(&a.legendre) > error;
    if (!is_monotone(&a.legendre)) {
        /* P_j' = P_(j-2)' + (2j - 1) P_(j-1), and |P_j'''| < j^6/40. */
        double sums[2] = {0, 0}, bend = 0;
        for (int j = LAST; j > 0; j--) {
            a.slope.at[j - 1] = (2 * j - 1) * (sums[j % 2] += a.legendre.at[j]);
            bend += fabs(a.legendre.at[j]) * (j > 2) * (j * j * j) * (j * j * j);
        }
        find_turns(&a, 0, 1, bend / (40 * 2 * LAST * LAST), TURN_ZOOMS);
    }
    offer(&a, step->u.at[LAST], step->to);
}

/* ---- Writing the answer at the wanted times ---- */

/* The caller's arrays, for one set of parameters. */
typedef struct {
    double *y; /* [state][stride] */
    size_t stride;
    double *named;           /* NULL, or [output][time] */
    hamc_tangents *tangents; /* or NULL */
    peak_finder peaks;
    char *kept;              /* NULL, or room for the first `capacity` steps */
    size_t capacity, steps;
    probe *probe;
    nodal *values; /* by output: room to work in */
} output;

/* The named outputs at the wanted times from `first` on, which the probe holds. */
static void write_named(const output *o, const solution *s, size_t first, size_t count) {
    moment unheld = o->probe->view.now;
    unheld.side = NULL;
    s->model->name_values(&unheld, o->probe->view.u, o->values);
    for (size_t k = 0; k < (size_t)s->model->outputs; k++)
        memcpy(o->named + k * s->wanted.count + first, &o->values[k], count * sizeof(double));
}

/* At the wanted times up to `end`: from the current step, or from the states as they stand. */
INTERNAL void write_step(output *o, solution *s, double end) {
    const int states = s->model->states;
    const double *t = s->wanted.t;
    const size_t first = s->wanted.next, past = first_after(t, first, s->wanted.count, end);
    hamc_step place = {s->at.origin, s->at.offset, s->step.length, s->step.is_rough};
    interpolate(&place, s->step.u_legendre, states, t, first, past, s->wanted.count, o->y,
                o->stride);
    for (int i = 0; i < states; i++) {
        double *y = o->y + i * o->stride;
        if (!s->components[i].is_near_zero) continue;
        for (size_t j = first; j < past; j++) y[j] = larger(y[j], 0);
        place.is_rough = 1;
    }
    for (size_t j = first; (o->named || o->tangents) && j < past; j += NODES) {
        const size_t count = past - j < NODES ? past - j : NODES;
        for (size_t n = 0; n < NODES; n++)
            o->probe->view.now.t.at[n] = t[j + n < past ? j + n : past - 1];
        if (o->named) {
            move_probe(o->probe, s, 0);
            write_named(o, s, j, count);
        }
        if (o->tangents) write_tangents(o->tangents, o->named != NULL, j, count, 1);
    }
    for (int k = 0; k < o->peaks.options->peaks; k++) {
        const nodal *u = &s->step.u[o->peaks.options->peaked[k]];
        const stretch step = {*u, time_of(&s->at), s->step.end, first, s->step.is_rough};
        follow_peak(&o->peaks, o->y, k, &step);
    }
    if (o->kept && o->steps < o->capacity) {
        char *kept = o->kept + o->steps * kept_step_size(s->model);
        memcpy(kept, &place, sizeof place);
        memcpy(kept + sizeof place, s->step.u_legendre, (size_t)states * sizeof(nodal));
    }
    o->steps++;
    s->wanted.next = past;
}

INTERNAL void write_constant(output *o, solution *s, double end) {
    for (; !is_finished(s) && wanted_time(s) <= end; s->wanted.next++) {
        const size_t j = s->wanted.next;
        for (int i = 0; i < s->model->states; i++) o->y[i * o->stride + j] = s->components[i].value;
        if (o->named) {
            stand_still(&o->probe->view, s);
            write_named(o, s, j, 1);
        }
        if (o->tangents) write_tangents(o->tangents, o->named != NULL, j, 1, 0);
    }
}

/* NaN at the times that were not reached. */
INTERNAL void write_failure(const output *o, const solution *s) {
    for (size_t j = s->wanted.next; j < s->wanted.count; j++) {
        for (int i = 0; i < s->model->states; i++) o->y[i * o->stride + j] = (double)NAN;
        for (int k = 0; o->named && k < s->model->outputs; k++)
            o->named[k * s->wanted.count + j] = (double)NAN;
    }
}

/* ---- A pass over the wanted times ----
 * It drives the stepper, and hands each step to the output or to the comparison, as the policy says. */

typedef struct {
    stepper stepper;
    policy policy;
    drift drift;
    comparison comparison;
    output output;
    size_t attempts; /* at steps */
} pass;

/* The drift does not follow an error through a delay, or through the time of a jump. */
INLINE int is_in_doubt(const pass *p) {
    return p->drift.has_grown || p->stepper.has_jumped;
}

#define FIRST_STEPS 16 /* times the shortest step: no earlier time can be solved for */

INLINE int is_check(const pass *p) { return p->policy.pass != ANSWER; }
INLINE int follows_drift(const pass *p) { return p->policy.checks != HAMC_CHECK_NEVER; }

/* The states as they stand, for the wanted times up to `end`. */
static hamc_status deliver_constant(pass *p, double end) {
    if (is_check(p)) return compare_constant(&p->comparison, &p->stepper.solution, end);
    write_constant(&p->output, &p->stepper.solution, end);
    return HAMC_OK;
}

static void disturb_if_check(pass *p) {
    if (is_check(p))
        disturb(&p->comparison, &p->stepper.solution, p->attempts, p->policy.pass == SECOND_CHECK);
}

/* The constants must be in place. */
INTERNAL hamc_status start_pass(pass *p, double max_step) {
    stepper *m = &p->stepper;
    solution *s = &m->solution;
    const double start = s->model->start, first_end = start + FIRST_STEPS * SHORTEST;
    s->tolerance = p->policy.tolerance;
    p->attempts = 0;
    if (is_check(p)) start_comparison(&p->comparison, s->model);
    else p->output.steps = p->comparison.landmarks = p->drift.has_grown = 0;
    start_tangents(is_check(p) ? NULL : p->output.tangents, m);
    if (is_finished(s)) return HAMC_OK;

    if (!is_check(p)) start_peaks(&p->output.peaks, p->output.y, s->c, 0);
    hamc_status status = start_stepper(m, max_step);
    if (status == HAMC_OK) status = deliver_constant(p, start);
    if (status != HAMC_OK || is_finished(s)) return status;
    status = HAMC_OK;
    if (status == HAMC_OK && wanted_time(s) <= first_end && is_instant(s, FIRST_STEPS * SHORTEST))
        status = deliver_constant(p, first_end);
    if (status == HAMC_OK && !is_finished(s)) set_out(m, 1);
    start_drift(&p->drift, s, !is_check(p));
    disturb_if_check(p);
    return status;
}

static hamc_status start_next_segment(pass *p) {
    stepper *m = &p->stepper;
    hamc_status status = cross_stop(m);
    if (status == HAMC_OK) status = deliver_constant(p, m->solution.at.origin);
    if (status == HAMC_OK && !is_finished(&m->solution)) set_out(m, 0);
    return status;
}

static hamc_status skip_to_stop(pass *p) {
    const stop *next = &p->stepper.stop;
    if (!ends_segment(next)) return deliver_constant(p, next->time);
    const hamc_status status = deliver_constant(p, nextafter(next->time, -HUGE_VAL));
    return status == HAMC_OK ? start_next_segment(p) : status;
}

/* At its own time, a state has the value after a jump. */
static double last_time_of_step(const stepper *m) {
    const double end = m->solution.step.end;
    return end;
}

static hamc_status use_step(pass *p, double error) {
    stepper *m = &p->stepper;
    solution *s = &m->solution;
    hamc_status status = HAMC_OK;
    if (!is_check(p) && p->output.tangents) carry_tangents(p->output.tangents);
    close_step(m);
    if (is_check(p)) status = compare_step(&p->comparison, s, last_time_of_step(m));
    else write_step(&p->output, s, last_time_of_step(m));
    if (status != HAMC_OK) return status;
    if (follows_drift(p) && add_drift(&p->drift, &m->iteration, s, error) && !is_check(p))
        keep_landmark(&p->comparison, s);
    if ((status = accept_step(m, error)) != HAMC_OK) return status;
    disturb_if_check(p);
    return !is_finished(s) && has_reached_stop(m) ? start_next_segment(p) : HAMC_OK;
}

/* Tries one step. */
INTERNAL hamc_status advance_pass(pass *p) {
    stepper *m = &p->stepper;
    const attempt tried = try_step(m);
    p->attempts++;
    if (tried.kind == NEAR_STOP) return skip_to_stop(p);
    if (tried.kind == AT_STOP) return start_next_segment(p);
    if (tried.kind != PASSED) return tried.status;
    const outcome result =
        follows_drift(p) ? carry_drift(&p->drift, &m->iteration, &m->solution) : SOLVED;
    if (result == SOLVED) return use_step(p, tried.error);
    reject_step(m, result, 0);
    return HAMC_OK;
}

/* ---- Taylor's method: the quick way at order 1 ----
 * Without memory, the series can be started anew at each step. Each lane holds one problem and takes
 * steps of its own, so its answer does not depend on its neighbours. The method explains nothing. A
 * lane that is stiff, fails or raises a doubt is given up, and the stepper solves it from the start.
 *
 * The last two terms set the length of a step. Three tests guard against what they cannot see:
 *
 *     exponentials, powers and the inverses of denominators are resolved, so no pulse is missed;
 *     at the end of the step, the polynomial's slope must be the rate;
 *     a shadow, which is given each step's error, must stay close to the answer. */

/* What the last step has left of one unknown. */
typedef struct {
    vec size;          /* against which its error is judged */
    vec peak;          /* its largest so far */
    vec end;           /* its value there */
    vec slope, leeway; /* at the end, times the length; and how far the rate may be from that */
} taylor_unknown;

typedef struct {
    const hamc_model *model;
    const hamc_solve_options *options;
    wanted_times wanted;
    const peak_finder *peaks;
    size_t stride; /* of the states' results */

    vec *c, *dc;
    vec per_unit; /* with tangents: 1 over the size of each lane's parameter */
    /* By lane: NULL, or where the states and their tangents go. */
    double *states[LANES], *tangents[LANES];
    vec steps;
    double effort; /* in vector operations */

    taylor_point at;
    double accuracy; /* the share of its size that an unknown's last two terms may have */
    taylor_row *rows, *shadow;
    enum { NOWHERE, IN_OWN_ROWS, IN_LAST_LANE } shadow_place;
    int shadow_degree; /* in its own rows */
    taylor_unknown *unknown;
    size_t next[LANES]; /* the first wanted time still to be reached */
} taylor;

INLINE mask first_lanes(size_t count) {
    static const double place[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return WHERE(vec_load(place) < (double)count);
}

#define LAST_TERMS 0.01       /* of rtol: the error is then about that of the stepper */
#define TIGHTEST_TAYLOR 5e-13 /* rtol: below it, rounding alone would raise doubts */
#define LOOSEST_TAYLOR 1e-3   /* rtol: above it, the last terms say little of the rest */
#define LEAST_DEGREE 10       /* since each step has a cost beside its terms, */
#define DEGREE_PER_DECADE 1.2 /* and more with the accuracy: the quickest on epidemic models */
#define WATCHED_TERMS 1e-3    /* of a watched row: its last terms then show every feature */
#define MOST_GROWTH 8   /* of a step over the last, so that no term lost to underflow counts */
#define FAINTEST 1e-250 /* a size whose last terms are still normal numbers */
#define MOST_TAYLOR_STEPS 2e4 /* taken, or foreseen at the present length: 0.1 s at the most */
#define STIFF_DECAY 1.8       /* from term to term: at the edge of stability it is 1.7 */
#define STIFF_STEPS 3         /* held short by stability alone, after which a lane is stiff */
#define BEARABLE_STEPS 100    /* still to go, which cost less than to start again */
#define SHADOW_ERROR 0.2      /* of the last terms' bound: the first term that is left out */
#define SHADOW_DOUBT 10       /* tolerances, where 100 are promised */
#define SHORT_SHADOW 13       /* its degree on most steps, since its distance needs few digits */
#define CLEAR_RISE 0.99       /* of a slope: if it loses less, the next step starts upwards too */
#define ROWS_AT_ONCE 4        /* in Horner's rule: eight sums keep the multipliers busy */

INTERNAL void lay_out_taylor(taylor *y, const hamc_model *model, arena *memory) {
    const taylor_system *plain = model->taylor_states;
    const taylor_system *widest = model->taylor_tangents ? model->taylor_tangents : plain;
    y->model = model;
    if (!plain) return;
    TAKE(memory, y->c, model->constants);
    TAKE(memory, y->dc, model->changes);
    TAKE(memory, y->rows, widest->rows + plain->rows);
    TAKE(memory, y->unknown, widest->unknowns);
}

/* Whether the method can serve a call. If so, it is made ready. */
INTERNAL int open_taylor(taylor *y, const hamc_solve_options *options, wanted_times wanted,
                         const hamc_batch *batch) {
    const hamc_model *model = y->model;
    if (!(options->tangents ? model->taylor_tangents : model->taylor_states)) return 0;
    if (options->checks == HAMC_CHECK_ALWAYS || options->steps) return 0;
    if (options->outputs && (!options->tangents || model->components > model->states)) return 0;
    if (options->rtol < TIGHTEST_TAYLOR) return 0;
    if (!wanted.count || wanted.t[wanted.count - 1] == model->start) return 0;
    y->options = options, y->wanted = wanted, y->stride = batch->stride;
    y->shadow_place =
        LANES > 1 && batch->sets == 1 && !options->tangents ? IN_LAST_LANE : IN_OWN_ROWS;
    if (options->checks == HAMC_CHECK_NEVER) y->shadow_place = NOWHERE;
    y->accuracy = LAST_TERMS * smaller(options->rtol, LOOSEST_TAYLOR);
    return 1;
}

/* The lanes whose constants are sound, and whose orders are all 1. */
INTERNAL mask ordinary_lanes(const hamc_model *model, const vec *c, mask lanes) {
    for (int i = 0; i < model->components; i++) lanes &= WHERE(c[model->component[i].order] == 1.0);
    for (int i = 0; i < model->essential_constants; i++) lanes &= ~not_finite(c[i]);
    return lanes;
}

static void start_lanes(taylor *y, const taylor_system *system) {
    const hamc_model *model = y->model;
    const int n = model->components;
    const double degree =
        smaller(LEAST_DEGREE - DEGREE_PER_DECADE * log10(y->accuracy), HIGHEST_DEGREE);
    const double span = y->wanted.t[y->wanted.count - 1] - model->start;
    const taylor_point first = {splat(model->start), splat(span), y->c, y->dc, (int)degree | 1};
    y->at = first;
    y->shadow = y->rows + system->rows;
    y->shadow_degree = SHORT_SHADOW;
    y->steps = splat(0);
    memset(y->next, 0, sizeof y->next);
    for (int i = 0; i < system->unknowns; i++) {
        const vec initial = (i < n ? y->c : y->dc)[model->component[i % n].initial];
        const taylor_unknown own = {.peak = vec_abs(initial), .leeway = splat(HUGE_VAL)};
        y->rows[i][0] = initial;
        y->unknown[i] = own;
        if (i < n) y->shadow[i][0] = initial;
    }
}

static void expand_lanes(taylor *y, const taylor_system *system, int has_more) {
    const taylor_system *plain = y->model->taylor_states;
    const int shadow_degree = has_more && y->shadow_place == IN_OWN_ROWS ? y->shadow_degree : 0;
    taylor_point at = y->at;
    if (!has_more) at.degree = 1;
    system->expand(&at, y->rows, system == plain ? shadow_degree : 0);
    at.degree = shadow_degree;
    if (system != plain) plain->expand(&at, y->shadow, 0);
}

/* A short shadow will do while its last terms differ from the answer's by less than the error that
 * it is given. If not, it is expanded in full. */
static void complete_shadow(taylor *y, vec share, mask lanes) {
    vec weight = splat(1 / (SHADOW_ERROR * y->accuracy));
    mask will_do = ~(mask){0};
    for (int k = 1; k < SHORT_SHADOW; k++) weight *= share;
    for (int i = 0; i < y->model->components; i++) {
        const vec *own = y->rows[i] + SHORT_SHADOW, *other = y->shadow[i] + SHORT_SHADOW;
        const vec terms = vec_abs(other[-1] - own[-1]) + vec_abs(other[0] - own[0]) * share;
        will_do &= WHERE(terms * weight <= y->unknown[i].size);
    }
    const int degree = any(lanes & ~will_do) ? y->at.degree : SHORT_SHADOW;
    if (degree > y->shadow_degree) y->model->taylor_states->expand(&y->at, y->shadow, 0);
    y->shadow_degree = degree;
}

/* The lanes in which the new series goes on from the last step's polynomial without a corner. */
static mask smooth_lanes(const taylor *y, const taylor_system *system, mask lanes) {
    for (int i = 0; i < system->unknowns; i++)
        lanes &= WHERE(vec_abs(y->rows[i][1] - y->unknown[i].slope) <= y->unknown[i].leeway);
    return lanes;
}

INLINE vec last_terms(const vec *row, int degree) {
    return vec_abs(row[degree - 1]) + vec_abs(row[degree]);
}

/* An unknown that starts at 0 has the size of its first term, which shrinks with the step too.
 * Returns by how much its last terms are too large, as if it had a constant term. */
static vec excess_from_zero(const taylor *y, const vec *row, mask lanes) {
    const int degree = y->at.degree;
    vec size = splat(0), gap = splat(1);
    for (int k = 1; k < degree - 1 && any(lanes); k++) {
        size = vec_select(lanes, vec_abs(row[k]), size);
        gap = vec_select(lanes, splat(degree - 1 - k), gap);
        lanes &= WHERE(row[k] == 0.0);
    }
    const vec excess = last_terms(row, degree) / (y->accuracy * size + DBL_MIN);
    const vec raised = vec_exp(vec_log(excess) * ((degree - 2.0) / gap));
    return vec_select(WHERE(excess > 1.0), raised, excess);
}

/* The longest step that the last terms allow, as a share of the scale; or 0 if there is no telling. */
static vec allowed_share(taylor *y, const taylor_system *system) {
    const int n = y->model->components, degree = y->at.degree;
    vec excess = splat(DBL_MIN);
    mask is_faint = {0};
    for (int i = 0; i < system->unknowns; i++) {
        const vec *row = y->rows[i];
        const vec size =
            vec_abs(row[0]) + (i < n ? splat(0) : y->unknown[i - n].size * y->per_unit);
        const mask is_zero = WHERE(size == 0.0);
        vec own = last_terms(row, degree) / (y->accuracy * size + DBL_MIN);
        if (any(is_zero & WHERE(own > 0.0)))
            own = vec_select(is_zero, excess_from_zero(y, row, is_zero), own);
        is_faint |= WHERE(size < FAINTEST) & ~is_zero;
        y->unknown[i].size = size;
        excess = vec_max(excess, own);
    }
    for (int i = system->unknowns; i < system->unknowns + system->watched; i++) {
        const vec size = vec_abs(y->rows[i][0]);
        is_faint |= WHERE(size < FAINTEST);
        excess = vec_max(excess, last_terms(y->rows[i], degree - 1) / (WATCHED_TERMS * size));
    }
    const vec root =
        vec_select(WHERE(excess > 1.0), splat(-1.0 / (degree - 2)), splat(-1.0 / degree));
    const vec share = vec_min(vec_exp_in_range(root * vec_log(excess)), splat(MOST_GROWTH));
    return vec_select(is_faint | not_finite(excess), splat(0), share);
}

/* Where only stability holds a step short, its middle terms are hardly larger than its last. */
static mask stiff_lanes(const taylor *y, vec share, mask lanes) {
    const int middle = y->at.degree / 2;
    vec weight = splat(1 / y->accuracy);
    for (int k = 0; k < middle; k++) weight *= share / STIFF_DECAY;
    for (int i = 0; i < y->model->components; i++)
        lanes &= WHERE(vec_abs(y->rows[i][middle]) * weight <= y->unknown[i].size);
    return lanes;
}

/* One lane's polynomials at the wanted times from `first` on, which take the lanes. Lanes past the
 * step are written too: the next step mends them. */
INLINE void write_rows(const taylor *y, taylor_row *rows, int lane, vec x, size_t first,
                       double *out, size_t stride) {
    const int degree = y->at.degree, states = y->model->states;
    const size_t left = y->wanted.count - first;
    const vec square = x * x;
    for (int i = 0; i < states; i += ROWS_AT_ONCE) {
        const vec *row[ROWS_AT_ONCE];
        vec even[ROWS_AT_ONCE], odd[ROWS_AT_ONCE];
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
            row[m] = rows[i + m < states ? i + m : i];
            even[m] = splat(LANE(row[m][degree - 1], lane));
            odd[m] = splat(LANE(row[m][degree], lane));
        }
        for (ptrdiff_t k = degree - 3; k >= 0; k -= 2)
            FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
                even[m] = even[m] * square + LANE(row[m][k], lane);
                odd[m] = odd[m] * square + LANE(row[m][k + 1], lane);
            }
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
            if (i + m >= states) break;
            PREFETCH(out + (size_t)(i + m) * stride + first + 2 * LANES);
            vec_store_some(out + (size_t)(i + m) * stride + first, odd[m] * x + even[m], left);
        }
    }
}

/* At the wanted times up to each lane's end. */
static void write_lanes(taylor *y, vec end, mask lanes) {
    const double *t = y->wanted.t;
    const size_t count = y->wanted.count;
    const vec per_scale = 1.0 / y->at.scale;
    for (int lane = 0; lane < LANES; lane++) {
        size_t j = y->next[lane];
        while (LANE(lanes, lane) && j < count && t[j] <= LANE(end, lane)) {
            const vec times = vec_load_some(t + j, count - j);
            const vec x = (times - LANE(y->at.t, lane)) * LANE(per_scale, lane);
            const mask is_within = WHERE(times <= LANE(end, lane));
            if (y->states[lane]) write_rows(y, y->rows, lane, x, j, y->states[lane], y->stride);
            if (y->tangents[lane])
                write_rows(y, y->rows + y->model->components, lane, x, j, y->tangents[lane], count);
            for (int l = 0; l < LANES; l++) j += LANE(is_within, l) & 1;
        }
        y->next[lane] = j;
    }
}

/* Hands a state's values at the stepper's nodes to peaks.c, where it may turn above its record. */
static void follow_lanes(const taylor *y, int which, vec end, mask lanes) {
    const vec *row = y->rows[y->options->peaked[which]], share = (end - y->at.t) / y->at.scale;
    vec rise = splat(0), fall = splat(0); /* bounds on the value's gain and on the slope's loss */
    for (int k = y->at.degree; k > 0; k--) {
        const vec positive = 0.5 * (row[k] + vec_abs(row[k]));
        rise = (rise + positive) * share;
        fall = fall * share + (double)k * (positive - row[k]);
    }
    lanes &= WHERE(CLEAR_RISE * row[1] <= fall);
    for (int lane = 0; lane < LANES; lane++) {
        if (!LANE(lanes, lane)) continue;
        if (LANE(row[0], lane) + LANE(rise, lane) <= record_of(y->peaks, y->states[lane], which))
            continue;
        stretch step = {.from = LANE(y->at.t, lane), .to = LANE(end, lane), .next = y->next[lane]};
        for (int b = 0; b < SPAN; b++) {
            const vec x = y->peaks->solution->rule.node.v[b] * LANE(share, lane);
            for (int k = y->at.degree; k >= 0; k--)
                step.u.v[b] = step.u.v[b] * x + LANE(row[k], lane);
        }
        follow_peak(y->peaks, y->states[lane], which, &step);
    }
}

/* A single set leaves lanes free. They all take its steps, and the last one carries its shadow. */
INLINE vec in_step(const taylor *y, vec x) {
    return y->shadow_place == IN_LAST_LANE ? splat(LANE(x, 0)) : x;
}

/* Each unknown's value and slope at the end of the step. */
static void sum_rows(taylor *y, int count, vec share) {
    const int degree = y->at.degree;
    for (int i = 0; i < count; i += ROWS_AT_ONCE) {
        const vec *row[ROWS_AT_ONCE];
        vec value[ROWS_AT_ONCE], slope[ROWS_AT_ONCE];
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
            row[m] = y->rows[i + m < count ? i + m : i];
            value[m] = row[m][degree], slope[m] = splat(0);
        }
        for (ptrdiff_t k = degree - 1; k >= 0; k--)
            FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++) {
                slope[m] = slope[m] * share + value[m];
                value[m] = value[m] * share + row[m][k];
            }
        FOR_UNROLLED (int m = 0; m < ROWS_AT_ONCE; m++)
            if (i + m < count)
                y->unknown[i + m].end = value[m], y->unknown[i + m].slope = slope[m] * share;
    }
}

/* How far the shadow of unknown i is from it at the end of the step. */
INLINE vec shadow_distance(const taylor *y, int i, vec share) {
    const vec *own = y->rows[i], *other = y->shadow[i], square = share * share;
    if (y->shadow_place == IN_LAST_LANE)
        return LANE(y->unknown[i].end, LANES - 1) - y->unknown[i].end;
    vec even = splat(0), odd = splat(0);
    for (ptrdiff_t k = y->shadow_degree; k > 0; k -= 2) {
        odd = odd * square + (other[k] - own[k]);
        even = even * square + (other[k - 1] - own[k - 1]);
    }
    return odd * share + even;
}

/* Moves the unknowns to the end of the step, and the shadow if there is one. Returns the lanes in
 * which the shadow has stayed close. */
static mask end_step(taylor *y, const taylor_system *system, vec share, mask lanes) {
    const double rtol = y->options->rtol, atol = y->options->atol;
    const double leeway = y->accuracy / LAST_TERMS;
    const double given = SHADOW_ERROR * y->accuracy + 2 * DBL_EPSILON;
    const int shadowed = y->shadow_place == NOWHERE ? 0 : y->model->components;
    if (y->shadow_place == IN_OWN_ROWS) complete_shadow(y, share, lanes);
    sum_rows(y, system->unknowns, share);
    for (int i = 0; i < system->unknowns; i++) {
        taylor_unknown *own = &y->unknown[i];
        vec *row = y->rows[i], value = own->end;
        const vec size = vec_max(own->size, vec_abs(value));
        own->leeway = leeway * size;
        if (i < shadowed) {
            const mask has_moved = WHERE(value != row[0]) | WHERE(row[1] != 0.0);
            const vec error = uneven(i) * given * size;
            vec distance = shadow_distance(y, i, share);
            distance += from_bits((bits_of(error) | (bits_of(distance) & SIGN_BIT)) & has_moved);
            own->peak = vec_max(own->peak, size);
            lanes &= WHERE(vec_abs(distance) <= SHADOW_DOUBT * (atol + rtol * own->peak));
            if (y->shadow_place == IN_OWN_ROWS) y->shadow[i][0] = value + distance;
            else value = vec_select(first_lanes(1), value, in_step(y, value + distance));
        }
        row[0] = value;
    }
    return lanes;
}

/* With the constants and the results' places set. Returns those of the lanes that it has solved. */
INTERNAL mask run_taylor(taylor *y, const taylor_system *system, mask lanes) {
    const hamc_solve_options *options = y->options;
    const double last = y->wanted.t[y->wanted.count - 1];
    const double longest = options->max_step ? options->max_step : HUGE_VAL;
    const double most =
        smaller(options->max_steps ? (double)options->max_steps : HUGE_VAL, MOST_TAYLOR_STEPS);
    taylor_point *at = &y->at;
    mask solved = {0};
    vec stiff_steps = splat(0);
    if (!any(lanes = ordinary_lanes(y->model, y->c, lanes))) return solved;
    start_lanes(y, system);
    for (;;) {
        const mask is_over = WHERE(at->t >= last);
        const int has_more = any(lanes & ~is_over);
        expand_lanes(y, system, has_more);
        lanes = smooth_lanes(y, system, lanes);
        solved |= lanes & is_over;
        if (!has_more) return solved;

        const vec share = allowed_share(y, system), left = last - at->t;
        const vec length = vec_min(share * at->scale, splat(longest));
        const vec end = vec_select(WHERE(length < left), at->t + length, splat(last));
        const mask is_far = WHERE(left > BEARABLE_STEPS * length) & WHERE(length < longest)
                            & WHERE(share < MOST_GROWTH);
        if (any(is_far))
            stiff_steps += vec_select(stiff_lanes(y, share, is_far), splat(1), splat(0));
        lanes &= ~is_over & WHERE(end > at->t) & WHERE(stiff_steps < STIFF_STEPS)
                 & WHERE(y->steps < most) & WHERE(left <= MOST_TAYLOR_STEPS * length);
        for (int k = 0; k < options->peaks; k++) follow_lanes(y, k, end, lanes);
        write_lanes(y, end, lanes);

        const vec taken = vec_select(lanes, end - at->t, splat(0));
        y->steps += vec_select(lanes, splat(1), splat(0));
        y->effort += system->rows * at->degree * at->degree;
        lanes = end_step(y, system, in_step(y, taken / at->scale), lanes);
        at->t = in_step(y, vec_select(lanes, end, at->t));
        at->scale = in_step(y, vec_select(lanes, taken, at->scale));
    }
}

/* ---- Tangents by Taylor's method: each lane differentiates by one parameter ---- */

/* Points the lanes along the parameters of `count` tangents. Returns those that have a derivative:
 * none that moves an order, or leads off a corner. */
static mask point_lanes(taylor *y, hamc_tangents *all, const tangent *each, int count, view *room) {
    const hamc_model *model = y->model;
    mask lanes = first_lanes((size_t)count);
    for (int k = 0; k < model->parameters; k++) y->dc[k] = splat(0);
    y->per_unit = splat(1);
    for (int lane = 0; lane < count; lane++) {
        const double p = LANE(y->c[each[lane].by], 0);
        LANE(y->dc[each[lane].by], lane) = 1;
        LANE(y->per_unit, lane) = p == 0 ? 1 : 1 / fabs(p);
        y->tangents[lane] = each[lane].values;
    }
    model->derive_changes(y->c, y->dc);
    moment now = {.width = 1, .c = y->c, .dc = y->dc, .timed = room->now.timed};
    now.t.v[0] = splat(model->start);
    for (int i = 0; i < model->components; i++) {
        room->u[i].v[0] = y->c[model->component[i].initial];
        lanes &= WHERE(y->dc[model->component[i].order] == 0.0);
    }
    model->forcing(&now, room->u, all->forcing);
    return lanes & WHERE(all->forcing[model->components].v[0] == 0.0);
}

/* The named outputs and their derivatives along one tangent, from those of the states. */
static void derive_outputs(taylor *y, hamc_tangents *all, tangent *one, const double *states,
                           view *room) {
    const hamc_model *model = y->model;
    const size_t times = y->wanted.count, n = (size_t)model->states;
    moment now = {.width = 1, .c = y->c, .dc = one->dc};
    for (int k = 0; k < model->parameters; k++) one->dc[k] = splat(k == one->by);
    model->derive_changes(y->c, one->dc);
    for (size_t j = 0; j < times; j += LANES) {
        now.t.v[0] = vec_load_some(y->wanted.t + j, times - j);
        for (size_t i = 0; i < n; i++) {
            room->u[i].v[0] = vec_load_some(states + i * y->stride + j, times - j);
            all->v[i].v[0] = vec_load_some(one->values + i * times + j, times - j);
        }
        model->output_changes(&now, room->u, all->v, all->named);
        one->is_lost |= any(WHERE(all->named[model->outputs].v[0] != 0.0));
        for (size_t k = 0; k < (size_t)model->outputs; k++)
            vec_store_some(one->values + (n + k) * times + j, all->named[k].v[0], times - j);
        if (one != all->each) continue;
        model->name_values(&now, room->u, all->named);
        for (size_t k = 0; k < (size_t)model->outputs; k++)
            vec_store_some(y->options->outputs + k * times + j, all->named[k].v[0], times - j);
    }
}

/* taylor_tangents.c: one set, with a parameter in each lane. Returns whether it has solved all. */
INTERNAL int run_taylor_tangents(taylor *y, double *states, view *room) {
    const hamc_model *model = y->model;
    hamc_tangents *all = y->options->tangents;
    int has_states = 0;
    if (!any(ordinary_lanes(model, y->c, first_lanes(1)))) return 0;
    for (int first = 0; first < all->count; first += LANES) {
        const int count = all->count - first < LANES ? all->count - first : LANES;
        const mask lanes = point_lanes(y, all, all->each + first, count, room);
        for (int lane = 0; lane < count; lane++) {
            all->each[first + lane].is_lost = !LANE(lanes, lane);
            y->states[lane] = LANE(lanes, lane) && !has_states ? states : NULL;
            has_states |= y->states[lane] != NULL;
        }
        if (any(lanes & ~run_taylor(y, model->taylor_tangents, lanes))) return 0;
        if (has_states) y->shadow_place = NOWHERE; /* the other lanes have the same states */
    }
    for (int k = 0; k < all->count && has_states; k++) {
        tangent *one = &all->each[k];
        if (y->options->outputs) derive_outputs(y, all, one, states, room);
        if (one->is_lost) lose_tangent(model, y->wanted.count, one);
    }
    return has_states;
}

/* ---- A call of the solver: its workspace, its sets of parameters, and its pauses ---- */

#define PAUSE_EFFORT 1e8 /* vector operations between pauses: a few hundredths of a second */
#define STEP_EFFORT 8    /* iterations' worth of work that a step takes beside its own */
#define TIGHTER_STEPS 4  /* times the caller's limit, for a pass at a tighter tolerance */

typedef enum { IDLE, PAUSED, PAUSED_BETWEEN_SETS } call_state;

struct hamc_solver {
    taylor taylor;
    int tries_taylor;
    mask
        is_solved; /* by Taylor's method, among the sets that share a vector with the current one */

    pass pass;
    int has_constants; /* those of the last set, unchanged by events */

    hamc_solve_options options;
    const double *params;
    hamc_batch batch;
    double *y;
    char *reports;

    call_state state;
    size_t set;
    hamc_solve_report report; /* of that set */
    hamc_status verdict;      /* of all the sets so far, */
    int culprit;              /* and its cause */
};

INLINE solution *solution_of(hamc_solver *work) { return &work->pass.stepper.solution; }

INLINE double *result_of(hamc_solver *work, size_t set) {
    const int rows = solution_of(work)->model->states + 2 * work->options.peaks;
    return work->y + set * (size_t)rows * work->batch.stride;
}

static size_t lay_out_solver(hamc_solver *work, const hamc_model *model, char *base) {
    arena memory = {base, 0};
    take(&memory, 1, sizeof *work);
    lay_out_drift(&work->pass.drift, model, &memory);
    lay_out_comparison(&work->pass.comparison, model, &memory);
    TAKE(&memory, work->pass.output.values, model->outputs);
    if (base) memset(base + sizeof *work, 0, memory.used - sizeof *work);
    lay_out_taylor(&work->taylor, model, &memory);
    lay_out_stepper(&work->pass.stepper, model, &memory);
    return memory.used;
}

HAMC_API size_t hamc_solve_size(const hamc_model *model) {
    hamc_solver counted;
    return lay_out_solver(&counted, model, NULL) + ALIGNMENT;
}

/* Memory past hamc_solve_size holds more of the past, for delays. */
HAMC_API hamc_solver *hamc_solve_init(const hamc_model *model, void *memory, size_t size) {
    if (!memory || size < hamc_solve_size(model) || !arithmetic_is_sound()) return NULL;
    hamc_solver *work = (hamc_solver *)(void *)aligned(memory);
    memset(work, 0, sizeof *work);
    lay_out_solver(work, model, (char *)work);
    open_stepper(&work->pass.stepper, size - hamc_solve_size(model));
    work->pass.comparison.drift = &work->pass.drift;
    work->pass.output.probe = &work->pass.stepper.probe;
    work->pass.output.peaks.solution = solution_of(work);
    work->pass.output.peaks.options = &work->options;
    work->taylor.peaks = &work->pass.output.peaks;
    work->culprit = HAMC_NO_CULPRIT;
    return work;
}

static hamc_status bind_set(hamc_solver *work) {
    solution *s = solution_of(work);
    const int is_filled = work->has_constants && !work->pass.stepper.events.count;
    if (!bind_parameters(s->model, s->c, work->params, work->batch.params, work->set, 1, is_filled))
        return HAMC_OK;
    const hamc_status status = check_constants(s->model, s->c);
    work->has_constants = status == HAMC_OK;
    if (status == HAMC_OK) take_orders(&work->pass.stepper);
    return status;
}

static hamc_status begin_pass(hamc_solver *work) {
    solution *s = solution_of(work);
    events *fired = &work->pass.stepper.events;
    const position start = {s->model->start, 0, 0};
    s->at = start;
    s->wanted.next = 0;
    const hamc_status status = bind_set(work);
    fired->log = work->pass.policy.pass == ANSWER ? work->options.events : NULL;
    fired->capacity = work->options.event_capacity;
    fired->count = 0;
    return status == HAMC_OK ? start_pass(&work->pass, work->options.max_step) : status;
}

static hamc_status begin_set(hamc_solver *work) {
    solution *s = solution_of(work);
    output *o = &work->pass.output;
    const hamc_solve_options *options = &work->options;
    const hamc_solve_report nothing_yet = {.status = HAMC_OK};
    const fault none = {0, HAMC_NO_CULPRIT};
    const tolerance asked = {options->rtol, options->atol};
    const size_t times = s->wanted.count, named = (size_t)s->model->outputs * times;
    work->report = nothing_yet;
    s->fault = none;
    s->work.rejected = s->work.evaluations = s->work.factorisations = o->steps = 0;
    o->y = times ? result_of(work, work->set) : NULL;
    o->named = options->outputs ? options->outputs + work->set * named : NULL;
    work->pass.comparison.answer = o->y;
    work->pass.drift.lost_at = HUGE_VAL;
    start_policy(&work->pass.policy, options->checks, asked);
    return begin_pass(work);
}

/* What only a pass that writes the answer reports. */
static void report_answer(hamc_solver *work) {
    const stepper *m = &work->pass.stepper;
    work->report.events = m->events.count;
}

static void hand_report(const hamc_solver *work) {
    const size_t size = work->options.report_size;
    if (work->reports) memcpy(work->reports + work->set * size, &work->report, size);
}

static void finish_set(hamc_solver *work, hamc_status status) {
    const pass *p = &work->pass;
    const solution *s = solution_of(work);
    hamc_solve_report *report = &work->report;
    const int has_values = status == HAMC_OK || status == HAMC_UNTRUSTED;
    const size_t good = status == HAMC_OK ? s->wanted.count : p->comparison.trusted;
    if (!has_values) write_failure(&p->output, s);
    report->status = status;
    report->state = status == HAMC_OK ? 0 : s->fault.state;
    report->culprit = status == HAMC_OK ? HAMC_NO_CULPRIT : s->fault.culprit;
    report->time = !has_values ? time_of(&s->at) : good ? s->wanted.t[good - 1] : s->model->start;
    report->steps = p->output.steps;
    report->rejected = s->work.rejected;
    report->evaluations = s->work.evaluations;
    report->factorisations = s->work.factorisations;
    report->was_in_doubt = p->policy.was_in_doubt;
    report->was_refined = p->policy.was_refined;
    hand_report(work);
    if (work->verdict == HAMC_OK || (work->verdict == HAMC_UNTRUSTED && !has_values)
        || status == HAMC_SMALL_WORKSPACE) {
        work->verdict = status;
        work->culprit = report->culprit;
    }
}

/* A factorisation that would outlast the wait between pauses is begun only after one. */
INLINE int is_time_to_pause(const stepper *m) {
    const double effort = m->solution.work.effort;
    const double ahead = m->iteration.is_stiff && effort > 0 ? m->iteration.factor_effort : 0;
    return effort + ahead > PAUSE_EFFORT;
}

static hamc_status run_pass(hamc_solver *work) {
    pass *p = &work->pass;
    solution *s = solution_of(work);
    const int is_tighter = p->policy.pass != ANSWER || p->policy.was_refined;
    const size_t limit = work->options.max_steps * (is_tighter ? TIGHTER_STEPS : 1);
    hamc_status status = HAMC_OK;
    while (status == HAMC_OK && !is_finished(s)) {
        if (work->options.may_pause && is_time_to_pause(&p->stepper)) return HAMC_PAUSED;
        status = limit && p->attempts >= limit ? HAMC_TOO_MANY_STEPS : advance_pass(p);
        s->work.effort += STEP_EFFORT * s->work.per_iteration;
    }
    return status;
}

/* From a pass that has begun with this status, to the end of the last. */
static hamc_status run_set(hamc_solver *work, hamc_status status) {
    pass *p = &work->pass;
    for (;; status = begin_pass(work)) {
        if (status == HAMC_OK) status = run_pass(work);
        if (p->policy.pass == ANSWER) report_answer(work);
        if (status == HAMC_PAUSED) return status;
        status = choose_pass(&p->policy, &p->comparison, solution_of(work), status, is_in_doubt(p));
        if (p->policy.pass == NO_PASS) return status;
    }
}

/* For a vector of sets, from the current one on. */
static mask try_taylor(hamc_solver *work) {
    taylor *y = &work->taylor;
    const size_t left = work->batch.sets - work->set, count = left < LANES ? left : LANES;
    bind_parameters(y->model, y->c, work->params, work->batch.params, work->set, count, 0);
    if (work->options.tangents)
        return first_lanes((size_t)run_taylor_tangents(y, work->y, &solution_of(work)->nodes));
    for (size_t lane = 0; lane < count; lane++) {
        y->states[lane] = result_of(work, work->set + lane);
        y->tangents[lane] = NULL;
        start_peaks(y->peaks, y->states[lane], y->c, (int)lane);
    }
    return run_taylor(y, y->model->taylor_states, first_lanes(count));
}

/* Whether Taylor's method has solved the current set. If so, the set is reported. */
static int is_solved_by_taylor(hamc_solver *work) {
    const taylor *y = &work->taylor;
    const size_t lane = work->set % LANES;
    if (lane == 0) work->is_solved = try_taylor(work);
    if (!LANE(work->is_solved, lane)) return 0;
    const size_t steps = (size_t)LANE(y->steps, lane);
    const hamc_solve_report report = {.time = end_time(solution_of(work)),
                                      .steps = steps,
                                      .evaluations = steps * (size_t)y->at.degree,
                                      .culprit = HAMC_NO_CULPRIT};
    work->report = report;
    hand_report(work);
    return 1;
}

static hamc_status run_sets(hamc_solver *work) {
    solution_of(work)->work.effort = work->taylor.effort = 0;
    for (; work->set < work->batch.sets; work->set++) {
        if (work->tries_taylor && work->state != PAUSED) {
            const int pauses = work->options.may_pause && work->taylor.effort > PAUSE_EFFORT;
            work->state = pauses ? PAUSED_BETWEEN_SETS : IDLE;
            if (pauses) return HAMC_PAUSED;
            if (is_solved_by_taylor(work)) continue;
        }
        const hamc_status status = run_set(work, work->state == PAUSED ? HAMC_OK : begin_set(work));
        work->state = status == HAMC_PAUSED ? PAUSED : IDLE;
        if (status == HAMC_PAUSED) return status;
        finish_set(work, status);
    }
    return work->verdict;
}

static int are_valid(const hamc_solve_options *options, size_t sets) {
    const double rtol = options->rtol, atol = options->atol;
    return rtol >= 0 && rtol < 1 && atol >= 0 && atol <= DBL_MAX && rtol + atol > 0
           && options->max_step >= 0 && !((options->steps || options->events) && sets > 1);
}

HAMC_API hamc_status hamc_solve(hamc_solver *work, const hamc_solve_options *options,
                                const double *params, const hamc_batch *batch, const double *t,
                                size_t times, double *y, void *reports) {
    if (!work) return HAMC_BAD_ARGUMENT;
    const hamc_batch sets = {batch ? batch->sets : 1, batch ? batch->params : NULL,
                             batch && batch->stride ? batch->stride : times};
    const wanted_times wanted = {t, times, 0};
    pass *p = &work->pass;
    work->options = *options, work->params = params, work->batch = sets;
    work->y = y, work->reports = reports;
    work->state = IDLE, work->set = 0;
    work->verdict = HAMC_OK, work->culprit = HAMC_NO_CULPRIT;
    p->stepper.solution.wanted = wanted;
    p->stepper.iteration.matrix.is_ended = NULL;
    p->output.stride = p->output.peaks.stride = p->comparison.stride = sets.stride;
    p->stepper.test.has_outputs = options->outputs != NULL;
    p->output.tangents = options->tangents;
    p->output.kept = options->steps, p->output.capacity = options->capacity;

    if (!are_valid(options, sets.sets) || sets.stride < times
        || (times && (!t || (!y && sets.sets))))
        return HAMC_BAD_ARGUMENT;
    if (!rounds_to_nearest()) return HAMC_BAD_ARGUMENT;
    const hamc_status status = check_times(p->stepper.solution.model, t, times);
    work->tries_taylor = open_taylor(&work->taylor, &work->options, wanted, &sets);
    return status == HAMC_OK ? run_sets(work) : status;
}

/* `is_ended` is NULL, or a flag by which another thread ends the call at once. */
HAMC_API hamc_status hamc_solve_resume(hamc_solver *work, const int *is_ended) {
    if (!work || work->state == IDLE) return HAMC_BAD_ARGUMENT;
    work->pass.stepper.iteration.matrix.is_ended = is_ended;
    return run_sets(work);
}

HAMC_API size_t hamc_solve_events(const hamc_solver *work) {
    return work ? work->report.events : 0;
}

HAMC_API int hamc_solve_culprit(const hamc_solver *work) {
    return work ? work->culprit : HAMC_NO_CULPRIT;
}

HAMC_API const char *hamc_culprit_text(int culprit) {
    if (culprit == HAMC_UNDERFLOW) return "a state falls below 1e-300, and may grow back";
    return "";
}

/* ---- Derivatives by a parameter, from the values at others near it ----
 * The derivative at p is that of the polynomial through the values at p and at p +- h, 2h, 4h, ...
 * Each node that is added shows the error of the polynomial before, and a corner shows as an error
 * that does not shrink. The steps are walked up while the values' own errors dominate, and down while
 * the curvature does; every value keeps its best estimate. So an order, a delay or the time of an
 * event is treated as any other parameter is. The caller supplies the values, one set at a time. */

#define WINDOW 8           /* nodes beside p */
#define FIRST_STEP 0x1p-9  /* of |p|, or of 1 if p is 0 */
#define LEAST_STEP 0x1p-32 /* of |p|; its square if p is 0 */
#define NEAR_STEP 0.25     /* of |p|: the longest towards 0, so that p keeps its sign */
#define SLOPE_GOAL 1e-8    /* of a row's largest derivative */
#define LEAST_NOISE 1e-13  /* of a row: the errors of the tightest solve */
#define SLOPE_FLOOR 1e3    /* of a row's own errors, over the parameter's scale: as good as 0 */
#define MOSTLY_NOISE 8     /* an error within so many of its noise gains from longer steps */
#define MOST_FAILURES 3    /* in a row, which end a walk down */
#define ABSORBED 1e-12     /* of a row: a part of p's effect that a tangent may lose to rounding */
#define SETTLED (-1.)      /* in place of the noise of a value whose estimate is final */

/* One side is used where the other fails, as at order 1, or where the steps must outgrow |p|. */
typedef struct {
    int side; /* 1 away from 0, -1 towards it, 0 both */
    int is_up;
} slope_walk;
static const slope_walk SLOPE_WALKS[] = {{0, 1}, {0, 0}, {1, 1}, {1, 0}, {-1, 1}, {-1, 0}};
#define WALKS ((int)(sizeof SLOPE_WALKS / sizeof *SLOPE_WALKS))

struct hamc_slopes {
    size_t rows, times;
    const double *centre;
    double *slope, *error, *noise; /* by value; the last is the part of the error that is noise */
    double *row_noise, *row_slope; /* by row: a value's own error, and the largest derivative */
    double *values[WINDOW + 1], offset[WINDOW + 1]; /* nearest first; then room for the next */
    double p, unit, step, share;                    /* share: the noise over a row's size */
    int walk, nodes, failures;
    int is_waiting, is_second; /* for the caller's values; at the step's other side */
    int has_walked;            /* an earlier walk gave estimates */
};

static size_t lay_out_slopes(hamc_slopes *s, size_t rows, size_t times, char *base) {
    arena memory = {base, 0};
    take(&memory, 1, sizeof *s);
    TAKE(&memory, s->noise, rows * times);
    TAKE(&memory, s->row_noise, rows);
    TAKE(&memory, s->row_slope, rows);
    for (int k = 0; k <= WINDOW; k++) TAKE(&memory, s->values[k], rows * times);
    return memory.used;
}

HAMC_API size_t hamc_slopes_size(size_t rows, size_t times) {
    hamc_slopes counted;
    return lay_out_slopes(&counted, rows, times, NULL) + ALIGNMENT;
}

static hamc_slopes *open_slopes(void *memory, size_t rows, size_t times, const double *centre,
                                double p, double noise, double *slope, double *error) {
    hamc_slopes *s = (hamc_slopes *)(void *)aligned(memory);
    memset(s, 0, sizeof *s);
    lay_out_slopes(s, rows, times, (char *)s);
    s->rows = rows, s->times = times;
    s->centre = centre, s->slope = slope, s->error = error;
    s->p = p, s->unit = p == 0 ? 1 : fabs(p), s->share = noise;
    s->step = FIRST_STEP * s->unit;
    for (size_t row = 0; row < rows; row++) {
        s->row_noise[row] = s->row_slope[row] = 0;
        for (size_t e = row * times; e < (row + 1) * times; e++)
            if (fabs(centre[e]) <= DBL_MAX)
                s->row_noise[row] = larger(s->row_noise[row], noise * fabs(centre[e]));
    }
    return s;
}

/* centre[rows][times] has the values at p, whose errors are `noise` of their row's largest. */
HAMC_API hamc_slopes *hamc_slopes_start(void *memory, size_t rows, size_t times,
                                        const double *centre, double p, double noise, double *slope,
                                        double *error) {
    hamc_slopes *s =
        open_slopes(memory, rows, times, centre, p, larger(noise, LEAST_NOISE), slope, error);
    for (size_t e = 0; e < rows * times; e++) {
        const int has_value = fabs(centre[e]) <= DBL_MAX;
        slope[e] = (double)NAN;
        error[e] = has_value ? HUGE_VAL : 0;
        s->noise[e] = has_value ? HUGE_VAL : SETTLED;
    }
    return s;
}

/* weight[m][k] multiplies node k's change from the centre, in the polynomial of degree m + 1. */
static void find_weights(const double *x, int nodes, double weight[WINDOW][WINDOW], double *gain) {
    for (int m = 0; m < nodes; m++) {
        weight[m][m] = 1 / x[m];
        for (int k = 0; k < m; k++) {
            weight[m][k] = weight[m - 1][k] * x[m] / (x[m] - x[k]);
            weight[m][m] *= x[k] / (x[k] - x[m]);
        }
        double sum = gain[m] = 0;
        for (int k = 0; k <= m; k++) sum += weight[m][k], gain[m] += fabs(weight[m][k]);
        gain[m] += fabs(sum);
    }
}

INLINE int is_noisy(const hamc_slopes *s, size_t e) {
    return s->error[e] <= MOSTLY_NOISE * s->noise[e];
}

/* Long steps can step over all that happens, so they must agree with the short ones. */
static void offer_slope(hamc_slopes *s, size_t e, double slope, double error, double noise) {
    const slope_walk walk = SLOPE_WALKS[s->walk];
    const int agrees = !(fabs(slope - s->slope[e]) > 2 * (error + s->error[e]));
    if (s->noise[e] == SETTLED) return;
    if (agrees ? error < s->error[e] : !walk.is_up && error <= DBL_MAX)
        s->slope[e] = slope, s->error[e] = error, s->noise[e] = noise;
}

/* From the window's nodes, less so many of the nearest. */
static void estimate_slopes(hamc_slopes *s, int skipped) {
    const int nodes = s->nodes - skipped;
    double weight[WINDOW][WINDOW], gain[WINDOW], found[WINDOW];
    find_weights(s->offset + skipped, nodes, weight, gain);
    for (size_t row = 0; row < s->rows; row++) {
        s->row_slope[row] = 0;
        for (size_t e = row * s->times; e < (row + 1) * s->times; e++) {
            for (int m = 0; m < nodes; m++) {
                found[m] = 0;
                for (int k = 0; k <= m; k++)
                    found[m] += weight[m][k] * (s->values[skipped + k][e] - s->centre[e]);
                if (m < 2) continue;
                const double change =
                    larger(fabs(found[m] - found[m - 1]), fabs(found[m] - found[m - 2]));
                const double noise = gain[m] * s->row_noise[row];
                offer_slope(s, e, found[m], change + noise, noise);
            }
            if (fabs(s->slope[e]) > s->error[e])
                s->row_slope[row] = larger(s->row_slope[row], fabs(s->slope[e]) - s->error[e]);
        }
    }
}

/* The change of p that would change some row by its own size, but from |p| to the larger of that
 * and 1. A tiny p that hardly matters yet is not its own scale. */
static double parameter_scale(const hamc_slopes *s) {
    double scale = larger(s->unit, 1);
    for (size_t row = 0; row < s->rows; row++)
        if (s->row_noise[row] > 0 && s->row_slope[row] > 0)
            scale = smaller(scale, s->row_noise[row] / s->share / s->row_slope[row]);
    return larger(scale, fabs(s->p));
}

INLINE double allowed_error(const hamc_slopes *s, size_t row, double scale) {
    return larger(SLOPE_GOAL * s->row_slope[row], SLOPE_FLOOR * s->row_noise[row] / scale);
}

/* Whether the step in hand could improve a value that needs it. While that is cheap, even a
 * derivative that is as good as 0 is taken further. */
static int is_worth_stepping(const hamc_slopes *s) {
    const slope_walk walk = SLOPE_WALKS[s->walk];
    const int is_near = s->step <= NEAR_STEP * s->unit;
    const double least = LEAST_STEP * (s->p == 0 ? LEAST_STEP : s->unit);
    if (s->step < least || (walk.side > 0 ? s->step > larger(s->unit, 1) : !is_near)) return 0;
    if (s->failures >= (walk.is_up ? 1 : MOST_FAILURES)) return 0;
    const double scale = walk.is_up && is_near && !s->has_walked ? HUGE_VAL : parameter_scale(s);
    for (size_t row = 0; row < s->rows; row++)
        for (size_t e = row * s->times; e < (row + 1) * s->times; e++) {
            if (s->noise[e] == SETTLED || s->error[e] <= allowed_error(s, row, scale)) continue;
            if (walk.is_up ? is_noisy(s, e) || s->nodes < WINDOW
                           : s->error[e] > 2 * s->row_noise[row] / s->step)
                return 1;
        }
    return 0;
}

/* One side alone would make a corner look smooth, so it may mend only what is noisy. */
static void start_next_walk(hamc_slopes *s) {
    const int was_central = !SLOPE_WALKS[s->walk++].side;
    s->has_walked |= s->nodes > 2 || s->step > 4 * FIRST_STEP * s->unit;
    s->nodes = s->failures = 0;
    s->step = FIRST_STEP * s->unit;
    for (size_t e = 0; was_central && SLOPE_WALKS[s->walk].side && e < s->rows * s->times; e++)
        if (!is_noisy(s, e)) s->noise[e] = SETTLED;
}

static void swap_nodes(hamc_slopes *s, int a, int b) {
    double *values = s->values[a], offset = s->offset[a];
    s->values[a] = s->values[b], s->offset[a] = s->offset[b];
    s->values[b] = values, s->offset[b] = offset;
}

/* Puts the new node in its place. From a full window, the one at the other end is dropped. */
static void keep_node(hamc_slopes *s) {
    int place = s->nodes;
    for (; place > 0 && fabs(s->offset[place]) < 0.75 * fabs(s->offset[place - 1]); place--)
        swap_nodes(s, place, place - 1);
    if (s->nodes < WINDOW) s->nodes++;
    else if (SLOPE_WALKS[s->walk].is_up)
        for (int k = 0; k < WINDOW; k++) swap_nodes(s, k, k + 1);
}

static void take_values(hamc_slopes *s) {
    const slope_walk walk = SLOPE_WALKS[s->walk];
    int has_failed = 0;
    for (size_t e = 0; e < s->rows * s->times; e++)
        has_failed |= fabs(s->centre[e]) <= DBL_MAX && !(fabs(s->values[s->nodes][e]) <= DBL_MAX);
    if (!has_failed) keep_node(s);
    s->is_second = !walk.side && !s->is_second && !has_failed;
    if (s->is_second) return;
    s->failures = has_failed ? s->failures + 1 : 0;
    if (has_failed) s->nodes = 0;
    for (int skipped = 0; skipped + 2 < s->nodes && (walk.is_up || !skipped); skipped++)
        if (walk.side || skipped % 2 == 0) estimate_slopes(s, skipped);
    s->step *= walk.is_up ? 2 : 0.5;
}

/* Where to put the values at *p, with a NaN if there are none; or NULL when the slopes are done. */
HAMC_API double *hamc_slopes_next(hamc_slopes *s, double *p) {
    if (s->is_waiting) take_values(s);
    s->is_waiting = 0;
    while (s->walk < WALKS && !s->is_second && !is_worth_stepping(s)) start_next_walk(s);
    if (s->walk == WALKS) return NULL;
    const int is_inward = SLOPE_WALKS[s->walk].side < 0 || s->is_second;
    *p = s->p + ((s->p < 0) == is_inward ? s->step : -s->step);
    s->offset[s->nodes] = *p - s->p;
    s->is_waiting = 1;
    return s->values[s->nodes];
}

/* The place of the earliest slope that is not good enough, or rows * times. */
HAMC_API size_t hamc_slopes_doubted(const hamc_slopes *s) {
    const double scale = parameter_scale(s);
    for (size_t j = 0; j < s->times; j++)
        for (size_t row = 0, e = j; row < s->rows; row++, e += s->times)
            if (!(s->error[e] <= allowed_error(s, row, scale))) return e;
    return s->rows * s->times;
}

/* Whether the passes agree well enough. `slope` has the second's, and `error` the first's, which
 * become the errors. */
HAMC_API int hamc_slopes_agree(void *memory, size_t rows, size_t times, const double *centre,
                               double p, double *slope, double *error) {
    hamc_slopes *s = open_slopes(memory, rows, times, centre, p, LEAST_NOISE, slope, error);
    for (size_t row = 0; row < rows; row++)
        for (size_t e = row * times; e < (row + 1) * times; e++) {
            error[e] =
                fabs(slope[e] - error[e]) + ABSORBED / LEAST_NOISE * s->row_noise[row] / s->unit;
            s->row_slope[row] = larger(s->row_slope[row], fabs(slope[e]) - error[e]);
        }
    return hamc_slopes_doubted(s) == rows * times;
}

/* ---- The solver's public functions ---- */

struct seir_solve_work {
    hamc_solver *core;
    double max_step;
    seir_solve_event *events;
    size_t event_capacity;
    double *outputs;
};

SEIR_API seir_status seir_solve_default_options(seir_solve_options *options) {
    const seir_solve_options defaults = {1e-10, 0, 0, 0, NULL, 0};
    if (!options) return SEIR_BAD_ARGUMENT;
    *options = defaults;
    return SEIR_OK;
}

SEIR_API size_t seir_solve_size(void) { return hamc_solve_size(&TABLE) + 2 * ALIGNMENT; }

SEIR_API seir_solve_work *seir_solve_init(void *memory, size_t size) {
    if (!memory || size < seir_solve_size()) return NULL;
    seir_solve_work *work = (seir_solve_work *)(void *)aligned(memory);
    memset(work, 0, sizeof *work);
    work->core = hamc_solve_init(&TABLE, (char *)work + ALIGNMENT, size - 2 * ALIGNMENT);
    return work->core ? work : NULL;
}

SEIR_API seir_status seir_solve_set_max_step(seir_solve_work *work, double length) {
    if (!work || !(length >= 0)) return SEIR_BAD_ARGUMENT;
    work->max_step = length;
    return SEIR_OK;
}

SEIR_API seir_status seir_solve_set_events(seir_solve_work *work, seir_solve_event *events,
                                           size_t capacity) {
    if (!work) return SEIR_BAD_ARGUMENT;
    work->events = events;
    work->event_capacity = capacity;
    return SEIR_OK;
}

SEIR_API size_t seir_solve_event_count(const seir_solve_work *work) {
    return hamc_solve_events(work ? work->core : NULL);
}

SEIR_API seir_status seir_solve_set_outputs(seir_solve_work *work, double *outputs) {
    if (!work) return SEIR_BAD_ARGUMENT;
    work->outputs = outputs;
    return SEIR_OK;
}

SEIR_API seir_status seir_solve(seir_solve_work *work, const seir_solve_options *options,
                                const double *params, const seir_batch *batch, const double *t,
                                size_t times, double *y, seir_solve_report *reports) {
    seir_solve_options given;
    if (!work) return SEIR_BAD_ARGUMENT;
    if (options) given = *options;
    else seir_solve_default_options(&given);
    const hamc_batch sets = {batch ? batch->sets : 1, batch ? batch->params : NULL,
                             batch ? batch->stride : 0};
    const hamc_solve_options all = {.rtol = given.rtol,
                                    .atol = given.atol,
                                    .max_step = work->max_step,
                                    .max_steps = given.max_pieces,
                                    .may_pause = given.may_pause,
                                    .steps = given.pieces,
                                    .capacity = given.capacity,
                                    .events = (hamc_event *)(void *)work->events,
                                    .event_capacity = work->event_capacity,
                                    .outputs = work->outputs,
                                    .report_size = sizeof *reports};
    return (seir_status)hamc_solve(work->core, &all, params, &sets, t, times, y, reports);
}

SEIR_API seir_status seir_solve_resume(seir_solve_work *work) {
    return (seir_status)hamc_solve_resume(work ? work->core : NULL, NULL);
}

SEIR_API const char *seir_solve_obstacle(const seir_solve_work *work) {
    return hamc_culprit_text(hamc_solve_culprit(work ? work->core : NULL));
}

SEIR_API seir_status seir_solve_interpolate(const seir_solve_piece *pieces, size_t count,
                                            const double *t, size_t times, double *y) {
    return (seir_status)hamc_solve_interpolate(&TABLE, pieces, count, t, times, y);
}

/* ---- Derivatives by a parameter: the public functions ---- */

#define DERIVED_ROWS (SEIR_STATES + SEIR_OUTPUTS)

SEIR_API size_t seir_derivative_size(size_t times) {
    const size_t doubles = 2 * DERIVED_ROWS * times + SEIR_PARAMS;
    return ALIGNMENT + doubles * sizeof(double) + hamc_slopes_size(DERIVED_ROWS, times) + hamc_tangents_size(&TABLE, 1);
}

/* The states, and after them the named outputs. */
static hamc_status solve_rows(seir_solve_work *work, hamc_solve_options options,
                              const double *params, const double *t, size_t times, double *rows) {
    options.outputs = rows + SEIR_STATES * times;
    return hamc_solve(work->core, &options, params, NULL, t, times, rows, NULL);
}

SEIR_API seir_status seir_derivative(seir_solve_work *work, const seir_solve_options *options,
                                     const double *params, int by, const double *t, size_t times,
                                     void *memory, size_t size, double *dy, double *error) {
    if (!work || !memory || !dy || by < 0 || by >= SEIR_PARAMS) return SEIR_BAD_ARGUMENT;
    if (size < seir_derivative_size(times)) return SEIR_SMALL_WORKSPACE;
    const size_t count = DERIVED_ROWS * times;
    double *centre = (double *)(void *)aligned(memory), *moved = centre + 2 * count, *values;
    void *rest = moved + SEIR_PARAMS;
    if (params) memcpy(moved, params, SEIR_PARAMS * sizeof *moved);
    else seir_default_params(moved);
    if (!error) error = centre + count;

    hamc_solve_options all = {.max_step = work->max_step, .max_steps = options ? options->max_pieces : 0};
    int passes = 0;
    for (; passes < 2; passes++) { /* their steps differ, so their difference shows the error */
        all.tangents = hamc_tangents_ask(&TABLE, rest, &by, 1, times, passes ? dy : error);
        all.rtol = passes ? 1e-10 : 1e-8, all.checks = passes ? HAMC_CHECK_NEVER : HAMC_CHECK_IN_DOUBT;
        if (!all.tangents || solve_rows(work, all, moved, t, times, centre) != HAMC_OK) break;
    }
    if (passes == 2 && hamc_slopes_agree(rest, DERIVED_ROWS, times, centre, moved[by], dy, error))
        return SEIR_OK;

    /* An ordinary solve tells whether the solution itself can be trusted. */
    all.tangents = NULL, all.rtol = 1e-10, all.checks = HAMC_CHECK_ALWAYS;
    const hamc_status trust = solve_rows(work, all, moved, t, times, centre);
    if (trust > HAMC_UNTRUSTED) return (seir_status)trust;
    all.rtol = options ? options->rtol : TIGHTEST, all.checks = HAMC_CHECK_NEVER;
    const hamc_status status = solve_rows(work, all, moved, t, times, centre);
    if (status != HAMC_OK) return (seir_status)status;

    hamc_slopes *walk = hamc_slopes_start(rest, DERIVED_ROWS, times, centre, moved[by], all.rtol, dy, error);
    while ((values = hamc_slopes_next(walk, &moved[by])))
        if (solve_rows(work, all, moved, t, times, values) != HAMC_OK) values[0] = (double)NAN;
    return hamc_slopes_doubted(walk) < count ? SEIR_UNTRUSTED : (seir_status)trust;
}

#endif /* SEIR_NO_SOLVE */
