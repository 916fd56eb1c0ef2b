"""The paper's regret bounds and control theory, as functions.

The paper is Zhou, Xu and Tzoumas, "Efficient Online Learning with Memory via Frank-Wolfe
Optimization". The plant is ``x[t+1] = A x[t] + B u[t] + w[t]``, and a policy plays
``u[t] = -K x[t] + sum(M[b] @ w[t-1-b] for b in range(H))``.
"""

from ._bounds import regret_bound
from ._constants import PaperConstants, paper_constants
from ._policies import imitating_policy, transfer_matrices
from ._stability import StrongStability, strong_stability

__all__ = [
    "PaperConstants",
    "StrongStability",
    "imitating_policy",
    "paper_constants",
    "regret_bound",
    "strong_stability",
    "transfer_matrices",
]
