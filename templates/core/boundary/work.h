/* ---- The workspace of a boundary-value problem, and what its files share ----
 * The method is collocation at the Gauss points of each interval of a mesh. On an interval, a state
 * of order n is given by its n-th derivative at the nodes and its starting values z at the left edge:
 *
 *     u^(c)(t) = sum over m >= c of z_m (t - edge)^(m - c)/(m - c)!  +  J^(n - c) u^(n).
 *
 * With memory, only the first interval has starting values, and J reaches back to the start. */
#ifndef HAMC_BOUNDARY_WORK_H
#define HAMC_BOUNDARY_WORK_H

#include "../series/pade.h"
#include "../solver/polynomial.h"
#include "calls.h"
#include "problem.h"

#define LOCAL_SHARE 0.01 /* of its size: a field is held to its local values down to this */
#define NEAR_START 1e-3  /* of the interval: with memory, an error nearer the start counts less */
#define AT_START 1e-26   /* likewise for a derivative. So near, sqrt(t) is below any tolerance. */
#define ROOT_LIKE 1e-12  /* of the interval: a first one this short follows a singularity */
#define LEAST_TAIL 1e-13 /* below it, the last coefficients are rounding */
#define PROMISE 100      /* times the tolerance: a larger error gets a warning */
#define NO_ANSWER 0.01   /* with a larger error, it may be no solution at all */
#define SERIES_ROOM 256  /* intervals for a series, whose terms are all kept */
#define HIGHEST_TERM 200 /* as limits.BOUNDARY_ORDER */

typedef struct {
    int count;    /* of intervals */
    double *edge; /* count + 1 */
    double *z;    /* [edge][slot] */
    nodal *u;     /* [interval][field] */
} piecewise;

/* The right side of a linear system. */
typedef struct {
    nodal *equation; /* [interval][state] */
    double *jump;    /* [interval][slot]: of the starting values, at the interval's right edge */
    double *condition;
} defects;

/* A matrix by columns of `height` vectors, and then its factors. */
typedef struct {
    int height, columns, steps;
    vec *entry, *row_scale;
    int *pivot; /* the row of each step */
} tableau;

/* The operator that is linearised: q N + (1 - q) sign L, or HAM's. */
typedef struct {
    double q, sign;
    int is_for_series;
} homotopy;

struct hamc_boundary {
    const hamc_model *model;
    const boundary_problem *problem;
    int capacity, room_with_memory; /* of intervals */
    int room;                       /* one of those, for these parameters */
    hamc_boundary_report report;
    moment now;

    /* What follows from the parameters. */
    vec *c;
    int has_memory, marks;
    double *mark;  /* ascending: the finite points of the conditions, and the landmarks */
    double *depth; /* by field: the order of its derivative */
    nodal (*integral)[NODES]; /* by field: J^(n - c) on an interval of length 1 */

    radau_rule rule; /* with Gauss' nodes */
    nodal weight, to_end[2];

    /* The measure of errors. */
    double core;   /* a field's size is its largest value up to here, or up to the point in hand */
    double peak;   /* the largest that any state has been */
    double zero;   /* a state below this share of the peak is as good as 0 */
    double *size;  /* [interval][field] */
    double *least; /* by field: the floor of its size */
    double *error, *body; /* by interval: its error, and how far a state is from smooth in it */
    double atol, max_step, earliest; /* the last is the first time wanted after the start */

    /* The linear system. */
    homotopy form;
    nodal *jacobian;         /* [interval][slope] */
    double *condition_slope; /* [condition][held value, then unknown] */
    tableau *local, *chain;  /* by interval, and by edge */
    int *carried;            /* [edge][slot]: the rows that pass on to the next edge */
    vec *sides;              /* [edge]: the right side of its tableau */
    nodal *past;             /* with memory: [interval][earlier interval][field][node] */
    int is_past_known;

    /* The search. */
    piecewise x, step, trial, next, saved;
    piecewise kept;   /* the coarser of the two solutions that are compared */
    piecewise anchor; /* the last answer's, from which the next may be continued */
    defects defect;
    double *anchor_params, anchor_core, *params_in_hand, *old_mark;
    double stall; /* 0, or the length at which Newton's corrections stopped shrinking */
    int has_anchor;
    long effort; /* an attempt ends when this passes 0 */

    /* The series. */
    int most_order, order; /* NONE, if there are no terms */
    hamc_boundary_status plan_status;
    piecewise *term;
    double *hbar; /* of the terms */
    vec *rows, *coefficients;
    nodal *auxiliary, *sampled; /* [interval][state], and [term][field] */
    term *levels;
    pair *pairs;
    pade_system pade;

    /* Room to work in. */
    nodal *input, *output, *legendre, *column;
    double *numbers;
};

typedef hamc_boundary workspace;

INLINE double width(const piecewise *x, int k) { return x->edge[k + 1] - x->edge[k]; }
INLINE double cut_of(const piecewise *x) { return x->edge[x->count]; }
INLINE double constant(const workspace *w, int index) { return LANE(w->c[index], 0); }
INLINE double point_of(const workspace *w, int index) {
    return index == NONE ? HUGE_VAL : constant(w, index);
}

