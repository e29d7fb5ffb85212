"""Panels of curves, in which several results lie over one another."""

from typing import Any

import numpy as np

from kinso3.plots.scene import LABELS, Scene, active_axes, mark_angles, quantity, widened


def _over_time(axes: Any, scene: Scene, label: str) -> None:
    axes.set(xlabel="time $t$", ylabel=label)
    axes.margins(x=0)
    if scene.steady:
        axes.axvline(scene.time, color="0.5", linewidth=1)
    _legend(axes)


def _legend(axes: Any, **placing: Any) -> None:
    if len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend(framealpha=0.8, edgecolor="none", fontsize="small", **placing)


def _components(axes: Any, scene: Scene, curves: list[tuple[Any, Any]], symbol: str) -> None:
    """Three colours for x, y and z, and a dash pattern for each result."""
    for (along, values), (_, label, style) in zip(curves, scene.each(), strict=True):
        for i, letter in enumerate("xyz"):
            name = f"${symbol}_{letter}$" if values is curves[0][1] else None
            axes.plot(along, values[:, i], label=name, **style | {"color": f"C{(3, 2, 0)[i]}"})
        if len(curves) > 1:
            axes.plot([], [], label=label, **style | {"color": "black"})


def decay(axes: Any, scene: Scene) -> None:
    names = {"distance": r"$\Vert f - \rho M_\Lambda \Vert$", "relative_entropy": "relative entropy"}
    for result, label, style in scene.each():
        for index, name in enumerate(name for name in names if name in result):
            text = names[name] + (f", {label}" if len(scene.results) > 1 else "")
            axes.semilogy(result.time, np.maximum(result[name], 1e-16), label=text, **style | {"color": f"C{index}"})
    _over_time(axes, scene, "distance to equilibrium")


def order(axes: Any, scene: Scene) -> None:
    for result, label, style in scene.each():
        axes.plot(result.time, result["order_parameter"], label=label, **style)
    axes.set_ylim(widened(*axes.get_ylim()))
    axes.ticklabel_format(axis="y", useOffset=False)
    _over_time(axes, scene, "order parameter")


def velocity(axes: Any, scene: Scene) -> None:
    _components(axes, scene, [(result.time, result["velocity"]) for result in scene.results], "V")
    _over_time(axes, scene, "mean velocity")


def energy(axes: Any, scene: Scene) -> None:
    for result, label, style in scene.each():
        if "energy" in result:
            start, now = np.maximum(result["energy"][[0, result._index(scene.time)]], 1e-32)
            if len(scene.results) == 1:
                axes.semilogy(start, "o-", color="0.6", markersize=3, label="$t = 0$")
            axes.semilogy(
                now, marker="o", markersize=3, label=label if len(scene.results) > 1 else scene.title, **style
            )
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="degree $l$", ylabel="energy")
    _legend(axes)


def profile(axes: Any, scene: Scene, name: str) -> None:
    """A quantity along the first axis that has more than one point, through the origin."""
    axis = (active_axes(scene.result) or [0])[0]
    letter, headings = "xyz"[axis], []
    for result, label, style in scene.each():
        # The line ends where it began, at the far side of the box.
        along = np.append(result[letter], result._box[axis])
        round_trip = np.arange(len(along)) % (len(along) - 1)
        where = (result._index(scene.time), *(round_trip if each == axis else 0 for each in range(3)))
        if name == "heading":
            headings.append((along, result.orientation[where][..., 0]))
            continue
        values = quantity(result, name, where)
        if name != "density":  # Lift the pen where the angle wraps round.
            wraps = np.flatnonzero(np.abs(np.diff(values)) > np.pi) + 1
            along, values = np.insert(along, wraps, np.nan), np.insert(values, wraps, np.nan)
        axes.plot(along, values, label=label, **style)
    if name == "heading":
        _components(axes, scene, headings, r"\Omega")
        axes.set(
            ylim=(-1.08, 1.45 if len(headings) == 1 else 1.75),
            yticks=[-1, -0.5, 0, 0.5, 1],
            ylabel=r"heading $\Omega = \Lambda e_1$",
        )
    elif name == "density":
        low, high = scene.density_range()
        axes.set(ylim=(low - 0.08 * (high - low), high + 0.08 * (high - low)), ylabel=LABELS[name])
    else:
        mark_angles(axes.yaxis)
        axes.set(ylim=(-3.4, 3.4), ylabel=LABELS[name])
    axes.set(xlabel=f"${letter}$", xlim=(0, scene.result._box[axis]), title=f"$t = {scene.time:.4g}$")
    _legend(axes, **({"loc": "upper center", "ncols": 3, "columnspacing": 1} if name == "heading" else {}))
