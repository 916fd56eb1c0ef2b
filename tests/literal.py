"""The paper's algorithms, written out slowly and literally, as the truth for other tests.

After Zhou, Xu and Tzoumas, "Efficient Online Learning with Memory via Frank-Wolfe
Optimization". Nothing here imports the package, and nothing is arranged for speed.
"""

import numpy as np
import scipy.linalg

RANK_CUTOFF = 1e-8  # singular values at or below this share of a block's largest are dropped


def vertex(gradient, radii, cutoff=RANK_CUTOFF):
    """The S that minimises <gradient, S> subject to ||S[b]|| <= radii[b]."""
    S = np.zeros(np.shape(gradient))
    for b, radius in enumerate(np.broadcast_to(radii, len(S))):
        U, values, Vt = np.linalg.svd(gradient[b], full_matrices=False)
        kept = values > cutoff * values[0]
        S[b] = -radius * U[:, kept] @ Vt[kept]
    return S


def project(M, radii):
    """The point nearest to M, in Frobenius norm, with ||M[b]|| <= radii[b]."""
    nearest = np.zeros(np.shape(M))
    for b, radius in enumerate(np.broadcast_to(radii, len(nearest))):
        U, values, Vt = np.linalg.svd(M[b], full_matrices=False)
        nearest[b] = U @ np.diag(np.minimum(values, radius)) @ Vt
    return nearest


def transition(j, A, B, K):
    """The product of the newest j closed loops, newest on the left; I for j = 0."""
    product = np.eye(len(A[-1]))
    for back in range(1, j + 1):
        product = product @ (A[-back] - B[-back] @ K[-back])
    return product


def transfer_matrix(i, A, B, K, M):
    """Ψ[t, i] of the state-transition proposition: what w[t-i] adds to x[t+1].

    A, B, K and M are sequences over the times t-h, ..., t, oldest first.
    """
    h, H, dx = len(A) - 1, len(M[-1]), len(A[-1])
    psi = transition(i, A, B, K) if i <= h else np.zeros((dx, dx))
    for j in range(h + 1):
        if 1 <= i - j <= H:
            psi = psi + transition(j, A, B, K) @ B[-1 - j] @ M[-1 - j][i - j - 1]
    return psi


class Ensemble:
    """Algorithm 2 (Meta-OFW) given `lmo(g)`, or Scream given `project(x)`."""

    def __init__(self, start, step_sizes, hedge_rate, switching_weight, *, lmo=None, project=None):
        if (lmo is None) == (project is None):
            raise TypeError("give exactly one of lmo and project")
        self.lmo, self.project = lmo, project
        self.step_sizes = list(step_sizes)
        self.hedge_rate, self.switching_weight = hedge_rate, switching_weight
        N = len(self.step_sizes)
        self.experts = [np.array(start, dtype=float) for _ in range(N)]
        self.previous = self.experts  # nobody has moved in the first round
        self.log_weights = np.log([(N + 1) / (N * i * (i + 1)) for i in range(1, N + 1)])

    @property
    def weights(self):
        p = np.exp(self.log_weights - self.log_weights.max())
        return p / p.sum()

    @property
    def decision(self):
        return sum(p * x for p, x in zip(self.weights, self.experts, strict=True))

    def update(self, g):
        g = np.asarray(g, dtype=float)
        losses = [
            np.sum(g * x) + self.switching_weight * np.sqrt(np.sum((x - before) ** 2))
            for x, before in zip(self.experts, self.previous, strict=True)
        ]
        self.log_weights = self.log_weights - self.hedge_rate * np.array(losses)
        self.log_weights -= self.log_weights.max()
        self.previous = self.experts
        pairs = zip(self.step_sizes, self.experts, strict=True)
        if self.project is None:
            s = self.lmo(g)
            self.experts = [(1 - eta) * x + eta * s for eta, x in pairs]
        else:
            self.experts = [self.project(x - eta * g) for eta, x in pairs]


