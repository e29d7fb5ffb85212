"""Paths as people type them."""

import os
from pathlib import Path

FilePath = str | os.PathLike[str]


def expanded(path: FilePath) -> Path:
    """The path with a leading ``~`` replaced by the home folder, which no shell does inside quotes or for Python."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on a name such as ~$draft)


def destination(path: FilePath) -> Path:
    """Where to write. A link is followed, since renaming a draft onto it would replace the link, not its target."""
    given = expanded(path)
    return Path(os.path.realpath(given)) if os.path.islink(given) else given  # noqa: PTH114 (never raises)


def with_ending(path: FilePath, ending: str) -> Path:
    """The path with an ending such as ``.pvd`` added, unless it is there. Any other dot is part of the name."""
    given = expanded(path)
    return given if given.name.lower().endswith(ending) else given.parent / (given.name + ending)


def without_ending(path: FilePath, *endings: str) -> Path:
    """The path less the first of these endings that it has. Any other dot is part of the name."""
    given = expanded(path)
    return given.with_suffix("") if given.suffix.lower() in endings else given
