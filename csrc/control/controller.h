/* The controller: u = -K x + the learned response to past disturbances.
 *
 * Without a learner it is plain feedback. With one it is the paper's Algorithm 3. With a
 * `mo_self_tuning` too, it learns on features, follows references, and is guarded. */
#ifndef MO_CONTROLLER_H
#define MO_CONTROLLER_H

#include "control/features.h"
#include "control/guard.h"
#include "control/riccati.h"
#include "control/rollout.h"
#include "control/watchdog.h"
#include "learning/deferred.h"

/* States and inputs beyond this size are refused, so that products of a few stay finite. */
#define MO_LARGEST_STATE 1e120

typedef struct {
    mo_features_tuning features;
    mo_guard_tuning guard;
    mo_watchdog_tuning watchdog;
    bool optimal_gain; /* K is the LQR gain of the standing cost */
} mo_self_tuning;

/* A, B and K are copied. Everything else that is pointed to must outlive the controller. */
typedef struct {
    mo_int dx, du, memory, rollout;
    const double *A, *B, *K;
    mo_cost cost;          /* the standing one: a quadratic form */
    bool computes_gain;    /* K follows the plant */
    mo_ensemble *learner;  /* on memory x du x dx numbers, or NULL */
    mo_deferred *deferred; /* the learner's other form, of rank rollout + 1, or NULL */
    const mo_self_tuning *tuning;
} mo_controller_spec;

/* What changes at a step; NULL where nothing does. */
typedef struct {
    const double *A, *B, *K;
    const double *applied;     /* the input that reached the plant in the last step */
    const double *solved_gain; /* the LQR gain of the new plant, found elsewhere after MO_NO_GAIN */
} mo_changes;

typedef struct {
    mo_controller_spec spec;
    mo_arena rollout_arena; /* the rollout, and what a varying plant needs */
    mo_plant plant, staged;
    mo_rollout rollout;
    mo_riccati riccati;
    mo_features features;
    mo_guard guard;
    mo_watchdog watchdog;
    bool self_tuned, optimal_gain, varying;
    bool started, awaiting_cost;
    double steps;
    mo_ring history;
    double *pair;        /* the last state and input */
    double *predicted;   /* the model's next state for that pair */
    double *expected;    /* where a simulation carries on */
    double *disturbance; /* the latest one recovered */
    double *origin,
        *next_origin; /* the reference pair that the last step used, and the next will */
    double *actions, *adjoints, *gradient, *policy, *example, *work;
} mo_controller;

/* NULL if the arena fails; `mo_controller_release` goes before the arena's release. */
mo_controller *mo_controller_new(mo_arena *arena, const mo_controller_spec *spec);
void mo_controller_release(mo_controller *c);

/* Gives the input for state x in c->pair + dx. A step that was not learned from is passed over.
 * The first change of the plant, and a self-tuned controller's first cost other than the standing
 * one, set up the memory that they need; no other step allocates. */
mo_status mo_controller_act(mo_controller *c, const double *x, const mo_changes *changes);

/* Learns from the cost of the step just taken, or from the standing cost if `cost` is NULL. */
mo_status mo_controller_learn(mo_controller *c, const mo_cost *cost);

/* The part of learning that takes c->actions to the truncated loss's derivatives, c->adjoints. */
mo_status mo_controller_differentiate(mo_controller *c, const mo_cost *cost);

/* Corrects the last input to the one that reached the plant. */
void mo_controller_applied(mo_controller *c, const double *applied);

/* M, memory x du x dx, on the plant's own inputs and disturbances. */
void mo_controller_policy(mo_controller *c, double *M);

/* Restoring needs a new controller made from the same specification. */
mo_status mo_controller_visit(mo_controller *c, mo_visitor *visitor);

/* Shared by the files of the controller: replaces the rollout by one of this kind. */
mo_status mo_controller_prepare(mo_controller *c, mo_rollout_kind kind);

#endif
