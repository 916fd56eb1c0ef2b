/* Functions of the singular values of small matrices, one matrix in each vector lane. */
#include "kernels/jacobi.h"

/* Between n lanes-wide vectors and `count` strided arrays; spare lanes are zero. */
INLINE void to_lanes(mo_int n, const double *from, mo_int step, mo_int stride, mo_int count,
                     vec *to)
{
    for (mo_int l = 0; count < LANES && l < n; l++)
        to[l] = vzero();
    for (mo_int lane = 0; lane < count; lane++)
        for (mo_int l = 0; l < n; l++)
            memcpy((double *)(to + l) + lane, from + lane * stride + l * step, sizeof(double));
}

INLINE void from_lanes(mo_int n, const vec *from, mo_int count, double *to, mo_int step,
                       mo_int stride)
{
    for (mo_int lane = 0; lane < count; lane++)
        for (mo_int l = 0; l < n; l++)
            memcpy(to + lane * stride + l * step, (const double *)(from + l) + lane,
                   sizeof(double));
}

/* out[j] = the sum over l < depth of x[l] * y[j * across + l * along], for j < n. */
static void lane_products(mo_int n, mo_int depth, const vec *x, const vec *y, mo_int across,
                          mo_int along, vec *out)
{
    mo_int j = 0;
    for (; j + 4 <= n; j += 4) {
        vec sum[4] = {vzero(), vzero(), vzero(), vzero()};
        for (mo_int l = 0; l < depth; l++)
            UNROLLED (v, 4)
                sum[v] = vfma(x[l], y[(j + v) * across + l * along], sum[v]);
        UNROLLED (v, 4)
            out[j + v] = sum[v];
    }
    for (; j < n; j++) {
        vec sum = vzero();
        for (mo_int l = 0; l < depth; l++)
            sum = vfma(x[l], y[j * across + l * along], sum);
        out[j] = sum;
    }
}

INLINE vec lane_square(mo_int n, const vec *x)
{
    vec sum = vzero();
    for (mo_int l = 0; l < n; l++)
        sum = vfma(x[l], x[l], sum);
    return sum;
}

/* out (n) = the sum over i < k of weights[i] * pivots[i * step] * row i, with rows `row` apart.
 * `out` has room for k more. */
INLINE void synthesise(mo_int k, mo_int n, const vec *weights, const vec *pivots, mo_int step,
                       const vec *rows, mo_int row, vec *out)
{
    for (mo_int i = 0; i < k; i++)
        out[n + i] = vmul(weights[i], pivots[i * step]);
    lane_products(n, k, out + n, rows, 1, row, out);
}

/* Loads a group into rows of `width` vectors, scaled to a largest entry of 1. Returns the scale
 * that was divided out. */
static vec load_group(const mo_spectra *p, mo_int start, mo_int width, vec *rows)
{
    const mo_int count = mo_min(LANES, p->count - start);
    vec size = vset(DBL_MIN);
    for (mo_int i = 0; i < p->k; i++) {
        vec *row = rows + i * width, most = vzero();
        row[width - 1] = vzero();
        to_lanes(p->n, p->in + start * p->stride + i * p->row, p->column, p->stride, count, row);
        for (mo_int l = 0; l < p->n; l++)
            most = vmax(most, vabs(row[l]));
        size = vmax(size, most);
    }
    size = vmin(size, vset(1 / DBL_MIN));
    const vec scale = vdiv(vset(1), size);
    for (mo_int l = 0; l < p->k * width; l++)
        rows[l] = vmul(rows[l], scale);
    return size;
}

/* One step towards orthonormal rows u, which squares their error. Of two rows, the one with the
 * smaller singular value gives way, since it is the less accurate. */
static void polish(mo_int k, const vec *squares, const vec *u, vec *line, vec *out)
{
    for (mo_int i = 0; i < k; i++) {
        lane_products(k, k, u + i * k, u, k, 1, line);
        for (mo_int j = 0; j < k; j++) {
            const vec tie = vselect(vless(squares[j], squares[i]), vzero(), vset(-0.5));
            line[j] = vmul(line[j], vselect(vless(squares[i], squares[j]), vset(-1), tie));
        }
        line[i] = vadd(line[i], vset(1.5));
        lane_products(k, k, line, u, 1, k, out + i * k);
    }
}

/* The map's result, from a matrix A and its rotated rows s v'. The rotations were not kept, which
 * halves their cost: u = A v / s instead, whose error of rounding times s_1 / s is polished away.
 */
