"""The limits that Linux's control groups, of either version and any depth, put on this process."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def memory(root: Path = Path("/")) -> float:
    """Bytes; infinite if there is no limit."""
    limits = (
        _numbers(group / name)[0]
        for group in _groups("memory", root)
        for name in ("memory.max", "memory.limit_in_bytes")
    )
    return min(limits, default=math.inf)


def cores(root: Path = Path("/")) -> float:
    """The quota of processor time, in cores; infinite if there is none."""
    quotas = [math.inf]
    for group in _groups("cpu", root):
        former = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        pairs = (pair for pair in (_numbers(group / "cpu.max"), former) if math.inf not in pair)
        quotas += [pair[0] / pair[-1] for pair in pairs]
    return min(quotas)


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of the process's group and of all above it, since each one's limit binds."""
    own: dict[str, PurePosixPath] = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        own |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    mounts = r"^(?:\S+ ){3}(\S+) (\S+) .*- cgroup(2?) \S+ (\S+)$"
    for top, point, unified, options in re.findall(
        mounts, _text(root / "proc/self/mountinfo"), re.M
    ):
        group = own.get("" if unified else controller)
        if group is None or not (unified or controller in options.split(",")):
            continue
        # A container's mount begins partway down, or at a group that its path does not name.
        top = _unescaped(top)
        inside = group.is_relative_to(top) and ".." not in group.parts
        below = group.relative_to(top) if inside else PurePosixPath()
        for level in (below, *below.parents):
            yield root / _unescaped(point).lstrip("/") / level


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _numbers(path: Path) -> list[float]:
    """Infinity stands for "max", for -1 and for a file that is not there."""
    words = _text(path).split() or ["max"]
    return [int(word) if word.isdecimal() and int(word) else math.inf for word in words]


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "surrogateescape")
    except OSError, ValueError:
        return ""
