/* The guard plays a share alpha of the learner's action, and keeps the run's cost near or below
 * that of plain feedback. It knows the plain run, because the difference between two runs of a
 * linear plant does not depend on the disturbances. */
#ifndef MO_GUARD_H
#define MO_GUARD_H

#include "control/model/cost.h"
#include "control/model/plant.h"

typedef struct {
    const double *P;  /* dx x dx, borrowed: the plain run's cost-to-go under the standing cost */
    double retention; /* the share of the past that a step keeps in judging the learner */
    double allowance; /* the excess over the plain run's cost that may be risked, as a share */
    double pace;      /* the share of what is left of it that one step may spend */
    double slew;      /* the most that a step raises alpha, and the pace of a fade-out */
} mo_guard_tuning;

/* What one step adds to the guard's accounts. */
typedef struct {
    double plain;            /* the plain run's cost */
    double standing;         /* the same under the standing cost, which sets the exchange rate */
    double excess;           /* the real cost less the plain one */
    double slope, curvature; /* the unguarded actions times alpha would cost this much more:
                                slope alpha + curvature alpha^2 */
} mo_guard_accounts;

typedef struct {
    mo_guard_tuning tuning;
    mo_guard_accounts total;
    double alpha;
    double *deviations; /* two pairs, less the plain run's: the real one and the unguarded one */
    double *played;     /* alpha times the action */
    double *work;
} mo_guard;

void mo_guard_init(mo_guard *g, mo_arena *arena, mo_int dx, mo_int du, mo_guard_tuning tuning);

/* Moves the deviations on by one step of the plant. */
void mo_guard_advance(mo_guard *g, const mo_plant *plant);

/* The plain run's cost so far over the real run's; 1 before there is any. */
double mo_guard_advantage(const mo_guard *g);

/* Sets alpha, at most `limit`, and `played`, for an action whose standing cost is `spend`. */
void mo_guard_choose(mo_guard *g, const mo_plant *plant, const double *x, const double *action,
                     double spend, double limit);

/* The actuator fell short of the last input by `lost`, which comes out of the action first. */
void mo_guard_shortfall(mo_guard *g, const mo_plant *plant, const double *lost);

/* This step's entry, without booking it. The standing cost is taken about `origin`. */
mo_status mo_guard_assess(mo_guard *g, const mo_plant *plant, const mo_cost *cost,
                          const mo_cost *standing, const double *pair, const double *origin,
                          mo_guard_accounts *entry);
void mo_guard_book(mo_guard *g, const mo_guard_accounts *entry);

void mo_guard_visit(mo_guard *g, const mo_plant *plant, mo_visitor *visitor);

#endif
