"""What a result holds, and its file: see docs/results.md."""

import json
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from kinso3.base.solver import Variable
from kinso3.results.container import Container, Entry, opened, values_of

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
    """What was run. ``run`` is a random name that ties a checkpoint to its result."""

    scale: str
    case: str
    run: str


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
    entries = {name: entry_of(variable) for name, variable in contents.variables.items()}
    with closing(Container(path, attributes_of(contents.identity, contents.progress), entries)) as container:
        for name, variable in contents.variables.items():
            container.write(name, variable.values)
        container.publish()


def read_contents(path: Path) -> Contents:
    with opened(path, "result") as (file, raw):
        identity = Identity(*(str(file.attrs[name]) for name in ("scale", "case", "run")))
        progress, count = Progress.of(file.attrs), None
        if PROGRESS in file:
            # A save is whole once its time is there, which is written last.
            record, count = _live_record(file), int(np.cumprod(np.isfinite(file["time"][()])).sum())
            progress = Progress.of(record)
        variables = {}
        for name in dict.fromkeys([*_REQUIRED, *file]):
            dataset = file[name]
            if name in _REQUIRED or "long_name" in dataset.attrs:
                axes = (name,) if dataset.is_scale else tuple(axis[0].name[1:] for axis in dataset.dims)
                form = Variable(0.0, axes, str(dataset.attrs.get("long_name", "")))
                variables[name] = replace(form, values=values_of(dataset, raw, count if timed(form) else None))
        return Contents(identity, progress, variables)


def _live_record(file: Any) -> Any:
    for _ in range(5):
        try:
            return json.loads(file[PROGRESS][()])
        except ValueError:  # It was read in the middle of a write.
            time.sleep(0.01)
    return file.attrs
