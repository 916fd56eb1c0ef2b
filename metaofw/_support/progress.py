"""A progress bar for the terminal."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Self, TextIO

_REDRAW = 0.1  # seconds
_CELLS = 30


class ProgressBar:
    """A ``progress(done, total)`` callback that draws one line, by default on standard error.

    It draws only on a terminal, and only once `delay` seconds have passed. The line is erased
    when the work is done, and on leaving a ``with`` block for any reason.
    """

    def __init__(
        self, label: str = "", *, stream: TextIO | None = None, delay: float = 0.5
    ) -> None:
        self._label = label
        self._stream: TextIO | None = stream or sys.stderr
        if not _is_terminal(self._stream):
            self._stream = None
        self._started = time.monotonic()
        self._due = self._started + delay
        self._drawn = 0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done >= total:
            self.close()
        elif self._stream is not None and now >= self._due:
            self._due = now + _REDRAW
            room = (_columns(self._stream) or 80) - 1  # a line that wraps cannot be redrawn
            line = self._line(done, total, now - self._started, room)
            self._write("\r" + line.ljust(min(self._drawn, room)))
            self._drawn = len(line)

    def _line(self, done: int, total: int, elapsed: float, room: int) -> str:
        counts = f"{100 * done // total:3d}%  {done:{len(f'{total:,}')},}/{total:,}"
        left = f"  {_clock(elapsed * (total - done) / done)} left" if done else ""
        cells = min(_CELLS, max(5, room - len(self._label) - len(counts) - 18))
        bar = ("#" * (cells * done // total)).ljust(cells, "-")
        return f"{self._label} [{bar}] {counts}{left}".lstrip()[:room]

    def _write(self, text: str) -> None:
        if self._stream is None:
            return
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError, ValueError:  # the work outlives its terminal
            self._stream = None

    def close(self) -> None:
        """Erase the line."""
        if self._drawn:
            self._write("\r" + " " * self._drawn + "\r")
            self._drawn = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def counted[T](label: str, items: Sequence[T]) -> Iterator[T]:
    """The items, under a bar that lasts until the loop over them is left."""
    with ProgressBar(label) as bar:
        for done, item in enumerate(items):
            bar(done, len(items))
            yield item


def _is_terminal(stream: TextIO | None) -> bool:
    with suppress(AttributeError, ValueError):  # it may be closed, or a logger's stand-in
        return stream is not None and stream.isatty()
    return False


def _columns(stream: TextIO) -> int | None:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(stream.fileno()).columns
    return None


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02d}:{rest:02d}" if hours else f"{minutes}:{rest:02d}"
