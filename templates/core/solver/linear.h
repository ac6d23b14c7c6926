/* ---- Newton's matrix, I - J (b + c h^a Q_a) ----
 * Q_a integrates over the nodes, and J is the Jacobian, frozen over the step. In Q's eigenvectors
 * the matrix falls apart into PAIRS complex ones of the model's own size, as in Hairer and Wanner's
 * RADAU. They share J's pattern, so they sit side by side in the lanes and are factored in one fixed
 * order. Unequal orders split too, with (Q_r)^(a/r) standing in for Q_a. None of this need be
 * exact: it only steers an iteration, and a shorter step mends a poor pivot. */
#ifndef HAMC_LINEAR_H
#define HAMC_LINEAR_H

#include "eigen.h"

typedef struct {
    const hamc_model *model;
    const int *is_ended; /* NULL, or a flag by which another thread ends a long factorisation */
    eigenbasis basis;
    double basis_order;
    double mismatch;    /* the contraction that unequal orders cost at worst */
    nodal *eigenvalues; /* by component, of its own Q_a */
    double *jacobian;   /* the nonzeros */
    double *lagged;     /* by component: what short delays add to the diagonal */
    nodal *factors;     /* L and U, with the diagonal inverted */
    nodal *row;         /* by component */
    double *pivot;      /* by component: the real part of its pivot, in the most nearly real lane */
    double *damping;    /* by component: |J_ii| h^a */
    double stiffness;   /* about the factor by which fixed-point iteration would contract */
} newton_matrix;

INTERNAL void lay_out_matrix(newton_matrix *m, const hamc_model *model, arena *memory);

/* For components of these orders. */
INTERNAL void split_matrix(newton_matrix *m, const radau_rule *rule, const double *order);

/* For gain = c h^a and leap = b by component. Returns 0 if the matrix is singular, or it is ended. */
INTERNAL int factor_matrix(newton_matrix *m, const double *gain, const double *leap);

/* x <- matrix^-1 x */
INTERNAL void solve_linear(const newton_matrix *m, nodal *x);

#endif
