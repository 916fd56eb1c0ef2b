"""The constants of the paper's policy-regret theorem, and the tuning that they give."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._learners import MetaOFW, theorems
from .._sets import SpectralBall
from .._support import checks, stacks
from ._stability import best_certificate, largest_norm


@dataclass(frozen=True, kw_only=True)
class PaperConstants:
    """The constants of the paper's Algorithm 3, under the paper's symbols.

    `paper_constants` finds the parameters from a plant. To change one, use
    `dataclasses.replace`, which works out the attributes again.

    Parameters
    ----------
    kappa, gamma : float
        The gains are (κ, γ)-strongly stable, with κ ≥ 1 and 0 < γ < 1.
    kappa_B, W : float
        Bounds on the spectral norm of B and on the length of a disturbance.
    beta, G_c : float
        Where x and u are no longer than D, a cost is at most βD² in size, and its
        gradients by x and by u are no longer than G_c D.
    H, T : int
        The policy's memory and the number of steps.
    dx, du : int
        The numbers of states and of inputs.

    Attributes
    ----------
    D : float
        The bound on states and inputs.
    L_f, G_f : float
        The truncated loss's Lipschitz constant, at its worst lag, and its gradient bound.
    D_f : float
        The bound on the diameter of the set of policies.
    zeta, epsilon : float
        The switching weight ζ and the Hedge rate ε.
    N : int
        The number of experts, before step sizes above 1 are dropped.
    step_sizes : tuple of float
        The step sizes that remain, or ``(1.0,)`` if none does.
    radii : tuple of float
        The bound on the spectral norm of each block of M.
    truncation_bound, imitation_bound : float
        Bounds on how much the total cost changes when the truncated loss replaces the
        cost, and when `imitating_policy` replaces strongly stable gains.

    Raises
    ------
    ValueError
        If D is undefined for this H. The message names the least H that works.

    Notes
    -----
    With ``τ = κ_B κ³``::

        radii[b]         = τ (1-γ)^b
        D                = W κ³ (1 + H κ_B τ) / (γ (1 - κ² (1-γ)^(H+1))) + W τ / γ
        L_f              = 3 G_c D √H τ W / (1-γ)
        G_f              = 3 H dx du G_c W τ / γ
        D_f              = 2 √min(dx, du) τ / γ
        zeta             = (H+2)² L_f
        N                = ⌈½ log₂((T+3)/2)⌉ + 1
        step_sizes[i]    = 2^i √(4βD² / (ζ T D_f)) for i < N, up to 1
        epsilon          = √(2 / ((2ζ + G_f)(ζ + G_f) D_f² T))
        truncation_bound = 2 T G_c D² κ³ (1-γ)^(H+1)
        imitation_bound  = 4 T G_c D W H τ² (1-γ)^(H-1) / γ
    """

    kappa: float
    gamma: float
    kappa_B: float
    W: float
    beta: float
    G_c: float
    H: int
    T: int
    dx: int
    du: int
    D: float = field(init=False)
    L_f: float = field(init=False)
    G_f: float = field(init=False)
    D_f: float = field(init=False)
    zeta: float = field(init=False)
    epsilon: float = field(init=False)
    N: int = field(init=False)
    step_sizes: tuple[float, ...] = field(init=False)
    radii: tuple[float, ...] = field(init=False, repr=False)
    truncation_bound: float = field(init=False, repr=False)
    imitation_bound: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("kappa", "gamma", "kappa_B", "W", "beta", "G_c"):
            self._set(**{name: checks.scalar(name, getattr(self, name))})
        for name in ("H", "T", "dx", "du"):
            self._set(**{name: checks.count(name, getattr(self, name))})
        checks.count("H", self.H, most=10**7)  # it has a radius for each block
        if self.kappa < 1 or self.gamma >= 1:
            raise ValueError(
                f"kappa must be at least 1 and gamma below 1, got {self.kappa} and {self.gamma}"
            )
        least = _least_memory(self.kappa, self.gamma)
        if least > self.H:
            raise ValueError(
                f"the paper's bound D needs kappa^2 (1 - gamma)^(H + 1) < 1, which fails at "
                f"H = {self.H} with kappa = {self.kappa:.4g} and gamma = {self.gamma:.4g}; the "
                f"least workable memory is H = {least}. The default Controller has no such limit"
            )
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                self._derive()
        except ArithmeticError:
            raise ValueError(
                "the paper's constants do not fit in float64; rescale the disturbance or the cost"
            ) from None

    def learner(self) -> MetaOFW:
        """A new `MetaOFW` with the theorem's set and tuning, for ``Controller(learner=...)``.

        Returns
        -------
        MetaOFW
            On a `SpectralBall` of `radii`, with `step_sizes`, `epsilon` and `zeta`.
        """
        return MetaOFW(
            SpectralBall((self.H, self.du, self.dx), self.radii),
            step_sizes=self.step_sizes,
            hedge_rate=self.epsilon,
            switching_weight=self.zeta,
        )

    def _derive(self) -> None:
        kappa, gamma, H, T, G_c = self.kappa, self.gamma, self.H, self.T, self.G_c
        W, decay = np.float64(self.W), 1 - gamma  # NumPy's floats report an overflow
        tau = self.kappa_B * kappa**3
        D = W * _state_bound(kappa, gamma, self.kappa_B, H)
        L_f = 3 * G_c * D * math.sqrt(H) * tau * W / decay  # lag 0 is the worst
        G_f = 3 * H * self.dx * self.du * G_c * W * tau / gamma
        D_f = 2 * math.sqrt(min(self.dx, self.du)) * tau / gamma
        zeta = (H + 2) ** 2 * L_f
        spread = (T + 3) / 2  # βD² cancels from (2βD²T + φ) / σ
        pool = theorems.frank_wolfe_pool(4 * self.beta * D**2, zeta, D_f, T, spread)
        radii = np.maximum(tau * decay ** np.arange(H), np.finfo(float).tiny)
        self._set(
            D=float(D),
            L_f=float(L_f),
            G_f=float(G_f),
            D_f=D_f,
            zeta=float(zeta),
            epsilon=theorems.hedge_rate(zeta, G_f, D_f, T),
            N=len(pool),
            step_sizes=theorems.feasible(pool),
            radii=tuple(radii.tolist()),
            truncation_bound=float(2 * T * G_c * D**2 * kappa**3 * decay ** (H + 1)),
            imitation_bound=float(4 * T * G_c * D * W * H * tau**2 * decay ** (H - 1) / gamma),
        )

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


def paper_constants(
    A: Any,
    B: Any,
    K: Any,
    *,
    horizon: int,
    disturbance_bound: float,
    memory: int = 10,
    Q: Any = 1.0,
    R: Any = 1.0,
) -> PaperConstants:
    """The paper's constants and tuning for a plant, a gain and a quadratic cost.

    Of the certificates that `strong_stability` tries, this takes the one with the least D. It
    sets ``κ_B = max(‖B‖, 1)``, as the proofs need, ``β = ‖Q‖ + ‖R‖`` and ``G_c = 2 max(‖Q‖, ‖R‖)``.

    Parameters
    ----------
    A, B, K : array_like
        The plant and the gain of ``u = -K x``. Each may be a stack over time.
    horizon : int
        T, the number of steps.
    disturbance_bound : float
        W, a bound on the Euclidean length of every disturbance.
    memory : int, optional
        H, the number of past disturbances that the policy sees.
    Q, R : array_like, optional
        The cost is ``x'Qx + u'Ru``; a scalar is that multiple of the identity. Only their
        norms matter, so give the largest if they vary. For another cost, replace `beta`
        and `G_c` in the result.

    Returns
    -------
    PaperConstants

    Raises
    ------
    ValueError
        If K cannot be certified, or if D is undefined for this memory. The message then
        names the least memory at which this function succeeds.
    """
    A, B, K = stacks.loop(A, B, K)
    _, dx, du = B.shape
    T, H = checks.count("horizon", horizon), checks.count("memory", memory)
    W = checks.scalar("disturbance_bound", disturbance_bound)
    norms = []
    for name, value, size in (("Q", Q, dx), ("R", R, du)):
        weight = np.atleast_2d(checks.weight(name, value, size))
        checks.semidefinite(name, weight)
        norms.append(largest_norm(weight))
    if not any(norms):
        raise ValueError("Q and R are both zero, which leaves no cost to tune for")
    kappa_B = max(largest_norm(B), 1.0)  # the proofs take for granted that it is at least 1

    def score(kappa: float, gamma: float) -> tuple[int, float]:
        least = _least_memory(kappa, gamma)
        return (least, 0.0) if least > H else (0, _state_bound(kappa, gamma, kappa_B, H))

    certificate = best_certificate(A, B, K, score)
    return PaperConstants(
        kappa=certificate.kappa,
        gamma=certificate.gamma,
        kappa_B=kappa_B,
        W=W,
        beta=sum(norms),
        G_c=2 * max(norms),
        H=H,
        T=T,
        dx=dx,
        du=du,
    )


def _log_leak(kappa: float, gamma: float, H: int) -> float:
    """The logarithm of κ²(1 - γ)^(H+1), the share of a state that outlives a rollout."""
    return 2 * math.log(kappa) + (H + 1) * math.log1p(-gamma)


def _least_memory(kappa: float, gamma: float) -> int:
    """The least H at which D is defined."""
    H = max(1, math.floor(-2 * math.log(kappa) / math.log1p(-gamma)))
    return H if _log_leak(kappa, gamma, H) < 0 else H + 1  # rounding, at a tie


def _state_bound(kappa: float, gamma: float, kappa_B: float, H: int) -> float:
    """D for W = 1."""
    tau = kappa_B * kappa**3
    margin = -math.expm1(_log_leak(kappa, gamma, H))
    return (kappa**3 * (1 + H * kappa_B * tau) / margin + tau) / gamma
