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
