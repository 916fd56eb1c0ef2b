/* The cost of one step, as a function of the pair (x, u). */
#ifndef MO_COST_H
#define MO_COST_H

#include "linalg/sparse.h"

/* A symmetric matrix, or `scalar` times the identity if both of those are NULL. */
typedef struct {
    const double *matrix;
    double scalar;
    bool dense;              /* the matrix has entries off its diagonal */
    const mo_sparse *sparse; /* only for a plant that is only sparse */
} mo_weight;

mo_weight mo_weight_of(const double *matrix, mo_int n);

/* e'Qe + v'Rv + 2 e'(cross)v with e = x - x_ref and v = u - u_ref, where NULL stands for zero.
 * A `function`, which writes finite numbers or fails, replaces all that. */
typedef struct {
    mo_int dy; /* x here is the state's first dy entries, which are the measured ones */
    mo_weight Q, R;
    const double *cross, *x_ref, *u_ref;
    mo_status (*function)(void *context, const double *pair, double *value, double *gradient);
    void *context;
} mo_cost;

/* `gradient` holds dx + du numbers, and as many again of workspace. */
mo_status mo_cost_evaluate(const mo_cost *cost, mo_int dx, mo_int du, const double *pair,
                           double *value, double *gradient);

/* Whether `cost` is the quadratic `form` about the pair `origin`. */
bool mo_cost_is_shifted(const mo_cost *cost, const mo_cost *form, const double *origin, mo_int dx,
                        mo_int du);

/* The quadratic form's matrix [Q cross; cross' R], where the whole state is measured. */
void mo_cost_matrix(const mo_cost *cost, mo_int dx, mo_int du, double *out);

#endif
