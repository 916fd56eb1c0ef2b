"""Meta-OFW and the default beside integral action and a disturbance observer.

python bench/quality/robustness.py

Each cell is the cost over LQR's (geometric mean) / the largest input over LQR's (worst), with LQR
on the same true plant. A true plant that LQR cannot hold is left out. The plants are the built-in
ones and a cart-pole, each under a steady load, a tone and a switching tone.

Each rival is tuned once a plant, on the model, under another draw of the same three signals. It
must keep a disk margin of 6 dB and 37 degrees, or 80 % of LQR's if that is less, and half of LQR's
margin under one more sample of delay: see rivals.py. The learners are not tuned.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.signal
from rivals import DisturbanceObserver, Feedback, IntegralAction

import metaofw

CONTENDERS = ["Meta-OFW", "default", "integral action", "disturbance observer"]


class Model(NamedTuple):
    name: str
    A: np.ndarray
    B: np.ndarray
    E: np.ndarray
    Q: np.ndarray
    R: np.ndarray


class Truth(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    delay: float = 0.0  # the share of each input that arrives a step late


def cart_pole() -> Model:
    """A 0.2 kg bob on a 0.5 m rod on a 1 kg cart, at 50 Hz. The load pushes the bob sideways."""
    cart, bob, rod, gravity = 1.0, 0.2, 0.5, 9.81
    inverse = np.linalg.inv([[cart + bob, bob * rod], [bob * rod, bob * rod**2]])
    A = np.eye(4, k=2)
    A[2:, 1] = inverse @ [0, bob * gravity * rod]
    forces = np.vstack([np.zeros((2, 2)), inverse @ [[1, 1], [0, rod]]])
    A, both, *_ = scipy.signal.cont2discrete((A, forces, np.eye(4), np.zeros((4, 2))), 0.02)
    Q = np.diag([100.0, 100, 1, 1])
    return Model("cart-pole", A, both[:, :1], both[:, 1:], Q, np.array([[0.1]]))


def models() -> Iterator[Model]:
    for make in (
        metaofw.plants.quadrotor,
        metaofw.plants.mass_spring_chain,
        metaofw.plants.building,
    ):
        plant = make()
        yield Model(plant.name, plant.A, plant.B, plant.E, plant.Q, plant.R)
    yield cart_pole()


def loads(E: np.ndarray, steps: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    t, width = np.arange(steps), E.shape[1]
    rates = 2 * np.pi / rng.uniform(10, 200, (4, width))[4 * t // steps]
    signals = {
        "steady load": np.outer(np.minimum(t / 20, 1), rng.uniform(0.5, 1.5, width)),
        "tone": np.sin(np.outer(t, 2 * np.pi / rng.uniform(40, 120, width))),
        "switching tone": np.sin(rates.cumsum(0)) + 0.1 * rng.standard_normal((steps, width)),
    }
    return {name: signal @ E.T for name, signal in signals.items()}


def holds(K: np.ndarray, truth: Truth) -> bool:
    A, B, delay = truth
    closed = np.block([[A - (1 - delay) * B @ K, delay * B], [-K, np.zeros((len(K), len(K)))]])
    return bool(np.abs(np.linalg.eigvals(closed)).max() < 1)


def truths(plain: Feedback, rng: np.random.Generator) -> dict[str, Truth]:
    """Wrong entries are those of A - I and B, each off by 10 % (one standard deviation)."""
    A, B, eye = plain.A, plain.B, np.eye(len(plain.A))
    draws = [
        Truth(eye + (A - eye) * rng.normal(1, 0.1, A.shape), B * rng.normal(1, 0.1, B.shape))
        for _ in range(20)
    ]
    return {
        "exact": Truth(A, B),
        "gain 0.75": Truth(A, 0.75 * B),
        "gain 1.3": Truth(A, 1.3 * B),
        "delay 0.5": Truth(A, B, 0.5),
        "delay 1": Truth(A, B, 1.0),
        "entries 10 % off": next((draw for draw in draws if holds(plain.K, draw)), draws[0]),
    }


def run(
    controller: Feedback | metaofw.Controller, model: Model, truth: Truth, record: np.ndarray
) -> np.ndarray:
    """The total cost and the largest input, which are infinite if the loop diverges."""
    controller.reset()
    now, late = (1 - truth.delay) * truth.B, truth.delay * truth.B
    x, u = np.zeros((len(record) + 1, len(now))), np.zeros((len(record) + 1, now.shape[1]))
    for t, w in enumerate(record):
        if not x[t] @ x[t] < 1e40:
            return np.full(2, np.inf)
        u[t] = controller.step(x[t])
        x[t + 1] = truth.A @ x[t] + now @ u[t] + late @ u[t - 1] + w
    return np.array([(x @ model.Q * x)[:-1].sum() + (u @ model.R * u).sum(), np.abs(u).max()])


def print_table(heading: str, groups: dict[str, list[np.ndarray]]) -> None:
    print(f"\n| {heading} | runs |", " | ".join(CONTENDERS), "|")
    print("| --- " * (2 + len(CONTENDERS)) + "|")
    for name, runs in groups.items():
        costs, peaks = np.transpose(runs, (2, 1, 0))
        cells = (
            f"{np.exp(np.log(cost).mean()):.2f} / {peak.max():.1f}"
            for cost, peak in zip(costs, peaks, strict=True)
        )
        print(f"| {name} | {len(runs)} |", " | ".join(cells), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.steps < 10:
        parser.error("--steps must be at least 10")
    rng = np.random.default_rng(options.seed)
    tables: dict[str, dict[str, list[np.ndarray]]] = {"true plant": {}, "load": {}, "plant": {}}
    for model in models():
        problem = model.A, model.B, model.Q, model.R
        plain, training = Feedback(*problem), list(loads(model.E, options.steps, rng).values())
        rivals = [kind.tuned(*problem, training) for kind in (IntegralAction, DisturbanceObserver)]
        print(
            f"- {model.name}: integrators' weight {rivals[0].knob:.2g}, observer's rate "
            f"{rivals[1].knob:.2g}; disk margins {rivals[0].margin():.2f} and "
            f"{rivals[1].margin():.2f}, LQR's {plain.margin():.2f}",
            flush=True,
        )
        contenders = [metaofw.Controller(*problem, learner=x) for x in (metaofw.MetaOFW, "auto")]
        contenders += rivals
        records = loads(model.E, options.steps, rng)
        for condition, truth in truths(plain, rng).items():
            if not holds(plain.K, truth):
                continue
            for load, record in records.items():
                results = np.array([run(each, model, truth, record) for each in contenders])
                ratios = results / run(plain, model, truth, record)
                for table, row in zip(tables.values(), (condition, load, model.name), strict=True):
                    table.setdefault(row, []).append(ratios)
    print("\nCost over LQR's (geometric mean) / largest input over LQR's (worst):")
    for heading, groups in tables.items():
        print_table(heading, groups)


if __name__ == "__main__":
    main()
