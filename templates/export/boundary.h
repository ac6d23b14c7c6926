typedef enum {
    MODEL_OK,
    MODEL_UNTRUSTED,     /* the values are there, but their error may pass 100 rtol */
    MODEL_BAD_ARGUMENT,
    MODEL_BAD_TIME,      /* a point is outside the interval */
    MODEL_BAD_PARAMETER,
    MODEL_NOT_FOUND,     /* no solution was found */
    MODEL_NOT_ISOLATED,  /* the conditions do not determine one */
    MODEL_BAD_OPERATOR,  /* the series' operator and the conditions do not determine its terms */
    MODEL_FRACTIONAL     /* the series needs whole orders */
} model_status;

typedef struct model_work model_work;

MODEL_API const char *model_status_text(model_status status);
MODEL_API const char *model_row_name(int row); /* NULL, for a row that there is not */
MODEL_API void model_default_params(double *params);

/* A workspace for the solver, and for series up to this order, which is at most 200. It has room for
 * a very fine mesh, and most of it is never touched. init gives NULL if the memory is too small. */
MODEL_API size_t model_work_size(int order);
MODEL_API model_work *model_work_init(int order, void *memory, size_t size);

/* The solution at the points t, which may come in any order: y[MODEL_ROWS][times]. An rtol of 0
 * means 1e-10. With `continues`, the search starts from the workspace's last solution, as suits a
 * sweep. `error` is NULL, or gets the estimated error as a share of the states' sizes. */
MODEL_API model_status model_solve(model_work *work, const double *params, double rtol,
                                   int continues, const double *t, size_t times, double *y,
                                   double *error);

/* The sum of HAM's terms 0 to `order`, or with `pade` their homotopy-Pade approximant. `hbar` has a
 * value for each equation, or is NULL for -1. y[MODEL_ROWS + MODEL_STATES][times] ends with each
 * equation's residual. The series is not checked: compare it with model_solve. */
MODEL_API model_status model_series(model_work *work, const double *params, int order,
                                    const double *hbar, int pade, const double *t, size_t times,
                                    double *y);
