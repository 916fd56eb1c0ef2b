/* Sparse matrices, in compressed rows. */
#ifndef MO_SPARSE_H
#define MO_SPARSE_H

#include <stdint.h>

#include "base/base.h"

/* Row i has values[k] in columns[k], for k from starts[i] up to starts[i + 1]. All are borrowed. */
typedef struct {
    mo_int rows;
    const int32_t *starts, *columns;
    const double *values;
} mo_sparse;

/* y = A x. */
void mo_sparse_apply(const mo_sparse *a, const double *x, double *y);

#endif
