/* With a wrong model, the recovered disturbance depends on the state, so the learned action closes
 * a second loop, which the guard's plain run cannot see. If that loop is unstable, the disturbance
 * grows. The watchdog answers growth with a trial: it silences the learner until the disturbance
 * stops falling, and trusts the size that is left.
 *
 * If the disturbance fell and stays down, the learner is convicted, and repeated convictions halve
 * the share that it may play. A trial too short to show the fall trusts too much, so trials get
 * longer until the trusted size is back where it was; one that is long enough undoes the earlier
 * mistakes. */
#ifndef MO_WATCHDOG_H
#define MO_WATCHDOG_H

#include "base/state.h"

typedef struct {
    double growth;    /* the least ratio of power to trusted power that starts a trial */
    double trial;     /* steps in the first trial */
    double retention; /* the share of the trusted power that a step keeps, while above the level */
} mo_watchdog_tuning;

typedef struct {
    mo_watchdog_tuning tuning;
    double level, trusted; /* the disturbance's recent power, and what it reaches unaided */
    double trials;         /* on record */
    double mark;           /* the trusted power at which the last one is struck off */
    double convictions;
    double calm;        /* steps since the last conviction or pardon */
    double remaining;   /* steps left in this stretch of a trial */
    double crest, peak; /* the highest level in the stretch, and in the whole trial */
    bool waiting;       /* the level has fallen, and may yet come back unaided */
} mo_watchdog;

/* Takes this step's power and the guard's advantage, and gives the largest share of its action
 * that the learner may play. A gentle silencing goes no lower than `faded` in this step. */
double mo_watchdog_limit(mo_watchdog *dog, double power, double advantage, double faded);

void mo_watchdog_visit(mo_watchdog *dog, mo_visitor *visitor);

#endif