INLINE double weighted_sum(const nodal *weights, const nodal *x) {
    vec sum = weights->v[0] * x->v[0];
    FOR_UNROLLED (int b = 1; b < SPAN; b++) sum += weights->v[b] * x->v[b];
    double total = 0;
    FOR_UNROLLED (int l = 0; l < LANES; l++) total += LANE(sum, l);
    return total;
}

INLINE void add_multiple(nodal *x, double factor, const nodal *y) {
    FOR_UNROLLED (int b = 0; b < SPAN; b++) x->v[b] += factor * y->v[b];
}

INLINE void add_product(nodal *x, double factor, const nodal *y, const nodal *z) {
    FOR_UNROLLED (int b = 0; b < SPAN; b++) x->v[b] += factor * y->v[b] * z->v[b];
}

/* The model's functions are then at the nodes between these two times. */
INLINE const moment *at_nodes(workspace *w, double from, double to) {
    fill(&w->now.t, from);
    add_multiple(&w->now.t, to - from, &w->rule.node);
    return &w->now;
}

/* h^(n - c), by which a field's integral scales. */
INLINE double reach_of(const workspace *w, int field, double h) {
    const int top = w->problem->state[w->problem->field[field].state].top;
    const double order = w->depth[top] - w->depth[field];
    if (w->has_memory) return pow(h, order);
    double power = 1;
    for (int n = (int)order; n > 0; n--) power *= h;
    return power;
}

/* With memory, the fields are singular at the start, where nobody looks and little follows from
 * them. Without it, a derivative may be infinite there. */
INLINE double importance(const workspace *w, const piecewise *x, int k, int field) {
    const double share = w->has_memory ? NEAR_START : field < w->model->states ? 0 : AT_START;
    const double near = smaller(share * (w->core - x->edge[0]), w->earliest - x->edge[0]);
    return x->edge[k + 1] - x->edge[0] < near ? (x->edge[k + 1] - x->edge[0]) / near : 1;
}

INLINE int unknowns_of(const workspace *w) {
    const state_entry *last = &w->problem->state[w->model->states - 1];
    return w->problem->slots - last->first - last->count;
}

INLINE int is_answer(hamc_boundary_status status) { return status <= HAMC_BOUNDARY_UNTRUSTED; }

INLINE void move_cut(piecewise *x, double factor) {
    x->edge[x->count + 1] = x->edge[0] + factor * (cut_of(x) - x->edge[0]);
    x->count++;
}

/* piecewise.c */
INTERNAL void make_gauss_rule(workspace *w);
INTERNAL void copy_mesh(piecewise *to, const piecewise *from);
/* to = x + factor y, on x's mesh. With no y, a copy. */
INTERNAL void combine(const workspace *w, piecewise *to, const piecewise *x, double factor,
                      const piecewise *y);
/* The part of a field that is due to the starting value of this depth, if that is 1. */
INTERNAL void start_term(const workspace *w, int field, int depth, double since, double h,
                         nodal *out);
/* Fills the lower fields of interval k. `with_own` is 0 to leave out its own highest derivatives. */
INTERNAL void integrate_interval(workspace *w, piecewise *x, int k, int with_own);
/* The starting values at the right edge, from those at the left. `top` is by state. */
INTERNAL void advance(const workspace *w, double h, const double *z, const nodal *top, double *out);
/* Every field at the times origin + t[j], into y[field * stride + j]. */
INTERNAL void sample(workspace *w, const piecewise *x, double origin, const double *t, size_t times,
                     double *y, size_t stride);
/* Fills the first `count` values at points, after the fields in w->input, and the unknowns. */
INTERNAL void load_values(workspace *w, const piecewise *x, int count);
INTERNAL void load_guess(workspace *w, piecewise *x);

/* mesh.c */
INTERNAL void lay_mesh(workspace *w, piecewise *x, double stretch);
/* Sets the sizes from x, and from y if there is one. `is_added` keeps those that are larger. */
INTERNAL void measure(workspace *w, const piecewise *x, const piecewise *y, int is_added);
/* Sets each interval's error, or with `is_added` raises it. Returns the largest. */
INTERNAL double judge(workspace *w, const piecewise *x, int is_added);
/* How fast the fields with a condition at infinity still change at the cut; or any that must. */
INTERNAL double unrest(workspace *w, const piecewise *x, int is_of_all);
/* w->next gets x's mesh, split where the error passes the tolerance. 0 if none is, or can be. */
INTERNAL int split_mesh(workspace *w, const piecewise *x, double tolerance);
/* Moves x to the mesh of w->next. */
INTERNAL void remesh(workspace *w, piecewise *x);

/* linear.c */
INTERNAL int factor_system(workspace *w, const piecewise *x);
INTERNAL void solve_system(workspace *w, const defects *right, piecewise *out);

/* memory.c */
INTERNAL void add_past(workspace *w, piecewise *x, int k);

/* newton.c */
INTERNAL int newton(workspace *w, double tolerance, int may_damp);
INTERNAL double rounding_error(workspace *w, const piecewise *x);

/* search.c */
INTERNAL hamc_boundary_status bind_problem(workspace *w, const double *params);
INTERNAL hamc_boundary_status search(workspace *w, const hamc_boundary_options *options,
                                     const double *params, double latest);

/* deformation.c */
INTERNAL hamc_boundary_status find_terms(workspace *w, int order, const double *hbar);
/* Fills w->input with the fields of the sum or of Pade's approximant at w->now.t. */
INTERNAL void sample_sum(workspace *w, int pade);

#endif
