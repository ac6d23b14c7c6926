/* ---- What the core knows of a model ----
 * Its equations come as components in one form, u = u(0) + J^a f(t, u) with 0 < a <= 1: the states,
 * and then those of their derivatives that have initial values. */
#ifndef HAMC_MODEL_H
#define HAMC_MODEL_H

#include "vector.h"

#define NODES 16
#define SPAN (NODES / LANES)

/* One quantity at several times, such as the nodes of a piece. */
typedef union {
    vec v[SPAN];
    double at[NODES];
} nodal;

/* What the model's functions use beside the states. They work on the first `width` vectors. */
typedef struct {
    nodal t;
    int width;
    const vec *c;        /* the parameters, then the constants derived from them */
    nodal *timed;        /* the parts that depend on t alone */
    const double *side;  /* NULL, or the value at which each switch is held */
    const double *slack; /* NULL, or by watch: how far below 0 a root's argument counts as 0 */
} moment;

INLINE vec held_step(const moment *now, int which, vec level) {
    if (!now->side) return vec_step(level);
    return vec_select(WHERE(level == level), splat(now->side[which]), level); /* NaN passes */
}

/* A state that empties may end just below 0, where its root is NaN. */
INLINE vec real_root(const moment *now, int which, vec root, vec argument) {
    if (!now->slack) return root;
    return vec_select(WHERE(root != root) & WHERE(argument >= -now->slack[which]), splat(0), root);
}

/* Gamma's logarithmic derivative: by reflection, recurrence and Stirling's series. */
HELPER double digamma(double x) {
    double sum = x < 0.5 ? -PI / tan(PI * x) : 0;
    for (x = x < 0.5 ? 1 - x : x; x < 16; x++) sum -= 1 / x;
    const double r = 1 / (x * x);
    return sum + log(x) - 0.5 / x
           - r * (1. / 12 - r * (1. / 120 - r * (1. / 252 - r * (1. / 240 - r / 132))));
}

/* In these tables, an order, an initial value or an exponent is an index into the constants. */
typedef struct {
    const char *name;
    int order;
    int initial_values; /* how many, and so the highest that the order may be */
} equation_entry;

typedef struct {
    const char *name;
    int state, depth; /* whose derivative it is, and which */
    int order, initial;
} component_entry;

/* A place where f has two branches, chosen by the sign of a level. */
typedef struct {
    const char *text;
    int is_timed; /* its level depends on t alone */
    int is_kink;  /* f is continuous there */
} switch_entry;

/* A function that may change too fast for the nodes of a piece to show it. */
typedef struct {
    const char *text;
    int is_timed;
    enum { BY_VALUE, BY_POWER, BY_SATURATION } kind;
    int exponent;           /* of a power */
    double low, high, span; /* it is flat beyond these arguments, and tame over such a span */
} watch_entry;

/* A sparse matrix's pattern: row i has the columns column[start[i]] to column[start[i + 1] - 1]. */
typedef struct {
    const int *start, *column;
} sparsity;

typedef struct hamc_model {
    int states, components, parameters, outputs, timed_parts, switches, watches;
    int constants, essential_constants; /* the first ones are those that the equations need */
    const double *defaults;
    const equation_entry *equation;
    const component_entry *component;
    const switch_entry *switch_at;
    const watch_entry *watch;

    /* Columns of one colour share no row, so one directional derivative gives them all. */
    sparsity jacobian;
    int colours;
    const int *colour;
    /* The LU factors of I - J. Row k belongs to component pivot[k], and lists its columns in the
     * order of their elimination, its own at diagonal[k]. `rank` undoes `pivot`. */
    sparsity factors;
    const int *pivot, *rank, *diagonal;

    void (*derive_constants)(vec *c);
    void (*time_values)(const moment *now);
    void (*rates)(const moment *now, const nodal *u, nodal *f);
    /* The change df that a change du makes. */
    void (*rate_changes)(const moment *now, const nodal *u, const nodal *du, nodal *df);
    /* Each switch's level, each watch's argument, and each watch's value. */
    void (*inspect)(const moment *now, const nodal *u, nodal *seen);
    /* The rounding errors of the rates, levels and arguments, in units of DBL_EPSILON. */
    void (*rounding)(const moment *now, const nodal *u, nodal *size);
    void (*name_values)(const moment *now, const nodal *u, nodal *named);

    const struct hamc_expansion *expansion; /* NULL, unless its series is built */
} description;

#endif
