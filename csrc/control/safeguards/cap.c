#include "control/safeguards/cap.h"

#include <math.h>

#define REACH 1.5 /* the cap over the envelope */
/* The most that a step raises the envelope: at first, and once the demand has been met. */
#define RISE 0.01
#define CREEP 4e-4
#define HOLD 500.0 /* steps for which a peak is held, which spans the beats and lulls of a load */
#define SPAN 100.0 /* steps over which the haste fades */
#define FLOOR 0.25 /* of the residual, which is always allowed where there is feedback */
#define LEAST_HASTE 0.25 /* there, since a runaway then shows in the residual */
#define QUIET 0.1        /* of the residual's power: under this cost, a rise of that is no echo */
#define RETENTION 0.9998

double mo_cap_dot(const mo_cap *c, mo_int du, const double *u, const double *v)
{
    double sum = 0;
    for (mo_int i = 0; i < du; i++)
        sum += (c->gauge[i] * u[i]) * (c->gauge[i] * v[i]);
    return sum;
}

double mo_cap_allow(mo_cap *c, const mo_alarm *alarm, double share, double size, double residual)
{
    if (c->feedback) {
        residual *= FLOOR;
        c->haste = mo_most(c->haste, LEAST_HASTE);
    }
    if (alarm->pause > 0) /* the peaks so far may be a runaway's */
        c->envelope = c->demand = 0;
    if (mo_alarm_listening(alarm) && alarm->faults == 0)
        c->haste = 1;
    if (alarm->pause > 0
            ? share == 0
            : mo_alarm_listening(alarm) || alarm->level.cost < QUIET * alarm->level.power)
        c->unit = residual;
    if (!(c->unit > 1e-280))
        return 0;
    c->envelope = mo_most(c->envelope, 1);
    c->demand = mo_most((1 - 1 / HOLD) * c->demand, mo_least(size / c->unit, 1e100));
    const double most = REACH * c->envelope, rise = 1 + CREEP + RISE * c->haste;
    if (c->demand < most)
        c->haste *= 1 - share / SPAN;
    c->envelope = mo_most(RETENTION * c->envelope, mo_least(c->demand, rise * c->envelope));
    return most * c->unit;
}

void mo_cap_visit(mo_cap *c, mo_visitor *visitor)
{
    mo_visit(visitor, "cap.envelope", &c->envelope, 1);
    mo_visit(visitor, "cap.unit", &c->unit, 1);
    mo_visit(visitor, "cap.demand", &c->demand, 1);
    mo_visit(visitor, "cap.haste", &c->haste, 1);
}
