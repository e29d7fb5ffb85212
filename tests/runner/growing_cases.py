"""Small runs that steepen, so that their grids grow between saves."""

import kinso3

_CLOSURE = kinso3.Case(
    model={"alignment": "gradual", "noise": 0.2, "epsilon": 0.01},
    initial={"density": "1 + 0.4*sin(2*pi*z)", "rotation_vector": ["0.3*cos(2*pi*z)", "0.6*sin(2*pi*z + 1)", 0]},
    time={"end": 0.3, "save_every": 0.05, "tolerance": 1e-3},
)
_JUMP = _CLOSURE.replace({"model.alignment": "jump", "model.noise": 0.3, "model.epsilon": 1e-9})
GROWING = {
    "closure": _CLOSURE,
    "stored f": _CLOSURE.replace({"output.distribution": "all", "model.noise": 0.5, "time.save_every": 0.1}),
    "fronts": _JUMP.replace({"grid.max_points": 64, "time.end": 0.6, "time.save_every": 0.05, "time.tolerance": 3e-3}),
    "macro": _JUMP.replace({"time.save_every": 0.1}),
}
