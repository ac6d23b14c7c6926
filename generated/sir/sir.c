/* sir.c: see sir.h. Written by hamc 0.1.0 from model.c.j2.
 * The parts headed "The model" are derived from its equations; the rest is the same for all. */

/* In strict ISO mode GCC fuses no multiply-adds unless told to. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("fp-contract=fast")
#endif

#include "sir.h"

#include <float.h>
#include <limits.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* ---- Vectors ----
 * All arithmetic is on `vec`: LANES doubles with GCC and Clang, one double elsewhere or with
 * SIR_SCALAR. The lanes hold times, collocation nodes or sets of parameters. */

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Fast-math hides NaNs and breaks the rounding in exp. Build this file with -fno-fast-math."
#endif

#if defined(__GNUC__) && !defined(SIR_SCALAR)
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

/* The first address from `memory` on that suits any vector. */
#define ALIGNMENT 64
INLINE char *aligned(void *memory) {
    return (char *)memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT;
}

/* ---- The model: its sizes, and where its constants stand in the array c ---- */

enum {
    CONSTANTS = 10, /* the parameters, then what derive_constants makes of them */
    ESSENTIAL_CONSTANTS = 10, /* the first ones: those that the equations need */
    COMPONENTS = 3, /* the states, then their derivatives that have initial values */
    TIME_SLOTS = 0,
    SWITCHES = 0,
    HAS_TIME = 0, /* t appears in the equations */
    HAS_KINKS = 0 /* abs, min, max or step does */
};

static const double DEFAULTS[SIR_PARAMS] = {
    20.0, /* N1 */
    15.0, /* N2 */
    10.0, /* N3 */
    0.01, /* beta */
    0.02, /* gamma */
    1.0, /* alpha1 */
    1.0, /* alpha2 */
    1.0, /* alpha3 */
};

static const char *const PARAMETER_NAMES[SIR_PARAMS] = {
    "N1",
    "N2",
    "N3",
    "beta",
    "gamma",
    "alpha1",
    "alpha2",
    "alpha3",
};

static const struct {
    const char *name;
    int order, initial_values; /* where the order stands, and the highest that it may be */
} EQUATION[SIR_STATES] = {
    {"x", 5, 1},
    {"y", 6, 1},
    {"z", 7, 1},
};

static const struct {
    int state, depth, initial; /* whose derivative, which one, and where its value at 0 stands */
} COMPONENT[COMPONENTS] = {
    {SIR_STATE_x, 0, 0},
    {SIR_STATE_y, 0, 1},
    {SIR_STATE_z, 0, 2},
};

/* ---- What the right-hand sides use beside the states ---- */

/* One time in each lane, and the parts of the model that depend on time alone. */
typedef struct {
    vec t;
    vec w[TIME_SLOTS + 1];
    vec level[SWITCHES + 1]; /* the argument of each step() */
    const double *side;      /* NULL, or the value that each step() is held at */
} moment;

INLINE vec switched(moment *now, int which, vec level) {
    now->level[which] = level;
    if (!now->side) return vec_step(level);
    return vec_select(WHERE(level == level), splat(now->side[which]), level); /* NaN passes */
}

/* Only the Jacobian uses it, so eight digits do. */
HELPER double digamma(double x) {
    const double h = 1e-5;
    return log(tgamma(x + h) / tgamma(x - h)) / (2 * h);
}

/* ---- The model: its equations ---- */

static void derive_constants(vec *c) {
    (void)c;
    c[8] = splat(1.0);
    c[9] = splat(0.0);
}

/* What the right-hand sides need of the time alone. */
INLINE void time_values(const vec *c, moment *now) {
    (void)c, (void)now;
}

/* f = f(t, u). Successive states lie `stride` vectors apart. */
INLINE void rates(const vec *c, moment *now, const vec *u, vec *f, size_t stride) {
    (void)c, (void)now, (void)u;
    const vec u_x = u[SIR_STATE_x * stride];
    const vec u_y = u[SIR_STATE_y * stride];
    const vec v12 = c[SIR_PARAM_beta] * (u_x * u_y);
    const vec v14 = c[SIR_PARAM_gamma] * u_y;
    /* D^alpha1 x = -beta*x*y */
    f[SIR_STATE_x * stride] = -v12;
    /* D^alpha2 y = beta*x*y - gamma*y */
    f[SIR_STATE_y * stride] = v12 - v14;
    /* D^alpha3 z = gamma*y */
    f[SIR_STATE_z * stride] = v14;
}

static void name_values(const vec *c, vec t, const vec *u, vec *named) {
    (void)c, (void)t, (void)u, (void)named;
}

/* ---- The model: its Jacobian, as the change df that a change du makes ---- */

static void rate_changes(const vec *c, moment *now, const vec *u, const vec *du, vec *df,
                         size_t stride) {
    (void)c, (void)now, (void)u, (void)du;
    const vec u_x = u[SIR_STATE_x * stride];
    const vec u_y = u[SIR_STATE_y * stride];
    const vec du_x = du[SIR_STATE_x * stride];
    const vec du_y = du[SIR_STATE_y * stride];
    const vec dv11 = u_y * du_x + u_x * du_y;
    const vec dv12 = c[SIR_PARAM_beta] * dv11;
    const vec dv13 = -dv12;
    const vec dv14 = c[SIR_PARAM_gamma] * du_y;
    const vec dv15 = dv12 - dv14;
    df[SIR_STATE_x * stride] = dv13;
    df[SIR_STATE_y * stride] = dv15;
    df[SIR_STATE_z * stride] = dv14;
}

/* ---- Parameters, times and names: what the series and the solver share ---- */

/* Fills c with the parameters of `count` sets from `first` on, one to a lane, and derives the other
 * constants. Returns 0, having done nothing, if c already holds these parameters. */
static int bind_parameters(vec *c, const double *params, const sir_batch *batch, size_t first,
                           size_t count, int is_filled) {
    mask changed = bits_of(splat(!is_filled));
    if (!params) params = DEFAULTS;
    for (int p = 0; p < SIR_PARAMS; p++) {
        const double *column = batch ? batch->params[p] : NULL;
        const vec value = column ? vec_load_some(column + first, count) : splat(params[p]);
        if (is_filled) changed |= bits_of(value) ^ bits_of(c[p]);
        c[p] = value;
    }
    if (!any(changed)) return 0;
    derive_constants(c);
    return 1;
}

static sir_status check_constants(const vec *c) {
    mask wrong = {0};
    for (int i = 0; i < ESSENTIAL_CONSTANTS; i++) wrong |= not_finite(c[i]);
    if (any(wrong)) return SIR_BAD_PARAMETER;
    for (int i = 0; i < SIR_STATES; i++) {
        const vec order = c[EQUATION[i].order];
        wrong |= WHERE(order <= 0.0) | WHERE(order > (double)EQUATION[i].initial_values);
    }
    return any(wrong) ? SIR_BAD_ORDER : SIR_OK;
}

SIR_API sir_status sir_default_params(double *params) {
    if (!params) return SIR_BAD_ARGUMENT;
    memcpy(params, DEFAULTS, sizeof DEFAULTS);
    return SIR_OK;
}

SIR_API sir_status sir_check_params(const double *params, double *orders) {
    vec c[CONSTANTS];
    bind_parameters(c, params, NULL, 0, 1, 0);
    for (int i = 0; orders && i < SIR_STATES; i++) orders[i] = LANE(c[EQUATION[i].order], 0);
    return check_constants(c);
}

SIR_API sir_status sir_named_outputs(const double *params, const double *t, size_t times,
                                           const double *y, double *outputs) {
    vec c[CONSTANTS], u[SIR_STATES], named[SIR_OUTPUTS + 1];
    if (times && (!t || !y || !outputs)) return SIR_BAD_ARGUMENT;
    bind_parameters(c, params, NULL, 0, 1, 0);
    for (size_t j = 0; j < times; j += LANES) {
        for (int i = 0; i < SIR_STATES; i++) u[i] = vec_load_some(y + i * times + j, times - j);
        name_values(c, vec_load_some(t + j, times - j), u, named);
        for (int i = 0; i < SIR_OUTPUTS; i++)
            vec_store_some(outputs + i * times + j, named[i], times - j);
    }
    return check_constants(c);
}

SIR_API const char *sir_state_name(int state) {
    return state >= 0 && state < SIR_STATES ? EQUATION[state].name : NULL;
}

SIR_API const char *sir_param_name(int param) {
    return param >= 0 && param < SIR_PARAMS ? PARAMETER_NAMES[param] : NULL;
}

SIR_API const char *sir_status_text(sir_status status) {
    switch (status) {
    case SIR_OK: return "done";
    case SIR_UNTRUSTED: return "some values may be far from the solution";
    case SIR_PAUSED: return "paused";
    case SIR_BAD_ARGUMENT: return "an argument is NULL or out of range";
    case SIR_BAD_TIME: return "a time is negative or not finite";
    case SIR_UNSORTED_TIMES: return "the times are not in ascending order";
    case SIR_BAD_PARAMETER: return "a parameter, or a constant made from them, is not finite";
    case SIR_BAD_ORDER: return "an order is not above 0, or needs more initial values";
    case SIR_BAD_GUESS: return "the initial guess breaks the initial values";
    case SIR_BAD_OPERATOR:
        return "with this operator and H(t), terms of this order break the initial values";
    case SIR_SMALL_WORKSPACE: return "the workspace is too small";
    case SIR_TOO_MANY_TERMS: return "the series has too many terms";
    case SIR_CANNOT_EXPAND: return "the right-hand side has no series at t = 0";
    case SIR_COEFFICIENT_OVERFLOW: return "the series' coefficients overflow";
    case SIR_BLOW_UP: return "the solution blows up";
    case SIR_NOT_FINITE: return "the right-hand side is NaN or infinite";
    case SIR_UNREACHABLE_TOLERANCE: return "the tolerance cannot be reached";
    case SIR_CHATTER: return "a step switches back and forth without end";
    case SIR_TOO_MANY_PIECES: return "the limit on the number of pieces is reached";
    }
    return "unknown status";
}

#ifndef SIR_NO_SERIES

/* ---- The model: the make-up of its series ---- */

enum {
    LEVEL_LIMIT = 1024,
    TERM_LIMIT = 100000,
    GENERATOR_LIMIT = 8,
    ROWS = 8,
    POWER_ROWS = 7,
    DISTINCT_ORDERS = 3,
    DEGREE = 2, /* of the right-hand sides in the states; -1: no polynomials */
    IS_STANDARD = 1, /* H = 1, and the guess is made of the initial values */
    IS_ENDLESS = 0, /* f(t, guess) is an infinite series in t */
    TIME_POWERS = 0,
    AUXILIARY_TERMS = 1,
    GUESS_TERMS = 3,
    EXPONENTS = 4,
    DEFAULT_ORDER = 10
};
#define DEFAULT_METHOD SIR_METHOD_HAM
#define NO_RECURRENCE "" /* a function that no series can pass */
static const double DEFAULT_OPERATOR[SIR_STATES] = {0};

/* Indices into c: the exponents of t in f(t, guess), and all exponents that shape the series. */
static const int TIME_POWER[TIME_POWERS + 1] = {0};
static const int EXPONENT[EXPONENTS] = {5, 6, 7, 9};

/* H(t) and the initial guess, as sums of c[coefficient] t^c[exponent]. */
static const struct {
    int coefficient, exponent;
} AUXILIARY[AUXILIARY_TERMS] = {
    {8, 9},
};

static const struct {
    int state, coefficient, exponent;
} GUESS[GUESS_TERMS] = {
    {SIR_STATE_x, 0, 9},
    {SIR_STATE_y, 1, 9},
    {SIR_STATE_z, 2, 9},
};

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

/* The terms by level and then by exponent. The first is q^0 t^0. */
typedef struct {
    term *terms;
    int count, capacity;
    int start[LEVEL_LIMIT + 2]; /* of each level */
    exponent generator[GENERATOR_LIMIT];
    int cursor[GENERATOR_LIMIT], generators;
    int *table, table_bits; /* open addressing from (level, key) to a term */
} lattice;

/* Adds the generator unless one from `from` on equals it. Returns 0 if there is no room. */
static int add_generator(lattice *set, int from, exponent g) {
    for (int i = from; i < set->generators; i++)
        if (set->generator[i].key == g.key) return 1;
    if (set->generators == GENERATOR_LIMIT) return 0;
    set->generator[set->generators++] = g;
    return 1;
}

/* Appends, in ascending order and up to the key `cut`, every product of a term in [from, to) and a
 * generator in [first, last). With to = INT_MAX the new terms breed too. Returns 0 if full. */
static int breed(lattice *set, int level, int from, int to, int first, int last, int64_t cut) {
    int64_t previous = 0; /* only the first term is constant */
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
        const term born = {plus(set->terms[parent].power, set->generator[best]), level, parent,
                           best, 0};
        set->terms[set->count++] = born;
        previous = lowest;
    }
}

INLINE size_t bucket(const lattice *set, int level, int64_t key) {
    const uint64_t mixed = (uint64_t)key + (uint64_t)level * UINT64_C(0x632be59bd9b4e019);
    return (size_t)((mixed * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - set->table_bits));
}

static void index_terms(lattice *set) {
    const size_t last = ((size_t)1 << set->table_bits) - 1;
    for (size_t b = 0; b <= last; b++) set->table[b] = -1;
    for (int k = 0; k < set->count; k++) {
        size_t b = bucket(set, set->terms[k].level, set->terms[k].power.key);
        while (set->table[b] >= 0) b = (b + 1) & last;
        set->table[b] = k;
    }
}

