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

static const float *echoes_at(const mo_caution *c, mo_int f)
{
    const mo_caution_tuning *t = &c->tuning;
    return t->echoes + (mo_int)t->table[f] * mo_padded(t->alternatives) * 2 * c->du * c->width;
}

static double *residuals_at(const mo_caution *c, mo_int f)
{
    return c->residuals + f * 2 * c->width * mo_padded(c->tuning.alternatives);
}

/* Each power iteration begins with the echo of an action that has some of every input. */
static void begin_iterations(mo_caution *c)
{
    const mo_int du = c->du, size = 2 * c->width * mo_padded(c->tuning.alternatives);
    for (mo_int f = 0; f < c->tuning.frequencies; f++) {
        for (mo_int i = 0; i < du; i++)
            c->direction[i] = sin((double)((f + 1) * (i + 1) * (i + 2)));
        mo_normalise(du, c->direction, 1, c->direction);
        double *residuals = residuals_at(c, f);
        for (mo_int i = 0; i < du; i++) {
            const float *row = echoes_at(c, f) + i * size;
            const double input = c->direction[i];
            for (mo_int k = 0; k < size; k++)
                residuals[k] += input * row[k];
        }
    }
}

void mo_caution_init(mo_caution *c, mo_arena *arena, mo_int du, mo_int width, mo_int memory,
                     mo_caution_tuning tuning)
{
    const mo_int pitch = mo_padded(tuning.alternatives);
    *c = (mo_caution){
        .tuning = tuning,
        .du = du,
        .width = width,
        .memory = memory,
        .weight = FIRST_WEIGHT,
        .wariness = 1,
        .gains = mo_take(arena, 1, 1, tuning.frequencies),
        .residuals = mo_take(arena, tuning.frequencies, 2 * width, pitch),
        .spectrum = mo_take(arena, du, 2, width),
        .example = mo_take(arena, 1, memory, width),
        .response = mo_take(arena, 1, 1, du),
        .direction = mo_take(arena, 1, 1, du),
        .worst = mo_take(arena, 1, 2, width),
        .lags = mo_take(arena, 1, memory, 2),
        .work = mo_take(arena, 1, 4 * (du + width) + 1, pitch),
    };
    if (!arena->failed && tuning.alternatives)
        begin_iterations(c);
}

/* The cosine and sine of the angle by which to turn a complex vector back, to make it as nearly
 * real as it can be: half that of the sum of its entries' squares. */
static void turn_to_real(mo_int n, const double *z, mo_int stride, double *turn)
{
    double re = 0, im = 0;
    for (mo_int i = 0; i < n; i++, z += 2 * stride) {
        re += z[0] * z[0] - z[stride] * z[stride];
        im += 2 * z[0] * z[stride];
    }
    const double size = sqrt(re * re + im * im), half = size > 0 ? 0.5 * re / size : 0.5;
    turn[0] = sqrt(fmax(0.5 + half, 0));
    turn[1] = copysign(sqrt(fmax(0.5 - half, 0)), im);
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
    const mo_int du = c->du, S = mo_padded(c->tuning.alternatives);
    const double *M = c->spectrum;
    const float *worst = NULL;
    double highest = -1, scale = 0, re = 0, im = 0, turn[2], *T = c->work;
    for (mo_int s = 0; s < c->tuning.alternatives; s++) {
        const float *echo = echoes_at(c, f) + s;
        const double factor = scale_at(c, f, s);
        double x = 0, y = 0;
        for (mo_int i = 0; i < 2 * du; i += 2) {
            x += echo[i * S] * M[i] - echo[(i + 1) * S] * M[i + 1];
            y += echo[i * S] * M[i + 1] + echo[(i + 1) * S] * M[i];
        }
        const double gain = factor * sqrt(x * x + y * y);
        if (gain > highest)
            highest = gain, scale = factor, re = factor * x, im = factor * y, worst = echo;
    }
    if (!(highest > 1e-100 && highest < 1e50)) {
        mo_clear(2, c->worst), mo_clear(du, c->response);
        return highest >= 1e50 ? 1e50 : 0;
    }
    for (mo_int i = 0; i < 2 * du; i++)
        T[i] = worst[i * S];
    turn_to_real(du, T, 1, turn);
    for (mo_int i = 0; i < du; i++)
        c->direction[i] = turn[0] * T[2 * i] + turn[1] * T[2 * i + 1];
    const double size = scale * mo_normalise(du, c->direction, 1, c->direction) / highest;
    c->worst[0] = size * (turn[0] * re + turn[1] * im);
    c->worst[1] = size * (turn[1] * re - turn[0] * im);
    mo_scale(du, highest, c->direction, c->response);
    restraint->direction = c->direction;
    return highest;
}

