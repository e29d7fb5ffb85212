"""Pictures and animations as files. No display is needed, and pyplot is never loaded."""

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kinso3.base.errors import InputError
from kinso3.plots.plot import draw, layout_of, new_axes, scene_of, shared_times
from kinso3.plots.scene import Scene
from kinso3.results.exports import new_file
from kinso3.results.result import Result

_MOST_FRAMES = 60
_STILLS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def _figure(scene: Scene) -> Any:
    from matplotlib.figure import Figure

    figure, layout = Figure(layout="constrained"), layout_of(scene)
    draw(layout, new_axes(figure, layout))
    warned = [label for result, label, _ in scene.each() if result.warnings or result.status.startswith("failed")]
    if warned:
        figure.suptitle(
            f"{', '.join(warned)}: the run warned or failed; see kinso3 info",
            color="firebrick",
            fontsize="medium",
        )
    return figure


def save_picture(results: Sequence[Result], labels: Sequence[str], path: Path, time: float | None) -> None:
    if path.suffix.lower() == ".gif":
        animate(results, path, labels=labels)
        return
    if path.suffix.lower() not in _STILLS:
        raise InputError(f"cannot draw into {path.name}; end the name with {', '.join(_STILLS)} or .gif")
    figure = _figure(scene_of(results, labels, time))
    with new_file(path, overwrite=True):
        figure.savefig(path, dpi=130)


def animate(
    results: Result | Sequence[Result], path: str | os.PathLike[str], *, labels: Sequence[str] | None = None
) -> None:
    """Write the picture of ``plot`` as a GIF, with a frame for each saved time (60 at most, evenly picked)."""
    from PIL import Image

    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"an animation is a GIF; end the name {Path(path).name} with .gif")
    scene, frames = scene_of(results, labels, None), []
    times = shared_times(scene.results)
    for time in times[np.unique(np.linspace(0, len(times) - 1, _MOST_FRAMES).round().astype(int))]:
        _figure(replace(scene, time=float(time), steady=True)).savefig(frame := io.BytesIO(), format="png", dpi=80)
        frames.append(Image.open(frame).convert("RGB"))
    with new_file(path, overwrite=True) as target:
        frames[0].save(target, save_all=True, append_images=frames[1:], duration=100, loop=0)
