/* ---- Collocation on a given mesh, for optimal control ----
 * Some components of a model are unknowns, y = y(start) + K f, and the others are given at the
 * nodes. K is a matrix: (K f)[i] is the sum over j of kernel[i][j] weights[j] f[j], where j runs to
 * the end of i's interval. Backwards in time the kernel is transposed, which gives the adjoint. */
#ifndef HAMC_COLLOCATION_H
#define HAMC_COLLOCATION_H

#include "../hamc.h"

enum { HAMC_STAGES = 5 }; /* the nodes of an interval */

typedef struct {
    int component;
    int is_implicit; /* it may feed back on itself, so that Newton's method must know of it */
    double initial;
    const double *kernel; /* nodes by nodes, or NULL at order 1 */
} hamc_unknown;

typedef struct {
    const hamc_model *model;
    const double *params;
    size_t nodes;
    const double *t, *weights;
    const double *local; /* the kernel of order 1 within an interval. Before it, that is 1. */
    double *y, *f;       /* by component and node */
    const hamc_unknown *unknown;
    int unknowns, is_backward;
} hamc_collocation;

HAMC_API size_t hamc_collocation_size(const hamc_collocation *task);
/* Fills the unknowns' rows of y, and all of f. Returns 0 if an interval has no solution. */
HAMC_API int hamc_collocate(const hamc_collocation *task, void *scratch);

#endif
