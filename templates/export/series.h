/* ---- The series: the sum of the deformation terms 0 to `order` ---- */

/* An export of the series alone has VIM or PADE only if that is its default method. */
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
