/* ---- The core's entry points ----
 * They serve any model, through its table. Python calls them; an export wraps them in the model's
 * own names, whose header documents each. */
#ifndef HAMC_CORE_H
#define HAMC_CORE_H

#include <stddef.h>

#ifndef HAMC_API
#define HAMC_API
#endif

typedef enum {
    HAMC_OK,
    HAMC_UNTRUSTED,
    HAMC_PAUSED,
    HAMC_BAD_ARGUMENT,
    HAMC_BAD_TIME,
    HAMC_UNSORTED_TIMES,
    HAMC_BAD_PARAMETER,
    HAMC_BAD_ORDER,
    HAMC_BAD_GUESS,
    HAMC_BAD_OPERATOR,
    HAMC_SMALL_WORKSPACE,
    HAMC_TOO_MANY_TERMS,
    HAMC_CANNOT_EXPAND,
    HAMC_COEFFICIENT_OVERFLOW,
    HAMC_BLOW_UP,
    HAMC_NOT_FINITE,
    HAMC_UNREACHABLE_TOLERANCE,
    HAMC_CHATTER,
    HAMC_TOO_MANY_STEPS,
    HAMC_NO_LEAP
} hamc_status;

typedef struct hamc_model hamc_model;

typedef struct {
    size_t sets;
    const double *const *params; /* NULL, or by parameter: NULL or `sets` values */
    size_t stride;               /* doubles from one state's results to the next; 0: `times` */
} hamc_batch;

/* Each model has its own. */
HAMC_API const hamc_model *hamc_table(void);

HAMC_API const char *hamc_status_text(hamc_status status);

/* If not, no workspace is made, and those that exist refuse their arguments. */
HAMC_API int hamc_is_arithmetic_sound(void);

/* The next five need hamc_scratch_size bytes to work in, at any alignment. */
HAMC_API size_t hamc_scratch_size(const hamc_model *model);
HAMC_API hamc_status hamc_check_params(const hamc_model *model, void *scratch, const double *params,
                                       double *orders);
HAMC_API const char *hamc_unmet_requirement(const hamc_model *model, void *scratch,
                                            const double *params);
HAMC_API hamc_status hamc_named_outputs(const hamc_model *model, void *scratch,
                                        const double *params, const double *t, size_t times,
                                        const double *y, double *outputs);
HAMC_API hamc_status hamc_rates(const hamc_model *model, void *scratch, const double *params,
                                const double *t, size_t times, const double *u, double *f);
HAMC_API hamc_status hamc_jacobian(const hamc_model *model, void *scratch, const double *params,
                                   double t, const double *u, double *matrix);

/* ---- The series ---- */

typedef enum {
    HAMC_METHOD_HAM,
    HAMC_METHOD_DTM,
    HAMC_METHOD_VIM,
    HAMC_METHOD_PADE
} hamc_series_method;

typedef struct {
    int order;
    hamc_series_method method;
    const double *hbar, *operator_order; /* by equation */
    double tolerance;
} hamc_series_options;

typedef struct {
    size_t sets;
    const double *const *params, *const *hbar; /* NULL, or for each: NULL or `sets` values */
    size_t stride;
    double *doubt;
    double *copy_of_times; /* NULL, or where a single set is to leave one */
} hamc_series_batch;

typedef struct hamc_series hamc_series;

HAMC_API size_t hamc_series_size(const hamc_model *model, const hamc_series_options *options);
HAMC_API hamc_series *hamc_series_init(const hamc_model *model, void *memory, size_t size);
HAMC_API hamc_status hamc_series_values(hamc_series *work, const hamc_series_options *options,
                                        const double *params, const hamc_series_batch *batch,
                                        const double *t, size_t times, double *y);
HAMC_API hamc_status hamc_series_derivative(hamc_series *work, const hamc_series_options *options,
                                            const double *params, const hamc_series_batch *batch,
                                            int n, const double *t, size_t times, double *y);
HAMC_API hamc_status hamc_series_residual(hamc_series *work, const hamc_series_options *options,
                                          const double *params, const hamc_series_batch *batch,
                                          const double *t, size_t times, double *y);
HAMC_API hamc_status hamc_series_squared_residual(hamc_series *work,
                                                  const hamc_series_options *options,
                                                  const double *params,
                                                  const hamc_series_batch *batch, double start,
                                                  double end, double *integral);
HAMC_API const char *hamc_series_obstacle(const hamc_series *work);