/* The highest |M T| at frequency f. Leaves that alternative's echo in `worst`, turned so that
 * the policy's response to it is as nearly real as it can be, and that real part in `response`. */
static double measure(mo_caution *c, mo_int f)
{
    const mo_int du = c->du, d = c->width, S = c->tuning.alternatives, pitch = mo_padded(S);
    double *gains = c->work, *tried = gains + pitch, *responses = tried + 2 * d * pitch, turn[2];
    mo_cpu->echo(&(mo_echoes){pitch, du, d, c->spectrum, echoes_at(c, f), residuals_at(c, f), tried,
                              responses, gains, responses + 2 * du * pitch});
    mo_int worst = 0;
    for (mo_int s = 0; s < S; s++) {
        gains[s] *= scale_at(c, f, s);
        worst = gains[s] > gains[worst] ? s : worst;
    }
    const double *y = responses + worst, *echo = tried + worst, scale = scale_at(c, f, worst);
    turn_to_real(du, y, pitch, turn);
    const double cosine = scale * turn[0], sine = scale * turn[1];
    for (mo_int i = 0; i < du; i++)
        c->response[i] = cosine * y[2 * i * pitch] + sine * y[(2 * i + 1) * pitch];
    for (mo_int k = 0; k < d; k++) {
        const double re = echo[2 * k * pitch], im = echo[(2 * k + 1) * pitch];
        c->worst[k] = cosine * re - sine * im;
        c->worst[d + k] = cosine * im + sine * re;
    }
    return gains[worst];
}

static mo_int highest_frequency(const mo_caution *c)
{
    mo_int best = 0;
    for (mo_int f = 1; f < c->tuning.frequencies; f++)
        best = c->gains[f] > c->gains[best] ? f : best;
    return best;
}

/* While the bound is broken, every second round returns to where it is broken most. */
static bool returns_next(const mo_caution *c) { return c->clock % 2 == 0 && c->highest > BOUND; }

static mo_int next_frequency(const mo_caution *c)
{
    return returns_next(c) ? highest_frequency(c) : c->place;
}

const double *mo_caution_phases(const mo_caution *c)
{
    return c->tuning.alternatives ? c->tuning.phases + 2 * c->memory * next_frequency(c) : NULL;
}

mo_restraint mo_caution_check(mo_caution *c)
{
    const mo_int H = c->memory, d = c->width, du = c->du;
    mo_restraint restraint = {.example = c->example, .response = c->response};
    if (!c->tuning.alternatives) {
        mo_clear(H * d, c->example), mo_clear(du, c->response);
        return restraint;
    }
    const mo_int f = next_frequency(c);
    if (!returns_next(c))
        c->place = c->place + 1 < c->tuning.frequencies ? c->place + 1 : 0;
    c->clock = (c->clock + 1) % 4;
    const double *phase = c->tuning.phases + 2 * H * f;
    const double gain = c->gains[f] =
        d == 1 && du > 1 ? measure_scalar(c, f, &restraint) : measure(c, f);
    c->highest = mo_largest(c->tuning.frequencies, c->gains);
    c->grace *= GRACE_RETENTION;
    c->weight =
        fmin(fmax(c->weight * (gain > BOUND + c->grace ? RISE : FALL), LEAST_WEIGHT), MOST_WEIGHT);

    const double bound = BOUND + c->grace;
    const bool correct = gain > bound && c->clock; /* the learner needs some other rounds */
    const double size = correct ? 1 : sqrt(c->weight);
    for (mo_int b = 0; b < H; b++)
        c->lags[2 * b] = size * phase[b], c->lags[2 * b + 1] = -size * phase[H + b];
    mo_ab(H, d, 2, c->lags, 2, c->worst, d, 0, c->example, d);
    mo_scale(du, size, c->response, c->response);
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
    const mo_int F = c->tuning.frequencies, S = c->tuning.alternatives;
    mo_visit(visitor, "caution.gains", c->gains, F);
    mo_visit_rows(visitor, "caution.residuals", c->residuals, F * 2 * c->width, S, mo_padded(S));
    mo_visit(visitor, "caution.weight", &c->weight, 1);
    mo_visit(visitor, "caution.wariness", &c->wariness, 1);
    mo_visit(visitor, "caution.alarms", &c->alarms, 1);
    mo_visit(visitor, "caution.calm", &c->calm, 1);
    mo_visit(visitor, "caution.grace", &c->grace, 1);
    mo_visit_count(visitor, "caution.place", &c->place, F - 1);
    mo_visit_count(visitor, "caution.clock", &c->clock, 3);
    c->highest = mo_largest(F, c->gains);
}
