"""The ``metaofw`` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from .arguments import parser
from .report import describe, tell

__all__ = ["main"]

_INTERRUPTED, _CLOSED_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    showwarning = warnings.showwarning
    try:
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        status = _dispatch(arguments)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _CLOSED_PIPE
    except (ValueError, OSError, OverflowError, MemoryError, ImportError) as error:
        tell(f"error: {describe(error)}")
        return 1
    finally:
        warnings.showwarning = showwarning
        _drop_unwritable_output()


def _dispatch(arguments: Sequence[str] | None) -> int:
    try:
        options = parser().parse_args(arguments)
    except SystemExit as stop:  # argparse has printed the help, the version or the mistake
        return int(stop.code or 0)
    options.command(options)
    return 0


def _drop_unwritable_output() -> None:
    """Python flushes standard output as it exits, and would report a failure a second time."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