/* The term's index, or -1. */
static int find_term(const lattice *set, int level, int64_t key) {
    const size_t last = ((size_t)1 << set->table_bits) - 1;
    for (size_t b = bucket(set, level, key);; b = (b + 1) & last) {
        const int k = set->table[b];
        if (k < 0 || (set->terms[k].power.key == key && set->terms[k].level == level)) return k;
    }
}

typedef struct {
    int low, high;
} pair;

/* Lists the pairs 0 < low <= high whose product is term k, and returns how many: at most k. */
static int find_factors(const lattice *set, int k, pair *found) {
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

/* Gamma(x + a)/Gamma(x) for x > 0 and x + a > 0, where the two may overflow and the ratio not. */
static double gamma_ratio(double x, double a) {
    double ratio = 1;
    if (a == floor(a) && a >= 0) {
        for (int i = 0; i < a; i++) ratio *= x + i;
        return ratio;
    }
    for (; x < 16 || x + a < 16; x++) ratio *= x / (x + a);
    double stirling = (x - 0.5) * log1p(a / x) - a;
    for (int sign = -1; sign <= 1; sign += 2) {
        const double r = 1 / (sign > 0 ? x + a : x), r2 = r * r;
        stirling += sign * r
                    * (1. / 12 - r2 * (1. / 360 - r2 * (1. / 1260 - r2 * (1. / 1680 - r2 / 1188))));
    }
    return ratio * pow(x + a, a) * exp(stirling);
}

/* D^a t^p = this * t^(p - a), for Caputo's derivative and for whole ones. */
static double derivative_factor(exponent p, exponent a) {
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

/* ---- Coefficient recurrences ----
 * Each gives one coefficient of a result from the earlier ones, as in Taylor integrators. A row
 * holds a series' coefficients by term; level m of f's row is the Adomian polynomial A_m. */

/* The term in hand, and the pairs of other terms whose product it is. */
typedef struct {
    int k, count;
    const pair *factors;
    const term *terms;
} site;

INLINE vec row_constant(const site *at, vec value) { return at->k ? splat(0) : value; }

INLINE vec row_time_power(const site *at, vec power) {
    const term *here = &at->terms[at->k];
    return splat(here->level == 0 && here->power.key == exponent_of(LANE(power, 0)).key);
}

/* The sum of a_i b_j over the factors i, j of the term, the first term left out. */
INLINE vec convolve(const site *at, const vec *a, const vec *b) {
    const pair *p = at->factors, *end = p + at->count;
    vec one = splat(0), other = splat(0);
    if (p != end && end[-1].low == end[-1].high) { /* a square root of the term comes last */
        --end;
        one = a[end->low] * b[end->low];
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

/* y = a/b, from y b = a. */
HELPER vec row_quotient(const site *at, vec a, const vec *b, const vec *y) {
    return (at->k ? a - convolve(at, y, b) - y[0] * b[at->k] : a) / b[0];
}

INLINE double grade(const term *x) { return x->level + x->power.value; }

/* y = F(x), past the first term. The operator q d/dq + t d/dt multiplies a term by its grade and
 * obeys the chain rule, so grade * y = (grade * x) F'(x). `slope` is the row of F'(x). */
HELPER vec row_chain(const site *at, const vec *x, const vec *slope) {
    vec sum = splat(0);
    for (const pair *p = at->factors; p != at->factors + at->count; p++) {
        sum += grade(&at->terms[p->low]) * x[p->low] * slope[p->high];
        if (p->low != p->high) sum += grade(&at->terms[p->high]) * x[p->high] * slope[p->low];
    }
    return x[at->k] * slope[0] + sum / grade(&at->terms[at->k]);
}

/* x^p for a parameter p. The chain rule divides by x(0); where that is 0 and p is a small whole
 * number, multiply instead, in the POWER_ROWS rows from `spare` on. */
HELPER vec row_power(const site *at, vec by_chain, const vec *x, vec p, vec *spare, size_t stride) {
    const mask at_zero = WHERE(x[0] == 0.0);
    if (!any(at_zero)) return by_chain;
    vec y = vec_select(at_zero & WHERE(p == 0.0), row_constant(at, splat(1)), by_chain);
    const vec *power = x;
    for (int n = 1;; n++, power = spare, spare += stride) {
        y = vec_select(at_zero & WHERE(p == (double)n), power[at->k], y);
        if (n > POWER_ROWS) return y;
        spare[at->k] = row_product(at, power, x);
    }
}

/* ---- The model: one coefficient of every series in its right-hand sides ----
 * The rows are the states, then the right-hand sides, then the steps between. */

static void expand_rates(const vec *c, const site *at, vec *rows, size_t stride) {
    const int k = at->k;
    vec *const u_x = rows + 0 * stride;
    vec *const u_y = rows + 1 * stride;
    vec *const f_x = rows + 3 * stride;
    vec *const f_y = rows + 4 * stride;
    vec *const f_z = rows + 5 * stride;
    vec *const v12 = rows + 6 * stride;
    vec *const v14 = rows + 7 * stride;
    (void)c;
    v12[k] = c[SIR_PARAM_beta] * row_product(at, u_x, u_y);
    /* D^alpha1 x = -beta*x*y */
    f_x[k] = -v12[k];
    v14[k] = c[SIR_PARAM_gamma] * u_y[k];
    /* D^alpha2 y = beta*x*y - gamma*y */
    f_y[k] = v12[k] - v14[k];
    /* D^alpha3 z = gamma*y */
    f_z[k] = v14[k];
}

/* The rows that may be singular at t = 0. */
enum { OBSTACLES = 0 };
static const struct {
    int row;
    const char *text;
} OBSTACLE[OBSTACLES + 1] = {
    {0, NULL},
};

/* ---- The plan of a series: all that depends on the exponents and not on the coefficients ----
 *
 *     u_m = chi_m u_(m-1) + hbar J^v [ H (D^a u_(m-1) - [f]_(m-1)) ]
 *
 * With v = a, H = 1, the usual guess and one hbar, the sum to order M is that for hbar = -1 with
 * each level weighted, and u_m = J^a [f]_(m-1). Otherwise the recursion is followed literally. */

#define BLOCK 8                /* vectors evaluated together: enough to hide an FMA's latency */
#define CACHED_PAIRS (1 << 20) /* factors past these are looked up afresh for each expansion */
#define QUADRATURE_NODES 200
#define BYTE_LIMIT ((size_t)1 << 30)
#define EXTRA_POWERS 32 /* how far an endless series in t runs past the levels' own powers */

/* A coefficient gets `factor` times that of the term `source`. */
typedef struct {
    double factor;
    int source;
} inflow;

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
    int parks;      /* 0: the next run takes its sum; 1: it is parked; 2: added to a parked one */
} horner_run;

typedef struct {
    int order;
    sir_series_method method;
    int is_literal;
    double operator_order[SIR_STATES], exponents[EXPONENTS];
} shape;

struct sir_series_work {
    vec c[CONSTANTS], hbar[SIR_STATES];
    vec u[SIR_STATES][BLOCK], du[SIR_STATES][BLOCK], f[SIR_STATES][BLOCK];
    vec base[GENERATOR_LIMIT][BLOCK], lift[SIR_STATES][BLOCK], log_t[BLOCK];
    struct {
        vec u[SIR_STATES], lift[SIR_STATES], part[SIR_STATES], change[SIR_STATES];
        vec sum[SIR_STATES];
    } growth; /* for the estimate of the error */
    mask first_side[SWITCHES + 1];
    moment now;
    double quadrature[QUADRATURE_NODES][2]; /* nodes and weights on [0, 1] */
    size_t size;                            /* bytes from this struct's start */
    const char *obstacle;

    /* What is up to date. Each step needs those before it. */
    int has_constants, has_plan, has_rows, has_weights, has_values, has_quadrature;
    int slopes_of; /* the derivative whose coefficients are in `slopes`; 0 for none */

    shape shape, wanted;
    exponent order[SIR_STATES], operator[SIR_STATES];
    int levels, chains, cached_terms, needs_log;
    int is_live[GENERATOR_LIMIT];
    int own_generator[SIR_STATES]; /* the one equal to its order, or -1 */
    lattice set;
    inflow *inflows[SIR_STATES]; /* by term: from f and from u for each power in H, then chi */
    double *caputo[SIR_STATES];  /* derivative_factor by term */
    chain *chain;
    horner_run *runs;                  /* [state][chains] */
    int *first_pair, *visit, *scratch; /* `visit` lists the chains depth first */
    pair *pairs;
    vec *rows, *weight, *values, *slopes, (*parked)[BLOCK];
};
typedef sir_series_work series;

INLINE int inflows_per_term(int is_literal) { return is_literal ? 2 * AUXILIARY_TERMS + 1 : 1; }

INLINE size_t pair_room(size_t terms) {
    return terms + (terms < 2048 ? terms * terms / 4 : CACHED_PAIRS);
}

/* Deals out the memory behind the terms, if `w` is not NULL. Returns the bytes needed in all. */
static double lay_out(series *w, size_t terms, int levels, int is_literal) {
    const size_t inflows = terms * (size_t)inflows_per_term(is_literal);
    int bits = 1;
    while (((size_t)1 << bits) < 2 * terms) bits++;
    double used = (double)sizeof(series) + (double)(terms * sizeof(term));
#define DEAL(field, count)                                                                         \
    do {                                                                                           \
        used = ceil(used / ALIGNMENT) * ALIGNMENT;                                                 \
        if (w) w->field = (void *)((char *)w + (size_t)used);                                      \
        used += (double)(count) * (double)sizeof *w->field;                                        \
    } while (0)
    DEAL(set.table, (size_t)1 << bits);
    DEAL(chain, terms);
    DEAL(first_pair, terms + 1);
    DEAL(visit, terms);
    DEAL(scratch, 2 * terms);
    DEAL(runs, SIR_STATES * terms);
    DEAL(weight, levels + 1);
    DEAL(rows, (double)ROWS * (double)terms);
    DEAL(values, SIR_STATES * terms);
    DEAL(slopes, SIR_STATES * terms);
    DEAL(pairs, pair_room(terms));
    for (int i = 0; i < SIR_STATES; i++) {
        DEAL(inflows[i], inflows);
        DEAL(caputo[i], terms);
    }
    DEAL(parked, terms);
#undef DEAL
    if (w) w->set.table_bits = bits;
    return used;
}

/* The highest power of q. An iterate of VIM multiplies it by the model's degree. */
static int count_levels(int order, sir_series_method method) {
    int levels = order;
    if (method == SIR_METHOD_VIM && DEGREE > 1) {
        levels = 0;
        for (int n = 0; n < order && levels <= LEVEL_LIMIT; n++) levels = DEGREE * levels + 1;
    }
    return levels;
}

INLINE exponent exponent_at(const series *w, int constant) {
    return exponent_of(LANE(w->c[constant], 0));
}

/* Every power that the recursion gives state i must vanish at 0 with its lower derivatives. */
static int keeps_initial_values(const series *w, int i) {
    const int64_t a = w->order[i].key, whole_part = (a - 1) / UNIT * UNIT;
    int64_t lowest_h = INT64_MAX, lowest_source = 0;
    for (int h = 0; h < AUXILIARY_TERMS; h++) {
        const int64_t key = exponent_at(w, AUXILIARY[h].exponent).key;
        if (key < lowest_h) lowest_h = key;
    }
    for (int g = 0; g < GUESS_TERMS; g++) {
        const int64_t key = exponent_at(w, GUESS[g].exponent).key;
        if (GUESS[g].state == i && key > whole_part && key - a < lowest_source)
            lowest_source = key - a;
    }
    const int64_t rise = w->operator[i].key + lowest_h, fall = rise < a ? a - rise : 0;
    const int64_t lowest = lowest_source + rise - (w->levels - 1) * fall;
    return !w->levels || (lowest_h + lowest_source > -UNIT && lowest > whole_part);
}

static sir_status read_exponents(series *w) {
    double widest = 0;
    for (int e = 0; e < EXPONENTS; e++) widest = larger(widest, fabs(w->shape.exponents[e]));
    for (int i = 0; i < SIR_STATES; i++) widest = larger(widest, w->shape.operator_order[i]);
    if (!(widest <= DBL_MAX)) return SIR_BAD_PARAMETER;
    if (4 * widest * (w->levels + 2) > LARGEST_EXPONENT) return SIR_TOO_MANY_TERMS;
    for (int g = 0; g < GUESS_TERMS; g++)
        if (exponent_at(w, GUESS[g].exponent).key < 0) return SIR_BAD_GUESS;
    for (int p = 0; p < TIME_POWERS; p++)
        if (exponent_at(w, TIME_POWER[p]).key < 0) {
            w->obstacle = "a negative power of t";
            return SIR_CANNOT_EXPAND;
        }
    for (int i = 0; i < SIR_STATES; i++) {
        const double v = w->shape.operator_order[i];
        w->order[i] = exponent_at(w, EQUATION[i].order);
        w->operator[i] = v > 0 ? exponent_of(v) : w->order[i];
        if (!keeps_initial_values(w, i)) return SIR_BAD_OPERATOR;
    }
    return SIR_OK;
}

/* The generators that raise the level: what one turn of the recursion does to an exponent. */
static int add_steps(series *w) {
    lattice *set = &w->set;
    const exponent zero = {0, 0};
    int fits = 1;
    set->generators = 0;
    if (w->shape.is_literal) add_generator(set, 0, zero); /* first, so that equal powers merge */
    for (int p = -1; p < (IS_ENDLESS ? 0 : TIME_POWERS); p++)
        for (int i = 0; i < SIR_STATES; i++)
            for (int h = 0; h < AUXILIARY_TERMS; h++) {
                const exponent rise = plus(w->operator[i], exponent_at(w, AUXILIARY[h].exponent));
                const exponent step = plus(rise, p < 0 ? zero : exponent_at(w, TIME_POWER[p]));
                fits &= add_generator(set, 0, step);
                if (w->shape.is_literal) fits &= add_generator(set, 0, minus(step, w->order[i]));
            }
    return fits;
}

/* The highest key kept. */
static int64_t find_cut(const series *w, int steps) {
    int64_t lowest = UNIT, step = 0, power = 0;
    for (int i = 0; i < SIR_STATES; i++)
        if (w->order[i].key < lowest) lowest = w->order[i].key;
    for (int g = 0; g < w->set.generators; g++) {
        int64_t *top = g < steps ? &step : &power;
        if (w->set.generator[g].key > *top) *top = w->set.generator[g].key;
    }
    /* The slack covers the rounding of keys, by which 3 * (1/3.1) may pass 3/3.1. */
    if (w->shape.method == SIR_METHOD_DTM) return w->levels * (lowest + 1);
    return IS_ENDLESS ? EXTRA_POWERS * UNIT + power + w->levels * step : INT64_MAX - 1;
}

static sir_status list_terms(series *w) {
    lattice *set = &w->set;
    const term first = {{0, 0}, 0, -1, -1, 0};
    const size_t room = (w->size - sizeof *w) / sizeof(term);
    int fits = add_steps(w);
    const int steps = set->generators;
    for (int p = 0; p < TIME_POWERS; p++)
        if (exponent_at(w, TIME_POWER[p]).key)
            fits &= add_generator(set, steps, exponent_at(w, TIME_POWER[p]));
    if (!fits) return SIR_TOO_MANY_TERMS;

    const int64_t cut = find_cut(w, steps);
    set->terms = (term *)(w + 1);
    set->capacity = room < TERM_LIMIT ? (int)room : TERM_LIMIT;
    set->terms[0] = first;
    set->count = 1;
    set->start[0] = 0;
    fits = breed(set, 0, 0, IS_ENDLESS ? INT_MAX : 1, steps, set->generators, cut);
    for (int m = 1; fits && m <= w->levels; m++) {
        set->start[m] = set->count;
        fits = breed(set, m, set->start[m - 1], set->start[m], 0, steps, cut);
    }
    set->start[w->levels + 1] = set->count;
    if (!fits) return set->capacity < TERM_LIMIT ? SIR_SMALL_WORKSPACE : SIR_TOO_MANY_TERMS;

    const double needed = lay_out(NULL, (size_t)set->count, w->levels, w->shape.is_literal);
    if (needed > (double)BYTE_LIMIT) return SIR_TOO_MANY_TERMS;
    if (needed > (double)w->size) return SIR_SMALL_WORKSPACE;
    lay_out(w, (size_t)set->count, w->levels, w->shape.is_literal);
    index_terms(set);
    return SIR_OK;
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

/* From the level before, at `key`. A term that is not there gives nothing. */
static inflow inflow_from(const series *w, const term *to, int64_t key, double factor) {
    const int source = find_term(&w->set, to->level - 1, key);
    const inflow found = {source < 0 ? 0 : factor, source < 0 ? 0 : source};
    return found;
}

/* J^v t^p = Gamma(p + 1)/Gamma(p + 1 + v) t^(p + v). */
static void link_state(series *w, int i) {
    const exponent a = w->order[i], v = w->operator[i];
    const int per_term = inflows_per_term(w->shape.is_literal);
    for (int k = 0; k < w->set.count; k++) {
        const term *to = &w->set.terms[k];
        inflow *in = w->inflows[i] + k * per_term;
        w->caputo[i][k] = derivative_factor(to->power, a);
        if (!to->level) continue;
        const exponent before = minus(to->power, v);
        double integral = 0;
        if (before.key > -UNIT)
            integral =
                1
                / (v.key == a.key && before.key >= 0 ? w->caputo[i][k]
                                                     : gamma_ratio(before.value + 1, v.value));
        for (int h = 0; h < AUXILIARY_TERMS; h++) {
            const int64_t key = before.key - exponent_at(w, AUXILIARY[h].exponent).key;
            *in++ = inflow_from(w, to, key, integral);
            if (!w->shape.is_literal) continue;
            *in = inflow_from(w, to, key + a.key, integral);
            in->factor *= w->caputo[i][in->source];
            in++;
        }
        if (w->shape.is_literal) *in = inflow_from(w, to, to->power.key, to->level > 1);
    }
}

static void link_states(series *w) {
    for (int i = 0; i < SIR_STATES; i++) {
        int twin = 0;
        while (w->order[twin].key != w->order[i].key || w->operator[twin].key != w->operator[i].key)
            twin++;
        w->inflows[i] = w->inflows[twin];
        w->caputo[i] = w->caputo[twin];
        if (twin == i) link_state(w, i);
        int g = w->set.generators - 1;
        while (g >= 0 && w->set.generator[g].key != w->order[i].key) g--;
        w->own_generator[i] = g;
    }
}

static sir_status make_plan(series *w) {
    w->levels = count_levels(w->shape.order, w->shape.method);
    if (w->levels > LEVEL_LIMIT) return SIR_TOO_MANY_TERMS;
    sir_status status = read_exponents(w);
    if (status == SIR_OK) status = list_terms(w);
    if (status != SIR_OK) return status;
    cache_factors(w);
    link_states(w);
    return SIR_OK;
}

/* ---- The order in which a series is summed: nested Horner's rule ---- */

INLINE int is_repeat(const lattice *set, const term *x) {
    return x->via >= 0 && set->generator[x->via].key == 0;
}

/* The generator that Horner's rule runs in. */
INLINE int main_generator(const series *w) { return w->shape.is_literal; }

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
static void chain_terms(series *w) {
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
            run[-1].parks = has_parked[w->chain[run[-1].chain].parent]++ ? 2 : 1;
        const horner_run next = {x->first, length, n, has_parked[n] != 0, 0};
        *run++ = next;
        if (n) has_child[x->parent] = w->is_live[x->via] = 1;
    }
}

/* Also finds the generators that must be computed. */
static void list_all_runs(series *w) {
    for (int g = 0; g < w->set.generators; g++) w->is_live[g] = g == main_generator(w);
    for (int i = 0; i < SIR_STATES; i++) list_runs(w, i, w->values + i * w->set.count);
    w->needs_log = 0;
    for (int g = 0; g < w->set.generators; g++)
        w->needs_log |= w->is_live[g] && w->set.generator[g].value != 1;
}

/* ---- The coefficients of a series, with one set of parameters in each lane ---- */

#define CAPUTO (-1) /* as a derivative: each equation's own */

INLINE vec *row(const series *w, int index) {
    return w->rows + (size_t)index * (size_t)w->set.count;
}

INLINE void expand_term(series *w, int k) {
    site at = {k, 0, w->pairs + w->first_pair[k < w->cached_terms ? k : w->cached_terms],
               w->set.terms};
    if (k < w->cached_terms) at.count = w->first_pair[k + 1] - w->first_pair[k];
    else at.count = find_factors(&w->set, k, w->pairs + w->first_pair[w->cached_terms]);
    expand_rates(w->c, &at, w->rows, (size_t)w->set.count);
}

/* The states' coefficients of term k, from the level before. */
INLINE void deform(series *w, int k) {
    if (!w->shape.is_literal) {
        FOR_UNROLLED (int i = 0; i < SIR_STATES; i++)
            row(w, i)[k] =
                w->inflows[i][k].factor * row(w, SIR_STATES + i)[w->inflows[i][k].source];
        return;
    }
    for (int i = 0; i < SIR_STATES; i++) {
        vec *u = row(w, i), defect = splat(0);
        const vec *f = row(w, SIR_STATES + i);
        const inflow *in = w->inflows[i] + k * inflows_per_term(1);
        for (int h = 0; h < AUXILIARY_TERMS; h++, in += 2)
            defect += w->c[AUXILIARY[h].coefficient]
                      * (in[1].factor * u[in[1].source] - in[0].factor * f[in[0].source]);
        u[k] = in->factor * u[in->source] + w->hbar[i] * defect;
    }
}

static void place_guess(series *w, int terms) {
    for (int i = 0; i < SIR_STATES; i++)
        for (int k = 0; k < terms; k++) row(w, i)[k] = splat(0);
    for (int g = 0; g < GUESS_TERMS; g++) {
        const double power = LANE(w->c[GUESS[g].exponent], 0);
        const int k = power == 0 ? 0 : find_term(&w->set, 0, exponent_of(power).key);
        if (k >= 0) row(w, GUESS[g].state)[k] += w->c[GUESS[g].coefficient];
    }
}

/* Below its order, a state's guess must be the polynomial of the initial values. */
static int guess_fits(const series *w) {
    mask wrong = {0};
    for (int j = 0; j < COMPONENTS; j++) {
        const int i = COMPONENT[j].state, depth = COMPONENT[j].depth;
        if (depth * UNIT >= w->order[i].key) continue;
        const vec wanted = w->c[COMPONENT[j].initial] / gamma_ratio(1, depth);
        vec found = splat(0);
        for (int g = 0; g < GUESS_TERMS; g++) {
            const int64_t key = exponent_at(w, GUESS[g].exponent).key;
            const vec coefficient = w->c[GUESS[g].coefficient];
            if (GUESS[g].state != i || key > depth * UNIT || key <= (depth - 1) * UNIT) continue;
            if (key == depth * UNIT) found += coefficient;
            else wrong |= WHERE(coefficient != 0.0);
        }
        wrong |= ~WHERE(vec_abs(found - wanted) <= 8 * DBL_EPSILON * vec_abs(wanted));
    }
    return !any(wrong);
}

static void fill_rows(series *w) {
    const int guessed = w->set.start[1], last_level = w->set.start[w->levels], count = w->set.count;
    if (w->shape.method == SIR_METHOD_VIM) { /* u <- u_0 + J^a f(u), all of it at once */
        place_guess(w, count);
        for (int n = 1; n <= w->shape.order; n++) {
            const int levels = count_levels(n, SIR_METHOD_VIM);
            for (int k = 0; k < w->set.start[levels]; k++) expand_term(w, k);
            for (int k = guessed; k < w->set.start[levels + 1]; k++) deform(w, k);
        }
        return;
    }
    place_guess(w, guessed);
    for (int k = 0; k < count; k++) {
        if (k >= guessed) deform(w, k);
        if (k < last_level) expand_term(w, k);
    }
}

/* Level k of the hbar = -1 series enters the sum of order M with the weight
 * (-hbar)^k sum_(m=k..M) C(m-1, k-1) (1+hbar)^(m-k), which Pascal's rule builds up in M. */
static void weigh_levels(series *w) {
    const vec p = -w->hbar[0], q = 1.0 + w->hbar[0];
    const int is_plain = w->shape.is_literal || !any(WHERE(q != 0.0));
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
        const int slot = x->slot, adds = w->shape.is_literal && is_repeat(&w->set, x);
        const vec weight = w->weight[x->level];
        vec zero = splat(0);
        FOR_UNROLLED (int i = 0; i < SIR_STATES; i++) {
            const vec part = rows[i * count + k] * weight;
            values[i * count + slot] = adds ? values[i * count + slot] + part : part;
            zero += part * 0.0;
        }
        poison += zero;
    }
    list_all_runs(w);
    return !any(not_finite(poison));
}

INLINE exponent derivative_order(const series *w, int derivative, int state) {
    const exponent whole = {derivative * UNIT, derivative};
    return derivative == CAPUTO ? w->order[state] : whole;
}

/* The derivative's coefficients. They stand in the same slots, short of a common power of t. */
static void pack_slopes(series *w, int derivative) {
    const int count = w->set.count;
    if (w->slopes_of == derivative) return;
    for (int k = 0; k < count; k++) {
        const term *x = &w->set.terms[k];
        const vec *value = w->values + x->slot;
        vec *slope = w->slopes + x->slot;
        const double whole =
            derivative > 0 ? derivative_factor(x->power, derivative_order(w, derivative, 0)) : 0;
        FOR_UNROLLED (int i = 0; i < SIR_STATES; i++)
            slope[i * count] = value[i * count] * (derivative > 0 ? whole : w->caputo[i][k]);
    }
    w->slopes_of = derivative;
}

/* Why a coefficient is not finite. A function that is singular at the start shows in the first
 * two terms; later, it is the size of the numbers. */
static sir_status diagnose(series *w) {
    for (int k = 0; k < 2 && k < w->set.start[w->levels]; k++)
        for (int r = 0; r < OBSTACLES; r++)
            if (any(not_finite(row(w, OBSTACLE[r].row)[k]))) {
                w->obstacle = OBSTACLE[r].text;
                return SIR_CANNOT_EXPAND;
            }
    return SIR_COEFFICIENT_OVERFLOW;
}

/* Loads up to LANES sets from `first` on. Returns how many share the first one's exponents. */
static size_t load_sets(series *w, const sir_series_options *options, const double *params,
                        const sir_batch *batch, size_t first, size_t count) {
    const int is_ham = options->method == SIR_METHOD_HAM;
    mask moved = {0}, unequal = {0}, apart = {0};
    if (bind_parameters(w->c, params, batch, first, count, w->has_constants)) w->has_rows = 0;
    for (int i = 0; i < SIR_STATES; i++) {
        const double *column = batch && is_ham ? batch->hbar[i] : NULL;
        const vec hbar =
            column ? vec_load_some(column + first, count) : splat(is_ham ? options->hbar[i] : -1);
        moved |= bits_of(hbar) ^ bits_of(w->hbar[i]);
        w->hbar[i] = hbar;
        unequal |= WHERE(hbar != w->hbar[0]);
    }
    if (any(moved)) w->has_weights = 0;
    w->has_constants = 1;

    shape *wanted = &w->wanted;
    wanted->order = options->order;
    wanted->method = options->method;
    wanted->is_literal = is_ham && (!IS_STANDARD || LANE(unequal, 0));
    for (int e = 0; e < EXPONENTS; e++) {
        wanted->exponents[e] = LANE(w->c[EXPONENT[e]], 0);
        apart |= bits_of(w->c[EXPONENT[e]]) ^ bits_of(splat(wanted->exponents[e]));
    }
    for (int i = 0; i < SIR_STATES; i++) {
        const double v = is_ham ? options->operator_order[i] : 0;
        wanted->operator_order[i] = v;
        wanted->is_literal |= v > 0 && v != LANE(w->c[EQUATION[i].order], 0);
    }
    apart |= unequal ^ LANE(unequal, 0);
    if (!any(apart)) return count;
    size_t alike = 1;
    while (alike < count && !LANE(apart, alike)) alike++;
    return alike;
}

/* Brings the coefficients up to date for the next sets, redoing only what has changed.
 * `count` says how many sets are left, and comes back as how many were taken. */
static sir_status prepare(series *w, const sir_series_options *options, const double *params,
                            const sir_batch *batch, size_t first, size_t *count) {
    const size_t offered = *count < LANES ? *count : LANES;
    *count = load_sets(w, options, params, batch, first, offered);
    if (*count < offered) load_sets(w, options, params, batch, first, *count);
    if (memcmp(&w->wanted, &w->shape, sizeof w->shape)) w->has_plan = 0;
    if (!w->has_plan) w->has_rows = w->has_weights = 0;
    if (!w->has_weights && w->wanted.is_literal) w->has_rows = 0;
    if (!w->has_rows || !w->has_weights) w->has_values = w->slopes_of = 0;

    sir_status status = w->has_rows ? SIR_OK : check_constants(w->c);
    if (status == SIR_OK && !w->has_plan) {
        memcpy(&w->shape, &w->wanted, sizeof w->shape);
        status = make_plan(w);
        w->has_plan = status == SIR_OK;
        if (w->has_plan) chain_terms(w);
    }
    if (status != SIR_OK) return status;
    if (!w->has_rows) {
        if (!IS_STANDARD && !guess_fits(w)) return SIR_BAD_GUESS;
        fill_rows(w);
    }
    if (!w->has_weights) weigh_levels(w);
    w->has_rows = w->has_weights = 1;
    if (!w->has_values) w->has_values = pack_values(w);
    /* Among many sets, one that fails gives NaN and infinite doubt. */
    return w->has_values || (batch && batch->sets > 1) ? SIR_OK : diagnose(w);
}

/* ---- Evaluating a series ----
 * One log for each time, one exp for each generator, and Horner's rule along each chain. The same
 * code runs on `width` = 1 vector or BLOCK of them, and on times or sets in the lanes. */

#define TINY_TIME 1e-15 /* below it, t^-a may overflow where the terms underflow */

/* A bound on |log t| from TINY_TIME to `latest`. Within it, exp needs no guard. */
INLINE double log_range_to(double latest) { return latest < 1 / TINY_TIME ? 35 : 710; }

/* What to compute: the partial sum, one of its derivatives, or (CAPUTO) its residual. */
#define VALUES 0

/* The statement for b from 0 to width - 1, written out: a loop would keep the sums in memory. */
#define ACROSS(statement)                                                                          \
    do {                                                                                           \
        int b = 0;                                                                                 \
        statement;                                                                                 \
        if (width == 1) break;                                                                     \
        b = 1, statement, b = 2, statement, b = 3, statement, b = 4, statement;                    \
        b = 5, statement, b = 6, statement, b = 7, statement;                                      \
    } while (0)

INLINE void raise_time(const series *w, const int width, const vec *t, double log_range,
                       exponent power, vec *out) {
    if (power.value == 1) {
        ACROSS(out[b] = t[b]);
    } else if (fabs(power.value) * log_range <= 708) {
        for (int b = 0; b < width; b++) out[b] = vec_exp_in_range(w->log_t[b] * power.value);
    } else {
        for (int b = 0; b < width; b++) out[b] = vec_exp(w->log_t[b] * power.value);
    }
}

INLINE void sum_chains(series *w, const int width, const vec *coefficients, vec (*out)[BLOCK]) {
    vec s[BLOCK], sum[BLOCK], carried[BLOCK];
    ACROSS(s[b] = w->base[main_generator(w)][b]);
    for (int i = 0; i < SIR_STATES; i++, coefficients += w->set.count) {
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
            if (!run->parks) continue;
            if (run->parks == 2) ACROSS(carried[b] += w->parked[x->parent][b]);
            ACROSS((w->parked[x->parent][b] = carried[b], carried[b] = splat(0)));
        }
        ACROSS(out[i][b] = sum[b]);
    }
}

/* Where t^a stands for state i: with the generators, if it is one that is computed anyway. */
INLINE const vec *lift_of(const series *w, int i) {
    const int g = w->own_generator[i];
    return g >= 0 && w->is_live[g] ? w->base[g] : w->lift[i];
}

/* du <- du - f(t, u) */
static void subtract_rates(series *w, int width, const vec *t) {
    for (int b = 0; b < width; b++) {
        w->now.t = t[b];
        time_values(w->c, &w->now);
        rates(w->c, &w->now, &w->u[0][b], &w->f[0][b], BLOCK);
        for (int i = 0; i < SIR_STATES; i++) w->du[i][b] -= w->f[i][b];
    }
}

/* Leaves the sum in u, and what else is asked for in du. |log t| <= log_range. */
INLINE void evaluate(series *w, const int width, int what, const vec *t, double log_range) {
    if (w->needs_log || what != VALUES)
        for (int b = 0; b < width; b++) w->log_t[b] = vec_log(t[b]);
    for (int g = 0; g < w->set.generators; g++)
        if (w->is_live[g]) raise_time(w, width, t, log_range, w->set.generator[g], w->base[g]);
    for (int pass = what > 0; pass <= (what != VALUES); pass++)
        sum_chains(w, width, pass ? w->slopes : w->values, pass ? w->du : w->u);
    if (what == VALUES) return;

    for (int i = 0; i < SIR_STATES; i++) {
        const exponent order = derivative_order(w, what, i);
        const vec *divisor = what == CAPUTO ? lift_of(w, i) : w->lift[i];
        if (divisor == w->lift[i]) raise_time(w, width, t, log_range, order, w->lift[i]);
        ACROSS(w->du[i][b] /= divisor[b]);
    }
    if (what == CAPUTO) subtract_rates(w, width, t);
}

static void evaluate_block(series *w, int what, const vec *t, double log_range) {
    evaluate(w, BLOCK, what, t, log_range);
}

static void evaluate_vector(series *w, int what, vec t, double log_range) {
    evaluate(w, 1, what, &t, log_range);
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

/* As evaluate_vector, for one time that may be 0 or tiny. */
static void evaluate_time(series *w, int what, double t) {
    const vec times = splat(t);
    if (t >= TINY_TIME) {
        evaluate_vector(w, what, times, log_range_to(t));
        return;
    }
    for (int i = 0; i < SIR_STATES; i++) {
        const int at = i * w->set.count;
        w->u[i][0] = sum_terms(w, w->values + at, derivative_order(w, 0, i), t);
        if (what != VALUES)
            w->du[i][0] = sum_terms(w, w->slopes + at, derivative_order(w, what, i), t);
    }
    if (what == CAPUTO) subtract_rates(w, 1, &times);
}

/* The times of one call. */
typedef struct {
    const double *t;
    size_t count, first_tiny, past_tiny; /* every tiny time lies in [first_tiny, past_tiny) */
    double earliest, latest;             /* of those above 0 */
} timetable;

/* Returns 0 if a time is negative or not finite. */
static int survey(timetable *times, const double *t, size_t count) {
    timetable found = {t, count, count, 0, DBL_MAX, 0};
    vec earliest = splat(DBL_MAX), latest = splat(0);
    for (size_t start = 0, end; start < count; start = end) {
        end = count - start < 512 ? count : start + 512;
        size_t j = start;
        vec low = earliest, high = latest, poison = splat(0);
        for (; j + LANES <= end; j += LANES) {
            const vec x = vec_load(t + j);
            low = vec_select(WHERE(x < low), x, low);
            high = vec_select(WHERE(x > high), x, high);
            poison += x - x;
        }
        if (any(WHERE(low < TINY_TIME) | WHERE(poison != 0.0))) j = start; /* look one by one */
        else earliest = low, latest = high;
        for (; j < end; j++) {
            if (!(t[j] >= 0 && t[j] <= DBL_MAX)) return 0;
            if (t[j] > 0) found.earliest = smaller(found.earliest, t[j]);
            found.latest = larger(found.latest, t[j]);
            if (t[j] >= TINY_TIME) continue;
            if (j < found.first_tiny) found.first_tiny = j;
            found.past_tiny = j + 1;
        }
    }
    for (int l = 0; l < LANES; l++) found.earliest = smaller(found.earliest, LANE(earliest, l));
    found.latest = larger(found.latest, largest_lane(latest));
    *times = found;
    return 1;
}

/* Lane l of the results is set l's value at one time. */
static void store_sets(vec (*results)[BLOCK], int b, size_t sets, double *y, size_t stride) {
    for (size_t l = 0; l < sets; l++)
        for (int i = 0; i < SIR_STATES; i++, y += stride) *y = LANE(results[i][b], l);
}

/* A single set, with its times in the lanes. */
static void tabulate_times(series *w, int what, const double *t, size_t count, double log_range,
                           double *y, size_t stride) {
    enum { STEP = BLOCK * LANES, AHEAD = 2 * STEP };
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + STEP <= count; j += STEP) {
        /* Unless the results' lines are fetched early, every other store queues behind them. */
        for (int i = 0; i < SIR_STATES && j + AHEAD + STEP <= count; i++)
            FOR_UNROLLED (int n = 0; n < STEP; n += 8) PREFETCH(y + i * stride + j + AHEAD + n);
        vec block[BLOCK];
        FOR_UNROLLED (int b = 0; b < BLOCK; b++) block[b] = vec_load(t + j + b * LANES);
        evaluate_block(w, what, block, log_range);
        for (int i = 0; i < SIR_STATES; i++)
            FOR_UNROLLED (int b = 0; b < BLOCK; b++)
                vec_store(y + i * stride + j + b * LANES, results[i][b]);
    }
    for (; j < count; j += LANES) {
        evaluate_vector(w, what, vec_load_some(t + j, count - j), log_range);
        for (int i = 0; i < SIR_STATES; i++)
            vec_store_some(y + i * stride + j, results[i][0], count - j);
    }
}

/* Several sets in the lanes, and one time in each vector. */
static void tabulate_sets(series *w, int what, const double *t, size_t count, double log_range,
                          size_t sets, double *y, size_t stride) {
    vec(*results)[BLOCK] = what == VALUES ? w->u : w->du;
    size_t j = 0;
    for (; j + BLOCK <= count; j += BLOCK) {
        vec block[BLOCK];
        for (int b = 0; b < BLOCK; b++) block[b] = splat(t[j + b]);
        evaluate_block(w, what, block, log_range);
        for (int b = 0; b < BLOCK; b++) store_sets(results, b, sets, y + j + b, stride);
    }
    for (; j < count; j++) {
        evaluate_vector(w, what, splat(t[j]), log_range);
        store_sets(results, 0, sets, y + j, stride);
    }
}

/* Fills y[set][state][time] for the sets that are loaded. Tiny times are then done again. */
static void tabulate(series *w, int what, const timetable *times, size_t sets, double *y,
                     size_t stride) {
    const double range = log_range_to(times->latest);
    if (sets == 1) tabulate_times(w, what, times->t, times->count, range, y, stride);
    else tabulate_sets(w, what, times->t, times->count, range, sets, y, stride);
    for (size_t j = times->first_tiny; j < times->past_tiny; j++) {
        if (times->t[j] >= TINY_TIME) continue;
        evaluate_time(w, what, times->t[j]);
        store_sets(what == VALUES ? w->u : w->du, 0, sets, y + j, stride);
    }
}

/* To first order the error e obeys D^a e = R + f'(u) e, where R is the residual. While |R| grows,
 *
 *     |e| <= sum_k |(t^a f')^k t^a R| / Gamma(a k + a + 1)
 *
 * The first term mostly does, within MARGIN. The later ones rule near an unstable equilibrium. */
#define MARGIN 16
#define GROWTH_TERMS 256 /* a sum that has not passed its peak by then is taken as infinite */
#define ROUNDING (4 * DBL_EPSILON)

/* The worst state's error, as a share of the state. */
INLINE vec worst_share(const series *w, const vec *error) {
    vec worst = splat(0);
    for (int i = 0; i < SIR_STATES; i++)
        worst = vec_max(worst, vec_abs(error[i]) / (vec_abs(w->u[i][0]) + DBL_MIN));
    return worst;
}

/* That sum as a share of the state, from its first term; other lanes than `growing` keep that term.
 * It ends once each state's term is below the mean of those before. f' is held as it is now. */
static vec grown_share(series *w, const vec *lift, vec *part, mask growing) {
    vec *const u = w->growth.u, *const change = w->growth.change, *const sum = w->growth.sum;
    for (int i = 0; i < SIR_STATES; i++) {
        u[i] = w->u[i][0];
        sum[i] = vec_abs(part[i]);
    }
    for (int k = 1; k <= GROWTH_TERMS && any(growing); k++) {
        mask rises = WHERE(splat(k) < 2.0); /* two states may drive each other in turn */
        double gamma_step = 1;
        rate_changes(w->c, &w->now, u, part, change, 1);
        for (int i = 0; i < SIR_STATES; i++) {
            const double a = w->order[i].value;
            if (!i || a != w->order[i - 1].value) gamma_step = pow(a * k + (a + 1) / 2, -a);
            part[i] = vec_select(growing, change[i] * lift[i] * gamma_step, splat(0));
            rises |= WHERE(vec_abs(part[i]) * (double)k > sum[i] + DBL_EPSILON * vec_abs(u[i]));
            sum[i] += vec_abs(part[i]);
        }
        growing &= rises;
    }
    return vec_select(growing, splat(HUGE_VAL), worst_share(w, sum));
}

/* The error over the tolerance, the worst of all states at a few times: more of them where the
 * model may change course unseen. */
#define SAMPLES (HAS_TIME || HAS_KINKS ? 32 : 2)
static vec estimate_doubt(series *w, const timetable *times, double tolerance) {
    vec *const lift = w->growth.lift, *const error = w->growth.part, share = splat(0);
    mask crossed = {0};
    if (times->latest == 0) return share;
    pack_slopes(w, CAPUTO);
    for (int n = -(SWITCHES > 0); n <= SAMPLES; n++) {
        /* 0 for the sides of the switches, the earliest time, then evenly up to the latest. */
        const double t = n < 0 ? 0
                         : n   ? times->latest * (n + 0.3) / (SAMPLES + 0.3)
                               : times->earliest;
        if (n == 0 && t >= 0.5 * times->latest) continue;
        evaluate_time(w, CAPUTO, t);
        for (int k = 0; k < SWITCHES; k++) {
            if (n < 0) w->first_side[k] = WHERE(w->now.level[k] >= 0.0);
            crossed |= w->first_side[k] ^ WHERE(w->now.level[k] >= 0.0);
        }
        if (n < 0) continue;
        for (int i = 0; i < SIR_STATES; i++) {
            lift[i] = t < TINY_TIME ? splat(pow(t, w->order[i].value)) : *lift_of(w, i);
            error[i] = w->du[i][0] * lift[i];
        }
        /* A departure from equilibrium is at least a state's last bit. So if it outgrows the series
         * by now, it stood above rounding at the sample before. */
        const mask growing = WHERE(share > ROUNDING) & WHERE(share < HUGE_VAL);
        share = vec_max(share, worst_share(w, error));
        if (any(growing)) share = vec_max(share, grown_share(w, lift, error, growing));
    }
    return vec_select(crossed | not_finite(share), splat(HUGE_VAL), share * (MARGIN / tolerance));
}

/* By the tanh-sinh rule, whose nodes crowd towards both ends: the residual is singular at 0, and
 * rises like a high power of t at the far end. */
static void integrate_square(series *w, double start, double end, size_t sets, double *integral) {
    const double spacing = 1. / 32;
    for (size_t n = 0; n < sets * SIR_STATES; n++) integral[n] = 0;
    for (int n = 0; n < QUADRATURE_NODES; n++) {
        if (!w->has_quadrature) {
            const double x = (n - 97) * spacing, node = 1 / (1 + exp(-PI * sinh(x)));
            w->quadrature[n][0] = node;
            w->quadrature[n][1] = spacing * PI * cosh(x) * node * (1 - node);
        }
        evaluate_time(w, CAPUTO, start + (end - start) * w->quadrature[n][0]);
        for (int i = 0; i < SIR_STATES; i++) {
            const vec part = w->du[i][0] * w->du[i][0] * ((end - start) * w->quadrature[n][1]);
            for (size_t l = 0; l < sets; l++) integral[l * SIR_STATES + i] += LANE(part, l);
        }
    }
    w->has_quadrature = 1;
}

/* ---- The series' public functions ---- */

static int options_are_valid(const sir_series_options *options) {
    if (!options || options->order < 0 || !(options->tolerance >= 0)) return 0;
    for (int i = 0; i < SIR_STATES; i++)
        if (!isfinite(options->hbar[i]) || !(options->operator_order[i] >= 0)) return 0;
    switch (options->method) {
    case SIR_METHOD_HAM: return 1;
    case SIR_METHOD_DTM: return IS_STANDARD;
    case SIR_METHOD_VIM: return IS_STANDARD && DEGREE >= 0;
    }
    return 0;
}

static sir_status check_call(series *w, const sir_series_options *options) {
    if (!w || !options_are_valid(options)) return SIR_BAD_ARGUMENT;
    w->obstacle = NO_RECURRENCE;
    return *w->obstacle ? SIR_CANNOT_EXPAND : SIR_OK;
}

static sir_status run(series *w, const sir_series_options *options, const double *params,
                        const sir_batch *batch, int what, const double *t, size_t count,
                        double *y) {
    const size_t sets = batch ? batch->sets : 1;
    const size_t stride = batch && batch->stride ? batch->stride : count;
    sir_status verdict = check_call(w, options);
    timetable times;
    if (verdict != SIR_OK) return verdict;
    if (stride < count || (count && sets && (!t || !y))) return SIR_BAD_ARGUMENT;
    if (!survey(&times, t, count)) return SIR_BAD_TIME;
    for (size_t first = 0, taken; first < sets; first += taken) {
        taken = sets - first;
        const sir_status status = prepare(w, options, params, batch, first, &taken);
        if (status != SIR_OK) return status;
        if (what != VALUES) pack_slopes(w, what);
        if (count) tabulate(w, what, &times, taken, y + first * SIR_STATES * stride, stride);
        const int is_checked = what != CAPUTO && options->tolerance > 0;
        const vec doubt = is_checked ? estimate_doubt(w, &times, options->tolerance) : splat(0);
        if (any(WHERE(doubt > 1.0))) verdict = SIR_UNTRUSTED;
        if (batch && batch->doubt) vec_store_some(batch->doubt + first, doubt, taken);
    }
    return verdict;
}

SIR_API sir_status sir_series_default_options(sir_series_options *options) {
    if (!options) return SIR_BAD_ARGUMENT;
    options->order = DEFAULT_ORDER;
    options->method = DEFAULT_METHOD;
    options->tolerance = 1e-4;
    for (int i = 0; i < SIR_STATES; i++) {
        options->hbar[i] = -1;
        options->operator_order[i] = DEFAULT_OPERATOR[i];
    }
    return SIR_OK;
}

SIR_API size_t sir_series_size(const sir_series_options *options) {
    if (!options_are_valid(options)) return 0;
    const int levels = count_levels(options->order, options->method);
    if (levels > LEVEL_LIMIT) return 0;
    int operators = 0, is_literal = !IS_STANDARD;
    for (int i = 0; i < SIR_STATES; i++) {
        const double v = options->operator_order[i];
        operators += v > 0 && (!i || v != options->operator_order[i - 1]);
        is_literal |= v > 0 || options->hbar[i] != options->hbar[0];
    }
    /* n generators make at most C(levels + n, n) terms of each one at level 0. */
    double steps = DISTINCT_ORDERS, terms = TIME_POWERS + 1;
    if (operators || !IS_STANDARD) steps += 1 + operators * (1.0 + DISTINCT_ORDERS);
    steps = (steps + is_literal) * AUXILIARY_TERMS * (TIME_POWERS + 1) + !IS_STANDARD;
    for (int m = 1; m <= levels && terms < TERM_LIMIT; m++) terms = terms * (steps + m) / m;
    if (IS_ENDLESS || terms > TERM_LIMIT) terms = TERM_LIMIT;
    const double bytes = lay_out(NULL, (size_t)ceil(terms), levels, is_literal);
    return (bytes < (double)BYTE_LIMIT ? (size_t)bytes : BYTE_LIMIT) + ALIGNMENT;
}

SIR_API sir_series_work *sir_series_init(void *memory, size_t size) {
    if (!memory || size < sizeof(series) + sizeof(term) + ALIGNMENT) return NULL;
    series *w = (series *)(void *)aligned(memory);
    memset(w, 0, sizeof *w);
    w->size = size - ALIGNMENT;
    w->obstacle = "";
    w->now.side = NULL;
    return w;
}

SIR_API sir_status sir_series_values(sir_series_work *work,
                                           const sir_series_options *options,
                                           const double *params, const sir_batch *batch,
                                           const double *t, size_t times, double *y) {
    return run(work, options, params, batch, VALUES, t, times, y);
}

SIR_API sir_status sir_series_derivative(sir_series_work *work,
                                               const sir_series_options *options,
                                               const double *params, const sir_batch *batch,
                                               int n, const double *t, size_t times, double *y) {
    return n < 0 || n > 20 ? SIR_BAD_ARGUMENT : run(work, options, params, batch, n, t, times, y);
}

SIR_API sir_status sir_series_residual(sir_series_work *work,
                                             const sir_series_options *options,
                                             const double *params, const sir_batch *batch,
                                             const double *t, size_t times, double *y) {
    return run(work, options, params, batch, CAPUTO, t, times, y);
}

SIR_API sir_status sir_series_squared_residual(sir_series_work *work,
                                                     const sir_series_options *options,
                                                     const double *params, const sir_batch *batch,
                                                     double start, double end, double *integral) {
    const size_t sets = batch ? batch->sets : 1;
    sir_status status = integral ? check_call(work, options) : SIR_BAD_ARGUMENT;
    if (status == SIR_OK && !(start >= 0 && start < end && end <= DBL_MAX))
        status = SIR_BAD_TIME;
    for (size_t first = 0, taken; status == SIR_OK && first < sets; first += taken) {
        taken = sets - first;
        status = prepare(work, options, params, batch, first, &taken);
        if (status != SIR_OK) break;
        pack_slopes(work, CAPUTO);
        integrate_square(work, start, end, taken, integral + first * SIR_STATES);
    }
    return status;
}

SIR_API const char *sir_series_obstacle(const sir_series_work *work) {
    return work ? work->obstacle : "";
}

#endif /* the series */

#ifndef SIR_NO_SOLVE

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
static size_t interpolate(const sir_solve_piece *piece, double end, const double *t, size_t first,
                          size_t times, double *y, size_t stride) {
    size_t past = first;
    while (past < times && t[past] <= end) past++;
    for (size_t j = first; j < past; j += LANES) {
        /* Lanes past the piece are written too, where there is room: the next piece mends them. */
        const vec since = (vec_load_some(t + j, times - j) - piece->origin) - piece->offset;
        vec p[NODES];
        legendre_basis(p, since / piece->length);
        for (int i = 0; i < SIR_STATES; i++)
            vec_store_some(y + i * stride + j, legendre_sum(piece->legendre[i], p), times - j);
    }
    return past;
}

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

/* ---- The solver's workspace, and the equations as it sees them ----
 * An order above 1 is lowered: u' = v, D^(a-1) v = f. So every component's order is at most 1. */

#define UNKNOWNS (NODES * COMPONENTS)
#define PADDED ((COMPONENTS + GROUP - 1) / GROUP * GROUP)

typedef enum { SOLVED, STALLED, UNDEFINED } outcome;

/* Where a solve stands, between two pieces. */
typedef struct {
    /* The time is origin + offset, the origin being 0 or the last switch, so that the short pieces
     * that follow one lose nothing to rounding. `carry` is what the sum of the offset has lost. */
    double origin, offset, carry;
    double rung;  /* 2 log2 of the next piece's length */
    double stop;  /* the end, or a switch found ahead */
    int pending;  /* that switch, or -1 */
    size_t next;  /* the first time still to be written */
    int setbacks; /* rejections in a row */
    double failed_rung, failed_error;
    outcome last_outcome;
    int is_stiff, labour, easy_pieces, needless_trials, has_factors, flutters;
    double stiffness;       /* the fastest rate times h^a, over the most that accuracy allows */
    int lowest_mode, modes; /* the window's foot, and how many modes are up to date */
    double last_length;
    double calm_rate; /* the largest |f| when pieces were last of ordinary length */
} progress;

struct sir_solve_work {
    vec c[CONSTANTS];
    moment now[SPAN];
    nodal past[COMPONENTS]; /* u less the integral over the piece in hand */
    nodal u[COMPONENTS], f[COMPONENTS], spare[COMPONENTS], change[COMPONENTS];
    nodal f_legendre[COMPONENTS], last_f_legendre[COMPONENTS];
    nodal level[SWITCHES + 1];
    rule rule;
    mode_table on_ladder, off_ladder;
    sir_solve_piece piece;

    /* By component. */
    double order[PADDED], gain[PADDED], mode_scale[PADDED], influence[PADDED];
    double initial[COMPONENTS], u_start[COMPONENTS], f_start[COMPONENTS], scratch[2][COMPONENTS];
    double mode[COMPONENTS][MODES + GROUP];
    kernel *kernel_of[COMPONENTS];
    int is_used[COMPONENTS];
    kernel kernels[COMPONENTS];
    double lowest_order;
    int has_constants;

    /* By switch. */
    double side[SWITCHES + 1], threshold[SWITCHES + 1], level_size[SWITCHES + 1];

    /* The call in hand. */
    sir_solve_options options;
    const double *params, *t;
    const sir_batch *batch;
    double *y, effort;
    sir_solve_report *reports, report;
    size_t times, stride, sets, set;
    sir_status verdict;
    int is_paused, is_marching;
    progress at;

    double factored_length;
    int pivots[UNKNOWNS];
    double jacobian[COMPONENTS * COMPONENTS], newton[(size_t)UNKNOWNS * UNKNOWNS];
};
typedef sir_solve_work solver;

INLINE double time_now(const solver *w) { return w->at.origin + w->at.offset; }
INLINE int has_memory(const solver *w) { return w->lowest_order < 1; }

/* Hands f down from a state to its highest derivative in use, and makes the rest u' = v. */
INLINE void lower_orders(const solver *w, const nodal *u, nodal *f) {
    for (int j = SIR_STATES; j < COMPONENTS; j++) {
        const int above = COMPONENT[j].depth == 1 ? COMPONENT[j].state : j - 1;
        fill(&f[j], 0);
        if (!w->is_used[j]) continue;
        f[j] = f[above];
        f[above] = u[j];
    }
}

INLINE void evaluate_rates(solver *w, nodal *f) {
    for (int b = 0; b < SPAN; b++) rates(w->c, &w->now[b], &w->u[0].v[b], &f[0].v[b], SPAN);
    lower_orders(w, w->u, f);
    w->report.evaluations += NODES;
}

static void set_times(solver *w, const nodal *t) {
    for (int b = 0; b < SPAN; b++) {
        w->now[b].t = t->v[b];
        time_values(w->c, &w->now[b]);
    }
}

/* out = x^order by component, or x^(1 - order). */
static void raise_to_orders(const solver *w, double *out, double x, int is_complement) {
    const double log_x = has_memory(w) ? log(x) : 0;
    for (int i = 0; i < PADDED; i += LANES) {
        const vec order = vec_load(w->order + i), whole = splat(is_complement ? 1 : x);
        const vec power = is_complement ? 1.0 - order : order;
        vec_store(out + i, has_memory(w)
                               ? vec_select(WHERE(order == 1.0), whole, vec_exp(log_x * power))
                               : whole);
    }
}

/* Gives each component its order's tables, keeping those of the solve before where they fit. */
static void assign_kernels(solver *w) {
    int distinct = 0;
    w->lowest_order = 1;
    for (int j = 0; j < COMPONENTS; j++) {
        const double left = LANE(w->c[EQUATION[COMPONENT[j].state].order], 0) - COMPONENT[j].depth;
        const double order = left > 0 && left < 1 ? left : 1;
        kernel *k = w->kernels;
        while (k < w->kernels + distinct && k->order != order) k++;
        distinct += k == w->kernels + distinct;
        if (k->order != order) {
            k->order = order;
            k->weights = 0;
            make_integral(k->integral, &w->rule, order);
        }
        w->kernel_of[j] = k;
        w->is_used[j] = left > 0;
        w->order[j] = order;
        w->lowest_order = smaller(w->lowest_order, order);
    }
}

/* ---- The past of a solve: its window of modes, before and after each piece ---- */

/* Brings the window of modes to a piece of length h, and sums the past at its nodes.
 * Returns the number of modes that matter to it. */
static int recall_past(solver *w, double h, int rung, int is_on_ladder) {
    progress *at = &w->at;
    int count = 0;
    if (has_memory(w)) {
        const int foot = at->lowest_mode;
        int binary_exponent;
        frexp(time_now(w) + h, &binary_exponent);
        if (!at->modes) at->lowest_mode = SLOW_RUNG - 2 * binary_exponent;
        for (; at->lowest_mode + 2 * binary_exponent > SLOW_RUNG; at->lowest_mode -= GROUP) {
            at->modes = at->modes + GROUP < MODES ? at->modes + GROUP : MODES;
            for (int i = 0; i < COMPONENTS; i++)
                if (w->order[i] < 1) slide_modes(w->mode[i], at->modes - GROUP);
        }
        if (at->lowest_mode != foot || !at->modes)
            raise_to_orders(w, w->mode_scale, ladder(at->lowest_mode), 1);
        count = (FAST_RUNG - at->lowest_mode - rung + GROUP) / GROUP * GROUP;
        if (count > MODES) return -1;
    }
    const int has_past = at->modes > 0;
    for (; has_past && at->modes < count; at->modes++) {
        double moment[NODES];
        find_moments(moment, ladder(at->lowest_mode + at->modes) * at->last_length);
        for (int i = 0; i < COMPONENTS; i++) {
            double sum = 0;
            for (int j = 0; j < NODES; j++) sum += moment[j] * w->last_f_legendre[i].at[j];
            w->mode[i][at->modes] = at->last_length * sum;
        }
    }
    const nodal *decay = w->off_ladder.decay;
    if (has_past && is_on_ladder)
        decay = w->on_ladder.decay + (at->lowest_mode + rung - LOWEST_RUNG);
    else if (has_past) tabulate_decay(&w->off_ladder, &w->rule, ladder(at->lowest_mode) * h, count);
    for (int i = 0; i < COMPONENTS; i++) {
        kernel *k = w->kernel_of[i];
        if (k->order == 1 || !has_past) {
            fill(&w->past[i], w->u_start[i]);
            continue;
        }
        if (k->weights < count) extend_weights(k, count);
        recall(&w->past[i], w->initial[i], w->mode_scale[i], k->weight, w->mode[i], decay, count);
    }
    return count;
}

static void remember_piece(solver *w, double h, int rung, int is_on_ladder, int count) {
    progress *at = &w->at;
    const int from = is_on_ladder ? at->lowest_mode + rung - LOWEST_RUNG : 0;
    if (!is_on_ladder) tabulate_moments(&w->off_ladder, ladder(at->lowest_mode) * h, count);
    for (int i = 0; i < COMPONENTS; i++) {
        if (w->order[i] == 1) continue;
        if (!at->modes) memset(w->mode[i], 0, (size_t)count * sizeof(double));
        remember(w->mode[i], &w->f_legendre[i], h, is_on_ladder ? &w->on_ladder : &w->off_ladder,
                 from, count);
        w->last_f_legendre[i] = w->f_legendre[i];
    }
    at->modes = count;
}

/* ---- Solving one piece: u = past + h^a J^a f, f = f(t, u) at the nodes ---- */

#define CONVERGED 0.01 /* of the tolerance, since these errors add up over the pieces */
#define PICARD_LIMIT 60
#define NEWTON_LIMIT 24

/* What rounding alone may do to component i. */
INLINE double noise(const solver *w, int i, double size) {
    const double summed = w->order[i] < 1 ? fabs(w->initial[i]) + fabs(w->past[i].at[0]) : 0;
    return 4 * DBL_EPSILON * (size + summed) + DBL_MIN;
}

/* A component's size towards the piece's end, from two nodes since it may cross 0 at one. */
INLINE double end_size(const solver *w, int i) {
    const double inner = fabs(w->u[i].at[NODES - 4]), end = fabs(w->u[i].at[NODES - 1]);
    return end > inner ? end : inner;
}

INLINE double size_of(const solver *w, int i) {
    const double start = fabs(w->u_start[i]), end = end_size(w, i);
    return end > start ? end : start;
}

/* Sets u from f, and returns how far that moved it: under 1 is as good as still. NaN passes. */
INLINE double integrate(solver *w) {
    /* Small states are held to their relative digits where that is cheap: they may grow. */
    const double rtol = CONVERGED * w->options.rtol, atol = 1e-2 * CONVERGED * w->options.atol;
    vec moved = splat(0);
    for (int i = 0; i < COMPONENTS; i++) {
        const nodal before = w->u[i];
        const double weight = 1 / (atol + rtol * end_size(w, i) + noise(w, i, size_of(w, i)));
        apply(&w->u[i], w->kernel_of[i]->integral, &w->f[i], w->gain[i], &w->past[i]);
        for (int b = 0; b < SPAN; b++) moved += vec_abs(w->u[i].v[b] - before.v[b]) * weight;
    }
    return largest_lane(moved);
}

INLINE int is_defined(const solver *w) {
    mask broken = {0};
    for (int i = 0; i < COMPONENTS; i++)
        for (int b = 0; b < SPAN; b++) broken |= not_finite(w->u[i].v[b]);
    return !any(broken);
}

/* Starts from f carried on unchanged. */
static void guess(solver *w) {
    for (int i = 0; i < COMPONENTS; i++) {
        fill(&w->f[i], w->f_start[i]);
        apply(&w->u[i], w->kernel_of[i]->integral, &w->f[i], w->gain[i], &w->past[i]);
    }
}

/* Fixed-point iteration. It needs pieces short against the fastest rate. */
static outcome picard(solver *w, int *turns) {
    double before = HUGE_VAL, earlier = HUGE_VAL;
    guess(w);
    for (*turns = 1; *turns <= PICARD_LIMIT; ++*turns) {
        evaluate_rates(w, w->f);
        const double moved = integrate(w);
        /* What is left to move is moved * r/(1 - r), where r = moved/before. */
        if (moved <= 1 && (moved == 0 || (*turns > 1 && moved * moved <= before - moved)))
            return SOLVED;
        if (moved <= 8 && *turns > 8 && moved >= before) return SOLVED; /* f's own rounding */
        if (!(moved <= DBL_MAX) && !is_defined(w)) return *turns > 2 ? STALLED : UNDEFINED;
        if (*turns % 8 == 0) {
            if (!(moved < 0.1 * earlier)) break;
            earlier = moved;
        }
        before = moved;
    }
    return STALLED;
}

/* Roughly the spectral radius of I - `jacobian`, by the power method on its entries' sizes. */
static double fastest_rate(solver *w) {
    double *x = w->scratch[0], *next = w->scratch[1], log_growth = 0;
    for (int i = 0; i < COMPONENTS; i++) x[i] = 1;
    for (int turn = 0; turn < 8; turn++) {
        double top = DBL_MIN;
        for (int i = 0; i < COMPONENTS; i++) next[i] = 0;
        for (int j = 0; j < COMPONENTS; j++)
            for (int i = 0; i < COMPONENTS; i++)
                next[i] += fabs((i == j) - w->jacobian[j * COMPONENTS + i]) * x[j];
        for (int i = 0; i < COMPONENTS; i++) top = larger(top, next[i]);
        for (int i = 0; i < COMPONENTS; i++) x[i] = next[i] / top;
        if (turn >= 4) log_growth += log(top) / 4;
    }
    return exp(log_growth);
}

/* Builds and factors I - J h^a J^a, the Jacobian of f - f(t, u) by f. Returns 0 where Newton's
 * method must not be used: it would leap a growing mode, and may land on a spurious root. */
static int factor_newton(solver *w, double h) {
    for (int i = 0; i < COMPONENTS; i++) fill(&w->spare[i], 0);
    for (int j = 0; j < COMPONENTS; j++) {
        fill(&w->spare[j], 1);
        for (int b = 0; b < SPAN; b++)
            rate_changes(w->c, &w->now[b], &w->u[0].v[b], &w->spare[0].v[b], &w->change[0].v[b],
                         SPAN);
        lower_orders(w, w->spare, w->change);
        fill(&w->spare[j], 0);
        const double growth_limit = pow(8, w->order[j]);
        for (int i = 0; i < COMPONENTS; i++) {
            nodal slope;
            for (int b = 0; b < SPAN; b++) /* an infinite slope, as of sqrt at 0, is left out */
                slope.v[b] = vec_select(not_finite(w->change[i].v[b]), splat(0),
                                        w->change[i].v[b] * w->gain[j]);
            for (int n = 0; n < NODES; n++) {
                double *block = w->newton + (size_t)(j * NODES + n) * UNKNOWNS + i * NODES;
                for (int b = 0; b < SPAN; b++)
                    vec_store(block + b * LANES, -slope.v[b] * w->kernel_of[j]->integral[n].v[b]);
                block[n] += i == j;
            }
            w->jacobian[j * COMPONENTS + i] = (i == j) - slope.at[0] / growth_limit;
        }
    }
    w->report.factorisations++;
    w->effort += (double)UNKNOWNS * UNKNOWNS * UNKNOWNS / 16;
    w->factored_length = h;
    w->at.stiffness = fastest_rate(w);
    w->at.has_factors = factor_matrix(w->jacobian, w->pivots, COMPONENTS) > 0
                        && factor_matrix(w->newton, w->pivots, UNKNOWNS) != 0;
    return w->at.has_factors;
}

/* The unknown is f, not u: recomputing f from u would multiply u's rounding by the stiffness. */
static outcome newton(solver *w, double h) {
    double before = HUGE_VAL;
    int is_stale = !w->at.has_factors || w->factored_length != h, factored = 0;
    guess(w);
    for (int turn = 1; turn <= NEWTON_LIMIT; turn++) {
        if (is_stale && (++factored > 6 || !factor_newton(w, h))) break;
        evaluate_rates(w, w->change);
        for (int i = 0; i < COMPONENTS; i++)
            for (int b = 0; b < SPAN; b++) w->change[i].v[b] -= w->f[i].v[b];
        back_substitute(w->newton, w->pivots, UNKNOWNS, (double *)(void *)w->change);
        for (int i = 0; i < COMPONENTS; i++)
            for (int b = 0; b < SPAN; b++) w->f[i].v[b] += w->change[i].v[b];
        const double moved = integrate(w);
        w->effort += (double)UNKNOWNS * UNKNOWNS / 4;
        if (moved <= 1 && (is_stale || turn > 1)) return SOLVED;
        if (moved <= 1 / CONVERGED && turn > 3 && moved >= 0.5 * before && factored) return SOLVED;
        if (!is_defined(w)) {
            w->at.has_factors = 0;
            return UNDEFINED;
        }
        is_stale = moved > 0.2 * before && moved > 1 / CONVERGED;
        before = moved;
    }
    w->at.has_factors = 0;
    return STALLED;
}

/* Newton's method is tried once iteration has laboured for about what Newton's matrix costs, or
 * when shorter pieces do not help. It is kept while its pieces are too long for iteration, and each
 * needless trial doubles the wait for the next. */
static outcome collocate(solver *w, double h, int *turns) {
    progress *at = &w->at;
    *turns = 0;
    if (at->is_stiff) {
        const outcome result = newton(w, h);
        const double ease = at->stiffness / (0.3 + 0.7 * w->lowest_order);
        const int has_grown = h > at->last_length;
        at->easy_pieces = ease < 1 ? at->easy_pieces + (!has_grown || ease < 0.1) : 0;
        if (ease > 2) at->needless_trials = 0;
        if (result == SOLVED && at->easy_pieces >= 3) {
            at->needless_trials += at->needless_trials < 8;
            at->is_stiff = at->labour = 0;
        }
        return result;
    }
    const outcome result = picard(w, turns);
    w->effort += 100. * COMPONENTS * *turns;
    at->labour += result == STALLED ? 8 : *turns >= 8;
    if (at->labour >> at->needless_trials > 48 + 2 * COMPONENTS * COMPONENTS
        || (result != SOLVED && at->setbacks >= 4)) {
        at->is_stiff = 1;
        at->easy_pieces = at->has_factors = 0;
    }
    return result;
}

/* ---- The error of a piece, as a multiple of the tolerance ---- */

#define LENIENCY 256 /* how far ahead the next wanted time must lie for a piece to be rough */

INLINE double allowed_error(const solver *w, int i, double size) {
    return w->options.atol + w->options.rtol * size + 4 * noise(w, i, size);
}

/* What f's polynomial leaves out, and so what later times inherit. */
static double error_of_rate(solver *w, int i) {
    nodal *legendre = &w->f_legendre[i];
    transform(legendre, w->rule.to_legendre, &w->f[i]);
    double error = tail(legendre);
    /* A kink before the first node shows only against f at the end of the last piece. */
    if (HAS_KINKS && w->at.offset > 0) error += 0.2 * fabs(at_start(legendre) - w->f_start[i]);
    return error * w->gain[i] * (0.2 - 0.18 * w->order[i]); /* J^a smooths it by about this much */
}

/* Keeps state i's polynomial, and returns what that leaves out between the nodes. */
static double error_of_state(solver *w, int i) {
    nodal change, legendre; /* the change from the start, which keeps a large state's digits */
    for (int b = 0; b < SPAN; b++) change.v[b] = w->u[i].v[b] - w->u_start[i];
    transform(&legendre, w->rule.to_legendre, &change);
    const double error = larger(0.25 * tail(&legendre), fabs(at_start(&legendre)));
    legendre.at[0] += w->u_start[i];
    memcpy(w->piece.legendre[i], legendre.at, sizeof legendre.at);
    return error;
}

/* Returns -1 if rounding alone passes the tolerance.
 *
 * An error in f on [t, t + h] has faded by (h/d)^(1-a) at a distance d. So a piece at the start of
 * a segment, long before the next wanted time, need not be right point by point. For small orders
 * it could not be: t^a is not smooth on any piece that a double can hold. */
static double judge_piece(solver *w, const nodal *t) {
    const progress *at = &w->at;
    const double h = w->piece.length, wanted = w->t[at->next];
    const double done = h < 1e-9 * at->offset ? h : at->offset + h;
    const double nearness = has_memory(w) ? LENIENCY * done / (wanted - at->origin) : 1;
    const int is_wanted = wanted <= t->at[NODES - 1];
    const int is_rough = !is_wanted && has_memory(w) && (nearness < 1 || at->offset == 0);
    int before_wanted = -1; /* the last node that is */
    double worst = 0;
    while (before_wanted + 1 < NODES && t->at[before_wanted + 1] <= wanted) before_wanted++;
    if (nearness < 1) raise_to_orders(w, w->influence, nearness, 1);
    w->piece.is_rough = is_rough;
    for (int i = 0; i < COMPONENTS; i++) {
        const double size = size_of(w, i), start = fabs(w->u_start[i]);
        double error = 0;
        if (w->options.atol + w->options.rtol * size < 2e-14 * size) {
            w->report.state = COMPONENT[i].state;
            return -1;
        }
        if (w->order[i] < 1 || i >= SIR_STATES || is_rough || HAS_KINKS)
            error = error_of_rate(w, i) * (nearness < 1 ? w->influence[i] : 1)
                    / allowed_error(w, i, size);
        if (i < SIR_STATES && (!is_rough || SWITCHES > 0)) {
            /* A state may change by decades within a piece. Wanted values get their own digits. */
            const double between = error_of_state(w, i) + DBL_EPSILON * size;
            const double front =
                larger(start, before_wanted < 0 ? 0 : fabs(w->u[i].at[before_wanted]));
            const double local = is_wanted ? smaller(front, end_size(w, i)) : size;
            if (!is_rough) error = larger(error, between / allowed_error(w, i, local));
            if (between > 16 * allowed_error(w, i, smaller(start, end_size(w, i))))
                w->piece.is_rough = 1;
        }
        if (!(error <= worst)) {
            worst = error;
            w->report.state = COMPONENT[i].state;
        }
    }
    return worst;
}

/* ---- Switches ----
 * Every step() is held at one side for a whole piece, so f stays smooth. Its argument is watched,
 * and where it changes sign the piece is done again, ending on the first double that is across. */

INLINE int is_across(const solver *w, int k, double level) {
    return (level >= w->threshold[k]) != (w->side[k] != 0);
}

/* Switch k's argument at the given times in the piece just solved. */
static void probe(solver *w, int k, const nodal *t, nodal *level) {
    const sir_solve_piece *piece = &w->piece;
    set_times(w, t);
    for (int b = 0; b < SPAN; b++) {
        vec p[NODES];
        legendre_basis(p, ((t->v[b] - piece->origin) - piece->offset) / piece->length);
        for (int i = 0; i < SIR_STATES; i++)
            w->spare[i].v[b] = legendre_sum(piece->legendre[i], p);
        rates(w->c, &w->now[b], &w->spare[0].v[b], &w->change[0].v[b], SPAN);
        level->v[b] = w->now[b].level[k];
    }
}

/* Whether the argument is nearest to 0 at sample n, and so near that it may cross beside it. */
static int has_dipped(const solver *w, int k, const nodal *level, int n) {
    const double gap = fabs(level->at[n]);
    if (n == 0 && w->at.offset == 0) return 0; /* it may just have crossed */
    if (n > 0 && gap >= fabs(level->at[n - 1])) return 0;
    if (n + 1 < NODES && (gap > fabs(level->at[n + 1]) || is_across(w, k, level->at[n + 1])))
        return 0;
    return 2 * gap < largest(level);
}

/* The first time after `from` at which switch k is across, given its argument at the times t; or
 * HUGE_VAL. Looks closer where it crosses, and where it dips near enough to cross unseen. */
static double first_crossing(solver *w, int k, double from, const nodal *t, const nodal *level,
                             int depth) {
    for (int n = 0; n < NODES; n++) {
        const int has_crossed = is_across(w, k, level->at[n]);
        if (!has_crossed && (depth >= 6 || !has_dipped(w, k, level, n))) continue;
        const double low = n ? t->at[n - 1] : from;
        const double high = t->at[has_crossed || n + 1 == NODES ? n : n + 1];
        double found = HUGE_VAL;
        if (depth < 16 && nextafter(low, high) < high) {
            nodal closer, closer_level;
            for (int m = 0; m < NODES; m++)
                closer.at[m] = high - (high - low) * (NODES - 1 - m) / NODES;
            probe(w, k, &closer, &closer_level);
            found = first_crossing(w, k, low, &closer, &closer_level, depth + 1);
        }
        if (has_crossed || found < HUGE_VAL) return smaller(found, high);
    }
    return HUGE_VAL;
}

/* Keeps the switches' arguments at the nodes. Returns 0 if one moves too fast to be watched. */
static int record_levels(solver *w) {
    int is_resolved = 1;
    for (int k = 0; k < SWITCHES; k++) {
        nodal legendre;
        for (int b = 0; b < SPAN; b++) w->level[k].v[b] = w->now[b].level[k];
        transform(&legendre, w->rule.to_legendre, &w->level[k]);
        const double size = largest(&w->level[k]);
        if (size <= DBL_MAX) w->level_size[k] = larger(w->level_size[k], size);
        if (tail(&legendre) > 1e-3 * size + 1e-6 * w->level_size[k]) is_resolved = 0;
    }
    return is_resolved;
}

/* An argument that depends on the states is known to the tolerance only. So that its error does
 * not throw a switch straight back, the threshold gives way until the argument is clear of it. */
INLINE double leeway(const solver *w, int k) {
    return larger(0.1 * w->options.rtol, 1e-12) * w->level_size[k];
}

static void settle_threshold(solver *w, int k) {
    for (int n = 0; n < NODES && w->threshold[k] != 0 && !is_across(w, k, w->level[k].at[n]); n++)
        if (fabs(w->level[k].at[n]) > 4 * leeway(w, k)) w->threshold[k] = w->at.flutters = 0;
}

/* Looks for a crossing before `end` in the piece just solved, and makes it the next stop. */
static int find_switch(solver *w, const nodal *t, double end) {
    const double start = w->at.origin + w->at.offset;
    int has_found = 0;
    for (int k = 0; k < SWITCHES; k++) {
        settle_threshold(w, k);
        const double crossing = first_crossing(w, k, start, t, &w->level[k], 0);
        /* A piece that already ends on this switch may find it a hair earlier. */
        const double slack = k == w->at.pending && end == w->at.stop ? 1e-11 * (end - start) : 0;
        if (crossing > w->at.stop || (crossing >= w->at.stop - slack && w->at.pending >= 0))
            continue;
        w->at.stop = crossing;
        w->at.pending = k;
        has_found = crossing < end;
    }
    return has_found;
}

INLINE int has_reached(const solver *w, int k) {
    const double level = w->level[k].at[NODES - 1];
    return is_across(w, k, level) || fabs(level - w->threshold[k]) <= leeway(w, k);
}

static sir_status throw_switch(solver *w, int k) {
    const int was_unsettled = w->threshold[k] != 0;
    w->side[k] = w->side[k] == 0;
    w->threshold[k] = (w->side[k] != 0 ? -2 : 2) * (leeway(w, k) + DBL_MIN);
    w->at.flutters += was_unsettled;
    return w->at.flutters > 20 + 2 * SWITCHES ? SIR_CHATTER : SIR_OK;
}

/* ---- Marching from piece to piece, with the error under control ---- */

#define SHORTEST 1e-150

INLINE double end_time(const solver *w) { return w->t[w->times - 1]; }

static double largest_rate(const solver *w) {
    double top = 0;
    for (int i = 0; i < COMPONENTS; i++) top = larger(top, fabs(w->f_start[i]));
    return top;
}

/* Begins at 0 or at a switch, where the solution goes like t^a and the pieces start short. */
static void start_segment(solver *w, double origin) {
    progress *at = &w->at;
    nodal t;
    at->origin = origin;
    at->offset = at->carry = 0;
    at->stop = end_time(w);
    at->pending = -1;
    at->setbacks = at->has_factors = 0;
    fill(&t, origin);
    for (int i = 0; i < COMPONENTS; i++) fill(&w->u[i], w->u_start[i]);
    set_times(w, &t);
    evaluate_rates(w, w->f);
    if (at->next == w->times) return;

    double rate = 0; /* relative, and so in units of time^-a */
    for (int i = 0; i < COMPONENTS; i++) {
        const double own = fabs(w->f[i].at[0]) / (fabs(w->u_start[i]) + w->options.atol);
        if (fabs(w->u_start[i]) > 1e3 * w->options.atol && own > rate && own <= DBL_MAX) rate = own;
    }
    const double a = w->lowest_order, span = 2 * log2(at->stop - origin);
    at->rung = smaller(span, rate > 0 ? 1 - 2 * log2(rate) / a : span - 6);
    if (!has_memory(w)) return;
    const double wanted = 2 * log2(w->t[at->next] - origin);
    at->rung += log2(smaller(1, 1e3 * larger(w->options.rtol, 1e-14))) / a;
    at->rung = larger(smaller(at->rung, wanted - 2), wanted - 60);
}

static void reject_piece(solver *w, double rung, outcome result, double error) {
    progress *at = &w->at;
    const int is_first = at->offset == 0;
    double drop = 2 + 2 * is_first * at->setbacks;
    if (result == SOLVED && error <= DBL_MAX) {
        /* The error goes as h^16 where f is smooth, and as a low power at a singular point. */
        double power = is_first && has_memory(w) ? 1 + w->lowest_order : 12;
        if (at->setbacks && at->last_outcome == SOLVED)
            power = smaller(
                12, larger(0.5, 2 * log2(at->failed_error / error) / (at->failed_rung - rung)));
        drop = smaller(2 * log2(4 * error) / power, is_first ? 60 : 6);
    }
    at->rung = rung - larger(drop, 0.3);
    at->failed_rung = rung;
    at->failed_error = error;
    at->last_outcome = result;
    at->setbacks++;
    w->report.rejected++;
}

/* Why the pieces have shrunk to nothing. */
static sir_status explain_failure(solver *w) {
    double size = 0;
    int fastest = 0, undefined = -1;
    for (int i = 0; i < COMPONENTS; i++) {
        size = larger(size, fabs(w->u_start[i]));
        if (fabs(w->f_start[i]) > fabs(w->f_start[fastest])) fastest = i;
        if (undefined < 0 && !(largest(&w->f[i]) <= DBL_MAX)) undefined = i;
    }
    if (size > 1e290 || (w->report.pieces && largest_rate(w) > 16 * w->at.calm_rate)) {
        w->report.state = COMPONENT[fastest].state;
        return SIR_BLOW_UP;
    }
    if (w->at.last_outcome != UNDEFINED) return SIR_UNREACHABLE_TOLERANCE;
    w->report.state = COMPONENT[undefined < 0 ? fastest : undefined].state;
    return SIR_NOT_FINITE;
}

/* Writes the wanted times that the piece covers, and moves to its end. */
static void accept_piece(solver *w, double h, double end, double *y) {
    progress *at = &w->at;
    if (w->options.pieces && w->report.pieces < w->options.capacity)
        w->options.pieces[w->report.pieces] = w->piece;
    w->report.pieces++;
    at->next = interpolate(&w->piece, end, w->t, at->next, w->times, y, w->stride);
    for (int i = 0; i < COMPONENTS; i++) {
        w->u_start[i] = w->u[i].at[NODES - 1];
        w->f_start[i] = w->f[i].at[NODES - 1];
    }
    at->last_length = h;
    const double added = h + at->carry, offset = at->offset + added;
    at->carry = added - (offset - at->offset);
    at->offset = offset;
    if (h >= at->offset / 4096) at->calm_rate = largest_rate(w);
}

/* At a stop: the end, or a switch. */
static sir_status arrive(solver *w, int must_throw) {
    const int k = w->at.pending;
    if (k < 0 || (!must_throw && !has_reached(w, k))) {
        w->at.stop = end_time(w);
        w->at.pending = -1;
        return SIR_OK;
    }
    const sir_status status = throw_switch(w, k);
    start_segment(w, larger(w->at.stop, w->at.origin));
    return status;
}

/* The next piece. Its length is on the ladder unless it is the last before a stop. */
typedef struct {
    double rung, length, end;
    int is_last;
} trial;

static trial choose_piece(const solver *w, double left, double shortest) {
    const progress *at = &w->at;
    trial next = {at->rung, left, at->stop, 1};
    /* A feature of f in t that no node falls on would go unseen, so pieces are not too long. */
    if (HAS_TIME) next.rung = smaller(next.rung, 2 * log2(end_time(w)) - 10);
    if (!at->setbacks) next.rung = larger(next.rung, 2 * log2(shortest) + 4);
    if (has_memory(w) || at->is_stiff) next.rung = floor(next.rung);
    const double h = has_memory(w) ? ladder((int)next.rung) : exp2(next.rung / 2);
    if (h * (at->setbacks ? 1 : 1.1) >= left) {
        next.rung = 2 * log2(left);
        return next;
    }
    next.length = h;
    next.end = smaller(at->origin + (at->offset + (h + at->carry)), at->stop);
    next.is_last = 0;
    return next;
}

/* After a piece with this error, that took so many turns of iteration. */
static void lengthen(solver *w, trial piece, double error, int turns) {
    progress *at = &w->at;
    double rise = -2 * log2(4 * error + 1e-30) / 14;
    /* Near the singular start, the same error allows a length in proportion to the distance. */
    if (has_memory(w) && at->offset < 3 * piece.length)
        rise += 1.6 * log2(1 + piece.length / larger(at->offset, piece.length));
    rise = smaller(rise, at->setbacks && at->offset > 0 ? 0 : 4);
    if (turns > PICARD_LIMIT / 2) {
        if (rise > 2) at->labour += 6; /* stiffness sets the length, not the error */
        rise = smaller(rise, turns > PICARD_LIMIT * 2 / 3 ? -1 : 0.3);
    }
    /* On the ladder, rises of less than a rung add up, and a slight fall is no step down. */
    if (rise > 0.3) rise += smaller(larger(at->rung - piece.rung, 0), 1);
    else if (piece.rung == floor(piece.rung)) rise += 0.3;
    if (!piece.is_last) at->rung = piece.rung + rise;
    at->setbacks = 0;
}

/* A stop so near that no piece fits before it. */
static sir_status skip_to_stop(solver *w, double left, double *y) {
    progress *at = &w->at;
    const int is_first_and_last = at->pending < 0 && at->offset == 0 && left > 0;
    if (is_first_and_last && pow(left, w->lowest_order) > 1e-14) return SIR_UNREACHABLE_TOLERANCE;
    for (; at->next < w->times && w->t[at->next] <= at->stop; at->next++)
        for (int i = 0; i < SIR_STATES; i++) y[i * w->stride + at->next] = w->u_start[i];
    return arrive(w, 1);
}

/* Tries one piece. */
static sir_status step_forward(solver *w, double *y) {
    progress *at = &w->at;
    const double left = (at->stop - at->origin) - at->offset - at->carry, now = time_now(w);
    const double shortest = larger(larger(0x1p-48 * at->offset, 0x1p-90 * now), SHORTEST);
    if (left < shortest) return skip_to_stop(w, left, y);
    const trial piece = choose_piece(w, left, shortest);
    const double h = piece.length;
    const int rung = (int)floor(piece.rung);
    const int modes = h < shortest ? -1 : recall_past(w, h, rung, !piece.is_last);
    if (modes < 0) return explain_failure(w);

    nodal t;
    for (int b = 0; b < SPAN; b++) t.v[b] = at->origin + (at->offset + h * w->rule.node.v[b]);
    t.at[NODES - 1] = piece.end;
    set_times(w, &t);
    raise_to_orders(w, w->gain, h, 0);
    w->piece.origin = at->origin;
    w->piece.offset = at->offset;
    w->piece.length = h;

    int turns;
    outcome result = collocate(w, h, &turns);
    const double error = result == SOLVED ? judge_piece(w, &t) : 0;
    if (error < 0) return SIR_UNREACHABLE_TOLERANCE;
    if (SWITCHES > 0 && result == SOLVED && error <= 1 && !record_levels(w)) {
        const int is_singular = has_memory(w) && at->offset == 0; /* shortening would not help */
        if (!is_singular && h > 1e-6 * now) result = STALLED;
    }
    if (result != SOLVED || !(error <= 1)) {
        reject_piece(w, piece.rung, result, error);
        return SIR_OK;
    }
    if (SWITCHES > 0 && find_switch(w, &t, piece.end)) {
        w->report.rejected++;
        return SIR_OK;
    }
    lengthen(w, piece, error, turns);
    accept_piece(w, h, piece.end, y);
    if (has_memory(w) && at->next < w->times) remember_piece(w, h, rung, !piece.is_last, modes);
    return piece.end == at->stop ? arrive(w, 0) : SIR_OK;
}

/* ---- The solver's public functions ---- */

#define PAUSE_EFFORT 1e8 /* about so many vector operations between pauses */

static sir_status start_set(solver *w, double *y) {
    const sir_solve_report nothing_yet = {SIR_OK, 0, 0, 0, 0, 0, 0};
    w->report = nothing_yet;
    memset(&w->at, 0, sizeof w->at);
    const int is_new = bind_parameters(w->c, w->params, w->batch, w->set, 1, w->has_constants);
    const sir_status status = is_new ? check_constants(w->c) : SIR_OK;
    w->has_constants = status == SIR_OK;
    if (status != SIR_OK) return status;
    if (is_new) assign_kernels(w);
    for (int j = 0; j < COMPONENTS; j++) {
        w->initial[j] = w->u_start[j] = w->is_used[j] ? LANE(w->c[COMPONENT[j].initial], 0) : 0;
        w->f_start[j] = 0;
    }
    for (; w->at.next < w->times && w->t[w->at.next] == 0; w->at.next++)
        for (int i = 0; i < SIR_STATES; i++) y[i * w->stride + w->at.next] = w->initial[i];
    if (w->at.next == w->times) return SIR_OK;

    for (int b = 0; b < SPAN; b++) w->now[b].side = NULL;
    start_segment(w, 0);
    for (int b = 0; b < SPAN; b++) w->now[b].side = w->side;
    for (int k = 0; k < SWITCHES; k++) {
        w->side[k] = LANE(w->now[0].level[k], 0) >= 0;
        w->threshold[k] = w->level_size[k] = 0;
    }
    return SIR_OK;
}

static void finish_set(solver *w, sir_status status, double *y) {
    for (size_t j = w->at.next; j < w->times; j++)
        for (int i = 0; i < SIR_STATES; i++) y[i * w->stride + j] = (double)NAN;
    w->report.status = status;
    w->report.time = status == SIR_OK && w->times ? end_time(w) : time_now(w);
    if (status == SIR_OK) w->report.state = 0;
    if (w->reports) w->reports[w->set] = w->report;
    if (w->verdict == SIR_OK) w->verdict = status;
}

static sir_status march(solver *w) {
    w->effort = 0;
    w->is_paused = 0;
    for (; w->set < w->sets; w->set++) {
        double *y = w->times ? w->y + w->set * SIR_STATES * w->stride : NULL;
        sir_status status = w->is_marching ? SIR_OK : start_set(w, y);
        w->is_marching = 1;
        while (status == SIR_OK && w->at.next < w->times) {
            w->is_paused = w->options.may_pause && w->effort > PAUSE_EFFORT;
            if (w->is_paused) return SIR_PAUSED;
            const size_t limit = w->options.max_pieces,
                         tried = w->report.pieces + w->report.rejected;
            status = limit && tried >= limit ? SIR_TOO_MANY_PIECES : step_forward(w, y);
            w->effort += 1000. * COMPONENTS;
        }
        finish_set(w, status, y);
        w->is_marching = 0;
    }
    return w->verdict;
}

static sir_status check_times(const double *t, size_t times) {
    int is_valid = 1, is_sorted = 1;
    for (size_t j = 1; j < times; j++) is_sorted &= t[j - 1] <= t[j];
    if (is_sorted && (!times || (t[0] >= 0 && t[times - 1] <= DBL_MAX))) return SIR_OK;
    for (size_t j = 0; j < times; j++) is_valid &= t[j] >= 0 && t[j] <= DBL_MAX;
    return is_valid ? SIR_UNSORTED_TIMES : SIR_BAD_TIME;
}

SIR_API sir_status sir_solve_default_options(sir_solve_options *options) {
    const sir_solve_options defaults = {1e-10, 1e-12, 0, 0, NULL, 0};
    if (!options) return SIR_BAD_ARGUMENT;
    *options = defaults;
    return SIR_OK;
}

SIR_API size_t sir_solve_size(void) { return sizeof(solver) + ALIGNMENT; }

SIR_API sir_solve_work *sir_solve_init(void *memory, size_t size) {
    if (!memory || size < sir_solve_size()) return NULL;
    solver *w = (solver *)(void *)aligned(memory);
    memset(w, 0, offsetof(solver, jacobian));
    make_rule(&w->rule);
    tabulate_decay(&w->on_ladder, &w->rule, ladder(LOWEST_RUNG), RUNGS);
    tabulate_moments(&w->on_ladder, ladder(LOWEST_RUNG), RUNGS);
    return w;
}

SIR_API sir_status sir_solve(sir_solve_work *work, const sir_solve_options *options,
                                   const double *params, const sir_batch *batch, const double *t,
                                   size_t times, double *y, sir_solve_report *reports) {
    solver *w = work;
    if (!w) return SIR_BAD_ARGUMENT;
    if (options) w->options = *options;
    else sir_solve_default_options(&w->options);
    w->params = params;
    w->batch = batch;
    w->t = t;
    w->times = times;
    w->y = y;
    w->reports = reports;
    w->sets = batch ? batch->sets : 1;
    w->stride = batch && batch->stride ? batch->stride : times;
    w->set = 0;
    w->verdict = SIR_OK;
    w->is_marching = w->is_paused = 0;

    const double rtol = w->options.rtol, atol = w->options.atol;
    if (!(rtol >= 0 && rtol < 1 && atol >= 0 && atol <= DBL_MAX && rtol + atol > 0))
        return SIR_BAD_ARGUMENT;
    if (w->stride < times || (times && (!t || (!y && w->sets)))) return SIR_BAD_ARGUMENT;
    if (w->options.pieces && w->sets > 1) return SIR_BAD_ARGUMENT;
    const sir_status status = check_times(t, times);
    return status == SIR_OK ? march(w) : status;
}

SIR_API sir_status sir_solve_resume(sir_solve_work *work) {
    return work && work->is_paused ? march(work) : SIR_BAD_ARGUMENT;
}

SIR_API sir_status sir_solve_interpolate(const sir_solve_piece *pieces, size_t count,
                                               const double *t, size_t times, double *y) {
    if (times && (!pieces || !count || !t || !y)) return SIR_BAD_ARGUMENT;
    sir_status status = check_times(t, times);
    if (status != SIR_OK) return status;
    for (size_t next = 0, n = 0; next < times; n++) {
        if (n == count) return SIR_BAD_TIME;
        for (size_t past = count; past - n > 1;) { /* the last piece that starts before t[next] */
            const size_t middle = n + (past - n) / 2;
            if (t[next] - pieces[middle].origin > pieces[middle].offset) n = middle;
            else past = middle;
        }
        const sir_solve_piece *piece = &pieces[n], *after = n + 1 < count ? piece + 1 : NULL;
        const double end = after
                               ? after->origin + after->offset
                               : (piece->origin + (piece->offset + piece->length)) * (1 + 0x1p-47);
        const size_t past = interpolate(piece, end, t, next, times, y, times);
        if (past > next && piece->is_rough) status = SIR_UNTRUSTED;
        next = past;
    }
    return status;
}

#endif /* the solver */
