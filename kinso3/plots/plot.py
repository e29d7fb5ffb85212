"""Choose the panels that suit a result, and draw them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kinso3.base.errors import InputError
from kinso3.base.text import brief, suggestion
from kinso3.plots import curves, maps
from kinso3.plots.scene import Scene, active_axes
from kinso3.results.result import Result

PANELS: dict[str, Callable[[Any, Scene], None]] = {
    "decay": curves.decay,
    "order": curves.order,
    "velocity": curves.velocity,
    "energy": curves.energy,
    **{f"axis{axis + 1}": partial(maps.sphere, body_axis=axis) for axis in range(3)},
    **{f"{name}_profile": partial(curves.profile, name=name) for name in ("density", "heading", "roll")},
    **{f"{name}_history": partial(maps.history, name=name) for name in ("density", "yaw", "roll")},
    **{f"{name}_map": partial(maps.plane, name=name) for name in ("density", "roll")},
}

Layout = list[list[tuple[str, Scene]]]


def plot(
    results: Result | Sequence[Result],
    kind: str | None = None,
    *,
    axes: Any = None,
    time: float | None = None,
    labels: Sequence[str] | None = None,
    normal: str = "z",
) -> Any:
    """Draw a result, or several over one another, at a saved time (the last by default).

    With no ``kind`` it draws the panels that suit the result and returns their array of matplotlib axes; with
    one it draws that panel and returns its axes. ``axes`` gives axes to draw on, in place of a new figure.
    ``normal`` is the axis across which a map cuts a three-dimensional box.
    """
    if normal not in ("x", "y", "z"):
        raise InputError(f'normal must be "x", "y" or "z", not {brief(normal)}')
    scene = replace(scene_of(results, labels, time), normal="xyz".index(normal))
    if kind is not None and kind not in PANELS:
        raise InputError(f"kind cannot be {brief(kind)}; {suggestion(str(kind), PANELS)}")
    if kind in ("decay", "energy") and not any("energy" in result for result in scene.results):
        raise InputError(scene.result._missing("energy"))
    layout = layout_of(scene) if kind is None else [[(kind, scene)]]
    if axes is None:
        from matplotlib import pyplot

        axes = new_axes(pyplot.figure(layout="constrained"), layout)
    axes = draw(layout, axes)
    return axes if kind is None else axes[0, 0]


def scene_of(results: Result | Sequence[Result], labels: Sequence[str] | None, time: float | None) -> Scene:
    several: list[Any] = list(results) if isinstance(results, list | tuple) else [results]
    if not several or not all(isinstance(each, Result) for each in several):
        raise InputError(
            f"results must be a Result or a list of them, not {brief(results)}; read a file with kinso3.load"
        )
    if any(active_axes(each) != active_axes(several[0]) for each in several):
        raise InputError("the results depend on different coordinates; draw them apart")
    if labels is None:
        scales = [each.scale for each in several]
        labels = scales if len(set(scales)) == len(scales) else [f"{name} {i + 1}" for i, name in enumerate(scales)]
    if len(labels) != len(several):
        raise InputError(f"there are {len(several)} results and {len(labels)} labels; give one each")
    time = float(shared_times(several)[-1]) if time is None else time
    for each in several:
        each._index(time)
    return Scene(several, [label.replace("$", r"\$") if label.count("$") % 2 else label for label in labels], time)


def shared_times(results: Sequence[Result]) -> Any:
    """The times that every result saved."""
    times = results[0].time
    for each in results[1:]:
        after = np.clip(np.searchsorted(each.time, times - 1e-10 * each.time[-1]), 0, len(each.time) - 1)
        times = times[np.abs(each.time[after] - times) <= 1e-10 * each.time[-1]]
    return times


def layout_of(scene: Scene) -> Layout:
    result, dimensions, alone = scene.result, len(active_axes(scene.result)), len(scene.results) == 1

    def row(*kinds: str, **changes: Any) -> list[tuple[str, Scene]]:
        return [(kind, replace(scene, **changes)) for kind in kinds]

    profiles = row("density_profile", "heading_profile", "roll_profile")
    if dimensions == 0:
        if not any("energy" in each for each in scene.results):
            return [row("order", "velocity")]
        kept = "distribution" in result or (
            "final_distribution" in result and not scene.steady and scene.time == result.time[-1]
        )
        return [
            row("decay", "order", "energy"),
            *([row("axis1", "axis2", "axis3")] if alone and kept else []),
        ]
    if dimensions == 1:
        if alone:
            return [profiles, row("density_history", "yaw_history", "roll_history")]
        return [profiles[:2], [profiles[2], *row("velocity")]]
    if not alone:
        return [
            *(row("density_map", "roll_map", shown=index) for index in range(len(scene.results))),
            profiles[:2],
        ]
    if dimensions == 2:
        return [row("density_map", "roll_map")]
    return [[row(kind, normal=axis)[0] for axis in range(3)] for kind in ("density_map", "roll_map")]


def new_axes(figure: Any, layout: Layout) -> Any:
    columns = len(layout[0])
    figure.set_size_inches((3.9 if columns > 2 else 4.8) * columns, (3.1 if columns > 2 else 3.7) * len(layout))
    figure.get_layout_engine().set(wspace=0.06, hspace=0.04)
    return figure.subplots(len(layout), columns, squeeze=False)


def draw(layout: Layout, axes: Any) -> Any:
    axes, shape = np.asarray(axes, dtype=object), (len(layout), len(layout[0]))
    if axes.size != shape[0] * shape[1]:
        raise InputError(
            f"this picture needs {shape[0]}×{shape[1]} axes, not {axes.size}; or give a kind, for one panel"
        )
    for each, (kind, scene) in zip(axes.flat, (panel for row in layout for panel in row), strict=True):
        PANELS[kind](each, scene)
    return axes.reshape(shape)
