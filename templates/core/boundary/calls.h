/* ---- The core's entry points for a boundary-value problem ----
 * A result is y[row][time]. Its rows are the states, the unknown parameters, the states'
 * derivatives and the named expressions. A series adds each equation's residual. */
#ifndef HAMC_BOUNDARY_CALLS_H
#define HAMC_BOUNDARY_CALLS_H

#include "../hamc.h"

typedef enum {
    HAMC_BOUNDARY_OK,
    HAMC_BOUNDARY_UNTRUSTED,
    HAMC_BOUNDARY_BAD_ARGUMENT,
    HAMC_BOUNDARY_BAD_TIME,
    HAMC_BOUNDARY_BAD_PARAMETER,
    HAMC_BOUNDARY_NOT_FOUND,
    HAMC_BOUNDARY_NOT_ISOLATED,
    HAMC_BOUNDARY_BAD_OPERATOR,
    HAMC_BOUNDARY_FRACTIONAL
} hamc_boundary_status;

typedef struct {
    double rtol, atol;
    double max_step;        /* the longest interval of the mesh; 0: any */
    int continues;          /* from the workspace's last solution, if it has one */
    const double *fallback; /* NULL, or parameters to continue from if the guess leads nowhere */
} hamc_boundary_options;

typedef struct {
    double start, end;
    double core;   /* up to where the guess changes: the fields' sizes are taken there */
    double cut;    /* where the mesh ends */
    double error;  /* estimated, as a share of each field's largest value */
    double missed; /* by the guess of a series: the largest residual of a condition, as a share */
    int intervals, factorisations;
} hamc_boundary_report;

typedef struct hamc_boundary hamc_boundary;

HAMC_API const char *hamc_boundary_status_text(hamc_boundary_status status);

/* A workspace serves the solver, and series up to this order. Most of it is never touched. */
HAMC_API size_t hamc_boundary_size(const hamc_model *model, int order);
HAMC_API hamc_boundary *hamc_boundary_init(const hamc_model *model, int order, void *memory,
                                           size_t size);
HAMC_API const hamc_boundary_report *hamc_boundary_last_report(const hamc_boundary *work);

/* `error` is NULL, or room like y for the difference from a coarser solution. */
HAMC_API hamc_boundary_status hamc_boundary_solve(hamc_boundary *work,
                                                  const hamc_boundary_options *options,
                                                  const double *params, const double *t,
                                                  size_t times, double *y, double *error);

/* Finds the terms up to this order, with an hbar for each equation. The next two calls use them. */
HAMC_API hamc_boundary_status hamc_boundary_expand(hamc_boundary *work, const double *params,
                                                   int order, const double *hbar);
HAMC_API hamc_boundary_status hamc_boundary_sum(hamc_boundary *work, int pade, const double *t,
                                                size_t times, double *y);
HAMC_API hamc_boundary_status hamc_boundary_squared_residual(hamc_boundary *work, int pade,
                                                             double start, double end,
                                                             double *integral);

#endif
