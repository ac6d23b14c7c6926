/* ---- Vectors ----
 * All arithmetic is on `vec`: LANES doubles with GCC and Clang, one double elsewhere or with
 * HAMC_SCALAR. The lanes hold times, collocation nodes or sets of parameters. */
#ifndef HAMC_VECTOR_H
#define HAMC_VECTOR_H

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

#define PI 3.141592653589793
#define LN2 0.6931471805599453
#define SIGN_BIT UINT64_C(0x8000000000000000)

INLINE vec splat(double x) {
    const vec zero = {0};
    return x - zero;
}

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

INLINE int any(mask m) {
    uint64_t all = 0;
    for (int l = 0; l < LANES; l++) all |= LANE(m, l);
    return all != 0;
}

INLINE vec vec_select(mask m, vec yes, vec no) {
    return from_bits((m & bits_of(yes)) | (~m & bits_of(no)));
}

INLINE vec vec_abs(vec x) { return from_bits(bits_of(x) & ~SIGN_BIT); }
INLINE mask not_finite(vec x) { return ~WHERE(vec_abs(x) <= DBL_MAX); }

/* Unlike fmin and fmax, these pass a NaN on. */
INLINE vec vec_min(vec a, vec b) { return vec_select(WHERE(a < b) | WHERE(a != a), a, b); }
INLINE vec vec_max(vec a, vec b) { return vec_select(WHERE(a > b) | WHERE(a != a), a, b); }
INLINE double smaller(double a, double b) { return a < b || a != a ? a : b; }
INLINE double larger(double a, double b) { return a > b || a != a ? a : b; }

INLINE vec vec_step(vec x) {
    return vec_select(WHERE(x >= 0.0), splat(1), vec_select(WHERE(x < 0.0), splat(0), x));
}

/* `yes` where the step is 1, and `no` where it is 0. The one not chosen may be NaN. */
INLINE vec vec_choose(vec step, vec yes, vec no) {
    return vec_select(WHERE(step == 1.0), yes, vec_select(WHERE(step == 0.0), no, step));
}

/* A product in which a factor of 0 outweighs one that is NaN or infinite. */
INLINE vec vec_guarded(vec a, vec b) {
    return vec_select(WHERE(a == 0.0) | WHERE(b == 0.0), splat(0), a * b);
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

HELPER vec each2(double (*function)(double, double), vec a, vec b) {
    vec y = a;
    for (int l = 0; l < LANES; l++) LANE(y, l) = function(LANE(a, l), LANE(b, l));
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

/* libm's exp, log and pow, several times sooner unless a lane is out of the ordinary. */
HELPER vec quick_exp(vec x) {
    return any(~WHERE(vec_abs(x) <= 708.0)) ? each(exp, x) : vec_exp_in_range(x);
}

INLINE int is_normal_and_positive(vec x) {
    return !any(~(WHERE(x >= DBL_MIN) & WHERE(x <= DBL_MAX)));
}

HELPER vec quick_log(vec x) { return is_normal_and_positive(x) ? vec_log(x) : each(log, x); }

HELPER vec quick_pow(vec x, vec p) {
    const vec power = p * vec_log(x); /* its rounding grows with its size */
    const int is_ordinary = is_normal_and_positive(x) && !any(~WHERE(vec_abs(power) <= 16.0));
    return is_ordinary ? vec_exp_in_range(power) : each2(pow, x, p);
}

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

#endif
