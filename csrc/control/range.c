#include "control/range.h"

#include <float.h>
#include <math.h>

#include "linalg/linalg.h"

#define LARGEST_ROOT 1e140 /* of a cost, and of any other product */

static double root(const mo_weight *weight, mo_int n)
{
    double most = fabs(weight->scalar);
    if (weight->sparse)
        most = mo_largest(weight->sparse->starts[n], weight->sparse->values);
    for (mo_int i = 0; weight->matrix && i < n; i++)
        most = fmax(most, weight->matrix[i * n + i]);
    return sqrt(most);
}

static double room(double factor)
{
    return factor < INFINITY ? fmin(MO_LARGEST_STATE, LARGEST_ROOT / fmax(factor, 1)) : DBL_MIN;
}

mo_range mo_range_of(const mo_plant *plant, const mo_cost *cost)
{
    const mo_int dx = plant->dx, du = plant->du;
    const double A = mo_largest(dx, plant->row_sums), B = mo_largest(dx, plant->row_sums + dx);
    const double K = (double)dx * mo_largest(du * dx, plant->K), growth = 1 + A + B * K;
    const double Q = cost ? fmax(root(&cost->Q, cost->dy), 1) : 1 / LARGEST_ROOT;
    const double R = fmax(cost ? root(&cost->R, du) : 0, 1 / LARGEST_ROOT);
    return (mo_range){room(Q * growth + R * K), room(Q * B + R), growth};
}

static double share(mo_int n, const double *signal, double most)
{
    const double part = signal ? mo_largest(n, signal) / most : 0;
    return isnan(part) ? INFINITY : part;
}

double mo_range_share(const mo_range *range, mo_int dy, const double *x, mo_int du, const double *u)
{
    const double first = share(dy, x, range->x), second = share(du, u, range->u);
    return first > second ? first : second;
}