/* ---- The solver ---- */

/* One step, as dense output. In memory, 16 Legendre coefficients for each state follow it. */
typedef struct {
    double origin, offset, length;
    int is_rough;
} hamc_step;

typedef struct {
    double time;
    int event;
} hamc_event;

typedef struct hamc_tangents hamc_tangents;

typedef struct {
    double rtol, atol;
    double max_step;   /* the longest step; 0: any */
    size_t max_steps; /* 0: any number */
    int may_pause;
    int checks;          /* of the answer's error: HAMC_CHECK_... */
    void *steps;        /* NULL, or room for `capacity` steps */
    size_t capacity;
    hamc_event *events; /* NULL, or room for the first `event_capacity` events of a single set */
    size_t event_capacity;
    double *outputs;         /* NULL, or room for the named outputs: [set][output][time] */
    hamc_tangents *tangents; /* NULL, or from hamc_tangents_ask, for a single set */
    const int *peaked;       /* the states whose records follow the states in y: see peaks.h */
    int peaks;               /* how many */
    size_t report_size;      /* bytes of each report that the caller has room for */
} hamc_solve_options;

enum { HAMC_CHECK_IN_DOUBT, HAMC_CHECK_ALWAYS, HAMC_CHECK_NEVER };

typedef struct {
    hamc_status status;
    int state;
    double time;
    size_t steps, rejected, evaluations, factorisations;
    /* An export's report ends here. */
    int culprit;      /* the part of the model at fault, for hamc_culprit_text; or one of these: */
    int was_in_doubt; /* so times that were not asked for may be wrong */
    int was_refined;  /* the values are from a tighter solve than was asked for */
    int leaper;       /* the state that leaps furthest at the start, */
    double leap;      /* and by what share of its largest size */
    size_t events;
} hamc_solve_report;

enum { HAMC_NO_CULPRIT = -1, HAMC_UNDERFLOW = -2 };

typedef struct hamc_solver hamc_solver;

HAMC_API size_t hamc_solve_size(const hamc_model *model);
/* Memory past hamc_solve_size holds more of the past, for delays. */
HAMC_API hamc_solver *hamc_solve_init(const hamc_model *model, void *memory, size_t size);
HAMC_API hamc_status hamc_solve(hamc_solver *work, const hamc_solve_options *options,
                                const double *params, const hamc_batch *batch, const double *t,
                                size_t times, double *y, void *reports);
/* `is_ended` is NULL, or a flag by which another thread ends the call at once. */
HAMC_API hamc_status hamc_solve_resume(hamc_solver *work, const int *is_ended);
HAMC_API hamc_status hamc_solve_interpolate(const hamc_model *model, const void *steps,
                                            size_t count, const double *t, size_t times, double *y);
HAMC_API size_t hamc_solve_events(const hamc_solver *work);
HAMC_API int hamc_solve_culprit(const hamc_solver *work);
HAMC_API const char *hamc_culprit_text(const hamc_model *model, int culprit);

/* ---- Derivatives by parameters: by two passes with tangents, or failing that by differences ---- */

HAMC_API size_t hamc_tangents_size(const hamc_model *model, int count);
/* For the options of a solve, which is then to fill values[count][states + outputs][times]: the
 * outputs' rows only if the options ask for outputs. NULL if the model can have no tangents. */
HAMC_API hamc_tangents *hamc_tangents_ask(const hamc_model *model, void *memory, const int *by,
                                          int count, size_t times, double *values);

typedef struct hamc_slopes hamc_slopes;

HAMC_API size_t hamc_slopes_size(size_t rows, size_t times);
/* centre[rows][times] has the values at p, whose errors are `noise` of their row's largest. */
HAMC_API hamc_slopes *hamc_slopes_start(void *memory, size_t rows, size_t times,
                                        const double *centre, double p, double noise, double *slope,
                                        double *error);
/* Whether the passes agree well enough. `slope` has the second's, and `error` the first's, which
 * become the errors. */
HAMC_API int hamc_slopes_agree(void *memory, size_t rows, size_t times, const double *centre,
                               double p, double *slope, double *error);
/* Where to put the values at *p, with a NaN if there are none; or NULL when the slopes are done. */
HAMC_API double *hamc_slopes_next(hamc_slopes *work, double *p);
/* The place of the earliest slope that is not good enough, or rows * times. */
HAMC_API size_t hamc_slopes_doubted(const hamc_slopes *work);

#endif
