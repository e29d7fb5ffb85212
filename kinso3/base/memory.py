"""How much memory this process may use."""

from contextlib import suppress
from pathlib import Path


def free_memory(root: Path = Path("/")) -> int:
    """What this process can hold in all: the machine's free memory, or less under a container's limit."""
    import psutil

    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    groups = root / "sys/fs/cgroup"
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                top, file = (groups / "memory", "memory.limit_in_bytes") if controllers else (groups, "memory.max")
                own = Path(name.lstrip("/"))
                for folder in (own, *own.parents):
                    with suppress(OSError, ValueError):  # No such level inside a container, or "max".
                        limits.append(int((top / folder / file).read_text()))
    return int(min(limits))
