/* The closed loop: a controller against a simulated plant. */
#ifndef MO_LOOP_H
#define MO_LOOP_H

#include "control/controller.h"

/* An array for each step, `step` numbers apart; 0 if one holds throughout. NULL if not given. */
typedef struct {
    const double *data;
    mo_int step;
} mo_series;

/* The plant of a controller with outputs or a delay, whose own state is not the plant's. */
typedef struct {
    mo_int states, delay;
    mo_series C;                        /* if not given, the state itself is measured */
    const double *disturbances, *noise; /* on y, or NULL; the cost does not see the noise */
    double *outputs;                    /* a row for each step, with C */
    double *work;                       /* states + dy */
} mo_sensed;

typedef struct {
    mo_sensed sensed; /* if it has states, true_A and true_B are required, and of that size */
    const double *disturbances;
    mo_series A, B, K; /* what the controller is told */
    mo_series measured;
    mo_series true_A, true_B;            /* what moves the state, if not the model */
    const mo_sparse *true_sparse;        /* the same as [A B], for a model that is only sparse */
    mo_series Q, R, cross, x_ref, u_ref; /* in place of the nominal cost's */
    bool scalar_Q, scalar_R;
    mo_status (*function)(void *context, const double *pair, double *value, double *gradient);
    void *context;
    const double *limits;      /* the least inputs, then the greatest */
    const double *solved_gain; /* for the first step of the next call only */
    mo_int step;               /* the next to run, or the one that failed */
    /* A row for each step. `states` has one more, and comes with the first filled in.
     * `gains`, `alphas` and `weights` may be NULL. */
    double *states, *inputs, *costs, *gains, *alphas, *weights;
} mo_loop;

/* Runs the steps from loop->step up to `stop`. */
mo_status mo_loop_run(mo_loop *loop, mo_controller *c, mo_int stop);

#endif