static void finish_group(const mo_spectra *p, mo_int start, mo_int width, vec size,
                         const vec *matrix, const vec *rows, vec *work)
{
    const mo_int k = p->k, n = p->n, count = mo_min(LANES, p->count - start);
    const double cutoff = p->map == MO_VERTEX ? MO_RANK_CUTOFF : 100 * NEGLIGIBLE;
    const vec radius = vload_n(p->radii + start, count);
    vec *squares = work, *weights = squares + k, *u = weights + k, *spare = u + k * k,
        *line = spare + k * k;
    vec top = vzero(), spread = vzero(); /* the largest s^2, and its ratio to the least one kept */
    for (mo_int i = 0; i < k; i++)
        top = vmax(top, squares[i] = lane_square(n, rows + i * width));
    for (mo_int i = 0; i < k; i++) {
        const mask kept = vless(vmul(top, vset(cutoff * cutoff)), squares[i]);
        const vec inverse = vselect(kept, vrsqrt(vselect(kept, squares[i], vset(1))), vzero());
        const vec gain = vmul(radius, inverse), inverse2 = vmul(inverse, inverse);
        weights[i] = p->map == MO_VERTEX ? vsub(vzero(), gain) : vmin(gain, size);
        spread = vmax(spread, vmul(top, inverse2));
        lane_products(k, n, rows + i * width, matrix, width, 1, u + i * k);
        for (mo_int j = 0; j < k; j++)
            u[i * k + j] = vmul(u[i * k + j], inverse2);
    }
    const int passes = vany(vless(vset(1.01e16), spread)) ? 4 : vany(vless(vset(1e3), spread));
    for (int pass = 0; pass < passes; pass++) {
        vec *rough = u;
        polish(k, squares, rough, line, spare);
        u = spare;
        spare = rough;
    }
    for (mo_int i = 0; i < k; i++) {
        synthesise(k, n, weights, u + i, k, rows, width, line);
        from_lanes(n, line, count, p->out + start * p->stride + i * p->row, p->column, p->stride);
    }
    for (mo_int i = 0; p->left && i < k; i++)
        weights[i] = vdiv(weights[i], size);
    for (mo_int i = 0; p->left && i < k; i++) {
        synthesise(k, k, weights, u + i, k, u, k, line);
        from_lanes(k, line, count, p->left + (start * k + i) * k, 1, k * k);
    }
}

static bool map_spectra(const mo_spectra *p, double *work)
{
    const mo_int k = p->k, width = p->n + p->n % 2, area = k * width;
    const mo_int most = mo_max(1, mo_min(MO_MAX_GROUPS, MO_CACHED_GROUPS / (area * LANES)));
    vec sizes[MO_MAX_GROUPS], *rows = (vec *)work, *matrices = rows + most * area,
                              *rest = matrices + most * area;
    for (mo_int start = 0; start < p->count; start += most * LANES) {
        const mo_int groups = mo_min(most, (p->count - start + LANES - 1) / LANES);
        for (mo_int g = 0; g < groups; g++)
            sizes[g] = load_group(p, start + g * LANES, width, matrices + g * area);
        memcpy(rows, matrices, (size_t)(groups * area) * sizeof(vec));
        if (k > 1 && !orthogonalise(rows, groups, k, width, rest))
            return false;
        for (mo_int g = 0; g < groups; g++)
            finish_group(p, start + g * LANES, width, sizes[g], matrices + g * area,
                         rows + g * area, rest);
    }
    return true;
}

/* The rows of G + I, which is well conditioned, end as (s^2 + 1) u'. */
static bool shrinkage(mo_int count, mo_int k, double *grams, double *work)
{
    const mo_int width = k + k % 2;
    const vec one = vset(1);
    vec *rows = (vec *)work, *weights = rows + k * width, *line = weights + k;
    for (mo_int i = 0; i < k; i++) {
        vec *row = rows + i * width;
        row[width - 1] = vzero();
        to_lanes(k, grams + i * k, 1, k * k, count, row);
        row[i] = vadd(row[i], one);
    }
    if (!orthogonalise(rows, 1, k, width, weights))
        return false;
    for (mo_int i = 0; i < k; i++) {
        const vec squared = lane_square(k, rows + i * width), inverse = vrsqrt(squared);
        const vec value2 = vmax(vsub(vmul(squared, inverse), one), one);
        weights[i] = vmul(vsub(vrsqrt(value2), one), vmul(inverse, inverse));
    }
    for (mo_int i = 0; i < k; i++) {
        synthesise(k, k, weights, rows + i, width, rows, width, line);
        line[i] = vadd(line[i], one);
        from_lanes(k, line, count, grams + i * k, 1, k * k);
    }
    return true;
}
