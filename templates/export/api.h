typedef enum {
    MODEL_OK,
    MODEL_UNTRUSTED, /* the values are written, but some may be far from the solution */
    MODEL_PAUSED,    /* go on with model_solve_resume */
    /* The call is wrong: */
    MODEL_BAD_ARGUMENT,
    MODEL_BAD_TIME,
    MODEL_UNSORTED_TIMES,
    MODEL_BAD_PARAMETER,
    MODEL_BAD_ORDER,
    MODEL_BAD_GUESS,
    MODEL_BAD_OPERATOR,
    MODEL_SMALL_WORKSPACE,
    MODEL_TOO_MANY_TERMS,
    /* The computation failed: */
    MODEL_CANNOT_EXPAND,
    MODEL_COEFFICIENT_OVERFLOW,
    MODEL_BLOW_UP,
    MODEL_NOT_FINITE,
    MODEL_UNREACHABLE_TOLERANCE,
    MODEL_CHATTER,
    MODEL_TOO_MANY_PIECES,
    MODEL_NO_LEAP
} model_status;

/* A status in words. Never NULL. */
MODEL_API const char *model_status_text(model_status status);

/* Names by index, or NULL out of range. */
MODEL_API const char *model_state_name(int state);
MODEL_API const char *model_param_name(int param);

/* Fills params[MODEL_PARAMS] with the model file's values. */
MODEL_API model_status model_default_params(double *params);

/* Checks a set of parameters. Unless NULL, orders[MODEL_STATES] gets each equation's order. */
MODEL_API model_status model_check_params(const double *params, double *orders);

/* Fills outputs[MODEL_OUTPUTS][times] from the states y[MODEL_STATES][times]. One that the states
 * alone do not tell is NaN: see model_solve_set_outputs. */
MODEL_API model_status model_named_outputs(const double *params, const double *t, size_t times,
                                           const double *y, double *outputs);

/* Each component obeys D^a u = f(t, u), with an order a of at most 1; a delayed value is NaN. This fills
 * f[MODEL_COMPONENTS][times] from u[MODEL_COMPONENTS][times]. */
MODEL_API model_status model_eval_rates(const double *params, const double *t, size_t times,
                                        const double *u, double *f);

/* Fills jacobian[i][j] with the derivative of f[i] by u[j], at one time. */
MODEL_API model_status model_eval_jacobian(const double *params, double t, const double *u,
                                           double *jacobian);

/* Many sets of parameters in one call. Zero it, then fill in what varies. Where a function takes
 * a batch, NULL means one set. */
typedef struct {
    size_t sets;
    const double *params[MODEL_PARAMS]; /* `sets` values each; NULL takes the call's own value */
    const double *hbar[MODEL_STATES];   /* likewise, for a series */
    size_t stride; /* doubles from one state's results to the next; 0: `times` */
    double *doubt; /* NULL, or for each set of a series: estimated error over tolerance */
} model_batch;

/* ---- The series: the sum of the deformation terms 0 to `order` ---- */

typedef enum {
    MODEL_METHOD_HAM, /* with hbar = -1, also ADM, HPM and L-ADM */
    MODEL_METHOD_DTM, /* the powers of t up to order * min(1, the lowest equation order) */
    MODEL_METHOD_VIM, /* iterate number `order`; the model must be polynomial in its states */
    MODEL_METHOD_PADE /* HAM up to order 100, resummed by Pade's approximant; one hbar is as any */
} model_series_method;

typedef struct {
    int order;
    model_series_method method;
    double hbar[MODEL_STATES]; /* by equation; HAM only */
    double
        operator_order[MODEL_STATES]; /* v in the auxiliary operator D^v; 0: the equation's own */
    double tolerance; /* relative; past it the status is MODEL_UNTRUSTED. 0 skips the check */
} model_series_options;

typedef struct model_series_work model_series_work;

/* The exported order, method and operator, hbar = -1, and a tolerance of 1e-4. */
MODEL_API model_status model_series_default_options(model_series_options *options);

/* Bytes that suffice for these options whatever the parameters; 0 if the options are invalid.
 * Far fewer do when orders are equal, and too few give MODEL_SMALL_WORKSPACE. For a batch whose
 * hbar differ between equations, ask with options whose hbar differ too. */
MODEL_API size_t model_series_size(const model_series_options *options);

/* NULL if `memory` is NULL or much too small, or this file was built with unsafe arithmetic. */
MODEL_API model_series_work *model_series_init(void *memory, size_t size);

/* The partial sum from the start on, in any order. A series holds only near the start. The check behind
 * MODEL_UNTRUSTED uses the residual and errs on the safe side; model_solve has the true values. */
MODEL_API model_status model_series_values(model_series_work *work,
                                           const model_series_options *options,
                                           const double *params, const model_batch *batch,
                                           const double *t, size_t times, double *y);

/* Its derivative of whole order n, from 0 to 20, checked like the values. */
MODEL_API model_status model_series_derivative(model_series_work *work,
                                               const model_series_options *options,
                                               const double *params, const model_batch *batch,
                                               int n, const double *t, size_t times, double *y);

/* Its residual D^a u - f(t, u). It is NaN past the first delay, and for a resummed series under
 * D_AB or D_CF, which is therefore always MODEL_UNTRUSTED. */
