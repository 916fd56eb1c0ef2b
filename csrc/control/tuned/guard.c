#include "control/tuned/guard.h"

#include <math.h>

#include "linalg/linalg.h"

void mo_guard_init(mo_guard *g, mo_arena *arena, mo_int dx, mo_int du, mo_guard_tuning tuning)
{
    *g = (mo_guard){
        .tuning = tuning,
        .deviations = mo_take(arena, 1, 2, dx + du),
        .played = mo_take(arena, 1, 1, du),
        .work = mo_take(arena, 1, 4, dx + du),
    };
}

void mo_guard_advance(mo_guard *g, const mo_plant *plant)
{
    const mo_int dx = plant->dx;
    mo_plant_predict(plant, 2, g->deviations, g->work, dx);
    mo_copy_rows(2, dx, g->work, dx, g->deviations, dx + plant->du);
}

double mo_guard_advantage(const mo_guard *g)
{
    const double real = g->total.plain + g->total.excess;
    return real > 0 ? g->total.plain / real : 1;
}

/* The alpha that would have been cheapest lately. */
static double hindsight_share(const mo_guard_accounts *total)
{
    return total->slope < 0
               ? (total->curvature > -0.5 * total->slope ? -0.5 * total->slope / total->curvature
                                                         : 1)
               : 0;
}

/* What may still be risked, in units of the standing cost. A deviation that will cost more later
 * is charged now; one that promises to pay is not credited until it has. */
static double budget(mo_guard *g, mo_int dx, const double *x)
{
    const mo_guard_accounts *total = &g->total;
    if (!(total->plain > 0))
        return 0;
    mo_apply(dx, dx, g->tuning.P, g->deviations, g->work);
    const double committed = 2 * mo_dot(dx, g->work, x) - mo_dot(dx, g->work, g->deviations);
    return (g->tuning.allowance - total->excess / total->plain) * total->standing -
           (committed > 0 ? committed : 0);
}

void mo_guard_choose(mo_guard *g, const mo_plant *plant, const double *x, const double *action,
                     double spend, double limit)
{
    const mo_int dx = plant->dx, du = plant->du;
    double *real = g->deviations, *unguarded = real + dx + du;
    g->alpha = fmin(hindsight_share(&g->total), fmin(limit, g->alpha + g->tuning.slew));
    if (g->alpha > 0) {
        const double most = g->tuning.pace * budget(g, dx, x);
        if (!(g->alpha * g->alpha * spend <= most))
            g->alpha = most > 0 ? sqrt(most / spend) : 0;
    }
    mo_scale(du, g->alpha, action, g->played);
    mo_plant_feed_back(plant, real, g->played, real + dx);
    mo_plant_feed_back(plant, unguarded, action, unguarded + dx);
}

void mo_guard_shortfall(mo_guard *g, const mo_plant *plant, const double *lost)
{
    for (mo_int i = 0; i < plant->du; i++) {
        const double cut = copysign(fmin(fabs(lost[i]), fabs(g->played[i])), g->played[i]);
        g->played[i] -= cut;
        g->deviations[plant->dx + i] -= cut;
    }
}

mo_status mo_guard_assess(mo_guard *g, const mo_plant *plant, const mo_cost *cost,
                          const mo_cost *standing, const double *pair, const double *origin,
                          mo_guard_accounts *entry)
{
    const mo_int dx = plant->dx, du = plant->du, dz = dx + du;
    const double *unguarded = g->deviations + dz;
    double *plain_pair = g->work, *other = plain_pair + dz, *gradient = other + dz;
    double real, plain, bold;
    mo_combine(dz, 1, pair, -1, g->deviations, plain_pair);
    mo_combine(dz, 1, plain_pair, 1, unguarded, other);
    MO_TRY(mo_cost_evaluate(cost, dx, du, pair, &real, gradient));
    MO_TRY(mo_cost_evaluate(cost, dx, du, other, &bold, gradient));
    MO_TRY(mo_cost_evaluate(cost, dx, du, plain_pair, &plain, gradient));
    const double slope = mo_dot(dz, gradient, unguarded);
    *entry =
        (mo_guard_accounts){fabs(plain), fabs(plain), real - plain, slope, bold - plain - slope};
    if (cost == standing)
        return MO_OK;
    mo_combine(dz, 1, plain_pair, -1, origin, other);
    return mo_cost_evaluate(standing, dx, du, other, &entry->standing, gradient);
}

void mo_guard_book(mo_guard *g, const mo_guard_accounts *entry)
{
    mo_guard_accounts *total = &g->total;
    total->plain += entry->plain;
    total->standing += entry->standing;
    total->excess += entry->excess;
    total->slope = g->tuning.retention * total->slope + entry->slope;
    total->curvature = g->tuning.retention * total->curvature + entry->curvature;
}

void mo_guard_visit(mo_guard *g, const mo_plant *plant, mo_visitor *visitor)
{
    const mo_int dz = plant->dx + plant->du;
    mo_visit(visitor, "guard.plain", &g->total.plain, 1);
    mo_visit(visitor, "guard.standing", &g->total.standing, 1);
    mo_visit(visitor, "guard.excess", &g->total.excess, 1);
    mo_visit(visitor, "guard.slope", &g->total.slope, 1);
    mo_visit(visitor, "guard.curvature", &g->total.curvature, 1);
    mo_visit(visitor, "guard.alpha", &g->alpha, 1);
    mo_visit_rows(visitor, "guard.deviations", g->deviations, 2, dz, dz);
    mo_visit(visitor, "guard.played", g->played, plant->du);
}
