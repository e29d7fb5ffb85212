"""The one loop that steps, saves, warns and checkpoints."""

import errno
import math
import signal
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from kinso3.base.errors import InputError, RunError
from kinso3.base.solver import Stream, Variable
from kinso3.case.model_objects import grid_of
from kinso3.case.sections import save_times
from kinso3.results.checkpoint import Mark, checkpoint_of, write_checkpoint
from kinso3.results.contents import RUNNING, Contents, Identity, Progress, read_contents
from kinso3.results.result import Result
from kinso3.results.stores import FileStore, MemoryStore
from kinso3.runner import saves, signals
from kinso3.runner.reporter import Reporter, warn
from kinso3.runner.resuming import Earlier
from kinso3.runner.scales import Plan
from kinso3.space.ranks import World


class Loop:
    """Every rank runs it, and rank 0 alone touches the store."""

    def __init__(
        self,
        plan: Plan,
        world: World,
        reporter: Reporter,
        path: Path | None,
        run: str,
        earlier: Earlier | None,
    ) -> None:
        self._plan, self._world, self._reporter, self._path, self._run = plan, world, reporter, path, run
        self._grid, self._earlier = grid_of(plan.case), earlier
        self._solver = plan.build()
        self._warned: set[str] = set()
        self._times = save_times(plan.case.time).tolist()
        done = 0
        if earlier is not None:
            assert earlier.mark is not None and earlier.state is not None
            self._solver.restore(earlier.state)
            earlier.state.clear()  # Let go of the file, which is about to be replaced.
            done = earlier.mark.saves
            last = float(Result(earlier.contents).time[done - 1])
            self._times = [each for each in self._times if each > last + 1e-9 * (plan.case.time.save_every or 0)]
        form = (
            Identity(plan.scale, plan.case.to_toml(), run),
            saves.coordinates(self._grid),
            done + len(self._times),
        )
        self._store = MemoryStore(*form) if path is None else FileStore(path, *form)
        self._finished: Contents | None = None

    def run(self) -> Result:
        try:
            with signals.deferred() as caught:
                try:
                    if number := self._advance(caught):
                        self._interrupt(number)
                    final = self._solver.microstate() if self._plan.kept == "final" else {}
                    self._checkpoint()
                    self._finish({f"final_{name}": each for name, each in final.items()}, "complete")
                except (RunError, InputError) as error:
                    self._stop(f"failed: {error}")
                    if isinstance(error, RunError) and self._finished is not None:
                        error.result = Result(self._finished)
                    raise
        finally:
            self._reporter.close()
            if isinstance(self._store, FileStore):
                self._store.close()
        if self._finished is None:
            assert self._path is not None
            self._finished = read_contents(self._path)
        return Result(self._finished)

    def _advance(self, caught: list[int]) -> int:
        """Run to the end, or until a signal, whose number is returned."""
        solver, case, store, earlier = self._solver, self._plan.case, self._store, self._earlier
        if earlier is not None and isinstance(store, FileStore):
            self._write(lambda _: store.begin(earlier.series(), self._progress()))
            self._earlier = None
        due = time.monotonic() + case.output.checkpoint_seconds
        for limit in self._times:
            while solver.time < limit:
                # Rank 0's clock and any rank's signal decide for all.
                event = int(self._world.largest(caught[0] if caught else time.monotonic() >= due))
                if event > 1:
                    return event
                if event:
                    self._checkpoint()
                    due = time.monotonic() + case.output.checkpoint_seconds
                solver.step(limit)
                self._warn()
                self._reporter.advance(solver.time, case.time.end, solver.steps)
            self._save(limit)
        return 0

    def _save(self, now: float) -> None:
        snapshot = self._solver.snapshot()
        kept = self._solver.microstate() if self._plan.kept == "all" else {}

        def append(kept: Mapping[str, Variable]) -> None:
            save = saves.fields(now, snapshot, self._grid) | dict(kept)
            if self._path is not None and not self._store.count:
                checkpoint_of(self._path).unlink(missing_ok=True)  # It belongs to the result being replaced.
            self._store.append(save, self._progress())

        self._write(append, kept)
        self._warn()

    def _warn(self) -> None:
        for key, message in (*self._plan.warnings.items(), *self._solver.warnings().items()):
            if key not in self._warned and self._world.rank == 0:
                self._warned.add(key)
                warn(message)

    def _progress(self, status: str = RUNNING) -> Progress:
        warnings = {**self._solver.warnings(), **self._plan.warnings}
        quality = {name: float(value) for name, value in self._solver.quality().items()}
        return Progress(status, self._solver.steps, tuple(warnings.values()), quality)

    def _checkpoint(self, always: bool = False) -> None:
        store, path = self._store, self._path
        if path is None or not (always or math.isfinite(self._plan.case.output.checkpoint_seconds)):
            return
        assert isinstance(store, FileStore)

        def write(state: Mapping[str, Variable]) -> None:
            store.sync()  # A checkpoint must never be ahead of the saves that are safely on the disk.
            mark = Mark(self._run, self._solver.time, store.count)
            write_checkpoint(checkpoint_of(path), mark, {name: each.values for name, each in state.items()})  # type: ignore[misc]

        self._write(write, {name: Variable(each) for name, each in self._solver.checkpoint().items()})

    def _finish(self, final: Mapping[str, Variable], status: str) -> None:
        def finish(final: Mapping[str, Variable]) -> None:
            if self._store.count:
                self._finished = self._store.finish(final, self._progress(status))

        self._write(finish, final)

    def _stop(self, status: str) -> None:
        """Record why the run ends, on rank 0 alone. The disk may be full, and the file is readable as it is."""
        if self._world.rank == 0 and self._store.count:
            with suppress(OSError):
                if isinstance(self._store, FileStore):
                    self._store.report(self._progress(status))
                self._finished = self._store.finish({}, self._progress(status))

    def _interrupt(self, number: int) -> None:
        self._checkpoint(always=True)
        status = f"interrupted: {signal.Signals(number).name} at t = {self._solver.time:.6g}"
        self._stop(status)
        self._reporter.close()
        self._reporter.say(status + (f"; {self._path} is kept, and --resume continues it" if self._path else ""))
        self._world.everyone(None)  # A launcher may kill every rank once the first has left.
        signals.leave(number)

    def _write(self, action: Callable[[Mapping[str, Variable]], None], given: Mapping[str, Variable] = {}) -> None:
        """Do something on rank 0 that reads ``given`` in order. The others feed its streams, even if it fails."""
        sources: list[Iterable[Any]] = []

        def shared(variable: Variable) -> Variable:
            if not isinstance(variable.values, Stream):
                return variable
            sources.append(source := variable.values.pieces())
            return replace(variable, values=Stream(variable.values.shape, lambda: source))

        def attempt() -> None:
            variables = {name: shared(variable) for name, variable in given.items()}
            try:
                if self._world.rank == 0:
                    action(variables)
            except OSError as error:
                cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
                raise RunError(
                    f"cannot write {self._path} at t = {self._solver.time:.6g}: {cause}. Earlier saves and the "
                    "last checkpoint are whole; make room or mend the cause, and continue with --resume"
                ) from None
            finally:
                for source in sources if self._world.size > 1 else ():
                    for _ in source:
                        pass

        self._world.together(attempt)
