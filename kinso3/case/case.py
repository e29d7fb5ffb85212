"""The case: one frozen description of an experiment."""

from collections.abc import Mapping
from typing import Any, Self

import tomli_w
from pydantic import ValidationError

from kinso3.base.errors import InputError
from kinso3.base.text import brief
from kinso3.case.sections import (
    ALTERNATIVES,
    GridTable,
    Initial,
    Macro,
    Model,
    Output,
    Particles,
    Section,
    Time,
)

MAX_PARTS = 100


class _Tables(Section):
    model: Model
    grid: GridTable
    initial: tuple[Initial, ...]
    time: Time
    output: Output
    particles: Particles
    macro: Macro


class Case:
    """An experiment, checked and frozen. Each keyword is a table of the case file, as a dictionary.

    >>> case = Case(model={"alignment": "jump", "noise": 0.1}, time={"end": 5})
    >>> case.replace({"model.epsilon": 1e-3}).model.epsilon
    0.001
    """

    __slots__ = ("_given", "_tables")

    def __init__(self, /, **tables: Any) -> None:
        given = _copy(tables)
        for name in _Tables.model_fields:
            given.setdefault(name, {})
        parts = given["initial"] if isinstance(given["initial"], list) else [given["initial"]]
        if not 1 <= len(parts) <= MAX_PARTS:
            raise InputError(f"initial has {len(parts)} parts; give from 1 to {MAX_PARTS}")
        given["initial"] = [{"distribution": part} if callable(part) else part for part in parts]
        try:
            self._tables = _Tables.model_validate(given)
        except ValidationError as error:
            raise InputError("\n".join(dict.fromkeys(map(_message, error.errors()[:8])))) from None
        self._given = given
        self.output._fill(distribution="all" if self.grid.points == (1, 1, 1) else "none")
        for part in self.initial:
            if part.file is None and part.distribution is None:
                part._fill(noise=self.model.noise)

    @property
    def model(self) -> Model:
        return self._tables.model

    @property
    def grid(self) -> GridTable:
        return self._tables.grid

    @property
    def initial(self) -> tuple[Initial, ...]:
        return self._tables.initial

    @property
    def time(self) -> Time:
        return self._tables.time

    @property
    def output(self) -> Output:
        return self._tables.output

    @property
    def particles(self) -> Particles:
        return self._tables.particles

    @property
    def macro(self) -> Macro:
        return self._tables.macro

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some dotted keys changed, as ``--set`` does. None brings back a key's default."""
        given = _copy(self._given)
        for key, value in changes.items():
            _set(given, key, value)
        return type(self)(**given)

    def to_toml(self) -> str:
        """The case as a file, with its defaults filled in."""
        return tomli_w.dumps(self._plain())

    def _plain(self) -> dict[str, Any]:
        return {
            name: [part._plain() for part in table] if isinstance(table, tuple) else table._plain()
            for name, table in self._tables
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self._plain() == other._plain()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        noise = "profile" if self.model.noise is None else f"noise {self.model.noise:g}"
        return (
            f"<Case {self.model.alignment}, {noise}, epsilon {self.model.epsilon:g}, "
            f"{'×'.join(map(str, self.grid.points))} points, to t = {self.time.end:g}>"
        )


def _canonical(key: object) -> str:
    return str(key).strip().lower().replace("-", "_").replace(" ", "_")


def _copy(value: Any, depth: int = 0) -> Any:
    """Fresh dictionaries and lists, with the keys in one spelling. Functions and arrays are shared."""
    if depth > 8:
        raise InputError("the case is nested too deeply; see `kinso3 examples mill` for its form")
    if isinstance(value, Section):
        value = {key: getattr(value, key) for key in value.model_fields_set}
    if isinstance(value, Mapping):
        copy = {_canonical(key): _copy(entry, depth + 1) for key, entry in value.items()}
        if len(copy) < len(value):
            keys = [_canonical(key) for key in value]
            twice = next(key for key in keys if keys.count(key) > 1)
            raise InputError(f"the key {brief(twice)} is there twice, in different spellings; keep one")
        return {key: entry for key, entry in copy.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_copy(entry, depth + 1) for entry in value]
    return value


def _set(given: dict[str, Any], dotted: str, value: Any) -> None:
    path = [_canonical(word) for word in dotted.split(".")]
    if path[0] == "initial" and len(path) > 1 and not path[1].isdecimal():
        if (count := len(given["initial"])) > 1:
            raise InputError(f"{dotted}: there are {count} parts, so say which, as in initial.0.{path[1]}")
        path.insert(1, "0")
    if path[0] == "grid" and len(path) == 3 and path[1] in ("points", "box"):
        given["grid"].setdefault(path[1], [1, 1, 1])
    place: Any = given
    for depth, key in enumerate(path):
        last = depth == len(path) - 1
        if isinstance(place, list) and key.isdecimal() and len(key) < 9 and int(key) < len(place):
            if last:
                place[int(key)] = _copy(value)
            place = place[int(key)]
        elif isinstance(place, dict):
            if last:
                for rival in (r for group in ALTERNATIVES if key in group for r in group):
                    if value is not None:
                        place.pop(rival, None)
                place[key] = [_copy(value)] if path == ["initial"] and isinstance(value, Mapping) else _copy(value)
            place = place.setdefault(key, {})
        else:
            holds = f"is a list of {len(place)}, counted from 0" if isinstance(place, list) else "is one value"
            raise InputError(f"{dotted}: {'.'.join(path[:depth])} {holds}, and has no entry {key!r}")


def _message(error: Any) -> str:
    location = list(error["loc"])
    if location[:2] in (["grid", "points"], ["grid", "box"]) and error["type"] != "value_error":
        return f"grid.{location[1]} must be a list of three numbers, for x, y and z, such as [1, 1, 32]"
    name = ".".join(map(str, location)) or "the case"
    if error["type"] == "missing":
        example = {"alignment": ' as "jump" or "gradual"'}.get(location[-1], "")
        return f"{name} is missing; give it{example} under [{location[0]}]"
    text = error["msg"].removeprefix("Value error, ")
    return f"{name}{':' if text.startswith('cannot read') or text[0].isupper() else ''} {text}"
