#include "control/model/plant.h"

#include <float.h>
#include <math.h>

#include "linalg/linalg.h"

void mo_plant_init(mo_plant *plant, mo_arena *arena, mo_int dx, mo_int du, bool dense,
                   const mo_sparse *sparse)
{
    *plant = (mo_plant){dx,
                        du,
                        dense ? mo_take(arena, 1, dx, dx + du) : NULL,
                        mo_take(arena, 1, du, dx),
                        mo_take(arena, 1, 2, dx),
                        sparse};
    for (mo_int i = 0; !dense && !arena->failed && i < dx; i++)
        for (mo_int k = sparse->starts[i]; k < sparse->starts[i + 1]; k++)
            plant->row_sums[sparse->columns[k] < dx ? i : dx + i] += fabs(sparse->values[k]);
}

static void sum_rows(mo_plant *plant)
{
    const mo_int dx = plant->dx, dz = dx + plant->du;
    mo_clear(2 * dx, plant->row_sums);
    for (mo_int i = 0; i < dx; i++)
        for (mo_int j = 0; j < dz; j++)
            plant->row_sums[j < dx ? i : dx + i] += fabs(plant->AB[i * dz + j]);
}

void mo_plant_set(mo_plant *plant, const double *A, const double *B, const double *K)
{
    const mo_int dx = plant->dx, du = plant->du;
    if (A)
        mo_copy_rows(dx, dx, A, dx, plant->AB, dx + du);
    if (B)
        mo_copy_rows(dx, du, B, du, plant->AB + dx, dx + du);
    if (K)
        mo_copy(du * dx, K, plant->K);
    if (A || B)
        sum_rows(plant);
}

void mo_plant_copy(const mo_plant *from, mo_plant *to)
{
    mo_copy(from->dx * (from->dx + from->du), from->AB, to->AB);
    mo_copy(from->du * from->dx, from->K, to->K);
    mo_copy(2 * from->dx, from->row_sums, to->row_sums);
}

bool mo_plant_differs(const mo_plant *plant, const double *A, const double *B, const double *K)
{
    const mo_int dx = plant->dx, du = plant->du;
    return (A && !mo_equal(dx, dx, A, dx, plant->AB, dx + du)) ||
           (B && !mo_equal(dx, du, B, du, plant->AB + dx, dx + du)) ||
           (K && !mo_equal(du, dx, K, dx, plant->K, dx));
}

void mo_plant_predict(const mo_plant *plant, mo_int count, const double *pairs, double *next,
                      mo_int next_row)
{
    const mo_int dz = plant->dx + plant->du;
    if (!plant->sparse)
        mo_abt(count, plant->dx, dz, pairs, dz, plant->AB, dz, next, next_row);
    for (mo_int i = 0; plant->sparse && i < count; i++)
        mo_sparse_apply(plant->sparse, pairs + i * dz, next + i * next_row);
}

void mo_plant_feed_back(const mo_plant *plant, const double *x, const double *action, double *u)
{
    mo_apply(plant->du, plant->dx, plant->K, x, u);
    for (mo_int i = 0; i < plant->du; i++)
        u[i] = action[i] - u[i];
}

void mo_plant_close(const mo_plant *plant, double *out, mo_int out_row)
{
    const mo_int dx = plant->dx, dz = dx + plant->du;
    mo_ab(dx, dx, plant->du, plant->AB + dx, dz, plant->K, dx, 0, out, out_row);
    for (mo_int i = 0; i < dx; i++)
        mo_combine(dx, 1, plant->AB + i * dz, -1, out + i * out_row, out + i * out_row);
}

bool mo_plant_explains(const mo_plant *plant, const double *pair, const double *residual)
{
    const mo_int dx = plant->dx;
    const double unit = (8 + sqrt((double)(dx + plant->du))) * DBL_EPSILON;
    const double x = unit * mo_largest(dx, pair), u = unit * mo_largest(plant->du, pair + dx);
    for (mo_int i = 0; i < dx; i++) /* the constant covers what underflows */
        if (fabs(residual[i]) > plant->row_sums[i] * x + plant->row_sums[dx + i] * u + 1e-280)
            return false;
    return true;
}

void mo_plant_visit(mo_plant *plant, mo_visitor *visitor)
{
    const mo_int dx = plant->dx, du = plant->du;
    if (plant->AB) {
        mo_visit_rows(visitor, "A", plant->AB, dx, dx, dx + du);
        mo_visit_rows(visitor, "B", plant->AB + dx, dx, du, dx + du);
    }
    mo_visit_rows(visitor, "K", plant->K, du, dx, dx);
    if (plant->AB && visitor->restoring)
        sum_rows(plant);
}
