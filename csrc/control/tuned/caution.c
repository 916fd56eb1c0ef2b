#include "control/tuned/caution.h"

#include <math.h>

#include "linalg/linalg.h"

#define BOUND 0.9 /* the loop gain that learning keeps to */
#define CAP 0.98  /* the one that is never played above, should learning lag */
/* The weight of an echo rises by a factor when the bound is broken, and else falls by one. */
#define RISE 1.05
#define FALL 0.99
#define FIRST_WEIGHT 1.0
#define LEAST_WEIGHT 1e-5
#define MOST_WEIGHT 1
#define CALM_RETENTION 0.9995
#define WHOLE 0.85
#define ALARM 1.25  /* the rise that renews the wariness */
#define WANING 1e-3 /* what a round takes from it, before any alarm */
#define GRACE_RETENTION 0.99

void mo_caution_init(mo_caution *c, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                     mo_caution_tuning tuning)
{
    const mo_int pairs = tuning.frequencies * tuning.alternatives;
    *c = (mo_caution){
        .tuning = tuning,
        .du = du,
        .width = width,
        .memory = memory,
        .weight = FIRST_WEIGHT,
        .wariness = 1,
        .gains = mo_take(arena, 1, 1, tuning.frequencies),
        .directions = mo_take(arena, pairs, 2, du),
        .response = mo_take(arena, 2, du, width),
        .echo = mo_take(arena, 1, 2, width),
        .worst = mo_take(arena, 1, 2, width),
        .direction = mo_take(arena, 1, 1, du),
        .work = mo_take(arena, 1, 1, 8 * du + 2 * width + 2 * memory),
    };
    for (mo_int k = 0; !arena->failed && k < pairs; k++) {
        double *v = c->directions + 2 * du * k;
        for (mo_int i = 0; i < 2 * du; i++)
            v[i] = sin((double)((k + 1) * (i + 1) * (i + 2)));
        mo_normalise(2 * du, v, 1, v);
    }
}

/* out = the conjugate of X Y^T v, for complex du x width matrices; `between` receives Y^T v.
 * Swapping X and Y gives the adjoint's step, because the conjugates cancel. */
static void pass_through(mo_caution *c, const double *X, const double *Y, const double *v,
                         double *between, double *out)
{
    const mo_int du = c->du, d = c->width;
    double *small = c->work;
    for (mo_int i = 0; i < du; i++) {
        small[i] = small[3 * du + i] = v[i];
        small[du + i] = -(small[2 * du + i] = v[du + i]);
    }
    mo_ab(2, d, 2 * du, small, 2 * du, Y, d, 0, between, d);
    mo_abt(2, 2 * du, d, between, d, X, d, small, 2 * du);
    for (mo_int i = 0; i < du; i++) {
        out[i] = small[i] - small[3 * du + i];
        out[du + i] = -small[du + i] - small[2 * du + i];
    }
}

/* The rotation by half the angle of re + i im, as a cosine and a sine. */
static void halve_angle(double re, double im, double *turn)
{
    const double size = sqrt(re * re + im * im), half = size > 0 ? 0.5 * re / size : 0.5;
    turn[0] = sqrt(fmax(0.5 + half, 0));
    turn[1] = copysign(sqrt(fmax(0.5 - half, 0)), im);
}

static const double *echo_at(const mo_caution *c, mo_int f, mo_int s)
{
    const mo_caution_tuning *t = &c->tuning;
    return t->echoes + ((mo_int)t->table[f] * t->alternatives + s) * 2 * c->du * c->width;
}

static double scale_at(const mo_caution *c, mo_int f, mo_int s)
{
    const mo_caution_tuning *t = &c->tuning;
    return t->scales[f * t->alternatives + s] * (s == t->remote ? c->wariness : 1);
}

/* The highest |T M| at frequency f, for one channel. The restraint is on the action that echoes,
 * turned to be as nearly real as it can be, and `worst` is the phase that lines the loop up. */
static double measure_scalar(mo_caution *c, mo_int f, mo_restraint *restraint)
{
    const mo_int du = c->du, S = c->tuning.alternatives;
    const double *M = c->response, *T = NULL;
    double highest = -1, scale = 0, re = 0, im = 0, p[4], turn[2];
    for (mo_int s = 0; s < S; s++) {
        const double *echo = echo_at(c, f, s), factor = scale_at(c, f, s);
        mo_abt(2, 2, du, echo, du, M, du, p, 2);
        const double x = p[0] - p[3], y = p[1] + p[2], gain = factor * sqrt(x * x + y * y);
        if (gain > highest)
            highest = gain, scale = factor, re = factor * x, im = factor * y, T = echo;
    }
    c->worst[0] = c->worst[1] = 0;
    if (!(highest > 1e-100 && highest < 1e50))
        return highest >= 1e50 ? 1e50 : 0;
    mo_abt(2, 2, du, T, du, T, du, p, 2);
    halve_angle(p[0] - p[3], 2 * p[1], turn);
    mo_combine(du, turn[0], T, turn[1], T + du, c->direction);
    const double size = scale * mo_normalise(du, c->direction, 1, c->direction) / highest;
    c->worst[0] = size * (turn[0] * re + turn[1] * im);
    c->worst[1] = size * (turn[1] * re - turn[0] * im);
    restraint->direction = c->direction;
    restraint->offset = highest - c->worst[0] * mo_dot(du, c->direction, M) +
                        c->worst[1] * mo_dot(du, c->direction, M + du);
    return highest;
}