MODEL_API model_status model_series_residual(model_series_work *work,
                                             const model_series_options *options,
                                             const double *params, const model_batch *batch,
                                             const double *t, size_t times, double *y);

/* Fills integral[set][state] with the integral of the residual's square from `start` to `end`. */
MODEL_API model_status model_series_squared_residual(model_series_work *work,
                                                     const model_series_options *options,
                                                     const double *params, const model_batch *batch,
                                                     double start, double end, double *integral);

/* After MODEL_CANNOT_EXPAND: the part of the model that has no series at t = 0. Never NULL. */
MODEL_API const char *model_series_obstacle(const model_series_work *work);

/* ---- The solution at any time, with the memory of the fractional derivatives kept ---- */

/* One step of a solution, for dense output. The names here call a step a piece. */
typedef struct {
    double origin, offset, length; /* it starts at origin + offset */
    int is_rough;                  /* right in its effect on later times, but not point by point */
    double legendre[MODEL_STATES][16];
} model_solve_piece;

typedef struct {
    /* On each step, a state's error stays under atol + rtol * its size there. In the answer it is
     * within 100 (atol + rtol * its largest size), or else the status is MODEL_UNTRUSTED. */
    double rtol, atol;
    size_t max_pieces;         /* attempts allowed for each set; 0: any number */
    int may_pause;             /* if not 0, MODEL_PAUSED comes back several times a second */
    model_solve_piece *pieces; /* NULL, or room for the first `capacity` steps of a single set */
    size_t capacity;
} model_solve_options;

typedef struct {
    model_status status;
    int state;   /* unless all is well: the state most at fault */
    double time; /* later results are NaN after a failure, and doubtful after MODEL_UNTRUSTED */
    size_t pieces, rejected, evaluations, factorisations;
} model_solve_report;

typedef struct {
    double time;
    int event; /* counted from 0, in the order of the file */
} model_solve_event;

typedef struct model_solve_work model_solve_work;

/* rtol = 1e-10, atol = 0, no limit, no pauses, no steps kept. */
MODEL_API model_status model_solve_default_options(model_solve_options *options);

/* Bytes for any solve, however long. Only stiff models touch most of them. With delays, they hold
 * 2,048 steps of the past; after MODEL_SMALL_WORKSPACE, give model_solve_init more. */
MODEL_API size_t model_solve_size(void);

/* NULL if `memory` is NULL or too small, or this file was built with unsafe arithmetic. */
MODEL_API model_solve_work *model_solve_init(void *memory, size_t size);

/* Bounds the steps of this workspace's later solves. 0, as at first, allows any length. */
MODEL_API model_status model_solve_set_max_step(model_solve_work *work, double length);

/* Later solves, of one set each, list their first `capacity` events here. NULL, as at first: none. */
MODEL_API model_status model_solve_set_events(model_solve_work *work, model_solve_event *events,
                                              size_t capacity);

/* How many events the last set had. */
MODEL_API size_t model_solve_event_count(const model_solve_work *work);

/* Later solves also fill outputs[set][output][time]. Unlike model_named_outputs, they know derivatives,
 * delayed values and the parameters that events set. NULL, as at first: none. */
MODEL_API model_status model_solve_set_outputs(model_solve_work *work, double *outputs);

/* The solution at ascending times from the start on. `options` may be NULL for the defaults, and `reports`
 * is NULL or has room for each set's. A set that fails does not stop the others; the first
 * failure's status comes back. */
MODEL_API model_status model_solve(model_solve_work *work, const model_solve_options *options,
                                   const double *params, const model_batch *batch, const double *t,
                                   size_t times, double *y, model_solve_report *reports);

/* After a solve that did not go well: the part of the model at fault, or "". Never NULL. */
MODEL_API const char *model_solve_obstacle(const model_solve_work *work);

/* Goes on after MODEL_PAUSED. All that was passed to model_solve must still be in place. */
MODEL_API model_status model_solve_resume(model_solve_work *work);

/* Dense output from the steps that a solve kept, at ascending times within their range.
 * MODEL_UNTRUSTED: a time lies in a rough step, as just after 0 or a switch. Solve for it. */
MODEL_API model_status model_solve_interpolate(const model_solve_piece *pieces, size_t count,
                                               const double *t, size_t times, double *y);

/* ---- Derivatives by a parameter ---- */

/* Bytes for model_derivative at so many times. */
MODEL_API size_t model_derivative_size(size_t times);

/* Fills dy[MODEL_STATES + MODEL_OUTPUTS][times] with the derivatives of the states, and then of the
 * named outputs, by params[by]; and `error` likewise with their estimated errors, unless it is NULL.
 * Of the options only max_pieces counts, and rtol where differences are taken (1e-13 with NULL). Each is then
 * within 1e-8 of its row's largest, or 1e-10 of the row's largest value over the parameter's size.
 * MODEL_UNTRUSTED: one may not be, as at a jump that the parameter moves. It does not pause. */
MODEL_API model_status model_derivative(model_solve_work *work, const model_solve_options *options,
                                        const double *params, int by, const double *t, size_t times,
                                        void *memory, size_t size, double *dy, double *error);
