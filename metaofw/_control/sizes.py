"""The limits on a controller's sizes, for one that is made and one that is read (docs/api.md)."""

from __future__ import annotations

from .._support import ram

LONGEST_MEMORY = 4096  # of the default, whose set-up and steps grow with its square
LONGEST_ROLLOUT = 10**6
MOST_ALTERNATIVES = MOST_MEASURED = 1000
MOST_TERMS = 10**9  # memory times rollout: the products with M in a step of the paper's controller


def require_default(memory: int, rollout: int | None, dy: int, du: int) -> None:
    ram.require(f"a memory of {memory} steps", 8 * memory * (memory * (dy + 18) + 8 * du * dy))
    if memory > LONGEST_MEMORY:
        raise ValueError(
            f"memory must be at most {LONGEST_MEMORY} for the default learner, got {memory}; "
            "to span a longer time, sample less often"
        )
    _require_rollout(rollout or 1)


def require_alternatives(states: list[int], queued: int, model: int) -> None:
    """Each is held with its queue of inputs, and one at a time is closed with the model."""
    held = [n + queued for n in states]
    if largest := max(held, default=0):
        needed = sum(n**2 for n in held) + 4 * (largest + model + queued) ** 2
        ram.require(f"a list of {len(held)} alternatives of up to {largest} states", 8 * needed)


def require_explicit(memory: int, rollout: int) -> None:
    _require_rollout(rollout)
    if memory * rollout > MOST_TERMS:
        raise ValueError(
            f"memory times rollout must be at most {MOST_TERMS:,}, got {memory} and {rollout}"
        )


def _require_rollout(rollout: int) -> None:
    if rollout > LONGEST_ROLLOUT:
        raise ValueError(
            f"rollout must be at most {LONGEST_ROLLOUT:,}, got {rollout}; it need only span the "
            "closed loop's settling time"
        )
