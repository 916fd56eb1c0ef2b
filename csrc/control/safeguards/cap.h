/* How large may it be? The cap bounds the input's departure from the plain run by its own recent
 * envelope. That rises slowly, so a runaway meets the alarm before it is large. Input limits
 * tighten it: by clipping, and through the governor. */
#ifndef MO_CAP_H
#define MO_CAP_H

#include "control/safeguards/alarm.h"

typedef struct {
    const double *gauge; /* du, borrowed: factors that put each input in the ideal action's units */
    bool feedback;       /* the plain loop has some */
    double unit;         /* the residual's envelope, when that was last the disturbance's own */
    double demand;       /* the largest departure asked for lately, in that unit */
    double envelope;     /* which follows the demand, from 1 */
    double haste; /* 1 while the input that the disturbance needs is still unknown; it fades */
} mo_cap;

/* The inner product of two inputs, in the ideal action's units. */
double mo_cap_dot(const mo_cap *c, mo_int du, const double *u, const double *v);

/* The largest departure allowed in a step that asks for one of this `size`. No input smaller
 * than the `residual` could cancel that. */
double mo_cap_allow(mo_cap *c, const mo_alarm *alarm, double share, double size, double residual);

void mo_cap_visit(mo_cap *c, mo_visitor *visitor);

#endif
