/* sir.h: series and solutions of this model. Written by hamc 0.2.0 from model.h.j2.
 *
 *     D^alpha1 x = -beta*x*y
 *     D^alpha2 y = beta*x*y - gamma*y
 *     D^alpha3 z = gamma*y
 *     x(0) = N1
 *     y(0) = N2
 *     z(0) = N3
 *     N1 = 20
 *     N2 = 15
 *     N3 = 10
 *     beta = 0.01
 *     gamma = 0.02
 *     alpha1 = 1
 *     alpha2 = 1
 *     alpha3 = 1
 *
 * D^a is Caputo's derivative from t = 0.
 *
 * Layout. All numbers are doubles. `params` has SIR_PARAMS of them, or is NULL for the
 * defaults. A result is y[set][state][time] in one block, so that for a single set
 * y[SIR_STATE_x * times + j] is the first state at t[j].
 *
 * Memory. Nothing here allocates, prints, exits or keeps global state. Ask for a size, supply that
 * many bytes at any alignment, and initialise them once. The workspace then serves any number of
 * calls, and remembers what the next one can use again. It must not be moved, and each thread
 * needs its own; everything else may be shared. A call uses under 72 KB of stack.
 *
 * Build sir.c as C99 or later and link libm. -O3 -march=native makes it fast; -ffast-math is
 * refused. Define SIR_NO_SERIES or SIR_NO_SOLVE to leave that half out.
 */
#ifndef SIR_HAMC_H
#define SIR_HAMC_H

#include <stddef.h>

/* For a Windows DLL, define SIR_SHARED, and also SIR_BUILDING while building it. */
#ifndef SIR_API
#if defined(_WIN32) && defined(SIR_SHARED) && defined(SIR_BUILDING)
#define SIR_API __declspec(dllexport)
#elif defined(_WIN32) && defined(SIR_SHARED)
#define SIR_API __declspec(dllimport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define SIR_API __attribute__((visibility("default")))
#else
#define SIR_API
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum {
    SIR_STATE_x,
    SIR_STATE_y,
    SIR_STATE_z,
    SIR_STATES
};

/* The components are the states, and then those of their derivatives that have initial values. */
enum {
    SIR_COMPONENTS = 3
};

enum {
    SIR_PARAM_N1, /* N1 = 20 */
    SIR_PARAM_N2, /* N2 = 15 */
    SIR_PARAM_N3, /* N3 = 10 */
    SIR_PARAM_beta, /* beta = 0.01 */
    SIR_PARAM_gamma, /* gamma = 0.02 */
    SIR_PARAM_alpha1, /* alpha1 = 1 */
    SIR_PARAM_alpha2, /* alpha2 = 1 */
    SIR_PARAM_alpha3, /* alpha3 = 1 */
    SIR_PARAMS
};

/* The named expressions, then each invariant's defect as a share of the size of its terms. */
enum {
    SIR_OUTPUTS
};

typedef enum {
    SIR_OK,
    SIR_UNTRUSTED, /* the values are written, but some may be far from the solution */
    SIR_PAUSED,    /* go on with sir_solve_resume */
    /* The call is wrong: */
    SIR_BAD_ARGUMENT,
    SIR_BAD_TIME,
    SIR_UNSORTED_TIMES,
    SIR_BAD_PARAMETER,
    SIR_BAD_ORDER,
    SIR_BAD_GUESS,
    SIR_BAD_OPERATOR,
    SIR_SMALL_WORKSPACE,
    SIR_TOO_MANY_TERMS,
    /* The computation failed: */
    SIR_CANNOT_EXPAND,
    SIR_COEFFICIENT_OVERFLOW,
    SIR_BLOW_UP,
    SIR_NOT_FINITE,
    SIR_UNREACHABLE_TOLERANCE,
    SIR_CHATTER,
    SIR_TOO_MANY_PIECES,
    SIR_NO_LEAP
} sir_status;

/* A status in words. Never NULL. */
SIR_API const char *sir_status_text(sir_status status);

/* Names by index, or NULL out of range. */
SIR_API const char *sir_state_name(int state);
SIR_API const char *sir_param_name(int param);

/* Fills params[SIR_PARAMS] with the model file's values. */
SIR_API sir_status sir_default_params(double *params);

/* Checks a set of parameters. Unless NULL, orders[SIR_STATES] gets each equation's order. */
SIR_API sir_status sir_check_params(const double *params, double *orders);

