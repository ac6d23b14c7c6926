/* seir.h: series and solutions of this model. Written by hamc 0.2.0 from model.h.j2.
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
 * D^a is Caputo's derivative from t = 0.
 *
 * Layout. All numbers are doubles. `params` has SEIR_PARAMS of them, or is NULL for the
 * defaults. A result is y[set][state][time] in one block, so that for a single set
 * y[SEIR_STATE_S * times + j] is the first state at t[j].
 *
 * Memory. Nothing here allocates, prints, exits or keeps global state. Ask for a size, supply that
 * many bytes at any alignment, and initialise them once. The workspace then serves any number of
 * calls, and remembers what the next one can use again. It must not be moved, and each thread
 * needs its own; everything else may be shared. A call uses under 72 KB of stack.
 *
 * Build seir.c as C99 or later and link libm. -O3 -march=native makes it fast; -ffast-math is
 * refused. Define SEIR_NO_SERIES or SEIR_NO_SOLVE to leave that half out.
 */
#ifndef SEIR_HAMC_H
#define SEIR_HAMC_H

#include <stddef.h>

/* For a Windows DLL, define SEIR_SHARED, and also SEIR_BUILDING while building it. */
#ifndef SEIR_API
#if defined(_WIN32) && defined(SEIR_SHARED) && defined(SEIR_BUILDING)
#define SEIR_API __declspec(dllexport)
#elif defined(_WIN32) && defined(SEIR_SHARED)
#define SEIR_API __declspec(dllimport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define SEIR_API __attribute__((visibility("default")))
#else
#define SEIR_API
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum {
    SEIR_STATE_S,
    SEIR_STATE_E,
    SEIR_STATE_I,
    SEIR_STATE_R,
    SEIR_STATES
};

/* The components are the states, and then those of their derivatives that have initial values. */
enum {
    SEIR_COMPONENTS = 4
};

enum {
    SEIR_PARAM_mu, /* mu = 1 */
    SEIR_PARAM_alpha, /* alpha = 9.3e-6 */
    SEIR_PARAM_beta, /* beta = 1/0.514 */
    SEIR_PARAM_gamma, /* gamma = 1/5 */
    SEIR_PARAM_delta, /* delta = 1/365 */
    SEIR_PARAM_kappa, /* kappa = 1.857e-4 */
    SEIR_PARAM_sigma, /* sigma = 1/2 */
    SEIR_PARAM_r, /* r = 7.14e-5 */
    SEIR_PARAM_S_0, /* S(0) = 0.9999 */
    SEIR_PARAM_E_0, /* E(0) = 0 */
    SEIR_PARAM_I_0, /* I(0) = 0.0001 */
    SEIR_PARAM_R_0, /* R(0) = 0 */
    SEIR_PARAMS
};

/* The named expressions, then each invariant's defect as a share of the size of its terms. */
enum {
    SEIR_INVARIANT_1, /* 0 = S + E + I + R - 1 */
    SEIR_OUTPUTS
};

typedef enum {
    SEIR_OK,
    SEIR_UNTRUSTED, /* the values are written, but some may be far from the solution */
    SEIR_PAUSED,    /* go on with seir_solve_resume */
    /* The call is wrong: */
    SEIR_BAD_ARGUMENT,
    SEIR_BAD_TIME,
    SEIR_UNSORTED_TIMES,
    SEIR_BAD_PARAMETER,
    SEIR_BAD_ORDER,
    SEIR_BAD_GUESS,
    SEIR_BAD_OPERATOR,
    SEIR_SMALL_WORKSPACE,
    SEIR_TOO_MANY_TERMS,
    /* The computation failed: */
    SEIR_CANNOT_EXPAND,
    SEIR_COEFFICIENT_OVERFLOW,
    SEIR_BLOW_UP,
    SEIR_NOT_FINITE,
    SEIR_UNREACHABLE_TOLERANCE,
    SEIR_CHATTER,
    SEIR_TOO_MANY_PIECES,
    SEIR_NO_LEAP
} seir_status;

/* A status in words. Never NULL. */
SEIR_API const char *seir_status_text(seir_status status);

/* Names by index, or NULL out of range. */
SEIR_API const char *seir_state_name(int state);
SEIR_API const char *seir_param_name(int param);

/* Fills params[SEIR_PARAMS] with the model file's values. */
SEIR_API seir_status seir_default_params(double *params);

/* Checks a set of parameters. Unless NULL, orders[SEIR_STATES] gets each equation's order. */
SEIR_API seir_status seir_check_params(const double *params, double *orders);

