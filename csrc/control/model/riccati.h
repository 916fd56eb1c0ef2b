/* The LQR gain of a plant that has changed, by Newton's method from the gain it had (Hewer). */
#ifndef MO_RICCATI_H
#define MO_RICCATI_H

#include "control/model/cost.h"
#include "control/model/plant.h"

typedef struct {
    double *weights; /* [Q cross; cross' R] */
    double *P, *power, *square, *pairs, *product, *S, *gain;
} mo_riccati;

void mo_riccati_init(mo_riccati *r, mo_arena *arena, mo_int dx, mo_int du, const mo_cost *cost);

/* Improves plant->K to the optimum. MO_NO_GAIN, with K spoilt, if it did not stabilise. */
mo_status mo_riccati_solve(mo_riccati *r, mo_plant *plant);

#endif
