/* Stacks of matrices with a bound on the spectral norm of each. */
#ifndef MO_SPECTRAL_H
#define MO_SPECTRAL_H

#include "sets/set.h"

/* `blocks` matrices of rows x columns. NULL if the arena fails. */
mo_set *mo_spectral_ball(mo_arena *arena, mo_int blocks, mo_int rows, mo_int columns,
                         const double *radii);

/* The radii if `set` is a spectral ball, and otherwise NULL. */
const double *mo_spectral_radii(const mo_set *set);

#endif
