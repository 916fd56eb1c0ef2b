/* The polar factor of one matrix, for those that are too large or too few for the lanes. Both
 * routes give out = length U V', over the singular values above MO_RANK_CUTOFF times the largest.
 * A has the shape of `d`. */
#ifndef MO_LINALG_POLAR_H
#define MO_LINALG_POLAR_H

#include "linalg/lapack.h"

/* The fast route, which declines a matrix whose rank it cannot be sure of, and then returns false.
 * `out` is not A. `gram` has room for k x k numbers, and `spare` for m x n. */
bool mo_polar_by_gram(mo_decomposition *d, const double *a, double length, double *out,
                      double *gram, double *spare);

/* The route for any matrix. If A is part of a larger one, the cutoff is relative to `top`, that
 * one's largest singular value; otherwise `top` is 0. `out` may be A. */
mo_status mo_polar_by_svd(mo_decomposition *d, const double *a, double top, double length,
                          double *out);

#endif
