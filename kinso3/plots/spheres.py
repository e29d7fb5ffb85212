"""Where a body axis points, over all the bodies in the box, on an equal-area map of the sphere."""

from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.plots.scene import Moving, Scene

_MARKS = (("$+x$", (0, 0)), ("$+y$", (np.pi / 2, 0)), ("$-y$", (-np.pi / 2, 0)), ("$+z$", (0, 1.2)))


def _hammer(longitude: Any, latitude: Any) -> tuple[Any, Any]:
    shrink = np.sqrt(1 + np.cos(latitude) * np.cos(longitude / 2))
    return 2 * np.cos(latitude) * np.sin(longitude / 2) / shrink, np.sin(latitude) / shrink


def sphere(axes: Any, scene: Scene, body_axis: int) -> Moving:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    from kinso3.so3.expansion import adopt

    longitude, latitude = np.meshgrid(np.linspace(-np.pi, np.pi, 121), np.linspace(-np.pi / 2, np.pi / 2, 61))
    directions = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )
    saves = scene.result.time

    def density(time: float) -> Floats:
        total = scene.result.distribution(saves[scene.fields.nearest(time)]).coefficients.sum(axis=(0, 1, 2))
        return adopt(total / (total[0] or 1.0)).axis_density(directions, body_axis)

    scale = Normalize(0, max(density(time).max() for time in (saves[[0, -1]] if scene.film else [scene.time])))
    bar = axes.inset_axes([0.15, -0.14, 0.7, 0.06])
    axes.figure.colorbar(ScalarMappable(scale, "magma"), bar, orientation="horizontal", label="density (uniform = 1)")
    title = scene.title(f"body axis $A e_{body_axis + 1}$", scene.when)
    axes.set(title=title, aspect="equal", xlim=(-2.02, 2.02), ylim=(-1.02, 1.02))
    axes.set_axis_off()

    def moving(time: float) -> list[Any]:
        style = {"cmap": "magma", "norm": scale, "shading": "gouraud", "rasterized": True}
        drawn = [axes.pcolormesh(*_hammer(longitude, latitude), density(time), **style)]
        for lines in ((longitude[:, ::30], latitude[:, ::30]), (longitude[::15].T, latitude[::15].T)):
            drawn += axes.plot(*_hammer(*lines), color="white", linewidth=0.4, alpha=0.5)
        box = {"facecolor": "black", "alpha": 0.45, "pad": 1, "linewidth": 0}
        for text, where in _MARKS:
            drawn.append(axes.text(*_hammer(*where), text, color="white", ha="center", va="center", bbox=box))
        return drawn

    return moving
