/* ---- The integration matrix in its eigenvectors ---- */
#ifndef HAMC_EIGEN_H
#define HAMC_EIGEN_H

#include "polynomial.h"

/* For every order, the eigenvalues are PAIRS complex numbers and their conjugates. A `nodal` holds
 * one number of each pair: the real parts, and then the imaginary parts. */
#define PAIRS (NODES / 2)

/* matrix = from_pairs * diag(eigenvalues) * to_pairs */
typedef struct {
    nodal to_pairs[NODES], from_pairs[NODES];
    nodal eigenvalues; /* the first is the one nearest to the real axis */
} eigenbasis;

INTERNAL void diagonalise(eigenbasis *basis, const nodal *matrix);

#endif
