/* The top singular pair of a matrix, by Golub-Kahan-Lanczos bidiagonalisation. */
#ifndef MO_LANCZOS_H
#define MO_LANCZOS_H

#include "base/arena.h"

/* Workspace for m x n matrices. Nothing is carried from one call to the next. */
typedef struct {
    mo_int m, n, most_steps;
    mo_int entries, most_entries; /* the non-zeros listed; more than the most if it is dense */
    int *rows, *columns;
    double *values; /* those non-zeros, or the whole matrix, over the largest magnitude */
    double *basis;  /* orthonormal rows, on the matrix's shorter side */
    double *image;
    double *diagonal, *beside, *pivots, *ritz; /* the Gram matrix in that basis is tridiagonal */
} mo_lanczos;

void mo_lanczos_init(mo_lanczos *l, mo_arena *arena, mo_int m, mo_int n);

/* Unit vectors u (m) and v (n) that maximise u' A v, or zeros if A is zero. False if the top of
 * the spectrum is too crowded to resolve for less than the price of a full SVD. A large
 * matrix may be left with a residual of `slack` times the singular value. */
bool mo_top_pair(mo_lanczos *l, const double *a, double slack, double *u, double *v);

#endif
