/* ---- What the core knows of a model ----
 * Its equations come as components in one form, u = u(start) + jumps + b f + c J^a f with
 * 0 < a <= 1: the states, and then their lower derivatives. b is the leap, and c the scale. */
#ifndef HAMC_MODEL_H
#define HAMC_MODEL_H

#include "vector.h"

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

INLINE vec held_step(const moment *now, int which, vec level) {
    if (!now->side) return vec_step(level);
    return vec_select(WHERE(level == level), splat(now->side[which]), level); /* NaN passes */
}

INLINE vec held_count(const moment *now, int which, vec count) {
    return now->side ? vec_select(WHERE(count == count), splat(now->count[which]), count) : count;
}

/* How many of the knots are at or below x. */
HELPER vec table_row(const double *knots, int rows, vec x) {
    double found[LANES];
    vec_store(found, x);
    for (int lane = 0; lane < LANES; lane++) {
        int low = 0;
        for (int high = rows; low < high;)
            if (knots[(low + high) / 2] <= found[lane]) low = (low + high) / 2 + 1;
            else high = (low + high) / 2;
        if (found[lane] == found[lane]) found[lane] = low;
    }
    return vec_load(found);
}

HELPER vec table_entry(const double *values, int rows, vec row) {
    double found[LANES];
    vec_store(found, row);
    for (int lane = 0; lane < LANES; lane++)
        if (found[lane] == found[lane])
            found[lane] = values[(int)larger(0, smaller(found[lane], rows - 1))];
    return vec_load(found);
}

HELPER vec dot(const vec *weights, int stride, int count, const vec *x) {
    vec even = splat(0), odd = count % 2 ? weights[(count - 1) * stride] * x[count - 1] : even;
    for (int j = 0; j + 1 < count; j += 2) {
        even += weights[j * stride] * x[j];
        odd += weights[(j + 1) * stride] * x[j + 1];
    }
    return even + odd;
}

HELPER vec absolute_dot(const vec *weights, int stride, int count, const vec *x) {
    vec sum = splat(0);
    for (int j = 0; j < count; j++) sum += vec_abs(weights[j * stride]) * x[j];
    return sum;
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

typedef struct {
    int holds; /* 1 if the parameters meet it */
    const char *text;
} requirement_entry;

/* Those of one delay stand together. */
typedef struct {
    int component; /* or -1, for a value that is 1 after the history and 0 in it */
    int delay;
} delayed_entry;

typedef struct {
    const char *text;
    enum { ON_CONDITION, PERIODIC, AT_TIME, AFTER_TIME } kind; /* the last: t >= from, t > from */
    int condition;                                             /* its place among the conditions */
    int period, from, until;
    int first, targets;
    int given; /* where its own start in the model's `given` */
} event_entry;

typedef struct {
    int index, is_parameter;
    int formula; /* the place of its value among those that `assign` gives */
} target_entry;

/* A place where f has two branches, chosen by the sign of a level. */
typedef struct {
    const char *text;
    int is_timed; /* its level depends on t alone */
    int is_kink;  /* f is continuous there */
    int direction,
        count; /* a count has a switch that raises it (1), then one that lowers it (-1) */
} switch_entry;

/* A function that may change too fast for the nodes of a step to show it. */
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
    int requirements, delayed_values, events, targets, formulas, conditions, counts, has_leaps;
    double start;
    const double *defaults;
    const requirement_entry *requirement;
    const delayed_entry *delayed;
    const event_entry *event;
    const target_entry *target;
    const int *given; /* the constants of the events that share formulas */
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
    /* Each switch's level, each watch's argument, each watch's value, each event's condition, and
     * what each count would be if it were not held. */
    void (*inspect)(const moment *now, const nodal *u, nodal *seen);
    /* The rounding errors of the rates, levels and arguments, in units of DBL_EPSILON. */
    void (*rounding)(const moment *now, const nodal *u, nodal *size);
    void (*name_values)(const moment *now, const nodal *u, nodal *named);

    const struct hamc_boundary_problem *boundary; /* NULL, for an initial-value problem */
    const struct hamc_expansion *expansion; /* NULL, unless its series is built */
    void (*assign)(const moment *now, const nodal *u, nodal *values); /* by formula */
    void (*update_constants)(vec *c); /* after an event has set parameters */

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

#endif
