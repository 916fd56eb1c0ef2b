#include "control/loop.h"

#include <math.h>

#include "linalg/linalg.h"

static const double *at(mo_series series, mo_int t)
{
    return series.data ? series.data + t * series.step : NULL;
}

static void replace_weight(mo_weight *weight, const double *value, mo_int n, bool scalar)
{
    if (value && value != weight->matrix)
        *weight = scalar ? (mo_weight){.scalar = *value} : mo_weight_of(value, n);
}

static void update_cost(const mo_loop *loop, mo_int du, mo_int t, mo_cost *cost)
{
    replace_weight(&cost->Q, at(loop->Q, t), cost->dy, loop->scalar_Q);
    replace_weight(&cost->R, at(loop->R, t), du, loop->scalar_R);
    cost->cross = loop->cross.data ? at(loop->cross, t) : cost->cross;
}

static void move_plant(const mo_loop *loop, mo_controller *c, mo_int t, double *next)
{
    const mo_int dx = c->spec.dx, du = c->spec.du, dz = dx + du;
    const double *A = at(loop->true_A, t), *B = at(loop->true_B, t), *undisturbed = c->predicted;
    if (loop->true_sparse) {
        mo_sparse_apply(loop->true_sparse, c->pair, next);
        undisturbed = next;
    } else if (A || B) {
        mo_abt(1, dx, dx, c->pair, 0, A ? A : c->plant.AB, A ? dx : dz, next, 0);
        mo_abt(1, dx, du, c->pair + dx, 0, B ? B : c->plant.AB + dx, B ? du : dz, c->work, 0);
        mo_combine(dx, 1, next, 1, c->work, next);
        undisturbed = next;
    }
    mo_combine(dx, 1, undisturbed, 1, loop->disturbances + t * dx, next);
    mo_copy(dx, next, c->expected);
}

static const double *measure(const mo_sensed *plant, mo_int dy, mo_int t, const double *x)
{
    if (!plant->C.data)
        return x;
    double *y = plant->outputs + t * dy;
    mo_apply(dy, plant->states, at(plant->C, t), x, y);
    if (plant->disturbances)
        mo_combine(dy, 1, y, 1, plant->disturbances + t * dy, y);
    if (!plant->noise)
        return y;
    mo_combine(dy, 1, y, 1, plant->noise + t * dy, plant->work);
    return plant->work;
}

/* The controller's pair, with the outputs as they were before the noise. */
static const double *true_pair(const mo_sensed *plant, mo_controller *c, mo_int t)
{
    const mo_int dy = c->spec.dy, dz = c->spec.dx + c->spec.du;
    if (!plant->noise)
        return c->pair;
    double *pair = c->work + 2 * dz;
    mo_copy(dz, c->pair, pair);
    mo_copy(dy, plant->outputs + t * dy, pair);
    return pair;
}

/* The controller's pair ends with the inputs that are on their way, oldest first. */
static void move_sensed(const mo_loop *loop, const mo_controller *c, mo_int t, double *x)
{
    const mo_int n = loop->sensed.states, du = c->spec.du;
    const double *arriving = c->pair + c->spec.dx - loop->sensed.delay * du;
    double *next = x + n, *pushed = loop->sensed.work;
    mo_apply(n, n, at(loop->true_A, t), x, next);
    mo_apply(n, du, at(loop->true_B, t), arriving, pushed);
    mo_combine(n, 1, next, 1, pushed, next);
    mo_combine(n, 1, next, 1, loop->disturbances + t * n, next);
}

static mo_status run_step(mo_loop *loop, mo_controller *c, const mo_cost *cost, mo_int t)
{
    const mo_int dx = c->spec.dx, du = c->spec.du;
    const mo_sensed *sensed = &loop->sensed;
    const mo_int n = sensed->states ? sensed->states : dx;
    double *x = loop->states + t * n, *u = loop->inputs + t * du;
    const mo_changes changes = {
        at(loop->A, t),    at(loop->B, t),     at(loop->K, t),     NULL,
        loop->solved_gain, at(loop->x_ref, t), at(loop->u_ref, t), at(loop->measured, t)};
    loop->solved_gain = NULL;
    MO_TRY(mo_controller_act(c, measure(sensed, c->spec.dy, t, x), &changes));
    if (loop->gains)
        mo_copy(du * dx, c->plant.K, loop->gains + t * du * dx);
    if (loop->alphas)
        loop->alphas[t] = c->alpha;
    if (loop->weights)
        mo_copy(c->hedge->count, c->hedge->weights, loop->weights + t * c->hedge->count);
    MO_TRY(mo_controller_learn(c, cost));

    mo_copy(du, c->pair + dx, u);
    if (loop->limits) {
        for (mo_int i = 0; i < du; i++)
            u[i] = fmin(fmax(u[i], loop->limits[i]), loop->limits[du + i]);
        mo_controller_applied(c, u);
    }
    const mo_cost centred = mo_controller_centred(c, cost);
    MO_TRY(mo_cost_evaluate(&centred, dx, du, true_pair(sensed, c, t), loop->costs + t, c->work));
    if (sensed->states)
        move_sensed(loop, c, t, x);
    else
        move_plant(loop, c, t, x + dx);
    return mo_largest(n, x + n) <= MO_LARGEST_STATE ? MO_OK : MO_OVERFLOW;
}

mo_status mo_loop_run(mo_loop *loop, mo_controller *c, mo_int stop)
{
    mo_cost cost = c->spec.cost;
    cost.function = loop->function, cost.context = loop->context;
    for (; loop->step < stop; loop->step++) {
        update_cost(loop, c->spec.du, loop->step, &cost);
        MO_TRY(run_step(loop, c, &cost, loop->step));
    }
    return MO_OK;
}