/* Fills outputs[SIR_OUTPUTS][times] from the states y[SIR_STATES][times]. One that the states
 * alone do not tell is NaN: see sir_solve_set_outputs. */
SIR_API sir_status sir_named_outputs(const double *params, const double *t, size_t times,
                                     const double *y, double *outputs);

/* Each component obeys D^a u = f(t, u), with an order a of at most 1; a delayed value is NaN. This fills
 * f[SIR_COMPONENTS][times] from u[SIR_COMPONENTS][times]. */
SIR_API sir_status sir_eval_rates(const double *params, const double *t, size_t times,
                                  const double *u, double *f);

/* Fills jacobian[i][j] with the derivative of f[i] by u[j], at one time. */
SIR_API sir_status sir_eval_jacobian(const double *params, double t, const double *u,
                                     double *jacobian);

/* Many sets of parameters in one call. Zero it, then fill in what varies. Where a function takes
 * a batch, NULL means one set. */
typedef struct {
    size_t sets;
    const double *params[SIR_PARAMS]; /* `sets` values each; NULL takes the call's own value */
    const double *hbar[SIR_STATES];   /* likewise, for a series */
    size_t stride; /* doubles from one state's results to the next; 0: `times` */
    double *doubt; /* NULL, or for each set of a series: estimated error over tolerance */
} sir_batch;

/* ---- The series: the sum of the deformation terms 0 to `order` ---- */

/* An export of the series alone has VIM or PADE only if that is its default method. */
typedef enum {
    SIR_METHOD_HAM, /* with hbar = -1, also ADM, HPM and L-ADM */
    SIR_METHOD_DTM, /* the powers of t up to order * min(1, the lowest equation order) */
    SIR_METHOD_VIM, /* iterate number `order`; the model must be polynomial in its states */
    SIR_METHOD_PADE /* HAM up to order 100, resummed by Pade's approximant; one hbar is as any */
} sir_series_method;

typedef struct {
    int order;
    sir_series_method method;
    double hbar[SIR_STATES]; /* by equation; HAM only */
    double
        operator_order[SIR_STATES]; /* v in the auxiliary operator D^v; 0: the equation's own */
    double tolerance; /* relative; past it the status is SIR_UNTRUSTED. 0 skips the check */
} sir_series_options;

typedef struct sir_series_work sir_series_work;

/* The exported order, method and operator, hbar = -1, and a tolerance of 1e-4. */
SIR_API sir_status sir_series_default_options(sir_series_options *options);

/* Bytes that suffice for these options whatever the parameters; 0 if the options are invalid.
 * Far fewer do when orders are equal, and too few give SIR_SMALL_WORKSPACE. For a batch whose
 * hbar differ between equations, ask with options whose hbar differ too. */
SIR_API size_t sir_series_size(const sir_series_options *options);

/* NULL if `memory` is NULL or much too small, or this file was built with unsafe arithmetic. */
SIR_API sir_series_work *sir_series_init(void *memory, size_t size);

/* The partial sum from the start on, in any order. A series holds only near the start. The check behind
 * SIR_UNTRUSTED uses the residual and errs on the safe side; sir_solve has the true values. */
SIR_API sir_status sir_series_values(sir_series_work *work,
                                     const sir_series_options *options,
                                     const double *params, const sir_batch *batch,
                                     const double *t, size_t times, double *y);

/* Its derivative of whole order n, from 0 to 20, checked like the values. */
SIR_API sir_status sir_series_derivative(sir_series_work *work,
                                         const sir_series_options *options,
                                         const double *params, const sir_batch *batch,
                                         int n, const double *t, size_t times, double *y);

/* Its residual D^a u - f(t, u). It is NaN past the first delay, and for a resummed series under
 * D_AB or D_CF, which is therefore always SIR_UNTRUSTED. */
SIR_API sir_status sir_series_residual(sir_series_work *work,
                                       const sir_series_options *options,
                                       const double *params, const sir_batch *batch,
                                       const double *t, size_t times, double *y);

/* Fills integral[set][state] with the integral of the residual's square from `start` to `end`. */
SIR_API sir_status sir_series_squared_residual(sir_series_work *work,
                                               const sir_series_options *options,
                                               const double *params, const sir_batch *batch,
                                               double start, double end, double *integral);

/* After SIR_CANNOT_EXPAND: the part of the model that has no series at t = 0. Never NULL. */
SIR_API const char *sir_series_obstacle(const sir_series_work *work);

/* ---- The solution at any time, with the memory of the fractional derivatives kept ---- */

