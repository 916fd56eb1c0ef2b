/* The power iteration on the alternatives' loops, with an alternative in each lane. */
#include "kernels/kernels.h"
#include "kernels/simd.h"

enum { ECHO_ROWS = 4 };

/* The real or imaginary part of an entry of M, which the lanes share, or of the echoes. */
INLINE vec echo_entry(const mo_echoes *p, const bool shared, mo_int i, mo_int j, int part,
                      mo_int lane)
{
    return shared ? vset(p->policy[(2 * i + part) * p->columns + j])
                  : vwiden(p->echoes + (2 * (i * p->columns + j) + part) * p->count + lane);
}

/* For some rows X of the matrix: middle = the conjugate of X in, and out += X' middle. */
INLINE void echo_rows(const mo_echoes *p, const bool shared, mo_int i, const int rows, mo_int lane,
                      const double *in, double *middle, double *out)
{
    const mo_echoes q = *p; /* which no store can then be thought to change */
    const mo_int pitch = q.count;
    /* The echoes come from far away, so each of the four loops of a step fetches a quarter. */
    const size_t entry = 2 * (size_t)q.count * sizeof *q.echoes, each = (size_t)rows * entry / 4;
    size_t due = (size_t)((shared ? i : q.rows + i) * q.columns) * entry / 2;
    vec re[ECHO_ROWS], im[ECHO_ROWS];
    in += lane, middle += 2 * i * pitch + lane, out += lane;
    UNROLLED (r, rows)
        re[r] = im[r] = vzero();
    for (mo_int j = 0; j < q.columns; j++) {
        prefetch_early(q.echoes, due += each);
        const vec x = vload(in + 2 * j * pitch), y = vload(in + (2 * j + 1) * pitch);
        UNROLLED (r, rows) {
            const vec a = echo_entry(&q, shared, i + r, j, 0, lane);
            const vec b = echo_entry(&q, shared, i + r, j, 1, lane);
            re[r] = vfnma(b, y, vfma(a, x, re[r]));
            im[r] = vfnma(b, x, vfnma(a, y, im[r]));
        }
    }
    UNROLLED (r, rows)
        vstore(middle + 2 * r * pitch, re[r]), vstore(middle + (2 * r + 1) * pitch, im[r]);
    for (mo_int j = 0; j < q.columns; j++) {
        prefetch_early(q.echoes, due += each);
        vec x = i ? vload(out + 2 * j * pitch) : vzero();
        vec y = i ? vload(out + (2 * j + 1) * pitch) : vzero();
        UNROLLED (r, rows) {
            const vec a = echo_entry(&q, shared, i + r, j, 0, lane);
            const vec b = echo_entry(&q, shared, i + r, j, 1, lane);
            x = vfnma(b, im[r], vfma(a, re[r], x));
            y = vfma(b, re[r], vfma(a, im[r], y));
        }
        vstore(out + 2 * j * pitch, x), vstore(out + (2 * j + 1) * pitch, y);
    }
}

INLINE void echo_through(const mo_echoes *p, const bool shared, const double *in, double *middle,
                         double *out)
{
    for (mo_int i = 0; i < p->rows; i += ECHO_ROWS)
        for (mo_int lane = 0; lane < p->count; lane += LANES) {
            UNROLLED (fewer, ECHO_ROWS) {
                if (mo_min(p->rows - i, ECHO_ROWS) == ECHO_ROWS - fewer)
                    echo_rows(p, shared, i, ECHO_ROWS - fewer, lane, in, middle, out);
            }
        }
}

static vec echo_squares(const double *x, mo_int count, mo_int pitch)
{
    vec sum = vzero();
    for (mo_int i = 0; i < count; i++)
        sum = vfma(vload(x + i * pitch), vload(x + i * pitch), sum);
    return sum;
}

INLINE void echo_both(mo_echoes p, mo_int count, double *back, double *actions)
{
    p.count = count;
    echo_through(&p, true, p.residuals, p.responses, back);
    echo_through(&p, false, back, actions, p.tried);
}

static void echo(const mo_echoes *p)
{
    const mo_int pitch = p->count, size = 2 * p->columns * pitch;
    double *back = p->work, *actions = back + size;
    if (pitch == MO_MAX_LANES) /* the usual case, in which addresses then need no registers */
        echo_both(*p, MO_MAX_LANES, back, actions);
    else
        echo_both(*p, pitch, back, actions);
    for (mo_int lane = 0; lane < p->count; lane += LANES) {
        const vec first = echo_squares(p->responses + lane, 2 * p->rows, pitch);
        const vec second = echo_squares(actions + lane, 2 * p->rows, pitch);
        const mask bounded = vless(first, vset(1e100));
        const mask sound = vboth(vboth(bounded, vless(vset(1e-100), first)),
                                 vboth(vless(vset(1e-250), second), vless(second, vset(1e250))));
        const vec shrink = vrsqrt(second), gain = vmul(vmul(second, shrink), vrsqrt(first));
        vstore(p->gains + lane, vselect(sound, gain, vselect(bounded, vzero(), vset(1e50))));
        for (mo_int k = lane; k < size; k += pitch) {
            const vec old = vload(p->residuals + k);
            vstore(p->residuals + k, vselect(sound, vmul(shrink, vload(p->tried + k)), old));
            vstore(p->tried + k, old);
        }
    }
}
