"""Projection-free online learning with memory (Meta-OFW), and control built on it."""

from . import _learners, _moved, _sets, plants, theory  # noqa: F401
from ._control import Bank, Controller
from ._files import Record, read_record
from ._grid import run_grid
from ._identify import identify
from ._learners import OFW, OGD, Ader, MetaOFW, Scream
from ._native import core as _core
from ._online import Game, play
from ._plots import plot_run
from ._regret import PolicyRegret, policy_regret
from ._runtime import runtime_info, set_num_threads
from ._sets import Box, L1Ball, L2Ball, NuclearBall, Simplex, SpectralBall
from ._simulation import Run, simulate
from ._support.naming import adopt_methods as _adopt_methods

__version__: str = _core.VERSION

for _public in (*_learners.KINDS.values(), *_sets.KINDS.values()):
    _adopt_methods(_public)

__all__ = [
    "OFW",
    "OGD",
    "Ader",
    "Bank",
    "Box",
    "Controller",
    "Game",
    "L1Ball",
    "L2Ball",
    "MetaOFW",
    "NuclearBall",
    "PolicyRegret",
    "Record",
    "Run",
    "Scream",
    "Simplex",
    "SpectralBall",
    "identify",
    "plants",
    "play",
    "plot_run",
    "policy_regret",
    "read_record",
    "run_grid",
    "runtime_info",
    "set_num_threads",
    "simulate",
    "theory",
]
