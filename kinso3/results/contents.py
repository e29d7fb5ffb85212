"""What a result holds, and its file: see docs/results.md."""

import json
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from kinso3.base.errors import InputError
from kinso3.base.solver import Variable
from kinso3.results.container import Container, Entry, opened
from kinso3.results.mapping import SMALL, bytes_of, is_mapped, may_copy, values_of

RUNNING = "running"
PROGRESS = "progress/record"
PROGRESS_TYPE = "S16384"
_REQUIRED = ("time", "x", "y", "z", "density", "flux", "orientation")


@dataclass(frozen=True)
class Progress:
    """How a run stands."""

    status: str = RUNNING
    steps: int = 0
    warnings: tuple[str, ...] = ()
    quality: Mapping[str, float] = field(default_factory=dict)

    def attributes(self) -> dict[str, Any]:
        return vars(self) | {"warnings": "\n".join(self.warnings), "quality": json.dumps(dict(self.quality))}

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "Progress":
        warnings = tuple(str(attributes["warnings"]).splitlines())
        return cls(str(attributes["status"]), int(attributes["steps"]), warnings, json.loads(attributes["quality"]))


@dataclass(frozen=True)
class Identity:
    """What was run. ``run`` is a random name that ties a checkpoint to its result.

    ``inputs`` is JSON that identifies what the case's text does not: its files and Python functions. Format 1 has none.
    """

    scale: str
    case: str
    run: str
    inputs: str = "{}"


@dataclass(frozen=True)
class Contents:
    """``variables`` includes the coordinates. Those with a time axis hold the saved times only."""

    identity: Identity
    progress: Progress
    variables: Mapping[str, Variable]


def timed(variable: Variable) -> bool:
    return variable.dimensions[:1] == ("time",)


def entry_of(variable: Variable) -> Entry:
    return Entry(tuple(getattr(variable.values, "shape", ())), variable.dimensions, variable.description)


def attributes_of(identity: Identity, progress: Progress) -> dict[str, Any]:
    return {"kind": "result", **vars(identity), **progress.attributes()}


def write_contents(path: Path, contents: Contents) -> None:
    with written_contents(path, contents):
        pass


@contextmanager
def written_contents(path: Path, contents: Contents) -> Iterator[None]:
    """The block runs once the new file is whole, and before it takes its name."""
    entries = {name: entry_of(variable) for name, variable in contents.variables.items()}
    with closing(Container(path, attributes_of(contents.identity, contents.progress), entries)) as container:
        for name, variable in contents.variables.items():
            container.write(name, variable.values)
        yield
        container.publish()


def read_contents(path: Path, copied: bool | None = None) -> Contents:
    """``copied`` says whether large datasets are copied or mapped. By default that depends on their size."""
    with opened(path, "result") as (file, raw):
        status = os.fstat(raw.fileno())
        scale, case, run = (str(file.attrs[name]) for name in ("scale", "case", "run"))
        identity = Identity(scale, case, run, str(file.attrs.get("inputs", "{}")))
        progress, count = Progress.of(file.attrs), None
        if PROGRESS in file:
            # A save is whole once its time is there, which is written last.
            record, count = _live_record(file), int(np.cumprod(np.isfinite(file["time"][()])).sum())
            progress = Progress.of(record)
        found = {}
        for name in dict.fromkeys([*_REQUIRED, *file]):
            dataset = file[name]
            if name in _REQUIRED or "long_name" in dataset.attrs:
                axes = (name,) if dataset.is_scale else tuple(axis[0].name[1:] for axis in dataset.dims)
                form = Variable(0.0, axes, str(dataset.attrs.get("long_name", "")))
                found[name] = form, dataset, count if timed(form) else None
        if copied is None:
            sizes = (bytes_of(dataset, saves) for _, dataset, saves in found.values())
            copied = may_copy(sum(size for size in sizes if size > SMALL))
        variables = {
            name: replace(form, values=values_of(dataset, raw, saves, copied))
            for name, (form, dataset, saves) in found.items()
        }
        if any(is_mapped(each.values) for each in variables.values()):
            return Contents(identity, progress, _Mapped(variables, path.resolve(), status, _places(file)))
        return Contents(identity, progress, variables)


class _Mapped(Mapping[str, Variable]):
    """Variables of which some are mapped. Those are refused once another file has been copied into theirs."""

    def __init__(self, variables: dict[str, Variable], path: Path, status: os.stat_result, places: object) -> None:
        self._variables, self._path, self._status, self._places = variables, path, status, places

    def __getitem__(self, name: str) -> Variable:
        if is_mapped(self._variables[name].values) and self._overwritten():
            raise InputError(
                f"{self._path} has been overwritten since it was loaded, and its {name} was too large to be kept in "
                "memory; load it again"
            )
        return self._variables[name]

    def _overwritten(self) -> bool:
        try:
            now, before = self._path.stat(), self._status
        except OSError:
            return False
        if not os.path.samestat(now, before) or (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns):
            return False
        # A run that is still going writes into its file too, but moves nothing.
        with suppress(InputError), opened(self._path, "result") as (file, raw):
            if _places(file) == self._places or not os.path.samestat(os.fstat(raw.fileno()), before):
                self._status = now
                return False
        return True

    def __contains__(self, name: object) -> bool:
        return name in self._variables

    def __iter__(self) -> Iterator[str]:
        return iter(self._variables)

    def __len__(self) -> int:
        return len(self._variables)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _places(file: Any) -> object:
    return str(file.attrs["run"]), [(file[name].id.get_offset(), file[name].shape) for name in _REQUIRED]


def _live_record(file: Any) -> Any:
    for _ in range(5):
        try:
            return json.loads(file[PROGRESS][()])
        except ValueError:  # It was read in the middle of a write.
            time.sleep(0.01)
    return file.attrs
