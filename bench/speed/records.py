"""Reading records, beside numpy.loadtxt: python bench/speed/records.py [--rows N] [--growth]

Both read the same file from the page cache, in turns, and the least CPU time of each counts.
numpy.loadtxt is told the separator, the header's length and the columns of numbers. It does not
look at dates, which read_record checks.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from metaofw import read_record

MIB = 2**20
LAYOUTS = {  # a header, a row's format, and what numpy.loadtxt is told
    "one signal, 4 decimals": ("a", "{a:.4f}", {}),
    "time and two signals, 4 decimals": ("time,a,b", "{t:.1f},{a:.4f},{b:.4f}", {"delimiter": ","}),
    "three signals, all digits": ("a,b,c", "{a!r},{b!r},{c!r}", {"delimiter": ","}),
    "three signals, aligned by spaces": ("a b c", "{a:10.5f}{b:10.5f}{c:10.5f}", {}),
    "dates and two signals": (
        "date,a,b",
        "{date},{a:.4f},{b:.4f}",
        {"delimiter": ",", "usecols": (1, 2)},
    ),
}


def write(path: Path, header: str, row: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print(header, file=file)
        for start in range(0, rows, 100_000):
            steps = np.arange(start, min(rows, start + 100_000))
            dates = (np.datetime64("2020-01-01T00:00:00") + steps).astype(str).tolist()
            columns = (steps / 10).tolist(), dates, *rng.normal(size=(3, len(steps))).tolist()
            for t, date, a, b, c in zip(*columns, strict=True):
                file.write(row.format(t=t, date=date, a=a, b=b, c=c) + "\n")


def seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def peak(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def measure(path: Path, name: str, rows: int, repeats: int) -> None:
    header, row, told = LAYOUTS[name]
    write(path, header, row, rows)
    ours, numpys = partial(read_record, path), partial(np.loadtxt, path, skiprows=1, **told)
    values = ours().values
    np.testing.assert_array_equal(values, numpys().reshape(rows, -1)[:, -values.shape[1] :])
    mine, theirs = np.min([[seconds(ours), seconds(numpys)] for _ in range(repeats)], axis=0)
    print(
        f"| {name} | {rows:,} | {path.stat().st_size / MIB:.0f} | {mine:.2f} | {theirs:.2f} "
        f"| {mine / max(theirs, 1e-9):.2f} | {peak(ours) / MIB:.0f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--growth", action="store_true", help="add a file ten times as long")
    options = parser.parse_args()
    print("| columns | rows | file, MiB | read_record, s | loadtxt, s | ratio | peak memory, MiB |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.csv"
        for name in LAYOUTS:
            measure(path, name, options.rows, options.repeats)
        if options.growth:
            measure(path, list(LAYOUTS)[1], 10 * options.rows, min(2, options.repeats))


if __name__ == "__main__":
    main()
