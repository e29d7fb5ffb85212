"""One run of a sweep: find it finished, continue it, or make it."""

import hashlib
import math
import re
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kinso3.base.errors import InputError, RunError, TrustWarning
from kinso3.base.version import __version__
from kinso3.case.validators import from_python
from kinso3.results.result import Result, load
from kinso3.runner.run import run
from kinso3.runner.scales import plan
from kinso3.space.ranks import World
from kinso3.sweeps.compare import Fields
from kinso3.sweeps.plan import Job


@dataclass(frozen=True)
class Outcome:
    """A run has either its last ``fields`` or a ``failure``."""

    fields: Fields | None = None
    steps: int | None = None
    seconds: float | None = None
    reused: bool = False
    warnings: tuple[str, ...] = ()
    failure: str | None = None
    bad_input: bool = False
    estimated_error: float | None = None


def file_name(job: Job, label: str) -> str:
    """It ends in a digest of all that decides the run, so a changed case never replaces an earlier one's file."""
    identity: list[object] = [__version__, job.scale, job.case.to_toml(), job.tag]
    for part in job.case.initial:
        with suppress(OSError):
            identity += [(part.file.stat().st_size, part.file.stat().st_mtime_ns)] if part.file else []
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:10]
    words = re.sub(r"[^A-Za-z0-9.=+-]+", "_", label.replace(" = ", "="))[:60].strip("_")
    return f"{words}_{digest}.h5"


def finished(job: Job, path: Path | None) -> Outcome | None:
    """The outcome, if the file holds this very run, complete."""
    # Nothing tells whether a Python function is still the one that made the file.
    if path is None or from_python(job.case.to_toml()) or not path.exists():
        return None
    with suppress(InputError, OSError):
        result = load(path)
        # The stored case has what the run chose: its degree, its cells and the smoothing of its particles.
        complete = result.status == "complete" and result.scale == job.scale
        if complete and result._settings == plan(job.case, job.scale, World()).case._plain():
            return _outcome(result, None)
    return None


def outcome_of(job: Job, path: Path | None) -> Outcome:
    """A failure is returned, not raised. An interruption is raised, once the run has been checkpointed."""
    if found := finished(job, path):
        return found
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TrustWarning)  # The result holds them.
            return _outcome(_run(job, path), time.perf_counter() - start)
    except (InputError, RunError) as error:
        partial = getattr(error, "result", None)
        earlier = () if partial is None else partial.warnings
        return Outcome(warnings=earlier, failure=str(error), bad_input=isinstance(error, InputError))
    except Exception as error:  # A user's own function may raise anything, and the other runs must go on.
        return Outcome(failure=f"{type(error).__name__}: {error}")


def _run(job: Job, path: Path | None) -> Result:
    if path is not None and path.exists() and not from_python(job.case.to_toml()):
        # A file that is damaged, or holds something else, cannot be resumed.
        with suppress(InputError):
            return run(job.case, scale=job.scale, output=path, resume=True)
    return run(job.case, scale=job.scale, output=path, overwrite=True)


def _outcome(result: Result, seconds: float | None) -> Outcome:
    last = np.array(result.density[-1]), np.array(result.flux[-1])
    fields = Fields(*last, averaged=result.scale == "particles", fronts="fronts_from" in result.quality)
    estimate = result.quality.get("error", math.inf)
    return Outcome(
        fields,
        result.steps,
        seconds,
        reused=seconds is None,
        warnings=result.warnings,
        estimated_error=estimate if math.isfinite(estimate) else None,
    )
