/* The inverse square root of a large Gram matrix, over the directions in which it is strong. */
#ifndef MO_ROOT_H
#define MO_ROOT_H

#include "linalg/lapack.h"

/* A direction is weak if its singular value is under this share of the largest. Along the others,
 * a Gram matrix is accurate to a few hundred roundings. */
#define MO_WEAK 0.04

/* Overwrites S, of a side k above 128, with S^-1/2 over its strong directions. `top` receives the
 * root of the largest eigenvalue, and `vectors` the `weak` other eigenvectors as rows. False if
 * those are more than an eighth, or if LAPACK does not give them accurately. */
bool mo_strong_root(mo_decomposition *d, double *s, double *top, int *weak, double *vectors);

#endif
