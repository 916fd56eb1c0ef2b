/* The self-tuned controller. It regresses the ideal action on recent residuals, and plays as much
 * of the result as three safeguards allow: is it paying (guard.h), could it be unstable
 * (robustness.h, with alarm.h), and how large may it be (cap.h, with governor.h). */
#ifndef MO_TUNED_H
#define MO_TUNED_H

#include "control/tuned/experts.h"
#include "control/tuned/features.h"
#include "control/tuned/governor.h"
#include "control/tuned/ideal.h"
#include "control/tuned/robustness.h"

/* What `tuning` points to in the specification of a `mo_tuned`. All arrays are borrowed. */
typedef struct {
    mo_features_tuning features;
    mo_ideal_tuning ideal;
    mo_experts_tuning experts;
    mo_robustness_tuning robustness;
    mo_governor_tuning governor;
    const double *gauge; /* the cap's */
    bool optimal_gain;   /* K is the LQR gain of the standing cost */
    bool open_loop;      /* the plain loop leaves the plant alone; K only shapes the action */
} mo_self_tuning;

#endif
