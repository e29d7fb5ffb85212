"""Panels of colour maps, each of one result."""

from typing import Any

import numpy as np

from kinso3.base.errors import InputError
from kinso3.plots.scene import LABELS, Scene, active_axes, mark_angles, quantity, widened

_MOST_ARROWS = 16


def _colour(axes: Any, across: Any, up: Any, values: Any, name: str, span: tuple[float, float]) -> None:
    colours, (low, high) = ("viridis", span) if name == "density" else ("twilight_shifted", (-np.pi, np.pi))
    mesh = axes.pcolormesh(across, up, values, cmap=colours, vmin=low, vmax=high, shading="nearest", rasterized=True)
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes([1.03, 0, 0.05, 1]), label=LABELS[name])
    if name != "density":
        mark_angles(bar.ax.yaxis)


def history(axes: Any, scene: Scene, name: str) -> None:
    """A quantity in space and time, along the first axis that has more than one point."""
    result = scene.result
    axis = (active_axes(result) or [0])[0]
    values = quantity(result, name, (slice(None), *(slice(None) if each == axis else 0 for each in range(3))))
    span = widened(values.min(), values.max()) if name == "density" else (0.0, 0.0)
    _colour(axes, result["xyz"[axis]], result.time, values, name, span)
    axes.set(xlabel=f"${'xyz'[axis]}$", ylabel="time $t$", ylim=(0, result.time[-1] or None))
    if scene.steady:
        axes.axhline(scene.time, color="red", linewidth=1)


def plane(axes: Any, scene: Scene, name: str) -> None:
    """A quantity in the plane, or in a slice through the middle of the box, under arrows of the heading."""
    result, active = scene.result, active_axes(scene.result)
    if len(active) < 2:
        raise InputError("a map needs a result that depends on two or three coordinates; draw a profile")
    normal = 3 - sum(active) if len(active) == 2 else 2 if scene.normal is None else scene.normal
    middle, (i, j) = result.density.shape[normal + 1] // 2, (axis for axis in range(3) if axis != normal)
    where = (result._index(scene.time), *(middle if axis == normal else slice(None) for axis in range(3)))
    across, up = result["xyz"[i]], result["xyz"[j]]
    _colour(axes, across, up, quantity(result, name, where).T, name, scene.density_range())
    a, b = (slice(step // 2, None, step) for step in (-(-len(each) // _MOST_ARROWS) for each in (across, up)))
    heading = result.orientation[where][a, b, :, 0]
    spacing = min(result._box[i] / len(across[a]), result._box[j] / len(up[b]))
    axes.quiver(
        across[a], up[b], heading[..., i].T, heading[..., j].T, pivot="middle", angles="xy", scale_units="xy",
        scale=1.15 / spacing, color="white", edgecolor="black", linewidth=0.4, width=0.008, headwidth=3.5,
    )  # fmt: skip
    cut = f", ${'xyz'[normal]} = {result['xyz'[normal]][middle]:.3g}$" if len(active) == 3 else ""
    axes.set(xlabel=f"${'xyz'[i]}$", ylabel=f"${'xyz'[j]}$", title=scene.title + cut, aspect="equal")


def _hammer(longitude: Any, latitude: Any) -> tuple[Any, Any]:
    shrink = np.sqrt(1 + np.cos(latitude) * np.cos(longitude / 2))
    return 2 * np.cos(latitude) * np.sin(longitude / 2) / shrink, np.sin(latitude) / shrink


def sphere(axes: Any, scene: Scene, body_axis: int) -> None:
    """Where a body axis points, over all the bodies in the box, on an equal-area map."""
    from kinso3.so3.expansion import adopt

    longitude, latitude = np.meshgrid(np.linspace(-np.pi, np.pi, 121), np.linspace(-np.pi / 2, np.pi / 2, 61))
    directions = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )

    def density(time: float) -> Any:
        total = scene.result.distribution(time).coefficients.sum(axis=(0, 1, 2))
        return adopt(total / (total[0] or 1.0)).axis_density(directions, body_axis)

    values = density(scene.time)
    top = max(density(time).max() for time in scene.result.time[[0, -1]]) if scene.steady else values.max()
    mesh = axes.pcolormesh(
        *_hammer(longitude, latitude),
        values,
        cmap="magma",
        vmin=0,
        vmax=top,
        shading="gouraud",
        rasterized=True,
    )
    for lines in ((longitude[:, ::30], latitude[:, ::30]), (longitude[::15].T, latitude[::15].T)):
        axes.plot(*_hammer(*lines), color="white", linewidth=0.4, alpha=0.5)
    for text, where, shift in (
        ("$+x$", (0, 0), 0),
        ("$+y$", (np.pi / 2, 0), 0),
        ("$-y$", (-np.pi / 2, 0), 0),
        ("$+z$", (0, 1.35), -4),
    ):
        box = {"facecolor": "black", "alpha": 0.45, "pad": 1, "linewidth": 0}
        axes.annotate(
            text,
            _hammer(*where),
            (0, shift),
            textcoords="offset points",
            color="white",
            ha="center",
            va="center",
            bbox=box,
        )
    bar = axes.inset_axes([0.15, -0.14, 0.7, 0.06])
    axes.figure.colorbar(mesh, cax=bar, orientation="horizontal", label="density (uniform = 1)")
    axes.set(
        title=f"body axis $A e_{body_axis + 1}$, {scene.title}",
        aspect="equal",
        xlim=(-2.02, 2.02),
        ylim=(-1.02, 1.02),
    )
    axes.set_axis_off()
