"""Where a run's saves go: into memory, or into a file that can be read at any moment."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from kinso3.base.solver import Stream, Variable
from kinso3.results.container import Container, Entry
from kinso3.results.contents import (
    PROGRESS,
    PROGRESS_TYPE,
    Contents,
    Identity,
    Progress,
    attributes_of,
    entry_of,
    read_contents,
    write_contents,
)


def _whole(variable: Variable) -> Variable:
    values = variable.values
    return replace(variable, values=values.whole() if isinstance(values, Stream) else np.array(values))


class MemoryStore:
    """``fixed`` holds the coordinates, and ``capacity`` is the number of saves to come."""

    def __init__(self, identity: Identity, fixed: Mapping[str, Variable], capacity: int) -> None:
        self._identity, self._fixed, self._capacity = identity, fixed, capacity
        self._series: dict[str, tuple[Variable, np.ndarray]] = {}
        self.count = 0

    def append(self, save: Mapping[str, Variable], progress: Progress) -> None:
        for name, variable in save.items():
            if name not in self._series:
                form = replace(variable, dimensions=("time", *variable.dimensions))
                self._series[name] = form, np.empty((self._capacity, *entry_of(variable).shape))
            self._series[name][1][self.count] = _whole(variable).values
        self.count += 1

    def finish(self, final: Mapping[str, Variable], progress: Progress) -> Contents:
        series = {name: replace(form, values=values[: self.count]) for name, (form, values) in self._series.items()}
        return Contents(self._identity, progress, {**self._fixed, **series, **{k: _whole(v) for k, v in final.items()}})


class FileStore:
    """While it runs the file has room for every save, and NaN for the times to come. At the end it is replaced
    by a copy that holds only what was saved."""

    def __init__(self, path: Path, identity: Identity, fixed: Mapping[str, Variable], capacity: int) -> None:
        self._path, self._identity, self._fixed, self._capacity = path, identity, fixed, capacity
        self._container: Container | None = None
        self._names: list[str] = []
        self.count = 0

    def begin(self, series: Mapping[str, Variable], progress: Progress) -> None:
        """Put the file in place, with its first saves: each variable here has a time axis."""
        entries = {name: entry_of(variable) for name, variable in (*self._fixed.items(), *series.items())}
        count = entries["time"].shape[0]
        for name in series:
            entries[name] = replace(entries[name], shape=(self._capacity, *entries[name].shape[1:]))
        entries[PROGRESS] = Entry((), dtype=PROGRESS_TYPE)
        container = Container(self._path, attributes_of(self._identity, Progress()), entries)
        with container.closing_on_error():
            container.write("time", np.full(self._capacity, np.nan))
            for name, variable in (*self._fixed.items(), *series.items()):
                container.write(name, variable.values)
            container.write(PROGRESS, _record(progress))
            container.publish()
        self._container, self._names, self.count = container, list(series), count

    def append(self, save: Mapping[str, Variable], progress: Progress) -> None:
        if self._container is None:
            self.begin({name: _first(variable) for name, variable in save.items()}, progress)
            return
        for name in sorted(save, key=lambda name: name == "time"):
            self._container.write(name, save[name].values, self.count)
        self.count += 1
        self.report(progress)

    def report(self, progress: Progress) -> None:
        """Record how the run stands. It takes no new room on the disk."""
        if self._container is not None:
            self._container.write(PROGRESS, _record(progress))

    def sync(self) -> None:
        if self._container is not None:
            self._container.sync()

    def finish(self, final: Mapping[str, Variable], progress: Progress) -> Contents:
        container = self._container
        assert container is not None
        entries = {name: container.entries[name] for name in self._names}
        series = {
            name: Variable(container.written(name, self.count), entry.dimensions, entry.description)
            for name, entry in entries.items()
        }
        write_contents(self._path, Contents(self._identity, progress, {**self._fixed, **series, **final}))
        self.close()
        return read_contents(self._path)

    def close(self) -> None:
        if self._container is not None:
            self._container.close()
            self._container = None


def _first(variable: Variable) -> Variable:
    values = variable.values
    series = replace(values, shape=(1, *values.shape)) if isinstance(values, Stream) else np.asarray(values)[None]
    return Variable(series, ("time", *variable.dimensions), variable.description)


def _record(progress: Progress) -> bytes:
    return json.dumps(progress.attributes()).encode()
