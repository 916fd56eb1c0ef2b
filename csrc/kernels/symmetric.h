/* Updating symmetric matrices and multiplying by them, in one pass over half of each. */
#include "kernels/passes.h"

enum { SYMMETRIC_ROWS = REGISTERS / 8 };

/* An entry left of the diagonal tiles serves its row's sums and its column's. */
INLINE void symmetric_rows(const mo_symmetric *p, mo_int i, const int rows)
{
    const mo_int n = mo_padded(p->side), diagonal = i / MO_MAX_LANES * MO_MAX_LANES;
    const double *a = p->pending, *b = a + n, *x = p->probes, *y = x + n;
    double *matrix = p->matrix + i * n, *images = p->images;
    const vec keep = vset(p->keep);
    vec ai[SYMMETRIC_ROWS], bi[SYMMETRIC_ROWS], xi[SYMMETRIC_ROWS], yi[SYMMETRIC_ROWS];
    vec sums[2][4];
    UNROLLED (r, 4)
        sums[0][r] = sums[1][r] = vzero();
    UNROLLED (r, rows)
        ai[r] = vset(a[i + r]), bi[r] = vset(b[i + r]), xi[r] = vset(x[i + r]),
        yi[r] = vset(y[i + r]);
    UNROLLED (tile, 2) {
        const mo_int stop = tile ? diagonal + MO_MAX_LANES : diagonal;
        for (mo_int j = tile ? diagonal : 0; j < stop; j += LANES) {
            const vec aj = vload(a + j), bj = vload(b + j), xj = vload(x + j), yj = vload(y + j);
            vec above_x = vload(images + j), above_y = vload(images + n + j);
            UNROLLED (r, rows) {
                double *entry = matrix + r * n + j;
                const vec now = vfnma(bi[r], bj, vfnma(ai[r], aj, vmul(keep, vload(entry))));
                vstore(entry, now);
                sums[0][r] = vfma(now, xj, sums[0][r]);
                sums[1][r] = vfma(now, yj, sums[1][r]);
                above_x = vfma(now, xi[r], above_x);
                above_y = vfma(now, yi[r], above_y);
            }
            if (!tile)
                vstore(images + j, above_x), vstore(images + n + j, above_y);
        }
    }
    UNROLLED (k, 2) {
        double spill[4], *out = images + k * n + i;
        vsum4(sums[k][0], sums[k][1], sums[k][2], sums[k][3], rows == 4 ? out : spill);
        UNROLLED (r, rows % 4)
            out[r] = spill[r];
    }
}

static void symmetric_alone(const mo_symmetric *p)
{
    mo_int i = 0;
    for (; i + SYMMETRIC_ROWS <= p->side; i += SYMMETRIC_ROWS)
        symmetric_rows(p, i, SYMMETRIC_ROWS);
    UNROLLED (rows, SYMMETRIC_ROWS - 1) {
        if (p->side - i == rows + 1)
            symmetric_rows(p, i, rows + 1);
    }
}

INLINE void symmetric_lane(const mo_symmetric *p, mo_int lane, mo_int pitch, double *products)
{
    const mo_int n = p->side * pitch;
    const double *a = p->pending + lane, *b = a + n, *x = p->probes + lane, *y = x + n;
    double *entry = p->matrix + lane, *images = p->images + lane;
    const vec keep = vset(p->keep);
    for (mo_int i = 0; i < n; i += pitch) {
        const vec ai = vload(a + i), bi = vload(b + i), xi = vload(x + i), yi = vload(y + i);
        vec sum_x = vzero(), sum_y = vzero();
        for (mo_int j = 0; j <= i; j += pitch, entry += pitch) {
            const vec kept = vmul(keep, vload(entry));
            const vec now = vfnma(bi, vload(b + j), vfnma(ai, vload(a + j), kept));
            vstore(entry, now);
            sum_x = vfma(now, vload(x + j), sum_x), sum_y = vfma(now, vload(y + j), sum_y);
            vstore(images + j, j < i ? vfma(now, xi, vload(images + j)) : sum_x);
            vstore(images + n + j, j < i ? vfma(now, yi, vload(images + n + j)) : sum_y);
        }
    }
    vec xx = vzero(), xy = vzero(), yy = vzero();
    for (mo_int i = 0; i < n; i += pitch) {
        xx = vfma(vload(x + i), vload(images + i), xx);
        xy = vfma(vload(x + i), vload(images + n + i), xy);
        yy = vfma(vload(y + i), vload(images + n + i), yy);
    }
    vstore(products, xx), vstore(products + pitch, xy), vstore(products + 2 * pitch, yy);
}

static void symmetric(const mo_symmetric *p)
{
    const mo_int pitch = mo_padded(p->count), n = mo_padded(p->side);
    if (p->count > 1) {
        for (mo_int lane = 0; lane < p->count; lane += LANES)
            symmetric_lane(p, lane, pitch, p->products + lane);
        return;
    }
    symmetric_alone(p);
    vec xx = vzero(), xy = xx, yy = xx;
    for (const double *x = p->probes, *image = p->images; x < p->probes + n;
         x += LANES, image += LANES) {
        xx = vfma(vload(x), vload(image), xx);
        xy = vfma(vload(x), vload(image + n), xy);
        yy = vfma(vload(x + n), vload(image + n), yy);
    }
    p->products[0] = vsum(xx), p->products[pitch] = vsum(xy), p->products[2 * pitch] = vsum(yy);
}
