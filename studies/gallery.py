"""The pictures of the bundled examples that the manual shows."""

import time

import common
import kinso3
from kinso3.plots.files import save_picture


def main() -> None:
    options, rows = common.options(__doc__), []
    for name in ("wave",) if options.quick else ("relax", "wave", "swirl", "cube"):
        start = time.perf_counter()
        result = kinso3.run(name)
        rows.append([name, result.steps, len(result.warnings), time.perf_counter() - start])
        save_picture([result], [name], options.output / f"example_{name}.png", None)
    common.table(["example", "steps", "warnings", "seconds"], rows)


if __name__ == "__main__":
    main()
