/* ---- Calling a model's functions: what the series and the solver share ---- */
#ifndef HAMC_EVALUATE_H
#define HAMC_EVALUATE_H

#include "hamc.h"
#include "model.h"

/* Each file of the core compiles by itself with -DINTERNAL=. Joined, what they share is static. */
#ifndef INTERNAL
#define INTERNAL HELPER
#endif

#define TAME_POWER 8.0 /* a whole power up to this has nothing to hide */

/* Deals out the caller's memory. With no `base` it only counts. */
typedef struct {
    char *base;
    size_t used;
} arena;

INLINE void *take(arena *from, size_t count, size_t size) {
    const size_t start = from->used;
    from->used += (count * size + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return from->base ? from->base + start : NULL;
}
#define TAKE(from, pointer, count) ((pointer) = take(from, (size_t)(count), sizeof *(pointer)))

INLINE void fill(nodal *x, double value) {
    FOR_UNROLLED (int b = 0; b < SPAN; b++) x->v[b] = splat(value);
}

/* Fills c with the parameters of `count` sets from `first` on, one to a lane, and derives the other
 * constants. Returns 0, having done nothing, if c already holds these parameters. */
INTERNAL int bind_parameters(const hamc_model *model, vec *c, const double *params,
                             const double *const *columns, size_t first, size_t count,
                             int is_filled);
INTERNAL hamc_status check_constants(const hamc_model *model, const vec *c);

/* The Jacobian's nonzeros, at a point whose time and states fill all lanes. `du` and `df` are
 * room to work in. */
INTERNAL void find_jacobian(const hamc_model *model, moment *now, const nodal *u, nodal *du,
                            nodal *df, double *nonzeros);

#endif
