#include "control/tuned/cap.h"

#include <math.h>

#define REACH 1.5 /* the cap over the envelope */
#define RISE 1.01 /* the most that a step raises the envelope */
#define RETENTION 0.9995

double mo_cap_dot(const mo_cap *c, mo_int du, const double *u, const double *v)
{
    double sum = 0;
    for (mo_int i = 0; i < du; i++)
        sum += (c->gauge[i] * u[i]) * (c->gauge[i] * v[i]);
    return sum;
}

double mo_cap_allow(mo_cap *c, const mo_alarm *alarm, double size, double residual)
{
    if (alarm->pause == alarm->window)
        c->envelope = 0;
    if (mo_alarm_listening(alarm) || c->envelope == 0)
        c->envelope = mo_most(c->envelope, residual);
    const double most = REACH * c->envelope;
    c->envelope = mo_most(RETENTION * c->envelope, mo_least(size, RISE * c->envelope));
    return most;
}

void mo_cap_visit(mo_cap *c, mo_visitor *visitor)
{
    mo_visit(visitor, "cap.envelope", &c->envelope, 1);
}
