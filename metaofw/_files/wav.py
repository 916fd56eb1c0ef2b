"""WAV files.

SciPy's reader warns of every recorder's metadata and fails on a file that was cut short, and
`wave` reads no floats.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import open_matrix
from .sheet import Sheet
from .source import Budget, damaged

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


def is_wav(data: bytes) -> bool:
    return data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE"


def open_wav(data: bytes) -> Sheet:
    """Whole numbers are scaled so that full scale is 1."""
    order, start, cut = ">" if data[3:4] == b"X" else "<", 12, False
    chunks: dict[bytes, memoryview] = {}
    with damaged("WAV"):
        while b"data" not in chunks:
            name, size = struct.unpack_from(order + "4sI", data, start)
            if name == b"data" and b"ds64" in chunks:
                (size,) = struct.unpack_from("<8xQ", chunks[b"ds64"])
            start += 8
            if name in (b"fmt ", b"ds64", b"data"):
                chunks[name] = memoryview(data)[start : start + size]
            cut = len(data) - start < size < 0x7FFF0000  # a pipe's writer puts a huge size
            start += size + size % 2
        form, channels, rate, _, frame = struct.unpack_from(order + "HHIIH", chunks[b"fmt "])
        if form == _EXTENSIBLE:
            (form,) = struct.unpack_from(order + "I", chunks[b"fmt "], 24)
        size, steps, period = frame // channels, len(chunks[b"data"]) // frame, 1 / rate
    if frame % channels or size not in {_PCM: range(1, 9), _FLOAT: (4, 8)}.get(form, ()):
        raise ValueError("this WAV file is compressed or damaged; save it as PCM or as floats")
    Budget().spend(steps * channels)
    samples = np.frombuffer(chunks[b"data"], np.uint8, steps * frame).reshape(-1, size)
    values: NDArray[Any]
    if form == _FLOAT:
        values = samples.view(f"{order}f{size}")
    elif size == 1:
        values = (samples - 128.0) / 128
    else:
        wide = np.zeros((len(samples), 4 if size <= 4 else 8), np.uint8)
        wide[:, -size:] = samples if order == "<" else samples[:, ::-1]
        values = wide.view(f"<i{wide.shape[1]}") / 2.0 ** (8 * wide.shape[1] - 1)
    sheet = open_matrix(values.reshape(steps, channels), None)
    sheet.period = f"its rate of {rate} Hz", period
    sheet.notes += [f"the file is cut short, after {steps:,} samples"] * cut
    return sheet