/* Fills outputs[SEIR_OUTPUTS][times] from the states y[SEIR_STATES][times]. One that the states
 * alone do not tell is NaN: see seir_solve_set_outputs. */
SEIR_API seir_status seir_named_outputs(const double *params, const double *t, size_t times,
                                        const double *y, double *outputs);

/* Each component obeys D^a u = f(t, u), with an order a of at most 1; a delayed value is NaN. This fills
 * f[SEIR_COMPONENTS][times] from u[SEIR_COMPONENTS][times]. */
SEIR_API seir_status seir_eval_rates(const double *params, const double *t, size_t times,
                                     const double *u, double *f);

/* Fills jacobian[i][j] with the derivative of f[i] by u[j], at one time. */
SEIR_API seir_status seir_eval_jacobian(const double *params, double t, const double *u,
                                        double *jacobian);

/* Many sets of parameters in one call. Zero it, then fill in what varies. Where a function takes
 * a batch, NULL means one set. */
typedef struct {
    size_t sets;
    const double *params[SEIR_PARAMS]; /* `sets` values each; NULL takes the call's own value */
    const double *hbar[SEIR_STATES];   /* likewise, for a series */
    size_t stride; /* doubles from one state's results to the next; 0: `times` */
    double *doubt; /* NULL, or for each set of a series: estimated error over tolerance */
} seir_batch;

/* ---- The series: the sum of the deformation terms 0 to `order` ---- */

/* An export of the series alone has VIM or PADE only if that is its default method. */
typedef enum {
    SEIR_METHOD_HAM, /* with hbar = -1, also ADM, HPM and L-ADM */
    SEIR_METHOD_DTM, /* the powers of t up to order * min(1, the lowest equation order) */
    SEIR_METHOD_VIM, /* iterate number `order`; the model must be polynomial in its states */
    SEIR_METHOD_PADE /* HAM up to order 100, resummed by Pade's approximant; one hbar is as any */
} seir_series_method;

typedef struct {
    int order;
    seir_series_method method;
    double hbar[SEIR_STATES]; /* by equation; HAM only */
    double
        operator_order[SEIR_STATES]; /* v in the auxiliary operator D^v; 0: the equation's own */
    double tolerance; /* relative; past it the status is SEIR_UNTRUSTED. 0 skips the check */
} seir_series_options;

typedef struct seir_series_work seir_series_work;

/* The exported order, method and operator, hbar = -1, and a tolerance of 1e-4. */
SEIR_API seir_status seir_series_default_options(seir_series_options *options);

/* Bytes that suffice for these options whatever the parameters; 0 if the options are invalid.
 * Far fewer do when orders are equal, and too few give SEIR_SMALL_WORKSPACE. For a batch whose
 * hbar differ between equations, ask with options whose hbar differ too. */
SEIR_API size_t seir_series_size(const seir_series_options *options);

/* NULL if `memory` is NULL or much too small, or this file was built with unsafe arithmetic. */
SEIR_API seir_series_work *seir_series_init(void *memory, size_t size);

/* The partial sum from the start on, in any order. A series holds only near the start. The check behind
 * SEIR_UNTRUSTED uses the residual and errs on the safe side; seir_solve has the true values. */
SEIR_API seir_status seir_series_values(seir_series_work *work,
                                        const seir_series_options *options,
                                        const double *params, const seir_batch *batch,
                                        const double *t, size_t times, double *y);

/* Its derivative of whole order n, from 0 to 20, checked like the values. */
SEIR_API seir_status seir_series_derivative(seir_series_work *work,
                                            const seir_series_options *options,
                                            const double *params, const seir_batch *batch,
                                            int n, const double *t, size_t times, double *y);

/* Its residual D^a u - f(t, u). It is NaN past the first delay, and for a resummed series under
 * D_AB or D_CF, which is therefore always SEIR_UNTRUSTED. */
SEIR_API seir_status seir_series_residual(seir_series_work *work,
                                          const seir_series_options *options,
                                          const double *params, const seir_batch *batch,
                                          const double *t, size_t times, double *y);

/* Fills integral[set][state] with the integral of the residual's square from `start` to `end`. */
SEIR_API seir_status seir_series_squared_residual(seir_series_work *work,
                                                  const seir_series_options *options,
                                                  const double *params, const seir_batch *batch,
                                                  double start, double end, double *integral);

/* After SEIR_CANNOT_EXPAND: the part of the model that has no series at t = 0. Never NULL. */
SEIR_API const char *seir_series_obstacle(const seir_series_work *work);

/* ---- The solution at any time, with the memory of the fractional derivatives kept ---- */

