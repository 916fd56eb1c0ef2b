"""Add the learner to a stabilising controller that you already have.

Pass your gain as `K=`, with the sign u = -K x. It is kept as it is, and the learner only adds to
its output. Q and R say what "better" means.
"""

import numpy as np
import scipy.signal

import metaofw

STEPS = 10_000


def compare(title: str, A: np.ndarray, B: np.ndarray, w: np.ndarray, **design: object) -> None:
    alone, helped = (
        metaofw.simulate(metaofw.Controller(A, B, learner=learner, **design), w).total_cost
        for learner in (None, "auto")
    )
    print(f"{title:30} alone {alone:8.2f}, with learning {helped:8.2f}, ratio {helped / alone:.2f}")


def state_feedback() -> None:
    """Two masses on springs, under a gain from pole placement."""
    plant = metaofw.plants.mass_spring_chain(2)
    poles = np.exp(plant.sample_time * np.array([-0.5 + 1j, -0.5 - 1j, -0.5 + 1.7j, -0.5 - 1.7j]))
    K = scipy.signal.place_poles(plant.A, plant.B, poles).gain_matrix
    compare("pole placement, periodic load", plant.A, plant.B, plant.disturbances(STEPS), K=K)


def proportional_integral() -> None:
    """A PI loop is state feedback once its integrator is counted as a state.

    The error follows e[t+1] = a e[t] + b u[t] + w[t], its sum is z[t+1] = z[t] + e[t], and
    u = -kp e - ki z. In your own loop, keep z as you do now and call `step([e, z])`.
    """
    a, b, kp, ki = 0.95, 0.05, 4.0, 0.3
    A, B = np.array([[a, 0], [1, 1]]), np.array([[b], [0]])
    loads = {
        "periodic": 1 + np.sin(np.arange(STEPS) / 8),
        "constant": np.ones(STEPS),
        "white": np.random.default_rng(0).standard_normal(STEPS),
    }
    for name, load in loads.items():
        w = np.outer(load, B)
        compare(f"PI, {name} load", A, B, w, K=[[kp, ki]], Q=np.diag([1.0, 0.0]), R=0.001)


if __name__ == "__main__":
    state_feedback()
    proportional_integral()