/* One step of a solution, for dense output. The names here call a step a piece. */
typedef struct {
    double origin, offset, length; /* it starts at origin + offset */
    int is_rough;                  /* right in its effect on later times, but not point by point */
    double legendre[SIR_STATES][16];
} sir_solve_piece;

typedef struct {
    /* On each step, a state's error stays under atol + rtol * its size there. In the answer it is
     * within 100 (atol + rtol * its largest size), or else the status is SIR_UNTRUSTED. */
    double rtol, atol;
    size_t max_pieces;         /* attempts allowed for each set; 0: any number */
    int may_pause;             /* if not 0, SIR_PAUSED comes back several times a second */
    sir_solve_piece *pieces; /* NULL, or room for the first `capacity` steps of a single set */
    size_t capacity;
} sir_solve_options;

typedef struct {
    sir_status status;
    int state;   /* unless all is well: the state most at fault */
    double time; /* later results are NaN after a failure, and doubtful after SIR_UNTRUSTED */
    size_t pieces, rejected, evaluations, factorisations;
} sir_solve_report;

typedef struct {
    double time;
    int event; /* counted from 0, in the order of the file */
} sir_solve_event;

typedef struct sir_solve_work sir_solve_work;

/* rtol = 1e-10, atol = 0, no limit, no pauses, no steps kept. */
SIR_API sir_status sir_solve_default_options(sir_solve_options *options);

/* Bytes for any solve, however long. Only stiff models touch most of them. With delays, they hold
 * 2,048 steps of the past; after SIR_SMALL_WORKSPACE, give sir_solve_init more. */
SIR_API size_t sir_solve_size(void);

/* NULL if `memory` is NULL or too small, or this file was built with unsafe arithmetic. */
SIR_API sir_solve_work *sir_solve_init(void *memory, size_t size);

/* Bounds the steps of this workspace's later solves. 0, as at first, allows any length. */
SIR_API sir_status sir_solve_set_max_step(sir_solve_work *work, double length);

/* Later solves, of one set each, list their first `capacity` events here. NULL, as at first: none. */
SIR_API sir_status sir_solve_set_events(sir_solve_work *work, sir_solve_event *events,
                                        size_t capacity);

/* How many events the last set had. */
SIR_API size_t sir_solve_event_count(const sir_solve_work *work);

/* Later solves also fill outputs[set][output][time]. Unlike sir_named_outputs, they know derivatives,
 * delayed values and the parameters that events set. NULL, as at first: none. */
SIR_API sir_status sir_solve_set_outputs(sir_solve_work *work, double *outputs);

/* The solution at ascending times from the start on. `options` may be NULL for the defaults, and `reports`
 * is NULL or has room for each set's. A set that fails does not stop the others; the first
 * failure's status comes back. */
SIR_API sir_status sir_solve(sir_solve_work *work, const sir_solve_options *options,
                             const double *params, const sir_batch *batch, const double *t,
                             size_t times, double *y, sir_solve_report *reports);

/* After a solve that did not go well: the part of the model at fault, or "". Never NULL. */
SIR_API const char *sir_solve_obstacle(const sir_solve_work *work);

/* Goes on after SIR_PAUSED. All that was passed to sir_solve must still be in place. */
SIR_API sir_status sir_solve_resume(sir_solve_work *work);

/* Dense output from the steps that a solve kept, at ascending times within their range.
 * SIR_UNTRUSTED: a time lies in a rough step, as just after 0 or a switch. Solve for it. */
SIR_API sir_status sir_solve_interpolate(const sir_solve_piece *pieces, size_t count,
                                         const double *t, size_t times, double *y);

/* ---- Derivatives by a parameter ---- */

/* Bytes for sir_derivative at so many times. */
SIR_API size_t sir_derivative_size(size_t times);

/* Fills dy[SIR_STATES + SIR_OUTPUTS][times] with the derivatives of the states, and then of the
 * named outputs, by params[by]; and `error` likewise with their estimated errors, unless it is NULL.
 * Of the options only max_pieces counts, and rtol where differences are taken (1e-13 with NULL). Each is then
 * within 1e-8 of its row's largest, or 1e-10 of the row's largest value over the parameter's size.
 * SIR_UNTRUSTED: one may not be, as at a jump that the parameter moves. It does not pause. */
SIR_API sir_status sir_derivative(sir_solve_work *work, const sir_solve_options *options,
                                  const double *params, int by, const double *t, size_t times,
                                  void *memory, size_t size, double *dy, double *error);

#ifdef __cplusplus
}
#endif

#endif
