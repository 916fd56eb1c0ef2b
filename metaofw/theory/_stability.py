"""Certificates that a gain is (κ, γ)-strongly stable."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._control.design.riccati import series
from .._support import stacks
from .._support.checks import Array

_MOST_GAMMA = 0.99  # the paper divides by 1 - γ, and a certificate holds for any smaller γ
# The decay rates to try, as shares of the way from the spectral radius to 1.
_SHARES = (0.001, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.95)


@dataclass(frozen=True, eq=False)
class StrongStability:
    """A proof that ``A - B K = transform @ contraction @ inv(transform)`` decays.

    It follows that a product of n closed loops has a norm of at most κ²(1 - γ)ⁿ.

    Attributes
    ----------
    kappa : float
        κ, which bounds the spectral norms of K, `transform` and its inverse.
    gamma : float
        γ. The spectral norm of `contraction` is at most 1 - γ.
    transform : ndarray, shape (dx, dx)
        The paper's Q.
    contraction : ndarray, shape (dx, dx) or (T, dx, dx)
        The paper's L, one for each step if the loop varies.
    """

    kappa: float
    gamma: float
    transform: Array = field(repr=False)
    contraction: Array = field(repr=False)


def strong_stability(A: Any, B: Any, K: Any) -> StrongStability:
    """Certify that ``u = -K x`` is (κ, γ)-strongly stable.

    A larger γ costs a larger κ. This tries the plant's own coordinates, and balanced ones from
    Lyapunov equations at 13 decay rates. It returns the certificate with the least κ²/γ, which
    bounds the state per unit of disturbance: a valid one, though not always the best. The closed
    loop need not be diagonalisable.

    Parameters
    ----------
    A, B, K : array_like
        The plant and the gain. Each may be a stack with time as its first axis; one
        transform then serves every step.

    Returns
    -------
    StrongStability

    Raises
    ------
    ValueError
        If the closed loop is unstable, or no certificate is found.
    """
    return best_certificate(*stacks.loop(A, B, K), lambda kappa, gamma: kappa**2 / gamma)


def best_certificate(
    A: Array, B: Array, K: Array, score: Callable[[float, float], Any]
) -> StrongStability:
    """The certificate with the least `score(κ, γ)`, from a family that the loop fixes."""
    closed = A - B @ K
    radii = _spectral_radius(closed)
    if radii.max() >= 1:
        where = f" at step {radii.argmax()}" if len(radii) > 1 else ""
        flipped = _spectral_radius(A + B @ K).max() < 1
        raise ValueError(
            f"K does not stabilise the plant: A - BK has spectral radius {radii.max():.6g}{where}"
            + ("; -K does, and the sign here is u = -Kx" if flipped else "")
        )
    found = _certificates(closed, largest_norm(K))
    best = min(found, key=lambda c: score(c.kappa, c.gamma), default=None)
    if best is None:
        raise ValueError(
            "found no one transform that makes A - BK contract at every step; "
            "a loop that is stable at each step can still diverge as it varies"
            if len(closed) > 1
            else "A - BK is too near to instability, or too badly scaled, to certify in float64"
        )
    return best


def largest_norm(matrices: Array) -> float:
    """The largest spectral norm in a stack."""
    return float(np.linalg.svd(matrices, compute_uv=False).max())


def _spectral_radius(matrices: Array) -> Array:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=-1))


def _certificates(closed: Array, gain_norm: float) -> Iterator[StrongStability]:
    """κ and γ are measured on each witness, so that a poor one cannot give a false claim."""
    for basis in _bases(closed.mean(axis=0)):
        U, lengths, _ = np.linalg.svd(basis)
        if lengths[-1] <= 1e-12 * lengths[0]:
            continue
        lengths /= np.sqrt(lengths[0] * lengths[-1])  # the same norm as its inverse
        transform = U * lengths
        contraction = (U / lengths).T @ closed @ transform
        gamma = min(1 - largest_norm(contraction), _MOST_GAMMA)
        if gamma > 0:
            kappa = max(float(lengths[0]), gain_norm, 1.0)
            yield StrongStability(
                kappa, gamma, transform, contraction if len(closed) > 1 else contraction[0]
            )


def _bases(closed: Array) -> Iterator[Array]:
    """Coordinates in which the loop may contract: its own, and balanced ones at each rate.

    The two Lyapunov equations of closed / rate each give a norm in which the loop shrinks
    by that rate. So does their geometric mean, the norm of the balanced realisation, which
    is far better conditioned than either.
    """
    identity = np.eye(len(closed))
    yield identity
    radius = float(_spectral_radius(closed))
    if radius >= 1:  # the mean of a varying loop
        return
    for share in _SHARES:
        scaled = closed / (radius + share * (1 - radius))
        with np.errstate(all="ignore"):
            sums = [P for X in (scaled.T, scaled) if (P := series(X, identity)) is not None]
        if len(sums) < 2:
            continue
        try:
            reach, observe = map(np.linalg.cholesky, sums)
            _, hankel, Vt = np.linalg.svd(observe.T @ reach)
        except np.linalg.LinAlgError:
            continue
        yield reach @ Vt.T / np.sqrt(hankel)
