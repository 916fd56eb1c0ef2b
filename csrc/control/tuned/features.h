/* What a self-tuned controller learns from: the recent residuals, with the reference's share of
 * them, and with nothing in them that a predictor could only be misled by; and any measured
 * disturbances. Each of those is scaled to the residual's running size, so its unit drops out. */
#ifndef MO_FEATURES_H
#define MO_FEATURES_H

#include "control/model/plant.h"

typedef struct {
    mo_int width;           /* the residual's channels in a row of features; the measured follow */
    const double *lens;     /* width x dy, from a residual to a row; NULL if they are the same */
    const double *channels; /* width: factors that put each in the ideal action's units */
    const double *sizes;    /* dy: the same for each entry of a residual */
} mo_features_tuning;

typedef struct {
    mo_features_tuning tuning;
    mo_int dy, measured;
    mo_ring signal;  /* rows of features, of which `memory` adjacent ones are a policy's argument */
    mo_ring record;  /* each row's sum, for much longer, which tells if more memory would help */
    double *push;    /* dx: the newest disturbance as seen from the reference, within bounds */
    double size;     /* its weighted norm */
    double envelope; /* the largest such norm lately */
    double jumps[2]; /* the sizes of the reference's last two changes */
    /* For each measured disturbance: its envelope, and its power summed with forgetting. Then that
     * sum for the residual's channels together. */
    double *levels;
    double *work;
} mo_features;

void mo_features_init(mo_features *f, mo_arena *arena, mo_int dx, mo_int dy, mo_int measured,
                      mo_int depth, mo_features_tuning tuning);

/* Takes the residual of a step that began centred on the pair `origin` and ended on `next`, and
 * the disturbances that were measured at its end. */
void mo_features_observe(mo_features *f, const mo_plant *plant, const double *residual,
                         const double *origin, const double *next, const double *measured);

/* The present factor from measured disturbance j to its feature. */
double mo_features_gain(const mo_features *f, mo_int j);

void mo_features_visit(mo_features *f, mo_visitor *visitor);

#endif
