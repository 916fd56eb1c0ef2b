/* Is it paying? The guard chooses the share of the learner's action to play, and keeps the run's
 * cost near or below that of plain feedback. It knows the plain run, because the difference between
 * two runs of a linear plant does not depend on the disturbances. It knows the bold run too, which
 * plays every action whole. */
#ifndef MO_GUARD_H
#define MO_GUARD_H

#include "control/model/cost.h"
#include "control/model/plant.h"

/* What one step adds to the guard's accounts. */
typedef struct {
    double plain;            /* the plain run's cost */
    double standing;         /* the same under the standing cost, which sets the exchange rate */
    double excess;           /* the real cost less the plain one */
    double slope, curvature; /* the bold run's actions times alpha would cost this much more:
                                slope alpha + curvature alpha^2 */
    double spent;            /* the curvature that the standing cost and the LQR gain would give */
    double steepness, standing_steepness; /* of each cost, from the reference to the bold run */
} mo_guard_accounts;

typedef struct {
    const double *P; /* dx x dx, borrowed: the plain run's cost-to-go under the standing cost */
    bool diagonal;   /* it is dx numbers instead, which estimate it for a sparse plant */
    mo_guard_accounts total;
    double age;         /* steps with a cost */
    double usual;       /* the plain run's recent cost a step, without its outliers */
    double *deviations; /* two pairs, less the plain run's: the real one and the bold one */
    double spend;       /* the standing cost of the whole action */
    double *bold;       /* the bold run's last pair less the reference, and half the cost's gradient
                           there, in the standing cost's units */
    /* The step that was assessed last, which is not yet state: */
    mo_guard_accounts entry;
    bool foreign; /* its cost was not the standing one about the reference */
    double *work;
} mo_guard;

void mo_guard_init(mo_guard *g, mo_arena *arena, mo_int dx, mo_int du, const double *P,
                   bool diagonal);

/* Moves the deviations on by one step of the plant. */
void mo_guard_advance(mo_guard *g, const mo_plant *plant);

/* The share, at most `limit`, to play in state x of an action whose standing cost is `spend`. */
double mo_guard_share(mo_guard *g, mo_int dx, const double *x, double spend, double limit);

/* Sets the bold run's input, and returns its departure from the plain run's. */
const double *mo_guard_play_bold(mo_guard *g, const mo_plant *plant, const double *action,
                                 double spend);

/* The actuator fell short of the last input by `lost`, which comes out of its departure first. */
void mo_guard_shortfall(mo_guard *g, const mo_plant *plant, const double *lost);

/* Works out this step's entry, which may fail; booking it cannot. */
mo_status mo_guard_assess(mo_guard *g, const mo_plant *plant, const mo_cost *cost,
                          const mo_cost *standing, const double *pair, const double *origin);
void mo_guard_book(mo_guard *g, const mo_plant *plant);

/* The cost's recent curvature in the actions: 1 under the standing cost and its LQR gain. */
double mo_guard_curvature(const mo_guard *g);

void mo_guard_visit(mo_guard *g, const mo_plant *plant, mo_visitor *visitor);

#endif
