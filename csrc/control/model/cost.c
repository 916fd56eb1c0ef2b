#include "control/model/cost.h"

#include <math.h>

#include "linalg/linalg.h"

mo_weight mo_weight_of(const double *matrix, mo_int n)
{
    mo_weight weight = {.matrix = matrix};
    for (mo_int i = 1; i < n && !weight.dense; i++)
        weight.dense = mo_largest(i, matrix + i * n) != 0;
    return weight;
}

/* out = 2 W x */
static inline void weigh(const mo_weight *weight, mo_int n, const double *x, double *out)
{
    if (weight->sparse) {
        mo_sparse_apply(weight->sparse, x, out);
        mo_scale(n, 2, out, out);
    } else if (weight->dense) {
        mo_apply(n, n, weight->matrix, x, out);
        mo_scale(n, 2, out, out);
    } else if (weight->matrix) {
        for (mo_int i = 0; i < n; i++)
            out[i] = 2 * weight->matrix[i * n + i] * x[i];
    } else {
        mo_scale(n, 2 * weight->scalar, x, out);
    }
}

mo_status mo_cost_evaluate(const mo_cost *cost, mo_int dx, mo_int du, const double *pair,
                           double *value, double *gradient)
{
    const mo_int dy = cost->dy;
    if (dx > dy)
        mo_clear(dx - dy, gradient + dy);
    if (cost->function)
        return cost->function(cost->context, pair, value, gradient);
    const mo_int dz = dx + du;
    if (cost->x_ref || cost->u_ref) {
        double *error = gradient + dz;
        mo_copy(dz, pair, error);
        if (cost->x_ref)
            mo_combine(dy, 1, pair, -1, cost->x_ref, error);
        if (cost->u_ref)
            mo_combine(du, 1, pair + dx, -1, cost->u_ref, error + dx);
        pair = error;
    }
    weigh(&cost->Q, dy, pair, gradient);
    weigh(&cost->R, du, pair + dx, gradient + dx);
    if (cost->cross) {
        for (mo_int i = 0; i < dy; i++) {
            const double *row = cost->cross + i * du;
            gradient[i] += 2 * mo_dot(du, row, pair + dx);
            mo_combine(du, 1, gradient + dx, 2 * pair[i], row, gradient + dx);
        }
    }
    *value = 0.5 * (mo_dot(dy, pair, gradient) + mo_dot(du, pair + dx, gradient + dx));
    return isfinite(*value) ? MO_OK : MO_OVERFLOW;
}

static double entry(const mo_weight *weight, mo_int n, mo_int i, mo_int j)
{
    return weight->matrix ? weight->matrix[i * n + j] : i == j ? weight->scalar : 0;
}

static bool same_weight(const mo_weight *a, const mo_weight *b, mo_int n)
{
    if (a->sparse || b->sparse)
        return a->sparse == b->sparse;
    if (a->matrix == b->matrix)
        return a->matrix || a->scalar == b->scalar;
    for (mo_int i = 0; i < n; i++)
        for (mo_int j = a->dense || b->dense ? 0 : i; j <= i; j++)
            if (entry(a, n, i, j) != entry(b, n, i, j))
                return false;
    return true;
}

static bool is_zero(mo_int n, const double *x) { return !x || mo_largest(n, x) == 0; }

/* NULL stands for zero. */
static bool same(mo_int n, const double *a, const double *b)
{
    return a == b || (a && b ? mo_equal(1, n, a, 0, b, 0) : is_zero(n, a) && is_zero(n, b));
}

bool mo_cost_is_shifted(const mo_cost *cost, const mo_cost *form, const double *origin, mo_int dx,
                        mo_int du)
{
    const mo_int dy = cost->dy;
    if (cost == form)
        return mo_largest(dy, origin) == 0 && mo_largest(du, origin + dx) == 0;
    return !cost->function && same(dy, cost->x_ref, origin) && same(du, cost->u_ref, origin + dx) &&
           same_weight(&cost->Q, &form->Q, dy) && same_weight(&cost->R, &form->R, du) &&
           same(dy * du, cost->cross, form->cross);
}

void mo_cost_matrix(const mo_cost *cost, mo_int dx, mo_int du, double *out)
{
    const mo_int dz = dx + du;
    for (mo_int i = 0; i < dz; i++)
        for (mo_int j = 0; j <= i; j++)
            out[i * dz + j] = out[j * dz + i] = i < dx        ? entry(&cost->Q, dx, i, j)
                                                : j >= dx     ? entry(&cost->R, du, i - dx, j - dx)
                                                : cost->cross ? cost->cross[j * du + i - dx]
                                                              : 0;
}
