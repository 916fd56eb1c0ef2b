"""Why a run saved little, in terms of the command's flags and the plant's file."""

from .._control import Controller, diagnosis
from .comparison import NAMES, PAPER, Outcome

# The command's model is exact and its inputs have no limits, so an alarm is a false one.
_ADVICE = {
    "no-disturbance": "Check --columns, and E in the plant's file.",
    "learning": "Give a longer record.",
    "input-weight": "If larger inputs will do, give -R auto, or multiply R in the plant's file "
    "by {factor:g}.",
    "unreachable": "Check B, E and Q in the plant's file.",
    "memory": "Try --memory {longer}.",
    "unpredictable": "No flag changes that; less delay or a sensor nearer its source might.",
    "robustness": "No flag lifts that; in Python, alternatives=() says that the model is exact.",
    "model": "Here the model is exact, so a gust in the record misled the supervisor.",
    "pause": "The record ended before it resumed.",
}


def notes(contenders: dict[str, Controller], outcomes: dict[str, Outcome]) -> list[str]:
    """On the cheapest learner, if even that saved little."""
    learners = [name for name in outcomes if name != "lqr"]
    if not learners:
        return []
    best = min(learners, key=lambda name: outcomes[name].total_cost)
    if outcomes[best].total_cost < (1 - diagnosis.GOOD) * outcomes["lqr"].total_cost:
        return []
    lines = diagnosis.explain(contenders[best].diagnose(), _ADVICE)
    whose = NAMES[best] if best in PAPER else "the default"
    return [f"what holds {whose}'s saving back:", *lines] if lines else []
