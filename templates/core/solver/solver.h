/* ---- The solver: its parts, by job ----
 * It marches over pieces by Radau collocation (march.c). On each, iteration.c solves for f at the
 * nodes, error.c judges the result, and watches.c and stops.c look for what lies between the nodes.
 * A stop starts a segment (segments.c), where events.c and leaps.c may move the states; delays.c keeps
 * their past. drift.c follows the growth of errors, and check.c solves again where that raises a doubt.
 * tangents.c carries derivatives by parameters along. */
#ifndef HAMC_SOLVER_H
#define HAMC_SOLVER_H

#include "controller.h"
#include "history.h"
#include "linear.h"
#include "tangents.h"

#define TINY 1e-300     /* no state has digits below this */
#define SHORTEST 1e-150 /* of all pieces */
#define CONVERGED 0.01 /* of the tolerance, for an iteration: these errors add up over the pieces */

typedef struct {
    double rtol, atol;
} tolerance;

/* The equations u = past + (b + c h^a Q) f on one piece, and when they count as solved. */
typedef struct {
    const nodal *past;
    nodal *u, *f;
    double *absolute, relative;                   /* a smaller change of u is as good as none */
    void (*linearised)(hamc_solver *s, nodal *f); /* NULL, or what stands for the model's f */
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
    double level;     /* when its side was chosen, at this instant; or NaN */
} switch_state;

typedef struct {
    double next;    /* the end, the planned stop, or a switch found ahead */
    double planned; /* the next periodic event or break of a delay; or infinite */
    int pending;    /* that switch, or -1 */
    double *side, *count;
    switch_state *state;
} stops;

typedef struct {
    int holds; /* its condition, when last looked at */
    int is_due;
    double turn;  /* of a periodic one: how many periods its next time is after its first */
    double fired; /* when it last did */
} event_state;

/* A piece that a delay may look back to. Legendre coefficients follow, by delayed component. */
typedef struct {
    double origin, offset, length;
    double smoothness; /* the solution starts like this power of the time since; or infinite */
} past_piece;

typedef struct {
    double length;
    double origin; /* the segment's, less the delay: exactly an earlier one's, if it is so near */
    size_t source; /* the first piece whose start may yet bring a break */
} lag;

typedef struct {
    char *ring;
    size_t capacity, stride;
    size_t oldest, newest; /* counted from the start; `newest` is the next to be written */
    int *place;            /* by component: among those that are kept, or -1 */
    double *initial;       /* by component */
    nodal *legendre;       /* by component, of the iterate in hand */
    lag *lags;             /* by delayed value; the first of each delay's is used */
    int delays;
    double shortest, longest;
    double smoothness;  /* of the segment in hand, until it has a piece */
    int is_overlapping; /* a delay is shorter than the piece */
} delays;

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
    int *is_swamped; /* by state: it was given a value, and atol is not small beside its peak */
    int is_second, first_state;
    size_t first_trusted; /* what the first check found, during the second */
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

    size_t next;           /* the first time still to be reached */
    size_t attempts;       /* at pieces, in this pass */
    size_t checked_events; /* those fired by checks, which are not reported */
    int is_check;          /* it compares its values with y */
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
    int is_fading;     /* the piece counts by its effect on later times, which is so much less */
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
    event_state *events;
    nodal *assigned, *named; /* by target, and by output */
    double *first_leap;      /* by state */
    double *leap_base;       /* by component */
    delays delays;
    watches watches;
    drift drift;
    hamc_tangents *tangents; /* NULL, or those of this pass */
    comparison check;
    request request;
    hamc_solve_report report;
};
typedef hamc_solver solver;

INLINE double end_time(const solver *s) { return s->request.t[s->request.times - 1]; }
INLINE double wanted_time(const solver *s) { return s->request.t[s->request.next]; }

INLINE double elapsed(const solver *s) { return (s->at.origin - s->model->start) + s->at.offset; }

INLINE vec place_in_piece(const solver *s, vec t) {
    return ((t - s->at.origin) - s->at.offset) / s->piece.length;
}

