"""The spectral ball's exact oracle against NumPy: python bench/speed/oracle.py

The rivals are the SVD, the Gram matrix's eigenvectors, and nine Newton-Schulz steps. The last two
are not exact on ill-conditioned blocks, and run only on Gaussian ones. All use one thread.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from metaofw import SpectralBall

SHAPES = (
    "10x8x8 10x32x32 10x33x33 1x16x16 1x33x33 10x16x256 10x64x64 10x64x576 10x128x64 1x128x128 "
    "1x256x256 1x128x1024 1x4096x64 1x512x512 1x1024x1024"
)
Oracle = Callable[[np.ndarray], np.ndarray]


def by_svd(G: np.ndarray) -> np.ndarray:
    U, _, Vt = np.linalg.svd(G, full_matrices=False)
    return U @ Vt


def by_gram(G: np.ndarray) -> np.ndarray:
    wide = G.shape[1] <= G.shape[2]
    values, V = np.linalg.eigh(G @ G.swapaxes(1, 2) if wide else G.swapaxes(1, 2) @ G)
    root = (V / np.sqrt(values)[:, None]) @ V.swapaxes(1, 2)
    return root @ G if wide else G @ root


def by_products(G: np.ndarray) -> np.ndarray:
    X = G if G.shape[1] <= G.shape[2] else G.swapaxes(1, 2)
    X = X / np.linalg.norm(X, axis=(1, 2), keepdims=True)
    for a, b, c in [(3.4445, -4.775, 2.0315)] * 6 + [(1.875, -1.25, 0.375)] * 3:
        S = X @ X.swapaxes(1, 2)
        X = a * X + (b * S + c * S @ S) @ X
    return X if G.shape[1] <= G.shape[2] else X.swapaxes(1, 2)


def seconds(oracle: Oracle, G: np.ndarray) -> float:
    calls, start = 0, time.process_time()
    while (spent := time.process_time() - start) < 0.01:
        oracle(G)
        calls += 1
    return spent / calls


def row(shape: tuple[int, ...], condition: float | None, repeats: int) -> str:
    G = np.random.default_rng(0).standard_normal(shape)
    rivals: dict[str, Oracle] = {"SVD": by_svd}
    if condition is None:
        rivals |= {"Gram": by_gram, "Newton-Schulz": by_products}
    else:
        U, _, Vt = np.linalg.svd(G, full_matrices=False)
        G = (U * np.geomspace(1, 1 / condition, min(shape[1:]))) @ Vt
    oracles = [SpectralBall(shape, 1).lmo, *rivals.values()]
    ours, *others = np.min([[seconds(one, G) for one in oracles] for _ in range(repeats)], axis=0)
    best = list(rivals)[np.argmin(others)]
    leads = f"{others[0] / ours:.2f} | {min(others) / ours:.2f}"
    return f"| {shape} | {1e3 * ours:.3g} | {leads} | {best} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--shapes", nargs="+", default=SHAPES.split(), help="blocks x rows x columns"
    )
    parser.add_argument("--condition", type=float, help="of each block; Gaussian if not given")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    print("| shape | ms | lead over the SVD | over the best | which is |\n" + "| --- " * 5 + "|")
    with threadpool_limits(1):
        for text in options.shapes:
            shape = tuple(map(int, text.split("x")))
            print(row(shape, options.condition, options.repeats), flush=True)


if __name__ == "__main__":
    main()
