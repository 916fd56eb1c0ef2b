/* The coordinates in which a self-tuned controller learns.
 *
 * Lagged disturbances are nearly collinear, and their size is unknown. The features are their
 * cosine transform over the lags, with each band scaled from its recent power to that of the
 * ideal action, which is what a controller that knew the coming disturbances would add to -Kx.
 * Actions are in units in which their cost is their squared norm. */
#ifndef MO_FEATURES_H
#define MO_FEATURES_H

#include "base/state.h"

typedef struct {
    const double *units;    /* du x du: from the learner's units to the plant's */
    const double *channels; /* dx: the weight of each entry of a disturbance */
    const double *bands;    /* memory x memory: the transform over the lags */
    const double *preview;  /* (horizon du) x dx: ideal[t] = the sum of preview[j] w[t + j] */
    mo_int horizon;
    double retention; /* the share of the past powers that a step keeps */
    double floor;     /* the share of the total power that is added to each band's */
} mo_features_tuning;

typedef struct {
    mo_int dx, du, memory;
    mo_features_tuning tuning;
    mo_ring signal;  /* weighted disturbances */
    double *ideals;  /* of the last `horizon` steps, each summed as far as is known */
    mo_int seen;     /* steps since the first disturbance, up to twice the horizon */
    double *powers;  /* of the bands, and then of the ideal action */
    double *mixing;  /* the bands, scaled: features = mixing * lags */
    double *current; /* memory x dx: this step's features */
    double *work;
} mo_features;

/* The tuning's arrays are borrowed. `reach` is how many steps back a window is needed. */
void mo_features_init(mo_features *f, mo_arena *arena, mo_int dx, mo_int du, mo_int memory,
                      mo_int reach, mo_features_tuning tuning);

void mo_features_observe(mo_features *f, const double *w);

/* The features of the latest step whose ideal action is known, and that action. While the
 * record is short, a rougher ideal serves, so that learning need not wait for the horizon. */
const double *mo_features_example(const mo_features *f, double *features);

/* The policy on the plant's own inputs and lagged disturbances, from one on the features.
 * `work` is as large as either. */
void mo_features_policy(const mo_features *f, const double *learned, double *M, double *work);

void mo_features_visit(mo_features *f, mo_visitor *visitor);

#endif
