/* The self-tuned controller: it learns on features, follows references, and is guarded. */
#ifndef MO_TUNED_H
#define MO_TUNED_H

#include "control/controller.h"
#include "control/model/rollout.h"
#include "control/tuned/features.h"
#include "control/tuned/guard.h"
#include "control/tuned/watchdog.h"

/* What `tuning` points to in the specification of a `mo_tuned`. */
typedef struct {
    mo_features_tuning features;
    mo_guard_tuning guard;
    mo_watchdog_tuning watchdog;
    bool optimal_gain; /* K is the LQR gain of the standing cost */
} mo_self_tuning;

/* The rest is for this folder alone. */
typedef struct {
    mo_rollout rollout;
    mo_features features;
    mo_guard guard;
    mo_watchdog watchdog;
    mo_guard_accounts owed; /* for a step that was not learned from */
    double *gradient, *policy, *example;
} mo_tuned_state;

/* One round of the learner, on the loss that suits this plant and cost. */
mo_status mo_tuned_teach(mo_controller *c, const mo_cost *cost);

#endif
