#include "control/model/cost.h"

#include <math.h>

#include "linalg/linalg.h"

static void weigh(const mo_weight *weight, mo_int n, const double *x, double *out)
{
    if (weight->matrix)
        mo_apply(n, n, weight->matrix, x, out);
    else
        mo_scale(n, weight->scalar, x, out);
}

mo_status mo_cost_evaluate(const mo_cost *cost, mo_int dx, mo_int du, const double *pair,
                           double *value, double *gradient)
{
    if (cost->function)
        return cost->function(cost->context, pair, value, gradient);
    const mo_int dz = dx + du;
    if (cost->x_ref || cost->u_ref) {
        double *error = gradient + dz;
        mo_copy(dz, pair, error);
        if (cost->x_ref)
            mo_combine(dx, 1, pair, -1, cost->x_ref, error);
        if (cost->u_ref)
            mo_combine(du, 1, pair + dx, -1, cost->u_ref, error + dx);
        pair = error;
    }
    weigh(&cost->Q, dx, pair, gradient);
    weigh(&cost->R, du, pair + dx, gradient + dx);
    if (cost->cross) {
        mo_apply_t(dx, du, cost->cross, pair, 1, gradient + dx);
        for (mo_int i = 0; i < dx; i++)
            gradient[i] += mo_dot(du, cost->cross + i * du, pair + dx);
    }
    *value = mo_dot(dz, pair, gradient);
    mo_scale(dz, 2, gradient, gradient);
    return isfinite(*value) ? MO_OK : MO_OVERFLOW;
}

static double entry(const mo_weight *weight, mo_int n, mo_int i, mo_int j)
{
    return weight->matrix ? weight->matrix[i * n + j] : i == j ? weight->scalar : 0;
}

static bool same_weight(const mo_weight *a, const mo_weight *b, mo_int n)
{
    if (a->matrix == b->matrix)
        return a->matrix || a->scalar == b->scalar;
    for (mo_int i = 0; i < n; i++)
        for (mo_int j = 0; j <= i; j++)
            if (entry(a, n, i, j) != entry(b, n, i, j))
                return false;
    return true;
}

static bool is_zero(mo_int n, const double *x) { return !x || mo_largest(n, x) == 0; }

static bool is_form(const mo_cost *cost, mo_int dx, mo_int du)
{
    return !cost->function && is_zero(dx, cost->x_ref) && is_zero(du, cost->u_ref);
}

bool mo_cost_same(const mo_cost *a, const mo_cost *b, mo_int dx, mo_int du)
{
    return is_form(a, dx, du) && is_form(b, dx, du) && same_weight(&a->Q, &b->Q, dx) &&
           same_weight(&a->R, &b->R, du) &&
           (a->cross && b->cross ? mo_equal(dx, du, a->cross, du, b->cross, du)
                                 : is_zero(dx * du, a->cross) && is_zero(dx * du, b->cross));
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
