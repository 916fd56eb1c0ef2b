"""The Gram matrix of a record's signals through a model's modes, in time linear in their number.

On the unit circle, a = 1 / (z - p) and b = conj(1 / (z - q)) obey (1 - p q*) a b = 1 + p a + q* b.
So every sum of such products follows from the sums of a and of its square.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._support.checks import Array
from .modes import Complex, Modes

_BLOCK = 512  # frequencies at a time


def grams(modes: Modes, z: Complex, spectra: Complex, ridge: float) -> Array:
    """For each output, the products of these signals, less what a transient could explain:

    each input through each state, each state's derivative by its pole, and the output.
    `spectra` holds the inputs, the transient's impulse and the output, at the points `z` of the
    upper half circle. `ridge` is the energy of a further white input that nothing answers.
    """
    n, du, paired = modes.order, modes.B.shape[1], modes.poles.imag != 0
    if not n:
        return np.asarray((np.abs(spectra[:, -1]) ** 2).sum(axis=1)[:, None, None])
    poles, B = (np.concatenate([x, x[paired].conj()]) for x in modes[:2])
    twin = np.arange(n)  # the conjugate of each
    twin[np.flatnonzero(paired)] = twin[len(paired) :]
    twin[len(paired) :] = np.flatnonzero(paired)
    sums = _sums(poles, z, spectra)
    plain = sums[:, 0].real + ridge * np.diag(np.arange(du + 2) < du)
    once, twice = ((x + x[:, twin].conj()) / 2 for x in np.split(sums[:, 1:], 2, axis=1))

    # Groups of n rows, each a mixture of signals through a pole. The last two take it twice.
    mixtures = np.zeros((du + 3, n, du + 2), complex)
    mixtures[: du + 1] = np.eye(du + 1, du + 2)[:, None]
    mixtures[-2, :, du], mixtures[-1, :, :du] = 1, B
    W, p, late = (
        mixtures.reshape(-1, du + 2),
        np.tile(poles, du + 3)[:, None],
        np.s_[(du + 1) * n :],
    )
    inverse = np.tile(1 / (1 - poles[:, None] * poles.conj()), (du + 3, du + 3))
    kept, transient = np.r_[: du * n, (du + 2) * n : len(W) + 1], np.arange(du * n, (du + 2) * n)

    found = []
    for j in range(len(spectra)):
        X1, X2 = (np.einsum("gia,iab->gib", mixtures, x[j]).reshape(W.shape) for x in (once, twice))
        half = W @ plain[j] / 2 + p * X1
        G = np.hstack([half, W]) @ np.hstack([W, half]).conj().T * inverse
        mixed = ((X1 + p * X2)[late] @ W.conj().T + G[late] * p.conj().T) * inverse[late]
        both = p[late] * mixed[:, late]
        both = (G[late, late] + both + both.conj().T) * inverse[late, late]
        G[late], G[:, late] = mixed, mixed.conj().T
        G[late, late], X1[late] = both, X2[late]
        total = np.empty((len(W) + 1, len(W) + 1))
        total[:-1, :-1] = _real(_real(G, paired).conj().T, paired).real
        total[-1] = total[:, -1] = np.append(_real(X1[:, -1:], paired).real, plain[j, -1, -1])
        shared = total[transient]
        explained = shared[:, kept].T @ solve(shared[:, transient], shared[:, kept])
        found.append(total[kept][:, kept] - explained)
    return np.array(found)


def _sums(poles: Complex, z: Complex, spectra: Complex) -> Complex:
    """Of v[a] v[b]* times 1, each 1 / (z - pole) and each square, at [output, factor, a, b]."""
    dy, width, _ = spectra.shape
    total = np.zeros((2, 2 * len(poles) + 1, dy * width**2))
    for k in range(0, len(z), _BLOCK):
        points, v = z[k : k + _BLOCK], spectra[..., k : k + _BLOCK]
        x, y = points.real - poles.real[:, None], poles.imag[:, None] - points.imag
        size = 1 / (x * x + y * y)
        x, y, ones = x * size, y * size, np.ones(len(points))
        factors = np.vstack([ones, x, x * x - y * y, 0 * ones, y, 2 * x * y])
        # A Hermitian matrix is told by the sum of its real and imaginary parts.
        a, b = (v.real + v.imag)[:, :, None], (v.imag - v.real)[:, :, None]
        packed = a * v.real[:, None] + b * v.imag[:, None]
        total += (factors @ packed.reshape(-1, len(points)).T).reshape(total.shape)
    sums = (total[0] + 1j * total[1]).reshape(-1, dy, width, width).swapaxes(0, 1)
    return np.asarray((sums * (1 + 1j) + sums.swapaxes(2, 3) * (1 - 1j)) / 2)


def _real(rows: Complex, paired: NDArray[np.bool_]) -> Complex:
    """From groups of rows for the poles and then their conjugates, to those of the real states."""
    count, pairs = len(paired), np.flatnonzero(paired)
    groups = rows.reshape(-1, count + len(pairs), rows.shape[1]).copy()
    one, other = groups[:, pairs], groups[:, count:]
    groups[:, pairs], groups[:, count:] = 0.5 * (one + other), 0.5j * (one - other)
    return groups.reshape(rows.shape)


def solve(gram: Array, right: Array, ridge: float = 1e-13) -> Array:
    """Normal equations, with a ridge in proportion to their diagonal."""
    if not len(gram):
        return right
    sizes = np.abs(gram.diagonal())
    sizes = np.sqrt(sizes + 1e-24 * sizes.max() + 1e-200)
    scaled = gram / sizes / sizes[:, None]
    while True:
        try:
            factor = scipy.linalg.cho_factor(scaled + ridge * np.eye(len(gram)))
        except np.linalg.LinAlgError:  # rounding has left it indefinite
            ridge *= 100
        else:
            return np.asarray((scipy.linalg.cho_solve(factor, (right.T / sizes).T).T / sizes).T)
