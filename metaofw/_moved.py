"""The former names of modules and classes, which pickles from earlier releases still ask for."""

import sys
from importlib import import_module

from ._control.storage import former_system
from ._interop import iosystem

_MOVED = {
    "metaofw._control.iosystem": "metaofw._control.storage.former_system",
    "metaofw._control.former_system": "metaofw._control.storage.former_system",
    "metaofw._control.migration": "metaofw._control.storage.migration",
    "metaofw._control.regret": "metaofw._regret.regret",
    "metaofw._control.scenario": "metaofw._simulation.scenario",
    "metaofw._control.simulation": "metaofw._simulation.run",
}

sys.modules.update({former: import_module(present) for former, present in _MOVED.items()})
# Formats 2 and 3 named the functions of an I/O system so.
vars(iosystem).update(Transition=former_system.Transition, Step=former_system.Transition)
