"""The ``metaofw`` script. It is outside the package so that it runs before the package's import."""

import os
import signal


def _interrupted(*_: object) -> None:
    os.write(2, b"metaofw: interrupted\n")
    os._exit(130)


def main() -> int:
    # NumPy and SciPy take a moment to load, and turn a KeyboardInterrupt into other errors.
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_default:
        signal.signal(signal.SIGINT, _interrupted)
    from metaofw import _cli

    if is_default:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    return _cli.main()
