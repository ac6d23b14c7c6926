/* ---- The workspace of a series, and what its files share ---- */
#ifndef HAMC_SERIES_H
#define HAMC_SERIES_H

#include "../evaluate.h"
#include "expansion.h"
#include "pade.h"

#define BLOCK 8 /* vectors evaluated together: enough to hide an FMA's latency */
#define BANKS 3 /* vectors of sets expanded in turn, so that none waits on its last coefficient */
#define FEW_TIMES 4                  /* at which a batch is summed by tables of powers */
#define POWER_TABLES (FEW_TIMES + 3) /* with the times at which its error is estimated */
#define QUADRATURE_NODES 200
#define HIGHEST_DERIVATIVE 20
#define PADE_DEGREE 100 /* of the series that is resummed */
#define BYTE_LIMIT ((size_t)1 << 30)
#define TINY_TIME 1e-15 /* below it, t^-a may overflow where the terms underflow */

/* An export of the series alone may leave these methods out. */
#define WITH_PADE 1
#define WITH_VIM 1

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
    nodal *point, *f, *seen;
    double quadrature[QUADRATURE_NODES][2]; /* nodes and weights on [0, 1] */

    int is_tabled, table_count; /* whether this call sums by tables, and how many are filled */
    power_table tables[POWER_TABLES];

    /* For the estimate of the error. */
    struct {
        vec *lift, *part, *sum;
        nodal *change;
    } growth;
    vec (*earlier)[2]; /* levels and arguments, at the last two samples */
    vec *first_counts; /* the floors and the rows of tables, at the start */
} series;

INLINE vec *row(const series *w, int index) {
    return w->rows + (size_t)index * (size_t)w->set.count;
}

INLINE int is_resummed(const series *w) { return WITH_PADE && w->shape.method == HAMC_METHOD_PADE; }

/* Whether it is a batch whose sets all take the options' hbar. */
INLINE int shares_hbar(const series *w, const hamc_series_batch *batch) {
    for (int i = 0; batch && batch->hbar && i < w->states; i++)
        if (batch->hbar[i]) return 0;
    return batch && batch->sets > 1;
}

INLINE void watch_for_poles(series *w, double tolerance) {
    if (!WITH_PADE) return;
    w->resummed.tolerance = tolerance;
    w->resummed.strays = bits_of(splat(0));
}

INLINE int inflows_per_term(const series *w, int is_literal) {
    return (is_literal ? 2 * w->expansion->auxiliary_terms + 1 : 1) + w->model->has_leaps;
}

INLINE vec *rate_row(const series *w, int state) { return row(w, w->unknowns + state); }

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

/* terms.c */
INTERNAL int add_generator(lattice *set, int from, exponent g);
INTERNAL int multiply_terms(lattice *set, int level, int from, int to, int first, int last,
                            int64_t least, int64_t cut);
INTERNAL void index_terms(lattice *set);
INTERNAL int find_term(const lattice *set, int level, int64_t key);
INTERNAL int find_factors(const lattice *set, int k, pair *found);
INTERNAL double gamma_ratio(double x, double a);
INTERNAL double derivative_factor(exponent p, exponent a);

/* exponents.c */
INTERNAL hamc_status read_exponents(series *w);

/* inflows.c */
INTERNAL void link_unknowns(series *w);

/* An iterate of VIM multiplies the highest power of q by the model's degree. */
INLINE int count_levels(const expansion_table *expansion, int order, hamc_series_method method) {
    if (!WITH_VIM || method != HAMC_METHOD_VIM || expansion->degree <= 1) return order;
    int levels = 0;
    for (int n = 0; n < order && levels <= expansion->level_limit; n++)
        levels = expansion->degree * levels + 1;
    return levels;
}

/* quadrature.c */
INTERNAL void make_quadrature(series *w);

/* plan.c */
INTERNAL size_t lay_out_plan(series *w, char *base, size_t terms);
INTERNAL hamc_status make_plan(series *w);

/* chains.c */
INTERNAL void chain_terms(series *w);
INTERNAL void list_all_runs(series *w);

/* coefficients.c */
INTERNAL int guess_fits(const series *w);
INTERNAL void fill_rows(series *w);
INTERNAL void weigh_levels(series *w);
INTERNAL void pack(series *w, int what);

/* sets.c */
INTERNAL hamc_status prepare(series *w, const hamc_series_options *options, const double *params,
                             const hamc_series_batch *batch, size_t first, size_t *count);

/* powers.c */
INTERNAL int sum_by_table(series *w, int what, double t);

/* resum.c */
INTERNAL void lay_out_resummation(series *w, size_t terms, arena *memory);
INTERNAL void plan_resummation(series *w);
INTERNAL void find_rational_functions(series *w);
INTERNAL void divide_block(series *w, const vec *powers);
INTERNAL void resum(series *w, int what, vec t);
INTERNAL mask may_have_a_pole(series *w, double latest);

/* sums.c */
INTERNAL void evaluate_block(series *w, int what, const vec *t, double log_range);
INTERNAL void sum_block(series *w, const vec *t, double log_range, double *y, size_t stride,
                        size_t ahead);
INTERNAL void evaluate_vector(series *w, int what, vec t, double log_range);
INTERNAL void evaluate_time(series *w, int what, double t);
INTERNAL void integrate_square(series *w, double start, double end, size_t sets, double *integral);

/* times.c */
INTERNAL int survey(timetable *times, double origin, const double *t, size_t count);
INTERNAL void store_sets(const series *w, vec (*results)[BLOCK], int b, size_t sets, double *y,
                         size_t stride);
INTERNAL void tabulate(series *w, int what, const timetable *times, size_t sets, double *y,
                       size_t stride);

/* reach.c */
INTERNAL vec estimate_doubt(series *w, const timetable *times, size_t sets, double tolerance);

#endif
