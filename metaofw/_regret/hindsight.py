"""The best fixed disturbance-action policy in hindsight.

The actions are linear in M: with a row of lagged disturbances for each step, they are
`lagged @ X`, where X stacks the transposed blocks of M. The Hessian by X is never formed.
It is close to the Kronecker product of lagged'lagged and one step's Hessian by its action,
and equal to it, but for the last steps, when K is the LQR gain. Both searches use that
product as their metric, so they need few passes over the run.
"""

import numpy as np

from .._support import ram
from .._support.checks import Array
from .descent import ACCURACY, Function, Optimum, TotalCost, minimise
from .replay import Replay

_RANK_CUTOFF = 1e-11  # weaker directions of the disturbance, beside the strongest, are rounding
_PROVEN = 1e-5  # a proven excess of this share of the cost ends a search within radii
_MOST_DESCENTS = 300
_MOST_SPLITS = 500  # steps of ADMM in one descent


def best_fixed(replay: Replay, memory: int, radii: Array | None) -> Optimum:
    """The M of least total cost on top of the run's gains, with ||M[b]|| <= radii[b]."""
    T, du = replay.steps, replay.du
    # M matters only on the span of the disturbances. An orthonormal basis keeps its norms.
    strengths, directions = _spectrum(replay.w)
    span = directions[:, strengths > _RANK_CUTOFF * strengths[0]]
    rank = span.shape[1]
    # Blocks that reach back before the run meet no disturbance, and stay zero.
    M, memory = np.zeros((memory, du, replay.dx)), min(memory, T)
    radii, width = None if radii is None else radii[:memory], memory * rank
    ram.require(f"a search with a memory of {memory} steps", 8 * width * (2 * T + 2 * width))
    lags = np.zeros((T, memory, rank))
    for b in range(min(memory, T - 1)):
        lags[b + 1 :, b] = replay.w[: T - 1 - b] @ span
    lagged = lags.reshape(T, width)

    X, converged = np.zeros((width, du)), True
    s = replay.scenario
    base = replay.centring(s.K) if s.centred_policies else np.zeros((T, du))
    if lagged.any() and (radii is None or radii.any()):
        X, converged = _search(TotalCost(replay, base), lagged, radii)
    states, inputs = replay.play(replay.K, base + lagged @ X)
    if not replay.within_limits(inputs):
        raise ValueError(
            "the best fixed M would exceed the input limits, and with clipping the search for it "
            'is not convex; judge this run against gains or "clairvoyant"'
        )
    M[:memory] = X.reshape(memory, rank, du).swapaxes(1, 2) @ span.T
    return Optimum(states, inputs, converged, M)


def _spectrum(rows: Array) -> tuple[Array, Array]:
    """A singular value and a right singular vector for every column."""
    _, values, Vt = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return np.pad(values, (0, len(Vt) - len(values))), Vt.T


def _search(total: TotalCost, lagged: Array, radii: Array | None) -> tuple[Array, bool]:
    def cost(X: Array) -> tuple[float, Array]:
        value, gradient = total(lagged @ X)
        return value, lagged.T @ gradient

    strengths, directions = _spectrum(lagged)
    kept = strengths > _RANK_CUTOFF * strengths[0]
    left, right = directions[:, kept] / strengths[kept], total.axes / np.sqrt(total.curvatures)

    def whitened(z: Array) -> tuple[float, Array]:
        value, gradient = cost(left @ z @ right.T)
        return value, left.T @ gradient @ right

    z, converged = minimise(whitened, np.zeros((left.shape[1], len(right))), total.scale)
    X = left @ z @ right.T
    if radii is None or np.all(np.linalg.norm(_blocks(X, radii), 2, axis=(1, 2)) <= radii):
        return X, converged
    curvatures = np.outer(np.maximum(strengths, 1e-6 * strengths[0]) ** 2, total.curvatures)
    model = _Model(directions, total.axes, curvatures, radii)
    return _descend(cost, model, np.zeros_like(X), total.scale)


def _blocks(X: Array, radii: Array) -> Array:
    return X.reshape(len(radii), -1, X.shape[1])


