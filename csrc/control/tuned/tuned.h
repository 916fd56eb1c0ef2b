/* The self-tuned controller. It regresses the ideal action on recent residuals, with caution, and
 * plays the share of the result that the guard, the backstop and the governor allow. */
#ifndef MO_TUNED_H
#define MO_TUNED_H

#include "control/tuned/caution.h"
#include "control/tuned/experts.h"
#include "control/tuned/features.h"
#include "control/tuned/governor.h"
#include "control/tuned/ideal.h"

/* What `tuning` points to in the specification of a `mo_tuned`. All arrays are borrowed. */
typedef struct {
    mo_features_tuning features;
    mo_ideal_tuning ideal;
    mo_experts_tuning experts;
    mo_caution_tuning caution;
    mo_governor_tuning governor;
    bool optimal_gain; /* K is the LQR gain of the standing cost */
} mo_self_tuning;

#endif
