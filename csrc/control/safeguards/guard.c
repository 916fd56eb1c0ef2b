#include "control/safeguards/guard.h"

#include <math.h>

#include "linalg/linalg.h"

#define RETENTION 0.998 /* the share of the past that a step keeps in judging the learner */
#define ALLOWANCE 0.02  /* the excess over the plain run's cost that may be risked, as a share */
#define PACE 0.05       /* the share of what is left of it that one step may spend */
#define YOUTH 5.0       /* a young learner changes fast, so it is judged on this part of its life */
#define OUTLIER 9.0     /* a step counts in that judgement for at most this many usual ones */
#define SPAN 100.0      /* steps that say what is usual */

void mo_guard_init(mo_guard *g, mo_arena *arena, mo_int dx, mo_int du, const double *P,
                   bool diagonal)
{
    *g = (mo_guard){
        .P = P,
        .diagonal = diagonal,
        .deviations = mo_take(arena, 1, 2, dx + du),
        .bold = mo_take(arena, 1, 2, dx + du),
        .work = mo_take(arena, 1, 7, dx + du),
    };
}

void mo_guard_advance(mo_guard *g, const mo_plant *plant)
{
    const mo_int dx = plant->dx;
    mo_plant_predict(plant, 2, g->deviations, g->work, dx);
    mo_copy_rows(2, dx, g->work, dx, g->deviations, dx + plant->du);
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
 * is charged now, though behind a dead time it cannot have paid yet. So there is credit, of what
 * the `paying` share would lately have saved. Any answer above the `need` will do. */
static double budget(mo_guard *g, mo_int dx, const double *x, double paying, double need)
{
    const mo_guard_accounts *total = &g->total;
    if (!(total->plain > 0))
        return 0;
    const double credit = -paying * (total->slope + paying * total->curvature);
    const double room = (ALLOWANCE + (credit - total->excess) / total->plain) * total->standing;
    if (g->diagonal) {
        double committed = 0;
        for (mo_int i = 0; i < dx; i++)
            committed += g->P[i] * g->deviations[i] * (2 * x[i] - g->deviations[i]);
        return room - mo_most(committed, 0);
    }
    double bound = 0; /* the charge is at most x'P x, and that at most dx times this */
    for (mo_int i = 0; i < dx; i++)
        bound += g->P[i * (dx + 1)] * x[i] * x[i];
    if (room - (double)dx * bound > need)
        return INFINITY;
    mo_apply(dx, dx, g->P, g->deviations, g->work);
    const double committed = 2 * mo_dot(dx, g->work, x) - mo_dot(dx, g->work, g->deviations);
    return room - (committed > 0 ? committed : 0);
}

double mo_guard_share(mo_guard *g, mo_int dx, const double *x, double spend, double limit)
{
    const double paying = hindsight_share(&g->total), alpha = mo_least(paying, limit);
    if (!(alpha > 0))
        return 0;
    const double most = PACE * budget(g, dx, x, paying, spend / PACE);
    return alpha * alpha * spend <= most ? alpha : most > 0 ? sqrt(most / spend) : 0;
}

const double *mo_guard_play_bold(mo_guard *g, const mo_plant *plant, const double *action,
                                 double spend)
{
    double *bold = g->deviations + plant->dx + plant->du;
    g->spend = spend;
    mo_plant_feed_back(plant, bold, action, bold + plant->dx);
    return bold + plant->dx;
}

void mo_guard_shortfall(mo_guard *g, const mo_plant *plant, const double *lost)
{
    double *departure = g->deviations + plant->dx;
    for (mo_int i = 0; i < plant->du; i++)
        departure[i] -= copysign(mo_least(fabs(lost[i]), fabs(departure[i])), departure[i]);
}

/* How a foreign cost compares with the standing one: by its value on the plain run, and by its
 * gradient's change from the reference to the bold run, which a constant or a tilt leaves alone. */
static mo_status compare_costs(mo_guard *g, const mo_plant *plant, const mo_cost *cost,
                               const mo_cost *standing, const double *origin)
{
    const mo_int dx = plant->dx, du = plant->du, dz = dx + du;
    double *bold = g->work, *slope = bold + dz, *plain = slope + 2 * dz, *gradient = plain + dz,
           value;
    MO_TRY(mo_cost_evaluate(cost, dx, du, origin, &value, gradient));
    g->entry.steepness = 0.5 * (mo_dot(dz, slope, bold) - mo_dot(dz, gradient, bold));
    MO_TRY(mo_cost_evaluate(standing, dx, du, bold, &g->entry.standing_steepness, gradient));
    mo_combine(dz, 1, plain, -1, origin, plain);
    return mo_cost_evaluate(standing, dx, du, plain, &g->entry.standing, gradient);
}

mo_status mo_guard_assess(mo_guard *g, const mo_plant *plant, const mo_cost *cost,
                          const mo_cost *standing, const double *pair, const double *origin)
{
    const mo_int dx = plant->dx, du = plant->du, dz = dx + du;
    const double *apart = g->deviations + dz;
    double *bold_pair = g->work, *bold_gradient = bold_pair + dz;
    double *plain_pair = bold_gradient + 2 * dz, *gradient = plain_pair + dz, real, plain, bold;
    mo_combine(dz, 1, pair, -1, g->deviations, plain_pair);
    mo_combine(dz, 1, plain_pair, 1, apart, bold_pair);
    MO_TRY(mo_cost_evaluate(cost, dx, du, pair, &real, gradient));
    MO_TRY(mo_cost_evaluate(cost, dx, du, bold_pair, &bold, bold_gradient));
    MO_TRY(mo_cost_evaluate(cost, dx, du, plain_pair, &plain, gradient));
    mo_combine(dz, 1, bold_pair, -1, origin, bold_pair);
    const double slope = mo_dot(dz, gradient, apart);
    g->entry = (mo_guard_accounts){fabs(plain),          fabs(plain), real - plain, slope,
                                   bold - plain - slope, g->spend,    bold,         bold};
    g->foreign = !mo_cost_is_shifted(cost, standing, origin, dx, du);
    return g->foreign ? compare_costs(g, plant, cost, standing, origin) : MO_OK;
}

/* The costs' recent size in units of the standing one. */
static double exchange_rate(const mo_guard_accounts *total)
{
    const double rate = fabs(total->steepness) / total->standing_steepness;
    return rate > 1e-150 && rate < 1e150 ? rate : 1;
}

void mo_guard_book(mo_guard *g, const mo_plant *plant)
{
    const mo_int dz = plant->dx + plant->du;
    const mo_guard_accounts *entry = &g->entry;
    mo_guard_accounts *total = &g->total;
    const double most = g->usual > 0 ? OUTLIER * g->usual : entry->plain;
    const double weight = entry->plain > most ? most / entry->plain : 1;
    g->usual += (weight * entry->plain - g->usual) / (g->usual > 0 ? SPAN : 1);
    g->age += entry->plain > 0;
    const double kept = mo_least(RETENTION, g->age / (g->age + YOUTH));
    total->plain += entry->plain;
    total->standing += entry->standing;
    total->excess += entry->excess;
    total->slope = kept * total->slope + weight * entry->slope;
    total->curvature = kept * total->curvature + weight * entry->curvature;
    total->spent = kept * total->spent + weight * entry->spent;
    total->steepness = kept * total->steepness + weight * entry->steepness;
    total->standing_steepness =
        kept * total->standing_steepness + weight * entry->standing_steepness;
    mo_copy(dz, g->work, g->bold);
    mo_scale(dz, 0.5 / exchange_rate(total), g->work + dz, g->bold + dz);
}

double mo_guard_curvature(const mo_guard *g)
{
    return g->total.spent > 0 ? g->total.curvature / exchange_rate(&g->total) / g->total.spent : 1;
}

void mo_guard_visit(mo_guard *g, const mo_plant *plant, mo_visitor *visitor)
{
    const mo_int dz = plant->dx + plant->du;
    mo_visit(visitor, "guard.plain", &g->total.plain, 1);
    mo_visit(visitor, "guard.standing", &g->total.standing, 1);
    mo_visit(visitor, "guard.excess", &g->total.excess, 1);
    mo_visit(visitor, "guard.slope", &g->total.slope, 1);
    mo_visit(visitor, "guard.curvature", &g->total.curvature, 1);
    mo_visit(visitor, "guard.spent", &g->total.spent, 1);
    mo_visit(visitor, "guard.steepness", &g->total.steepness, 1);
    mo_visit(visitor, "guard.standing_steepness", &g->total.standing_steepness, 1);
    mo_visit(visitor, "guard.age", &g->age, 1);
    mo_visit(visitor, "guard.usual", &g->usual, 1);
    mo_visit(visitor, "guard.spend", &g->spend, 1);
    mo_visit_rows(visitor, "guard.bold", g->bold, 2, dz, dz);
    mo_visit_rows(visitor, "guard.deviations", g->deviations, 2, dz, dz);
}
