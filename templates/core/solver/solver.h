/* ---- The solver: its parts, by job ----
 * It marches over pieces by Radau collocation (march.c). On each, iteration.c solves for f at the
 * nodes, error.c judges the result, and watches.c and stops.c look for what lies between the nodes.
 * drift.c follows the growth of errors, and check.c solves again where that raises a doubt. */
#ifndef HAMC_SOLVER_H
#define HAMC_SOLVER_H

#include "controller.h"
#include "history.h"
#include "linear.h"

#define TINY 1e-300    /* no state has digits below this */
#define CONVERGED 0.01 /* of the tolerance, for an iteration: these errors add up over the pieces */

typedef struct {
    double rtol, atol;
} tolerance;

/* The equations u = past + h^a Q f on one piece, and when they count as solved. */
typedef struct {
    const nodal *past;
    nodal *u, *f;
    double *absolute, relative; /* a smaller change of u is as good as none */
    int is_linearised;          /* f is the Jacobian times u */
} collocation;

/* The choice between fixed-point iteration and Newton's method. */
typedef struct {
    int is_stiff;
    int turns;          /* taken on the last piece */
    double unsolved;    /* what was left to move then, where 1 is the most allowed */
    double coupling;    /* its second move over its first, about |J| h^a / 2; or infinite */
    double digits;      /* to which it solves */
    double newton_cost; /* of a piece, in turns of fixed-point iteration */
    double wasted;      /* the turns that stiffness has cost since Newton's method was last used */
    int patience;       /* doublings of the wait, one for each needless change */
    int easy_pieces;
    int has_split;
} iteration;

typedef struct {
    double allowance; /* how far its level may be back across, just after it was thrown */
    double peak;      /* the largest |level| so far */
    int returns;      /* throws since the level was last clear of 0 */
} switch_state;

typedef struct {
    double next; /* the end, or a switch found ahead */
    int pending; /* that switch, or -1 */
    double *side;
    switch_state *state;
} stops;

typedef struct {
    double *start;              /* each value at the start of the piece */
    double *peak;               /* each argument's largest size */
    double *slack, *any_slack;  /* for the roots: what is allowed, and what iteration is given */
    int has_timed, has_untimed; /* watches or switches of each kind */
} watches;

typedef struct {
    nodal scale, inverse, rate; /* u/u(start), its reciprocal, and f/u */
    int is_used;
} frame;

/* An estimate of the solution's error. */
typedef struct {
    double *error;
    double *noise; /* the sum of the rounding errors, which no tolerance lowers */
    nodal *past, *u, *f;
    frame *frames;
    double *absolute;
    int is_in_doubt;
    double lost_at; /* when a state that had underflowed may have mattered again */
    int lost_state;
} drift;

#define LANDMARKS 4

/* The comparison of the answer with a tighter pass. */
typedef struct {
    double *peak, *difference; /* by state: the answer's, and the largest so far */
    size_t trusted;            /* how many of the times have passed */
    /* The answer where its drift last grew. Two passes that differ there may yet end alike, and wrong. */
    double landmark_time[LANDMARKS], *landmark; /* [LANDMARKS][states] */
    size_t landmarks;                           /* how many there have been */
} comparison;

/* The caller's request, and the pass over it that is under way. */
typedef struct {
    hamc_solve_options options;
    const double *params, *t;
    hamc_batch batch;
    double *y; /* of the set in hand */
    char *reports;
    size_t times, set;
    hamc_status verdict;
    int culprit, is_paused, is_marching;

    size_t next;     /* the first time still to be reached */
    size_t attempts; /* at pieces, in this pass */
    int is_check;    /* it compares its values with y */
} request;

struct hamc_solver {
    const hamc_model *model;
    radau_rule rule;
    vec *c;
    int has_constants;
    tolerance tolerance;
    position at;
    track *tracks;
    piece piece;
    view nodes, probe;
    nodal *spare, *change; /* room to work in, by component */
    double *absolute, *fading;
    double floors_end; /* the offset up to which the tracks' floors hold; 0 before they are set */
    double horizon;    /* how long an error may be counted on to fade */
    double calm_rate;  /* the largest |f| when pieces were last of ordinary length */
    struct {
        double time;
        int attempts, thrown; /* since that time; the last switch among them, or -1 */
    } progress;
    double effort, turn_effort, factor_effort; /* in vector operations */

    history history;
    controller controller;
    iteration iteration;
    newton_matrix matrix;
    stops stops;
    watches watches;
    drift drift;
    comparison check;
    request request;
    hamc_solve_report report;
};
typedef hamc_solver solver;

INLINE double end_time(const solver *s) { return s->request.t[s->request.times - 1]; }
INLINE double wanted_time(const solver *s) { return s->request.t[s->request.next]; }

/* A size towards the piece's end, from two nodes since the component may cross 0 at one. */
INLINE double end_size(const nodal *u) {
    const double inner = fabs(u->at[NODES - 4]), end = fabs(u->at[LAST]);
    return end > inner ? end : inner;
}

/* views.c */
INTERNAL void lay_out_view(view *v, const hamc_model *model, arena *memory);
INTERNAL void move_view(const solver *s, view *v);
INTERNAL void inspect_view(const solver *s, view *v);
INTERNAL const nodal *rounding_in(const solver *s, view *v);
INTERNAL void probe_piece(solver *s, int is_timed);

/* iteration.c */
INTERNAL void guess_piece(solver *s);
INTERNAL outcome solve_piece(solver *s);
INTERNAL outcome solve_linearised(solver *s, const collocation *system);
INTERNAL void note_stall(solver *s);
INTERNAL double most_rise(const solver *s);
INTERNAL void review_iteration(solver *s, int was_held_back);

/* error.c */
INTERNAL void measure_noise(solver *s);
INTERNAL double noise_of_rate(const solver *s, int i);
INTERNAL double noise_of(const solver *s, int i, double size);
INTERNAL double judge_piece(solver *s);
INTERNAL void set_floors(solver *s);

/* watches.c */
INTERNAL outcome check_watches(solver *s, int is_timed);
INTERNAL outcome check_roots(solver *s);
INTERNAL outcome check_poles(solver *s);
INTERNAL void advance_watches(solver *s);
INTERNAL int find_undefined(solver *s);
INTERNAL int is_root_vanishing(const solver *s);
INTERNAL int find_pole(const solver *s);

/* stops.c */
INTERNAL int find_switch(solver *s, int is_timed);
INTERNAL void settle_switches(solver *s);
INTERNAL double distance_to_switch(solver *s);
INTERNAL hamc_status throw_switch(solver *s);
INTERNAL void choose_sides(solver *s, int thrown);

/* drift.c */
INTERNAL void start_drift(solver *s);
INTERNAL void linearised_rates(solver *s, nodal *f);
INTERNAL outcome carry_drift(solver *s);
INTERNAL void add_drift(solver *s, double error);
INTERNAL double excused_noise(const solver *s, int i, double peak);

/* check.c */
INTERNAL int needs_check(solver *s);
INTERNAL void keep_landmark(solver *s);
INTERNAL hamc_status check_landmarks(solver *s);
INTERNAL void disturb(solver *s);
INTERNAL hamc_status check_values(solver *s, const double *values, size_t stride);

/* output.c */
INTERNAL hamc_status check_times(const double *t, size_t times);
INTERNAL hamc_status deliver_piece(solver *s);
INTERNAL hamc_status deliver_constant(solver *s, double end);

/* march.c */
INTERNAL void start_march(solver *s);
INTERNAL hamc_status step_forward(solver *s);

#endif
