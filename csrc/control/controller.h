/* The step that all controllers share: check, observe, choose, record. What a controller adds to
 * u = -K x is up to its kind: plain.c, paper/ or tuned/. */
#ifndef MO_CONTROLLER_H
#define MO_CONTROLLER_H

#include "base/checkpoint.h"
#include "control/model/riccati.h"
#include "control/range.h"
#include "learning/deferred.h"

typedef struct mo_controller mo_controller;

/* A kind keeps its state behind c->own. All but `choose` and `learn` may be NULL. */
typedef struct {
    void (*make)(mo_controller *c, mo_arena *arena);
    mo_status (*admit)(mo_controller *c); /* before a step: refuses it, or changes no state */
    mo_status (*vary)(mo_controller *c);  /* before the plant's first change */
    void (*shortfall)(mo_controller *c, const double *applied); /* before the pair is corrected */
    void (*observe)(mo_controller *c); /* c->disturbance is new; the pair and plant are not yet */
    void (*choose)(mo_controller *c, double *u);
    mo_status (*learn)(mo_controller *c, const mo_cost *cost);
    void (*policy)(mo_controller *c, double *M);
    mo_status (*visit)(mo_controller *c, mo_visitor *visitor);
} mo_kind;

extern const mo_kind mo_plain, mo_paper, mo_tuned;

/* A, B and K are copied. Everything else that is pointed to must outlive the controller. */
typedef struct {
    const mo_kind *kind;
    mo_int dx, du, memory, rollout;
    mo_int dy;       /* the state's first dy entries are measured; the model alone moves the rest */
    mo_int measured; /* disturbances that come with each measurement; only `mo_tuned` uses them */
    const double *completion; /* (dx - dy) x (dy + du): that rest, at rest about a reference */
    const double *noise;      /* dy: the sensors' standard deviations, or NULL */
    const double *limits;     /* the least inputs, then the greatest; or NULL */
    const double *A, *B, *K;
    mo_cost cost;          /* the standing one: a quadratic form */
    bool computes_gain;    /* K follows the plant */
    mo_ensemble *learner;  /* on memory x du x dx numbers, or NULL */
    mo_deferred *deferred; /* the learner's other form, of rank rollout + 1, or NULL */
    const void *tuning;    /* as the kind's header describes it */
    double leverage; /* the most that the learner's own numbers scale a signal up; infinite if its
                        set can fail at any step */
} mo_controller_spec;

/* What changes at a step; NULL where nothing does. */
typedef struct {
    const double *A, *B, *K;
    const double *applied;     /* the input that reached the plant in the last step */
    const double *solved_gain; /* the LQR gain of the new plant, found elsewhere after MO_NO_GAIN */
    const double *x_ref, *u_ref; /* for this step alone: dy and du numbers */
    const double *measured;      /* required if the specification has any */
} mo_changes;

struct mo_controller {
    mo_controller_spec spec;
    void *own;
    const mo_hedge *hedge; /* the kind's, or NULL */
    mo_arena late;         /* for what only a varying plant or cost needs */
    mo_plant plant, staged;
    mo_riccati riccati;
    bool varying, started, awaiting_cost;
    double steps;
    double alpha;           /* the share of the learned action that was played last */
    double *pair;           /* the last state and input */
    double *predicted;      /* the model's next state for that pair */
    double *expected;       /* where a simulation carries on */
    double *disturbance;    /* the latest one recovered */
    const double *measured; /* the step's own, while it lasts */
    double *origin;         /* the reference pair that the last step was centred on */
    double *next_origin;    /* the next step's, which a cost may have left */
    bool given[2];          /* whether its state and its input came with the step itself */
    double *work;
    mo_range range;
    double range_used; /* the largest share of the range that a signal has ever taken */
    double leverage;   /* the specification's, times what a rollout of varying loops may add */
    mo_checkpoint checkpoint;
};

/* NULL if the arena fails; `mo_controller_release` goes before the arena's release. */
mo_controller *mo_controller_new(mo_arena *arena, const mo_controller_spec *spec);
void mo_controller_release(mo_controller *c);

/* Gives the input for the measured x in c->pair + dx. A step that was not learned from is passed
 * over. The first change of the plant, and a self-tuned controller's first cost other than the
 * standing one, set up the memory that they need; so does a first checkpoint, and nothing else. */
mo_status mo_controller_act(mo_controller *c, const double *x, const mo_changes *changes);

/* Learns from the cost of the step just taken, or from the standing cost if `cost` is NULL. */
mo_status mo_controller_learn(mo_controller *c, const mo_cost *cost);

/* `act` on the same plant, and `learn` from the standing cost; or on a failure, neither. */
mo_status mo_controller_step(mo_controller *c, const double *x, const mo_changes *changes);

/* Signals under this size, after those so far, are too small for any step to overflow. */
double mo_controller_room(const mo_controller *c);

/* Adds a signal of this size, in the units of a state or an input, to the range used. */
void mo_controller_note_signal(mo_controller *c, double size);

/* Corrects the last input to the one that reached the plant. */
void mo_controller_applied(mo_controller *c, const double *applied);

/* Fills a zeroed M, memory x du x (dy + measured), on the plant's own inputs and disturbances. */
void mo_controller_policy(mo_controller *c, double *M);

/* Restoring needs a new controller made from the same specification. */
mo_status mo_controller_visit(mo_controller *c, mo_visitor *visitor);

/* The cost with the last step's references in place of those that it lacks. */
mo_cost mo_controller_centred(const mo_controller *c, const mo_cost *cost);

/* For the kinds that centre their feedback on a cost's references. */
mo_status mo_controller_check_references(mo_controller *c, const mo_cost *cost);

#endif
