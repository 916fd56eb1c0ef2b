/* With a wrong model, the recovered disturbance depends on the state, so the learned action closes
 * a second loop, which the guard's plain run cannot see. If that loop is unstable, the disturbance
 * grows. The watchdog answers growth with a trial: it silences the learner until the disturbance
 * stops falling, and trusts only the size that is left. Repeated trials get longer. If the
 * disturbance did fall, the learner is convicted, and repeated convictions halve the share that it
 * may play. A long calm forgives one of each. */
#ifndef MO_WATCHDOG_H
#define MO_WATCHDOG_H

#include "base/state.h"

typedef struct {
    double growth; /* the ratio of power to trusted power that starts a trial */
    double trial;  /* steps in the first trial */
    double
        retention; /* the share of the trusted power that a step keeps, if it is above the level */
} mo_watchdog_tuning;

typedef struct {
    mo_watchdog_tuning tuning;
    double level, trusted; /* the disturbance's recent power, and what it reaches unaided */
    double trials, convictions;
    double remaining;   /* steps left in this stretch of a trial */
    double crest, peak; /* the highest level in the stretch, and in the whole trial */
    double calm;        /* steps without growth */
} mo_watchdog;

/* Takes this step's power, and gives the largest share of its action that the learner may play. */
double mo_watchdog_limit(mo_watchdog *dog, double power);

void mo_watchdog_visit(mo_watchdog *dog, mo_visitor *visitor);

#endif
