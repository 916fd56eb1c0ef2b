#include "control/safeguards/governor.h"

#include <math.h>

#include "control/safeguards/constants.h"
#include "linalg/linalg.h"

void mo_governor_init(mo_governor *g, mo_arena *arena, mo_int dx, mo_int dy, mo_int du,
                      const double *limits, mo_governor_tuning tuning)
{
    *g = (mo_governor){tuning,
                       dx,
                       dy,
                       du,
                       limits,
                       mo_take(arena, 1, 1, dx + dy),
                       mo_take(arena, 1, tuning.points, du),
                       mo_take(arena, 1, tuning.points, du)};
}

/* The derivative by the share of the squared oversteps, each in units of its input's range. */
static double pressure(const mo_governor *g, const double *u_ref, double share)
{
    double sum = 0;
    for (mo_int i = 0; i < g->du; i++) {
        const double lower = g->limits[i] - u_ref[i];
        const double upper = g->limits[g->du + i] - u_ref[i], range = upper - lower;
        double own = 0, effect = 0;
        for (mo_int k = i; k < g->tuning.points * g->du; k += g->du) {
            const double u = g->free[k] + share * g->forced[k];
            own += g->forced[k] * (u > upper ? u - upper : u < lower ? u - lower : 0);
            effect += g->forced[k] * g->forced[k];
        }
        if (effect > 0)
            sum += own / (isfinite(range) && range > 0 ? range * range : effect);
    }
    return sum;
}

double mo_governor_share(mo_governor *g, const double *x, const double *w, const double *u_ref,
                         const double *action, double wanted, double most)
{
    const mo_int rows = g->tuning.points * g->du;
    if (!rows || most == 0)
        return wanted;
    mo_copy(g->dx, x, g->present);
    mo_copy(g->dy, w, g->present + g->dx);
    mo_apply(rows, g->dx + g->dy, g->tuning.prediction, g->present, g->free);
    mo_apply(rows, g->du, g->tuning.effect, action, g->forced);
    const double first = pressure(g, u_ref, wanted);
    if (!(first > 0 || first < 0))
        return wanted;
    double near = wanted, far = first > 0 ? 0 : most;
    for (int halving = 0; halving < HALVINGS; halving++) {
        const double middle = 0.5 * (near + far);
        *(pressure(g, u_ref, middle) * first > 0 ? &near : &far) = middle;
    }
    return far;
}
