#include "control/model/riccati.h"

#include <math.h>

#include "linalg/linalg.h"

enum { NEWTON_STEPS = 60, DOUBLINGS = 40 };

/* Both iterations square their error, so stopping at this size leaves rounding error. */
#define SMALL 1e-7
#define NOISE 1e-12 /* what rounding leaves in a gain that should be zero, in the cost's units */

void mo_riccati_init(mo_riccati *r, mo_arena *arena, mo_int dx, mo_int du, const mo_cost *cost)
{
    const mo_int dz = dx + du;
    *r = (mo_riccati){
        .weights = mo_take(arena, 1, dz, dz),
        .P = mo_take(arena, 1, dx, dx),
        .power = mo_take(arena, 1, dx, dx),
        .square = mo_take(arena, 1, dx, dx),
        .pairs = mo_take(arena, 1, dz, dx),
        .product = mo_take(arena, 1, dz, dx),
        .S = mo_take(arena, 1, du, du),
        .gain = mo_take(arena, 1, du, dx),
    };
    if (!arena->failed)
        mo_cost_matrix(cost, dx, du, r->weights);
}

/* Whether the cost that is still to come, power' P power, is small beside P in any units. */
static bool summed(mo_int dx, const double *P, const double *power)
{
    for (mo_int i = 0; i < dx; i++)
        for (mo_int j = 0; j < dx; j++) {
            const double entry = power[i * dx + j];
            if (entry * entry * P[i * dx + i] > SMALL * SMALL * fabs(P[j * dx + j]))
                return false;
        }
    return true;
}

/* P, the cost-to-go of the plant's gain, by doubling the number of steps summed (Smith). */
static bool evaluate_gain(mo_riccati *r, const mo_plant *plant)
{
    const mo_int dx = plant->dx, dz = dx + plant->du;
    double *power = r->power, *square = r->square;
    mo_clear(dx * dx, r->pairs);
    for (mo_int i = 0; i < dx; i++)
        r->pairs[i * dx + i] = 1;
    mo_scale(plant->du * dx, -1, plant->K, r->pairs + dx * dx);
    mo_ab(dz, dx, dz, r->weights, dz, r->pairs, dx, 0, r->product, dx);
    mo_atb(dx, dx, dz, r->pairs, dx, r->product, dx, 0, r->P, dx);
    mo_plant_close(plant, power, dx);
    for (int doubling = 0; doubling < DOUBLINGS; doubling++) {
        const double size = mo_norm(dx * dx, power);
        if (!(size < 1e50))
            return false;
        if (size <= SMALL && summed(dx, r->P, power))
            return true;
        mo_ab(dx, dx, dx, r->P, dx, power, dx, 0, square, dx);
        mo_atb(dx, dx, dx, power, dx, square, dx, 1, r->P, dx);
        mo_ab(dx, dx, dx, power, dx, power, dx, 0, square, dx);
        double *spent = power;
        power = square;
        square = spent;
    }
    return false;
}

/* gain = (R + B'PB)^-1 (cross' + B'PA). */
static bool improve_gain(mo_riccati *r, const mo_plant *plant)
{
    const mo_int dx = plant->dx, du = plant->du, dz = dx + du;
    const double *input_rows = r->weights + dx * dz;
    mo_atb(du, dx, dx, plant->AB + dx, dz, r->P, dx, 0, r->product, dx);
    mo_copy_rows(du, dx, input_rows, dz, r->gain, dx);
    mo_copy_rows(du, du, input_rows + dx, dz, r->S, du);
    mo_ab(du, dx, dx, r->product, dx, plant->AB, dz, 1, r->gain, dx);
    mo_ab(du, du, dx, r->product, dx, plant->AB + dx, dz, 1, r->S, du);
    return mo_solve_positive(du, dx, r->S, r->gain, dx);
}

/* Each input is judged by its own row, with each state in the unit whose cost-to-go is 1. The
 * diagonal of S holds the pivots of R + B'PB, which give an input's unit. */
static bool settled(const mo_riccati *r, const mo_plant *plant)
{
    const mo_int dx = plant->dx, du = plant->du;
    for (mo_int i = 0; i < du; i++) {
        double change = 0, size = 0;
        for (mo_int j = 0; j < dx; j++) {
            const double gain = r->gain[i * dx + j], move = gain - plant->K[i * dx + j];
            const double unit = r->P[j * dx + j] > 0 ? r->S[i * du + i] / r->P[j * dx + j] : 0;
            change += move * unit * move;
            size += gain * unit * gain;
        }
        if (!(change <= SMALL * SMALL * size + NOISE * NOISE && isfinite(size)))
            return false;
    }
    return true;
}

mo_status mo_riccati_solve(mo_riccati *r, mo_plant *plant)
{
    for (int step = 0; step < NEWTON_STEPS; step++) {
        if (!evaluate_gain(r, plant) || !improve_gain(r, plant))
            break;
        const bool done = settled(r, plant);
        mo_copy(plant->du * plant->dx, r->gain, plant->K);
        if (done)
            return MO_OK;
    }
    return MO_NO_GAIN;
}
