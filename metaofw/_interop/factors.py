"""A transfer function as a product of short ratios, less the common factors that do not decay.

A common factor that decays changes no response, and keeps its states.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support import checks
from .._support.checks import Array

Ratio = tuple[Array, Array]  # a numerator and a monic denominator, highest power first
Entry = list[Ratio]  # their product

_SAME = 1e-13  # a relative distance between roots, or residual of one, that rounding explains
_SCATTER = 1e-7  # how far rounding moves a double root off the boundary of stability
_LONGEST = 8  # past this order, a companion form in s loses its poles to rounding when sampled


def from_polynomials(num: Any, den: Any, discrete: bool) -> Entry:
    num, den = _ratio(num, den)
    while (root := _common_root(num, den, discrete)) is not None:
        for each in {root, root.conjugate()}:
            num, den = _deflated(num, each), _deflated(den, each)
        num, den = _ratio(num.real, den.real)
    if not discrete and len(den) > max(_LONGEST + 1, len(num) - 1):
        return from_roots(np.roots(num), np.roots(den), num[0], discrete)
    return [(num, den)]


def from_roots(zeros: Any, poles: Any, gain: Any, discrete: bool) -> Entry:
    """Ratios of second order, since one long polynomial would lose the poles to rounding."""
    from scipy.signal import zpk2sos  # slow to import, but both libraries' models have done that

    zeros, poles = list(zeros), list(poles)
    for pole in [pole for pole in poles if _lasts(pole, discrete)]:
        if same := [zero for zero in zeros if abs(zero - pole) <= _SAME * abs(pole)]:
            zeros.remove(same[0])
            poles.remove(pole)
    if len(zeros) > len(poles) or len(poles) < 3 or not gain:
        return [_ratio(gain * np.poly(zeros), np.poly(poles))]
    try:
        return [_ratio(row[:3], row[3:]) for row in zpk2sos(zeros, poles, gain, analog=True)]
    except IndexError:  # SciPy's pairing can run out of real zeros
        return [
            _ratio(_take_pair(zeros), _take_pair(poles)),
            *from_roots(zeros, poles, gain, discrete),
        ]


def _take_pair(roots: list[complex]) -> Array:
    """Remove the most complex root and its conjugate, or up to two real ones, as a polynomial."""
    roots.sort(key=lambda root: abs(root.imag))
    pair = [roots.pop()] if roots else []
    if roots:
        pair.append(roots.pop(np.abs(np.conj(roots) - pair[0]).argmin()))
    return np.real(np.poly(pair))


def _ratio(num: Any, den: Any) -> Ratio:
    num, den = (
        np.trim_zeros(checks.real_array("a transfer function's coefficients", p).ravel(), "f")
        for p in (num, den)
    )
    if not len(den):
        raise ValueError("a transfer function's denominator is zero")
    return (num / den[0], den / den[0]) if len(num) else (np.zeros(1), np.ones(1))


def _lasts(root: complex, discrete: bool) -> bool:
    return abs(root) >= 1 - _SCATTER if discrete else root.real >= -_SCATTER * abs(root)


def _common_root(num: Array, den: Array, discrete: bool) -> complex | None:
    """Of a root that both have, the one that repeats it less has it more accurately."""
    if not (poles := [root for root in np.roots(den) if _lasts(root, discrete)]):
        return None
    for root in [root for root in np.roots(num) if _lasts(root, discrete)] + poles:
        with np.errstate(all="ignore"):
            sums = [(abs(np.polyval(p, root)), np.polyval(abs(p), abs(root))) for p in (num, den)]
        room = min(len(num), len(den)) > 1 + bool(root.imag)
        if room and all(left <= _SAME * terms < np.inf for left, terms in sums):
            return complex(root)
    return None


def _deflated(p: NDArray[Any], root: complex) -> NDArray[Any]:
    """p over (x - root), divided from both ends towards its largest term, which is stable."""
    if not root:
        return p[:-1]
    powers = root ** np.arange(len(p) - 1, -1, -1)
    terms = p * powers
    split = np.abs(terms).argmax()
    return np.asarray(np.r_[terms[:split].cumsum(), -terms[:split:-1].cumsum()[::-1]] / powers[:-1])