def _project(X: Array, radii: Array) -> Array:
    U, values, Vt = np.linalg.svd(_blocks(X, radii), full_matrices=False)
    return np.reshape(U * np.minimum(values, radii[:, None])[:, None] @ Vt, X.shape)


class _Model:
    """A quadratic that is diagonal in the coordinates left' X right, over the set of policies."""

    def __init__(self, left: Array, right: Array, curvatures: Array, radii: Array) -> None:
        self.left, self.right, self.curvatures, self.radii = left, right, curvatures, radii
        self._stiffness = float(np.sqrt(curvatures.max() * curvatures.min()))
        self._answer = np.zeros_like(curvatures)
        self._normal = np.zeros_like(curvatures)  # to the set, at that answer

    def rotate(self, X: Array) -> Array:
        return np.asarray(self.left.T @ X @ self.right)

    def step(self, start: Array, gradient: Array, enough: float) -> tuple[Array, float, float]:
        """Minimise the model that has this gradient at `start`, by warm-started ADMM.

        Returns a feasible point, the quadratic term there, and the duality gap. It stops when
        the gap is below `enough`, or small beside the quadratic term.
        """
        h, centre, g = self.curvatures, self.rotate(start), self.rotate(gradient)
        move, normal, rho = self._answer - centre, self._normal, self._stiffness
        # No move is longer than the set's diameter, which bounds the gain in flat directions.
        slack = enough / (4 * len(self.right) * np.sum(self.radii**2))
        retune = 10
        for count in range(1, _MOST_SPLITS + 1):
            free = (rho * move - normal - g) / (h + rho)
            aim = 1.6 * free - 0.6 * move + normal / rho  # over-relaxed
            X = _project(self.left @ (centre + aim) @ self.right.T, self.radii)
            before, move = move, self.rotate(X) - centre
            normal = rho * (aim - move)
            bend = float(np.sum(h * move**2)) / 2
            gap = float(np.sum((g + h * move + normal) ** 2 / (h + slack))) / 2
            if gap <= max(enough, 1e-2 * bend):
                break
            if count == retune:  # balance the two residuals, each beside its own variable
                retune += 10 + count // 3  # ever more rarely, or ADMM need not converge
                primal = np.linalg.norm(free - move) * np.linalg.norm(normal)
                dual = rho * np.linalg.norm(move - before) * np.linalg.norm(X)
                if primal > 0 and dual > 0:
                    rho *= float(np.clip(np.sqrt(primal / dual), 0.2, 5))
        self._answer, self._normal, self._stiffness = centre + move, normal, rho
        return X, bend, gap


def _descend(cost: Function, model: _Model, X: Array, scale: float) -> tuple[Array, bool]:
    """Accelerated projected gradient in the model's metric, with backtracking and restarts."""
    value, gradient = cost(X)
    ahead, ahead_value, ahead_gradient, streak = X, value, gradient, 0
    for _ in range(_MOST_DESCENTS):
        size = max(abs(value), 1e-4 * scale)
        enough = 0.1 * ACCURACY * size
        trial, bend, gap = model.step(ahead, ahead_gradient, enough)
        trial_value, trial_gradient = cost(trial)
        # The model's forecast is sharp for a well-posed problem, and Frank-Wolfe's bound on
        # the excess cost for a degenerate one.
        nuclear = np.linalg.norm(_blocks(trial_gradient, model.radii), "nuc", axis=(1, 2))
        bound = np.vdot(trial_gradient, trial) + model.radii @ nuclear
        if bend + gap <= 2 * enough or bound <= _PROVEN * size:
            return trial if trial_value < value else X, True
        if trial_value > ahead_value + np.vdot(ahead_gradient, trial - ahead) + 1.2 * bend + enough:
            model.curvatures = 2 * model.curvatures  # it was too flat
            continue
        previous = X
        streak = streak + 1 if trial_value < value else 0
        if streak:
            X, value, gradient = trial, trial_value, trial_gradient
        if streak > 1:
            ahead = X + (streak - 1) / (streak + 2) * (X - previous)
            ahead_value, ahead_gradient = cost(ahead)
        else:
            ahead, ahead_value, ahead_gradient = X, value, gradient
    return X, False
