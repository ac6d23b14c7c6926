/* ---- A rule for integrals over [0, 1] ---- */
#include "series.h"

/* The tanh-sinh rule, whose nodes crowd towards both ends: a residual is singular at 0, and rises
 * like a high power of t at the far end. */
INTERNAL void make_quadrature(series *w) {
    enum { NODES_BELOW = 97 }; /* the middle; with this spacing the first is near 1e-14 */
    const double spacing = 1. / 32;
    for (int n = 0; n < QUADRATURE_NODES && !w->has_quadrature; n++) {
        const double x = (n - NODES_BELOW) * spacing, node = 1 / (1 + exp(-PI * sinh(x)));
        w->quadrature[n][0] = node;
        w->quadrature[n][1] = spacing * PI * cosh(x) * node * (1 - node);
    }
    w->has_quadrature = 1;
}
