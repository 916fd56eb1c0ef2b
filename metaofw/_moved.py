"""The former names of modules, which pickles from earlier releases still ask for."""

import sys
from importlib import import_module

_MOVED = {
    "metaofw._control.iosystem": "metaofw._control.former_system",
    "metaofw._control.regret": "metaofw._regret.regret",
    "metaofw._control.scenario": "metaofw._simulation.scenario",
    "metaofw._control.simulation": "metaofw._simulation.run",
}

sys.modules.update({former: import_module(present) for former, present in _MOVED.items()})
