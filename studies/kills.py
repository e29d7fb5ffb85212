"""Kill runs at random moments, resume them, and compare their bits with an unbroken run's."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import common
import kinso3

# Frequent saves and checkpoints, so that most of the time is spent writing.
SHARED = {"output.checkpoint_seconds": 0.002, "time.save_every": 0.002}
RUNS = {
    "kinetic": {"output.distribution": "all", "grid.degree": 10},
    "macro": {},
    "particles": {"model.kernel.radius": 0.1, "particles.count": 30_000, "particles.save": "final"},
}


def started(folder: Path, scale: str) -> subprocess.Popen[bytes]:
    """A fresh run, from the moment when it first writes."""
    for each in folder.glob("case.h5*"):
        each.unlink()
    process = subprocess.Popen([sys.executable, "-m", "kinso3", "run", "case.toml", "--scale", scale, "-q"], cwd=folder)
    while process.poll() is None and not (folder / "case.h5.part").exists() and not (folder / "case.h5").exists():
        time.sleep(1e-3)
    return process


def main() -> None:
    options, random, rows = common.options(__doc__), np.random.default_rng(0), []
    for scale, changes in list(RUNS.items())[: 1 if options.quick else None]:
        case = kinso3.read_case("wave").replace(SHARED | changes)
        unbroken, kills, same, in_write = kinso3.run(case, scale=scale), 0, 0, 0
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "case.toml").write_text(case.to_toml())
            process, start = started(folder, scale), time.perf_counter()
            process.wait()
            duration = time.perf_counter() - start
            while kills < (1 if options.quick else 20):
                process = started(folder, scale)
                time.sleep(duration * random.random())
                process.kill()
                process.wait()
                if (folder / "case.h5").exists() and kinso3.load(folder / "case.h5").status == "complete":
                    continue
                kills, in_write = kills + 1, in_write + any(folder.glob("*.part"))
                resumed = kinso3.run(case, scale=scale, output=folder / "case.h5", resume=True)
                same += all(np.array_equal(resumed[each], unbroken[each]) for each in unbroken.variables)
        rows.append([scale, kills, in_write, same])
    common.table(["scale", "kills", "while a file was being replaced", "resumed to the same bits"], rows)
    if any(row[1] != row[3] for row in rows):
        raise SystemExit("a resumed run differs from the unbroken one")


if __name__ == "__main__":
    main()
