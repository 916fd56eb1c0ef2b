#include "control/tuned/features.h"

#include <math.h>

#include "linalg/linalg.h"

void mo_features_init(mo_features *f, mo_arena *arena, mo_int dx, mo_int du, mo_int memory,
                      mo_int reach, mo_features_tuning tuning)
{
    *f = (mo_features){
        .dx = dx,
        .du = du,
        .memory = memory,
        .tuning = tuning,
        .signal = mo_ring_make(arena, mo_max(reach, tuning.horizon) + memory, dx, true),
        .ideals = mo_take(arena, 1, tuning.horizon, du),
        .powers = mo_take(arena, 1, 1, memory + 1),
        .mixing = mo_take(arena, 1, memory, memory),
        .current = mo_take(arena, 1, memory, dx),
        .work = mo_take(arena, 1, 1, mo_max(dx, tuning.horizon * du)),
    };
}

static mo_int delay(const mo_features *f) { return mo_max(1, (f->seen + 1) / 2); }

static const double *ideal(const mo_features *f) { return f->ideals + (delay(f) - 1) * f->du; }

static void transform(const mo_features *f, const double *mixing, mo_int age, double *out)
{
    mo_ab(f->memory, f->dx, f->memory, mixing, f->memory, mo_ring_at(&f->signal, age), f->dx, 0,
          out, f->dx);
}

/* Sets the mixing from the powers, and scales the bands in `current` by it. */
static void scale_bands(mo_features *f)
{
    const mo_int H = f->memory;
    double total = 0;
    for (mo_int b = 0; b < H; b++)
        total += f->powers[b];
    for (mo_int b = 0; b < H; b++) {
        const double power = f->powers[b] + f->tuning.floor * total;
        const double gain = power > 1e-280 ? sqrt(f->powers[H] / power) : 0;
        mo_scale(H, gain, f->tuning.bands + b * H, f->mixing + b * H);
        mo_scale(f->dx, gain, f->current + b * f->dx, f->current + b * f->dx);
    }
}

void mo_features_observe(mo_features *f, const double *w)
{
    const mo_int dx = f->dx, du = f->du, H = f->memory, size = f->tuning.horizon * du;
    for (mo_int k = 0; k < dx; k++)
        f->work[k] = f->tuning.channels[k] * w[k];
    mo_ring_push(&f->signal, f->work);
    if (f->seen < 2 * f->tuning.horizon && (f->seen || mo_largest(dx, w) > 0))
        f->seen++;

    mo_apply(size, dx, f->tuning.preview, w, f->work);
    mo_combine(size - du, 1, f->work + du, 1, f->ideals, f->work + du);
    mo_copy(size, f->work, f->ideals);

    transform(f, f->tuning.bands, 0, f->current);
    for (mo_int b = 0; b < H; b++)
        f->powers[b] = f->tuning.retention * f->powers[b] +
                       mo_dot(dx, f->current + b * dx, f->current + b * dx);
    f->powers[H] = f->tuning.retention * f->powers[H] + mo_dot(du, ideal(f), ideal(f));
    scale_bands(f);
}

const double *mo_features_example(const mo_features *f, double *features)
{
    transform(f, f->mixing, delay(f), features);
    return ideal(f);
}

void mo_features_policy(const mo_features *f, const double *learned, double *M, double *work)
{
    const mo_int dx = f->dx, du = f->du, H = f->memory;
    mo_atb(H, du * dx, H, f->mixing, H, learned, du * dx, 0, work, du * dx);
    for (mo_int b = 0; b < H; b++)
        mo_ab(du, dx, du, f->tuning.units, du, work + b * du * dx, dx, 0, M + b * du * dx, dx);
    for (mo_int row = 0; row < H * du; row++)
        for (mo_int k = 0; k < dx; k++)
            M[row * dx + k] *= f->tuning.channels[k];
}

void mo_features_visit(mo_features *f, mo_visitor *visitor)
{
    mo_visit_ring(visitor, "features.signal", &f->signal);
    mo_visit_rows(visitor, "features.ideals", f->ideals, f->tuning.horizon, f->du, f->du);
    mo_visit_count(visitor, "features.seen", &f->seen, 2 * f->tuning.horizon);
    mo_visit(visitor, "features.powers", f->powers, f->memory + 1);
    if (visitor->restoring)
        scale_bands(f);
}
