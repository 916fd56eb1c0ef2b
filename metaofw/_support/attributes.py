"""A user's subclass may add attributes, which its pickles and copies must keep."""

from typing import Any


def of_subclass(instance: object, base: type) -> dict[str, Any]:
    """Those that the base class does not have, as an entry for the state that is pickled."""
    if type(instance) is base:
        return {}
    state: Any = object.__getstate__(instance)
    free, slotted = state if isinstance(state, tuple) else (state, {})
    added = {name: value for name, value in slotted.items() if name not in vars(base)}
    return {"attributes": (free or {}) | added}


def restore(instance: object, state: dict[str, Any]) -> None:
    for name, value in state.get("attributes", {}).items():
        object.__setattr__(instance, name, value)