/* A time too short to move the states, unless their order is near 0. */
INLINE int is_instant(const solver *s, double time) {
    return pow(time, s->history.lowest_order) <= 1e-14;
}

INLINE int can_jump(const hamc_model *model) { return model->events || model->has_leaps; }
INLINE int ends_segment(const solver *s) {
    return s->stops.pending >= 0 || s->stops.next == s->stops.planned;
}

/* Times that differ by no more, such as 3 * 0.1 and 0.3, are one. */
INLINE double time_slack(const solver *s, double t) {
    return 8 * DBL_EPSILON * larger(fabs(t), fabs(s->model->start));
}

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
INTERNAL void stand_still(solver *s, view *v);
INTERNAL void move_probe(solver *s, int is_timed);
INTERNAL void probe_piece(solver *s, int is_timed);

/* iteration.c */
INTERNAL void guess_piece(solver *s);
INTERNAL outcome solve_piece(solver *s);
INTERNAL outcome solve_linearised(solver *s, const collocation *system);
INTERNAL outcome settle_linearised(solver *s, const collocation *system);
INTERNAL void note_stall(solver *s);
INTERNAL double most_rise(const solver *s);
INTERNAL void review_iteration(solver *s, int was_held_back);

/* error.c */
INTERNAL void measure_noise(solver *s);
INTERNAL double noise_of_rate(const solver *s, int i);
INTERNAL double noise_of(const solver *s, int i, double size);
INTERNAL double left_out_of_rate(const solver *s, int i, const nodal *legendre);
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
INTERNAL int find_blocked_switch(solver *s);
INTERNAL void start_switches(solver *s);
INTERNAL int choose_sides(solver *s, int thrown, int has_jumped);

/* events.c */
INTERNAL void start_events(solver *s);
INTERNAL double next_periodic_event(const solver *s);
INTERNAL int find_due_event(solver *s);
INTERNAL hamc_status fire_event(solver *s, int k);

/* leaps.c */
INTERNAL hamc_status take_leap(solver *s, int is_start);
INTERNAL void report_leap(solver *s);

/* delays.c */
INTERNAL void lay_out_delays(delays *d, const hamc_model *model, arena *memory);
INTERNAL void open_delays(solver *s, size_t spare);
INTERNAL void start_delays(solver *s);
INTERNAL void pass_breaks(solver *s, int is_switch);
INTERNAL double next_break(const solver *s);
INTERNAL void recall_delayed(solver *s, view *v, const nodal *offset, const nodal *legendre);
INTERNAL void recall_for_piece(solver *s);
INTERNAL void recall_within_piece(solver *s);
INTERNAL hamc_status keep_for_delays(solver *s);

/* segments.c */
INTERNAL hamc_status start_march(solver *s);
INTERNAL hamc_status start_segment(solver *s, double origin, int thrown);

/* drift.c */
INTERNAL void start_drift(solver *s);
INTERNAL outcome carry_drift(solver *s);
INTERNAL void add_drift(solver *s, double error);
INTERNAL double excused_noise(const solver *s, int i, double peak);

/* check.c */
INTERNAL int needs_check(solver *s);
INTERNAL int needs_second_check(solver *s, hamc_status *status);
INTERNAL void keep_landmark(solver *s);
INTERNAL hamc_status check_landmarks(solver *s);
INTERNAL void disturb(solver *s);
INTERNAL hamc_status check_values(solver *s, const double *values, size_t stride);

/* tangents.c */
INTERNAL void start_tangents(solver *s);
INTERNAL void carry_tangents(solver *s);
INTERNAL void deliver_tangents(solver *s, size_t first, size_t count, int is_within);

/* output.c */
INTERNAL hamc_status check_times(const hamc_model *model, const double *t, size_t times);
INTERNAL double nearest_wanted(const solver *s, double t);
INTERNAL hamc_status deliver_piece(solver *s);
INTERNAL hamc_status deliver_constant(solver *s, double end);

/* march.c */
INTERNAL hamc_status step_forward(solver *s);

#endif