/* One step of a solution, for dense output. The names here call a step a piece. */
typedef struct {
    double origin, offset, length; /* it starts at origin + offset */
    int is_rough;                  /* right in its effect on later times, but not point by point */
    double legendre[SEIR_STATES][16];
} seir_solve_piece;

typedef struct {
    /* On each step, a state's error stays under atol + rtol * its size there. In the answer it is
     * within 100 (atol + rtol * its largest size), or else the status is SEIR_UNTRUSTED. */
    double rtol, atol;
    size_t max_pieces;         /* attempts allowed for each set; 0: any number */
    int may_pause;             /* if not 0, SEIR_PAUSED comes back several times a second */
    seir_solve_piece *pieces; /* NULL, or room for the first `capacity` steps of a single set */
    size_t capacity;
} seir_solve_options;

typedef struct {
    seir_status status;
    int state;   /* unless all is well: the state most at fault */
    double time; /* later results are NaN after a failure, and doubtful after SEIR_UNTRUSTED */
    size_t pieces, rejected, evaluations, factorisations;
} seir_solve_report;

typedef struct {
    double time;
    int event; /* counted from 0, in the order of the file */
} seir_solve_event;

typedef struct seir_solve_work seir_solve_work;

/* rtol = 1e-10, atol = 0, no limit, no pauses, no steps kept. */
SEIR_API seir_status seir_solve_default_options(seir_solve_options *options);

/* Bytes for any solve, however long. Only stiff models touch most of them. With delays, they hold
 * 2,048 steps of the past; after SEIR_SMALL_WORKSPACE, give seir_solve_init more. */
SEIR_API size_t seir_solve_size(void);

/* NULL if `memory` is NULL or too small, or this file was built with unsafe arithmetic. */
SEIR_API seir_solve_work *seir_solve_init(void *memory, size_t size);

/* Bounds the steps of this workspace's later solves. 0, as at first, allows any length. */
SEIR_API seir_status seir_solve_set_max_step(seir_solve_work *work, double length);

/* Later solves, of one set each, list their first `capacity` events here. NULL, as at first: none. */
SEIR_API seir_status seir_solve_set_events(seir_solve_work *work, seir_solve_event *events,
                                           size_t capacity);

/* How many events the last set had. */
SEIR_API size_t seir_solve_event_count(const seir_solve_work *work);

/* Later solves also fill outputs[set][output][time]. Unlike seir_named_outputs, they know derivatives,
 * delayed values and the parameters that events set. NULL, as at first: none. */
SEIR_API seir_status seir_solve_set_outputs(seir_solve_work *work, double *outputs);

/* The solution at ascending times from the start on. `options` may be NULL for the defaults, and `reports`
 * is NULL or has room for each set's. A set that fails does not stop the others; the first
 * failure's status comes back. */
SEIR_API seir_status seir_solve(seir_solve_work *work, const seir_solve_options *options,
                                const double *params, const seir_batch *batch, const double *t,
                                size_t times, double *y, seir_solve_report *reports);

/* After a solve that did not go well: the part of the model at fault, or "". Never NULL. */
SEIR_API const char *seir_solve_obstacle(const seir_solve_work *work);

/* Goes on after SEIR_PAUSED. All that was passed to seir_solve must still be in place. */
SEIR_API seir_status seir_solve_resume(seir_solve_work *work);

/* Dense output from the steps that a solve kept, at ascending times within their range.
 * SEIR_UNTRUSTED: a time lies in a rough step, as just after 0 or a switch. Solve for it. */
SEIR_API seir_status seir_solve_interpolate(const seir_solve_piece *pieces, size_t count,
                                            const double *t, size_t times, double *y);

/* ---- Derivatives by a parameter ---- */

/* Bytes for seir_derivative at so many times. */
SEIR_API size_t seir_derivative_size(size_t times);

/* Fills dy[SEIR_STATES + SEIR_OUTPUTS][times] with the derivatives of the states, and then of the
 * named outputs, by params[by]; and `error` likewise with their estimated errors, unless it is NULL.
 * Of the options only max_pieces counts, and rtol where differences are taken (1e-13 with NULL). Each is then
 * within 1e-8 of its row's largest, or 1e-10 of the row's largest value over the parameter's size.
 * SEIR_UNTRUSTED: one may not be, as at a jump that the parameter moves. It does not pause. */
SEIR_API seir_status seir_derivative(seir_solve_work *work, const seir_solve_options *options,
                                     const double *params, int by, const double *t, size_t times,
                                     void *memory, size_t size, double *dy, double *error);

#ifdef __cplusplus
}
#endif

#endif
