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