class PaperController:
    """Algorithm 3, for an ensemble whose decision has shape (H, du, dx).

    The truncated loss at time t starts from state 0 at time t - rollout. The lists
    A, B, K, x, u and w hold the whole history, indexed by time.
    """

    def __init__(self, ensemble, rollout=None):
        self.ensemble = ensemble
        self.H, self.du, self.dx = ensemble.decision.shape
        self.rollout = self.H + 1 if rollout is None else rollout
        self.A, self.B, self.K, self.x, self.u, self.w = [], [], [], [], [], []

    def act(self, x, A, B, K):
        """The input for state x, where A and B carry x to the next state."""
        x, A, B, K = (np.array(value, dtype=float) for value in (x, A, B, K))
        if self.x:
            self.w.append(x - self.A[-1] @ self.x[-1] - self.B[-1] @ self.u[-1])
        self.x.append(x)
        self.A.append(A)
        self.B.append(B)
        self.K.append(K)
        self.u.append(-K @ x + self._action(self.ensemble.decision))
        return self.u[-1].copy()

    def truncated_loss(self, M, cost):
        """The unary loss f_t(M, ..., M), where t is the time of the last `act`."""
        return float(cost(*self._truncated_pair(M))[0])

    def gradient(self, M, cost):
        """The gradient of `truncated_loss`, by differentiating Ψ term by term."""
        _, by_y, by_v = cost(*self._truncated_pair(M))
        by_v = np.asarray(by_v, dtype=float)
        by_y = by_y - self.K[-1].T @ by_v  # v depends on y too
        A, B, K = self._window()
        gradient = np.array([np.outer(by_v, self._past(b)) for b in range(self.H)])
        for j in range(len(A)):
            through = (transition(j, A, B, K) @ B[-1 - j]).T @ by_y
            for b in range(self.H):  # M[b] enters Ψ[t-1, i] with i = j + b + 1
                gradient[b] += np.outer(through, self._past(j + b + 1))
        return gradient

    def learn(self, cost):
        self.ensemble.update(self.gradient(self.ensemble.decision, cost))

    def _past(self, i):
        """w[t-1-i], which is zero before time 0."""
        return self.w[-1 - i] if i < len(self.w) else np.zeros(self.dx)

    def _action(self, M):
        return sum(M[b] @ self._past(b) for b in range(self.H))

    def _window(self):
        """A, B and K at the times t-rollout, ..., t-1. Nothing happens before time 0."""
        t = len(self.x) - 1
        window = slice(max(t - self.rollout, 0), t)
        return self.A[window], self.B[window], self.K[window]

    def _truncated_pair(self, M):
        """The paper's y_t and v_t."""
        A, B, K = self._window()
        y = np.zeros(self.dx)
        if A:
            for i in range(self.H + len(A)):
                y = y + transfer_matrix(i, A, B, K, [M] * len(A)) @ self._past(i)
        return y, -self.K[-1] @ y + self._action(M)


def quadratic(Q, R, cross=None, x_ref=None, u_ref=None):
    """The cost e'Qe + v'Rv + 2 e'(cross)v, with e = x - x_ref and v = u - u_ref.

    A scalar Q or R is that multiple of the identity.
    """

    def cost(x, u):
        e = x if x_ref is None else x - x_ref
        v = u if u_ref is None else u - u_ref
        Qm = Q * np.eye(len(e)) if np.ndim(Q) == 0 else np.asarray(Q)
        Rm = R * np.eye(len(v)) if np.ndim(R) == 0 else np.asarray(R)
        N = np.zeros((len(e), len(v))) if cross is None else np.asarray(cross)
        value = e @ Qm @ e + v @ Rm @ v + 2 * e @ N @ v
        return float(value), (Qm + Qm.T) @ e + 2 * N @ v, (Rm + Rm.T) @ v + 2 * N.T @ e

    return cost


def random_plant(dx, du, rng):
    """A plant with ||A|| = 0.9 and ||B|| = 1, and its LQR gain for Q = I and R = I."""
    A, B = rng.standard_normal((dx, dx)), rng.standard_normal((dx, du))
    A, B = 0.9 * A / np.linalg.norm(A, 2), B / np.linalg.norm(B, 2)
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(dx), np.eye(du))
    return A, B, np.linalg.solve(np.eye(du) + B.T @ P @ B, B.T @ P @ A)
