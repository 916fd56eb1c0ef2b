"""Run with a build of commit f465dec, this wrote format-1-mass.*, which must never change.

The README's mass under a weak gain, where the policy is far outside today's bounds. The JSON holds
the state that the saved controller meets, and its mean cost over the steps that followed.
"""

import json
import sys
from pathlib import Path

import numpy as np

import metaofw

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
BEFORE, AFTER = range(2000), range(2000, 2300)


def drive(controller, x, times):
    """The last state and the mean cost."""
    cost = 0
    for t in times:
        u = controller.step(x)
        cost += x @ x + 0.1 * u @ u
        x = A @ x + B @ (u + np.sin(t / 20))
    return x, cost / len(times)


if __name__ == "__main__":
    controller = metaofw.Controller(A, B, R=0.1, K=[[1, 2]], learner="ogd", memory=4)
    x = drive(controller, np.zeros(2), BEFORE)[0]
    controller.save(Path(sys.argv[1], "format-1-mass.metaofw"))
    then = {"x": x.tolist(), "cost": drive(controller, x, AFTER)[1]}
    Path(sys.argv[1], "format-1-mass.json").write_text(json.dumps(then) + "\n")
