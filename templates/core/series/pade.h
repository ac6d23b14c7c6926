/* ---- Pade's approximant ---- */
#ifndef HAMC_PADE_H
#define HAMC_PADE_H

#include "../evaluate.h"

/* Pade's equations for [m/n], factored. The first `columns` of the basis are in use. */
typedef struct {
    int m, n, columns;
    vec *scale, unit, *balanced; /* balanced[k] = c[k] scale[k] unit */
    vec *basis, *triangle, *inverse_square, *rest, *solution;
} pade_system;

INTERNAL void lay_out_pade(pade_system *p, int degree, arena *memory);
INTERNAL void factor_pade(pade_system *p, const vec *c, int degree);
INTERNAL void solve_pade(pade_system *p, vec *a, vec *b);
INTERNAL void find_pade(pade_system *p, const vec *c, int degree, vec *a, vec *b);

#endif
