"""Decide whether, and from where, a run may continue an earlier one."""

import tomllib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kinso3.base.errors import InputError
from kinso3.base.solver import Variable
from kinso3.case.case import Case
from kinso3.case.reading import parse
from kinso3.results.checkpoint import Mark, checkpoint_of, read_checkpoint
from kinso3.results.contents import Contents, read_contents, timed
from kinso3.runner.scales import Plan

_MAY_DIFFER = ("time.end", "output.checkpoint_seconds")


@dataclass(frozen=True)
class Earlier:
    """A result that is there already, and its checkpoint if it has one."""

    contents: Contents
    mark: Mark | None = None
    state: dict[str, Any] | None = None

    @classmethod
    def at(cls, path: Path, verify: bool) -> "Earlier":
        contents, beside = read_contents(path), checkpoint_of(path)
        if not beside.exists():
            return cls(contents)
        mark, state = read_checkpoint(beside, verify)
        if mark.run != contents.identity.run or mark.saves > np.size(contents.variables["time"].values):  # type: ignore[arg-type]
            raise InputError(f"{beside} belongs to another run than {path}; restore the pair, or use --overwrite")
        return cls(contents, mark, state)

    @property
    def settings(self) -> dict[str, Any]:
        """The earlier case, with the defaults of any keys that were added since it was stored."""
        text = self.contents.identity.case
        with suppress(InputError):  # It held a function or an array.
            text = parse(text).to_toml()
        return tomllib.loads(text)

    def inherited(self, case: Case) -> Case:
        """The case, with the earlier spacing of saves if it gives none: the default would change with the end."""
        if "save_every" in case.time.model_fields_set:
            return case
        return case.replace({"time.save_every": self.settings["time"]["save_every"]})

    def finished(self, plan: Plan, path: Path) -> bool:
        """Whether nothing is left to do. Raises InputError if the plan does not continue this result."""
        if plan.scale != self.contents.identity.scale:
            raise InputError(f"cannot resume {path}: its scale is {self.contents.identity.scale}, not {plan.scale}")
        if changes := list(differences(self.settings, tomllib.loads(plan.case.to_toml()))):
            raise InputError(
                f"cannot resume {path}: {'; '.join(changes[:6])}. Only time.end may change; "
                "undo the rest, or start again with --overwrite"
            )
        end, complete = self.settings["time"]["end"], self.contents.progress.status == "complete"
        if plan.case.time.end < end:
            raise InputError(f"cannot resume {path}: time.end was {end:g}, and it can only be raised")
        if complete and plan.case.time.end > end and self.mark is None:
            raise InputError(
                f"cannot extend {path}: {checkpoint_of(path).name} is not there; run it again with --overwrite"
            )
        return complete and plan.case.time.end == end

    def series(self) -> dict[str, Variable]:
        """The saves up to the checkpoint. Later ones will be made again, with the same bits."""
        assert self.mark is not None
        return {
            name: replace(variable, values=np.asarray(variable.values)[: self.mark.saves])
            for name, variable in self.contents.variables.items()
            if timed(variable)
        }


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list) and key == "initial" and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from differences(old.get(name, "not set"), new.get(name, "not set"), f"{key}.{name}".lstrip("."))
    elif old != new and key not in _MAY_DIFFER:
        yield f"{key} was {old} and is now {new}"
