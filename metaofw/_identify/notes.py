"""Where a model would mislead, judged by what it leaves of the records."""

from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from . import signals, taps
from .estimate import Estimate, moved
from .records import Records

_GOOD_FIT = 0.8
_DOUBT = 0.2  # the relative error of a response that counts as poor
_LAGS = 64


def on(final: Estimate, earlier: Estimate, fits: Array, records: Records) -> list[str]:
    """`earlier` did not see the samples on which it has these `fits`, one for each output."""
    pairs, aligned = records.pairs, final.delays.removed(records.pairs)
    left, inputs = final.residuals(aligned), [u for u, _ in pairs]
    count, notes = sum(x.shape[1] for x in left), []
    surprises = moved(signals.innovations(left), final.delays, final.delays.none())

    ahead = signals.scores(signals.innovations(inputs), surprises, _LAGS)
    ahead = ahead[:, signals.sizes(left) > 3e-3].max(axis=(0, 1), initial=0)
    related = ahead > max(signals.SIGNIFICANT + 0.5, 0.1 * count**0.5)
    if related[1:].any():
        notes.append(
            "u answers earlier values of y, so the records were taken under feedback, or y is "
            "logged ahead of u. The model may be biased, and is wrong if the plant is not stable. "
            "Give as u the probe that was added to the loop, to get a model of the closed loop"
        )
    elif related[0]:
        notes.append(
            "y moves with u in the same sample, which the model leaves out. If that is a direct "
            "feedthrough, pair each u with the y of the sample before, as in identify(u[1:], "
            "y[:-1]). If it is feedback, give as u the probe that was added to the loop"
        )

    longest = max(u.shape[1] for u in inputs)
    poles = final.modes.poles
    slow = final.modes.only((np.abs(1 - poles) < 4 / longest) | (np.abs(poles) > 1 - 0.2 / longest))
    part, whole = (signals.sizes([*map(x.periodic, inputs)]) for x in (slow, final.modes))
    if (part > 0.1 * whole).any():
        notes.append(
            "the plant does not settle within a record: it may integrate or be unstable, and the "
            "model's slowest mode is a guess. Record for longer, or probe it under feedback"
        )

    worst = int(fits.argmin())
    if fits[worst] < _GOOD_FIT:
        opening = f"the fit of {records.names[1][worst]} is poor, {fits[worst]:.2f}"
        responses = [final.simulated(u) for u in inputs]
        changes = [x - earlier.simulated(u) for x, u in zip(responses, inputs, strict=True)]
        probes = [u for u, _ in aligned]
        rest = taps.estimate(probes, left, final.whiteners, 0, 512, False).response
        errors = np.maximum(
            2 * signals.sizes(changes), signals.sizes([signals.convolved(rest, u) for u in probes])
        )
        unknowns = final.modes.order * (1 + len(inputs[0]) / len(fits))
        errors = np.maximum(errors, signals.sizes(left) * np.sqrt(2 * unknowns / count))
        size = signals.sizes(responses)
        if notes:
            cause = "the note before may say why"
        elif size[worst] < 0.02:
            cause = "it shows next to no response to u. Check the channels, or probe harder"
        elif _nonlinear([x[[worst]] for x in surprises], inputs, responses, final.delays.span()):
            cause = "the plant is not linear at this level. Probe more gently"
        elif (errors > _DOUBT * size)[fits < _GOOD_FIT].any():
            cause = "the model is uncertain. Record for longer, or probe harder"
        else:
            cause = (
                "what is left looks like a disturbance that is unrelated to u, so the model may "
                "well be good"
            )
        notes.append(f"{opening}: {cause}")
    return notes


def _nonlinear(
    surprises: Sequence[Array], inputs: Sequence[Array], responses: Sequence[Array], delay: int
) -> bool:
    """Whether the residual follows the square or the cube of an input or of a response."""
    both = [np.vstack(pair) for pair in zip(inputs, responses, strict=True)]
    powers = signals.innovations([np.vstack([x**2, x**3]) for x in both])
    return bool(signals.scores(surprises, powers, delay + _LAGS).max() > signals.SIGNIFICANT + 1)
