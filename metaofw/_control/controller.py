"""The controller that users embed: how it is made from matrices and models, and made a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from .._interop import iosystem
from .._learners import Learner
from .._support.naming import flattened
from . import systems
from .design import design
from .inspection import Inspection
from .stepping import Stepping

Signals = int | str | Sequence[int | str]  # of a model, by position or name


@flattened
class Controller(Stepping, Inspection):
    """Feedback ``u = -K x`` plus a response to past disturbances that is learned online.

    The plant is ``x[t+1] = A x[t] + B u[t] + w[t]`` in discrete time, and its standing cost is
    ``x'Qx + u'Ru + 2 x'(cross)u`` a step. A refused call leaves the controller as it was.

    Parameters
    ----------
    A : array_like, shape (dx, dx)
        The state matrix.
    B : array_like, shape (dx, du)
        The input matrix, which is required. For a python-control or SciPy model, see `from_system`.
    Q, R : float or array_like, optional
        Positive semidefinite weights. A scalar is that multiple of the identity; 1 by default.
        A vector is the diagonal. Only the symmetric part of a matrix counts.
    cross : array_like, shape (dx, du), optional
        The weight on products of the state and the input; none by default.
    K : array_like, shape (du, dx), optional
        A stabilising gain, with the sign ``u = -K x``. By default the LQR gain, which is
        recomputed whenever the plant changes. Either may leave alone a mode on the unit circle
        that the cost never sees, such as the position under speed control.
    learner : "auto", learner class, learner object or None
        "auto" is the default: recursive least squares under Hedge, tuned from the plant, with
        three safeguards. None gives plain ``-K x``.

        A class (`MetaOFW`, `OFW`, `Scream`, `Ader` or `OGD`) gives the paper's controller, on a
        `SpectralBall` and with steps that come from the plant. It needs the whole state, and **has
        no safeguards**: a wrong model can make it diverge. Its set is in the plant's own units, so
        scale the states alike, and the inputs, or it may lose to LQR. To choose the set or the
        steps, bind them, as in ``functools.partial(MetaOFW, step_sizes=[0.001])``. A learner
        object on a set of shape ``(H, du, dx)`` gives the same controller with nothing chosen for
        it. The controller advances that object; if it is later given to another controller, this
        one carries on with a copy.

        The strings "meta-ofw" (the same as "auto"), "ofw", "scream", "ader" and "ogd" are variants
        of the default, whose experts are mixed and moved in the manner of those learners.
    memory : int, optional
        H, the number of past disturbances that an input depends on. The default chooses 10 to 128
        from the plant's delay and ringing, and takes up to 4096. A learner class takes 10.
    rollout : int, optional
        The steps over which an action's effect is followed. It is chosen from the closed loop,
        but is ``H + 1`` for a learner object. It is at most 1,000,000.
    alternatives : sequence of (A, B), optional
        Plants that the true one may be. The default keeps the loop that it closes through
        each one's difference from the model stable. By default they are the model with input
        gains of 0.7 and 1.4 and with input delays of half a step, one and three, as far as the
        plain loop holds those, and they fade while they are dear and the model is seen to be
        right. Yours replace them and never fade, and ``()`` says that the model is exact.
    input_limits : (lower, upper), optional
        Every input is clipped to these. On an unstable plant, the default also keeps out of
        the room that the feedback needs. None or an infinity leaves that side open.
    delay : int, optional
        Whole steps between choosing an input and its arrival. A given K then acts on the state
        that the model predicts for that arrival.
    C : array_like, shape (dy, dx), optional
        The sensors. `step` then takes ``y = C x + d`` in place of x, Q and `cross` weigh y, `x_ref`
        is a reference for y, and an alternative is ``(A, B, C)``, with any number of states. A
        stable plant needs no more, and its plain loop is the plant left alone. The observer
        starts as if the plant had been at rest at the first y.
    E : array_like, shape (dx, disturbances), optional
        How disturbances of unit variance enter the state. Without C, the learner predicts from
        those directions alone.
    sensor_noise : float or array_like, optional
        Each sensor's standard deviation. With C and E, the plain loop is LQG. An unstable plant
        without the two gets LQG for loads on its inputs and noise that each cost 1 a step.
    measured : int, optional
        The number of measured disturbances, such as a reference microphone or a tachometer, that
        `step` will be given. The default learns feedforward from them, in any units. The input
        must not reach their sensors, and a large constant offset should be taken off.

    Attributes
    ----------
    K, M, alpha, weights, disturbance, learner, memory, rollout
        Read-only; each has its own description.

    Raises
    ------
    TypeError, ValueError
        If an argument is of the wrong kind or shape, if no gain stabilises the plant, or if the
        plain loop does not hold the plant or an alternative.
    MemoryError
        If the controller would not fit in memory.

    Warns
    -----
    RuntimeWarning
        If A looks like a model in continuous time, as it does when no mode has a positive real
        part. A discrete model that is given to `from_system` gets no warning.

    See Also
    --------
    from_system, from_loop : Make a controller from models.
    simulate : Run one against a simulated plant.
    Bank : Step many in one call.

    Examples
    --------
    >>> controller = Controller(A=[[1, 0.1], [0, 1]], B=[[0], [0.1]])
    >>> controller.step([1.0, 0.0]).shape
    (1,)
    """

    __slots__ = ()

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        cross: ArrayLike | None = None,
        K: ArrayLike | None = None,
        learner: str | Learner | Callable[..., Learner] | None = "auto",
        memory: int | None = None,
        rollout: int | None = None,
        alternatives: Sequence[tuple[ArrayLike, ...]] | None = None,
        input_limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        delay: int = 0,
        C: ArrayLike | None = None,
        E: ArrayLike | None = None,
        sensor_noise: ArrayLike | None = None,
        measured: int = 0,
    ) -> None:
        self._build(*design(
            A, B, Q, R, cross=cross, K=K, learner=learner, memory=memory, rollout=rollout,
            alternatives=alternatives, input_limits=input_limits,
            delay=delay, C=C, E=E, sensor_noise=sensor_noise, measured=measured,
        ))  # fmt: skip

    @classmethod
    def from_system(
        cls,
        system: Any,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        sample_time: float | None = None,
        controls: Signals | None = None,
        outputs: bool | Signals | None = None,
        cross: ArrayLike | None = None,
        K: ArrayLike | None = None,
        learner: str | Learner | Callable[..., Learner] | None = "auto",
        memory: int | None = None,
        rollout: int | None = None,
        alternatives: Sequence[Any] | None = None,
        input_limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        delay: int = 0,
        E: ArrayLike | None = None,
        sensor_noise: ArrayLike | None = None,
        measured: int = 0,
    ) -> Self:
        """Make a controller for a model of python-control or SciPy.

        Parameters
        ----------
        system : state-space model, transfer function or zero-pole model
            The plant, in continuous or discrete time.
        sample_time : float, optional
            The period at which a continuous model is sampled, with a zero-order hold. A discrete
            model needs none, and one that is given must agree with the model's own.
        controls : sequence of int or str, optional
            The positions or names of the inputs that the controller sets, in the order of ``u``;
            by default all. The others are disturbances, and stand for E if only `sensor_noise`
            is given.
        outputs : bool or sequence of int or str, optional
            The outputs that `step` takes, or True for all. By default it takes a state-space
            model's whole state, and all outputs of any other. A direct term D needs a delay.
        alternatives : sequence, optional
            Models, which are read as `system` is, or matrices as in `Controller`.
        Q, R, cross, K, learner, memory, rollout, input_limits, delay, E, sensor_noise, measured
            As in `Controller`. The matrices are those of the sampled plant.

        Returns
        -------
        Controller
            For the sampled plant.

        Raises
        ------
        ValueError
            If the model leaves its time base open, or is continuous and has no `sample_time`.
        """
        plant = systems.open_loop(
            system, sample_time=sample_time, controls=controls, outputs=outputs,
            alternatives=alternatives, delay=delay, E=E, sensor_noise=sensor_noise,
        )  # fmt: skip
        return cls(
            plant.pop("A"), plant.pop("B"), Q, R, cross=cross, K=K, learner=learner, memory=memory,
            rollout=rollout, input_limits=input_limits, measured=measured, **plant,
        )  # fmt: skip

    @classmethod
    def from_loop(
        cls,
        plant: Any,
        controller: Any,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        sample_time: float | None = None,
        controls: Signals | None = None,
        outputs: bool | Signals | None = None,
        learner: str | None = "auto",
        memory: int | None = None,
        rollout: int | None = None,
        alternatives: Sequence[Any] | None = None,
        input_limits: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        delay: int = 0,
        measured: int = 0,
    ) -> Self:
        """Make the learned addition to a stable loop that you keep running yourself.

        The plant's input is ``controller(r - y) + addition.step(y - r)``, for a reference r. The
        guard compares with your loop alone.

        Parameters
        ----------
        plant, controller : linear models of python-control or SciPy
            In negative feedback, as in ``control.feedback(plant, controller)``. The controller
            may be a gain. A continuous one is sampled by Tustin's rule, and an ideal derivative
            becomes a backward difference; if yours runs otherwise, give it in discrete time.
        Q, R : float or array_like, optional
            The weights on ``y - r`` and on the addition.
        alternatives : sequence of models, optional
            Plants that the true one may be. Each is closed with the same controller and delay.
        input_limits : (lower, upper), optional
            For the addition, not the sum.
        delay : int, optional
            Whole steps before the sum reaches the plant, beyond those in its model.
        sample_time, controls, outputs, learner, memory, rollout, measured
            As in `from_system`, but all outputs are used by default.

        Returns
        -------
        Controller
            The addition, whose plant is your closed loop.

        Raises
        ------
        ValueError
            If the loop is not stable, with the plant or with an alternative.
        """
        loop = systems.closed_loop(
            plant, controller, sample_time=sample_time, controls=controls, outputs=outputs,
            alternatives=alternatives, delay=delay,
        )  # fmt: skip
        return cls(
            loop.pop("A"), loop.pop("B"), Q, R, learner=learner, memory=memory, rollout=rollout,
            input_limits=input_limits, measured=measured, **loop,
        )  # fmt: skip

    def to_iosystem(
        self,
        *,
        inputs: str | Sequence[str] | None = None,
        outputs: str | Sequence[str] | None = None,
        applied: str | Sequence[str] | None = None,
        name: str | None = None,
        dt: float | bool = True,
    ) -> Any:
        """A copy of this controller as a discrete python-control system that takes a `step` a tick.

        The system's state vector holds all that it learns. Zero stands for this controller as it
        is now, and a state from an earlier response carries on from there.

        Parameters
        ----------
        inputs : sequence of str, optional
            The names of the signals that carry the plant's state, and then any measured
            disturbances: "x[0]", "measured[0]" and so on by default.
        outputs : sequence of str, optional
            The names of the plant's inputs: "u[0]" and so on by default.
        applied : sequence of str, optional
            The names of further input signals, which carry what reaches the plant in the same
            tick, after saturation for instance.
        name : str, optional
            The system's name. By default python-control chooses one.
        dt : float, optional
            The period, such as the model's ``dt``. By default the system takes that of the plant
            that it is connected to.

        Returns
        -------
        control.NonlinearIOSystem
            The copy. Running it does not change this controller.

        Raises
        ------
        ImportError
            If python-control, the extra ``control``, is not installed.
        """
        return iosystem.build(self, inputs, outputs, applied, name, dt)