/* The highest |M T| at frequency f. Leaves that alternative's echo in `worst`, turned so that
 * the policy's response to it is as nearly real as it can be. */
static double measure(mo_caution *c, mo_int f)
{
    const mo_caution_tuning *t = &c->tuning;
    const mo_int du = c->du, d = c->width, S = t->alternatives;
    double *y = c->work + 4 * du, *next = y + 2 * du, *back = next + 2 * du, highest = -1;
    for (mo_int s = 0; s < S; s++) {
        const double *T = echo_at(c, f, s);
        const double scale = scale_at(c, f, s);
        double *v = c->directions + (f * S + s) * 2 * du, gain = 0, re = 0, im = 0;
        pass_through(c, c->response, T, v, c->echo, y);
        for (mo_int i = 0; i < du; i++) { /* the sum of the squares of the response's entries */
            gain += y[i] * y[i] + y[du + i] * y[du + i];
            re += y[i] * y[i] - y[du + i] * y[du + i];
            im -= 2 * y[i] * y[du + i];
        }
        gain = gain > 1e-100 && gain < 1e100 ? sqrt(gain) : gain >= 1e100 ? 1e50 : 0;
        if (du > 1 && gain > 0 && gain < 1e50) {
            pass_through(c, T, c->response, y, back, next);
            gain = mo_normalise(2 * du, next, 1, v) / gain;
        }
        if (scale * gain > highest) {
            double turn[2];
            halve_angle(re, im, turn);
            const double cosine = scale * turn[0], sine = scale * turn[1];
            mo_ab(2, d, 2, (double[]){cosine, sine, -sine, cosine}, 2, c->echo, d, 0, c->worst, d);
            highest = scale * gain;
        }
    }
    return highest;
}

static mo_int highest_frequency(const mo_caution *c)
{
    mo_int best = 0;
    for (mo_int f = 1; f < c->tuning.frequencies; f++)
        best = c->gains[f] > c->gains[best] ? f : best;
    return best;
}

mo_restraint mo_caution_check(mo_caution *c, const double *policy, double *example)
{
    const mo_int H = c->memory, d = c->width, du = c->du;
    mo_restraint restraint = {.example = example};
    if (!c->tuning.alternatives) {
        mo_clear(H * d, example);
        return restraint;
    }
    /* While the bound is broken, every second round returns to where it is broken most. */
    c->clock = (c->clock + 1) % 4;
    mo_int f = c->place;
    if (c->clock % 2 && c->highest > BOUND)
        f = highest_frequency(c);
    else
        c->place = (c->place + 1) % c->tuning.frequencies;
    const double *phase = c->tuning.phases + 2 * H * f;
    for (mo_int i = 0; i < du; i++)
        mo_ab(2, d, H, phase, H, policy + i * H * d, d, 0, c->response + i * d, du * d);
    const double gain = c->gains[f] =
        d == 1 && du > 1 ? measure_scalar(c, f, &restraint) : measure(c, f);
    c->highest = mo_largest(c->tuning.frequencies, c->gains);
    c->grace *= GRACE_RETENTION;
    c->weight =
        fmin(fmax(c->weight * (gain > BOUND + c->grace ? RISE : FALL), LEAST_WEIGHT), MOST_WEIGHT);

    const double bound = BOUND + c->grace;
    const bool correct = gain > bound && c->clock; /* the learner needs some other rounds */
    const double size = correct ? 1 : sqrt(c->weight);
    double *lags = c->work;
    for (mo_int b = 0; b < H; b++)
        lags[2 * b] = size * phase[b], lags[2 * b + 1] = -size * phase[H + b];
    mo_ab(H, d, 2, lags, 2, c->worst, d, 0, example, d);
    restraint.offset *= size;
    restraint.share = correct ? fmin(1 - bound / gain, 0.9) : 0;
    return restraint;
}

void mo_caution_heed(mo_caution *c, double envelope)
{
    if (c->wariness > WHOLE) {
        c->calm = fmax(CALM_RETENTION * c->calm, envelope);
    } else if (envelope > ALARM * c->calm) {
        c->alarms += 1;
        c->wariness = 1;
    }
    c->wariness = fmax(c->wariness - WANING / (1 + 10 * c->alarms * c->alarms), 0);
}

double mo_caution_limit(const mo_caution *c)
{
    return c->highest > CAP + c->grace ? (CAP + c->grace) / c->highest : 1;
}

void mo_caution_visit(mo_caution *c, mo_visitor *visitor)
{
    const mo_int F = c->tuning.frequencies;
    mo_visit(visitor, "caution.gains", c->gains, F);
    mo_visit(visitor, "caution.directions", c->directions, F * c->tuning.alternatives * 2 * c->du);
    mo_visit(visitor, "caution.weight", &c->weight, 1);
    mo_visit(visitor, "caution.wariness", &c->wariness, 1);
    mo_visit(visitor, "caution.alarms", &c->alarms, 1);
    mo_visit(visitor, "caution.calm", &c->calm, 1);
    mo_visit(visitor, "caution.grace", &c->grace, 1);
    mo_visit_count(visitor, "caution.place", &c->place, F - 1);
    mo_visit_count(visitor, "caution.clock", &c->clock, 3);
    c->highest = mo_largest(F, c->gains);
}
