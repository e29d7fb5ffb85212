"""Decide whether, and from where, a run may continue an earlier one."""

import json
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kinso3.base.errors import InputError
from kinso3.case.case import Case
from kinso3.case.reading import parse
from kinso3.results.checkpoint import Mark, checkpoint_of, read_checkpoint
from kinso3.results.contents import Identity, Progress, read_contents
from kinso3.runner.inputs import Inputs, changed_inputs, differences
from kinso3.runner.scales import Plan
from kinso3.space.ranks import World

_MAY_DIFFER = ("time.end", "output.checkpoint_seconds")
# What a plan chooses where the case is silent. Its choice may depend on the end, the ranks and the version.
_CHOSEN = ("points", "degree", "max_points", "max_degree", "capture_fronts", "closure")


@dataclass(frozen=True)
class Earlier:
    """A result that is there already, and its checkpoint if it has one. ``state`` is empty except on rank 0."""

    path: Path
    identity: Identity
    progress: Progress
    points: tuple[int, ...]
    mark: Mark | None = None
    last_save: float = 0.0  # the time of the last one before the checkpoint
    state: dict[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def at(cls, path: Path, world: World) -> "Earlier | None":
        """Collective."""
        state: dict[str, NDArray[Any]] = {}

        def read() -> Earlier | None:
            if not path.exists():
                return None
            contents, beside = read_contents(path, copied=False), checkpoint_of(path)
            times, density = (np.asarray(contents.variables[name].values) for name in ("time", "density"))
            if not beside.exists():
                return cls(path, contents.identity, contents.progress, density.shape[1:])
            mark, values = read_checkpoint(beside, verify=True)
            if mark.run != contents.identity.run or mark.saves > len(times):
                raise InputError(f"{beside} belongs to another run than {path}; restore the pair, or use --overwrite")
            state.update(values)
            return cls(
                path, contents.identity, contents.progress, density.shape[1:], mark, float(times[mark.saves - 1])
            )

        if (earlier := world.from_first(read)) is not None:
            earlier.state.update(state)
        return earlier

    @property
    def settings(self) -> dict[str, Any]:
        """The earlier case, with the keys that were added since it was stored."""
        tables = tomllib.loads(self.identity.case)
        if "max_points" not in (grid := tables["grid"]):  # In format 1 the resolution never changed.
            grid |= {"max_points": grid["points"], "capture_fronts": False, "closure": "none"}
            grid |= {"max_degree": grid["degree"]} if "degree" in grid else {}
            tables["model"].setdefault("normalised", True)
        with suppress(InputError):  # It held a function or an array.
            defaults = tomllib.loads(parse(self.identity.case).to_toml())
            tables = {
                name: each | tables.get(name, {}) if name != "initial" else each for name, each in defaults.items()
            }
        return tables

    def inherited(self, case: Case) -> Case:
        """The case, with the earlier spacing of saves and the earlier choice of resolution wherever it gives none."""
        settings = self.settings
        changes = {
            f"grid.{key}": settings["grid"][key]
            for key in _CHOSEN
            if key in settings["grid"] and key not in case.grid.model_fields_set
        }
        if "save_every" not in case.time.model_fields_set:
            changes["time.save_every"] = settings["time"]["save_every"]
        with suppress(InputError):  # The case gives another resolution, which ``finished`` will name.
            return case.replace(changes)
        return case

    def finished(self, plan: Plan, inputs: Inputs) -> bool:
        """Whether nothing is left to do. Raises InputError if the plan does not continue this result."""
        path, settings, before = self.path, self.settings, json.loads(self.identity.inputs)
        if plan.scale != self.identity.scale:
            raise InputError(f"cannot resume {path}: its scale is {self.identity.scale}, not {plan.scale}")
        changes = [f"{each} than when the run began" for each in changed_inputs(before, inputs)]
        for key, old, new in differences(settings, tomllib.loads(plan.case.to_toml())):
            moved = key.endswith(".file") and key in before and key in inputs
            if not (key in _MAY_DIFFER or moved or (key.startswith("grid.max_") and old == "not set")):
                changes.append(f"{key} was {old} and is now {new}")
        if changes:
            raise InputError(
                f"cannot resume {path}: {'; '.join(changes[:6])}. Only time.end may change; "
                "undo the rest, or start again with --overwrite"
            )
        end, complete = settings["time"]["end"], self.progress.status == "complete"
        if plan.case.time.end < end:
            raise InputError(f"cannot resume {path}: time.end was {end:g}, and it can only be raised")
        if complete and plan.case.time.end > end and self.mark is None:
            raise InputError(
                f"cannot extend {path}: {checkpoint_of(path).name} is not there; run it again with --overwrite"
            )
        return bool(complete and plan.case.time.end == end)
