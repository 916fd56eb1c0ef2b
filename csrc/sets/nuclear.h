/* Matrices with a bound on the sum of their singular values. */
#ifndef MO_NUCLEAR_H
#define MO_NUCLEAR_H

#include "sets/set.h"

/* NULL if the arena fails. */
mo_set *mo_nuclear_ball(mo_arena *arena, mo_int rows, mo_int columns, double radius);

#endif
