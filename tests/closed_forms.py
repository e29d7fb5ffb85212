"""Results made from formulas, with no solver, so that what is read from them has a known answer."""

import numpy as np
from scipy.spatial.transform import Rotation

import kinso3
from kinso3.base.solver import Variable
from kinso3.results.contents import Contents, Identity, Progress

SPACE = ("x", "y", "z")


def turned(axis, angle):
    vectors = np.multiply.outer(angle, np.eye(3)[SPACE.index(axis)])
    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*np.shape(angle), 3, 3)


def mill(x, y, z, t):
    return turned("z", -0.3 * t) @ turned("x", 2 * np.pi * z)


def made(attitude=None, density=1, order=0.8, points=(1, 1, 16), times=None, changes=None, quality=None, **extras):
    """J = order · density · attitude in a unit box. Each is a constant or a function of x, y, z and t."""
    times = np.linspace(0, 1, 11) if times is None else times
    axes = [np.arange(n) / n for n in points]
    t, *place = np.meshgrid(times, *axes, indexing="ij")
    density, order = ((each(*place, t) if callable(each) else each) + 0 * t for each in (density, order))
    attitude = attitude(*place, t) if attitude else turned("x", 0 * t)
    flux, total = (density * order)[..., None, None] * attitude, density.sum(axis=(1, 2, 3))
    arrays = {
        "time": (times, ()),
        "density": (density, SPACE),
        "flux": (flux, (*SPACE, "row", "column")),
        "orientation": (attitude, (*SPACE, "row", "column")),
        "mass": (total / np.prod(points), ()),
        "order_parameter": ((density * order).sum(axis=(1, 2, 3)) / total, ()),
        "velocity": (flux[..., 0].sum(axis=(1, 2, 3)) / total[:, None], ("component",)),
        **{name: (values, {1: (), 2: ("component",), 4: SPACE}[values.ndim]) for name, values in extras.items()},
    }
    variables = {name: Variable(values, ("time", *rest), name) for name, (values, rest) in arrays.items()}
    variables |= {name: Variable(values, (name,), name) for name, values in zip(SPACE, axes, strict=True)}
    case = kinso3.Case(model={"alignment": "jump", "noise": 0.2}, grid={"points": points}, time={"end": times[-1]})
    identity = Identity("kinetic", case.replace(changes or {}).to_toml(), "made")
    return kinso3.Result(Contents(identity, Progress("complete", 1, (), quality or {}), variables))
