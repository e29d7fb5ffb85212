"""The shape of a glider, and how a flock of them looks from afar. Its nose is e1, its left wing e2 and its fin e3."""

import numpy as np

from kinso3.base.arrays import Floats

PAINT = {"left wing": (0.93, 0.42, 0.10), "right wing": (0.13, 0.50, 0.80), "fin": (0.25, 0.25, 0.28)}
_HULL = (0.80, 0.80, 0.82)
# Pairs of a place along e1 and a radius, from the nose to the tail.
_RINGS = np.array([[1, 0.01], [0.88, 0.11], [0.6, 0.17], [0.1, 0.16], [-0.95, 0.04]])
_SIDES = 8
# Corners, as places along e1 and distances from it.
_WING = np.array([[0.55, 0.16], [0.2, 1], [-0.1, 1], [-0.05, 0.14]])
_TAIL = np.array([[-0.62, 0.07], [-0.85, 0.4], [-1, 0.4], [-0.95, 0.04]])
_FIN = np.array([[-0.4, 0.1], [-0.82, 0.6], [-1.02, 0.6], [-0.95, 0.04]])


def _faces() -> tuple[Floats, Floats, Floats]:
    """Quadrilaterals (n, 4, 3), their colours, and the direction in which each stands out, which is 0 on the hull."""
    turns = 2 * np.pi * np.arange(_SIDES + 1) / _SIDES
    rings = np.array([[[x, radius * np.cos(turn), radius * np.sin(turn)] for turn in turns] for x, radius in _RINGS])
    hull = np.stack([rings[:-1, :-1], rings[1:, :-1], rings[1:, 1:], rings[:-1, 1:]], axis=2).reshape(-1, 4, 3)
    left, right, up = np.array([[0, 0.995, 0.1], [0, -0.995, 0.1], [0, 0, 1]])
    plates = [
        (shape, side, name) for shape in (_WING, _TAIL) for side, name in ((left, "left wing"), (right, "right wing"))
    ]
    plates.append((_FIN, up, "fin"))
    return (
        np.concatenate([hull, [shape @ np.array([[1, 0, 0], side]) for shape, side, _ in plates]]),
        np.array([_HULL] * len(hull) + [PAINT[name] for *_, name in plates]),
        np.concatenate([np.zeros((len(hull), 3)), [side for _, side, _ in plates]]),
    )


def seen(places: Floats, rotations: Floats, sizes: Floats, camera: Floats, haze: float) -> tuple[Floats, Floats]:
    """Quadrilaterals (n, 4, 2) on the page and their colours, the farthest first.

    The rows of ``camera`` point right, up and at the eye. ``haze`` is how far the farthest glider fades.
    """
    faces, paint, outward = _faces()
    normals = np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    turned, centres = camera @ rotations, places @ camera.T
    corners = centres[:, None, None] + np.einsum("g,gij,fcj->gfci", sizes, turned, faces)
    facing, lit = turned[:, 2] @ normals.T, np.array([-0.35, 0.6, 0.72]) @ turned @ normals.T
    colours = np.minimum((0.62 + 0.45 * np.maximum(lit * np.sign(facing), 0))[..., None] * paint, 1)
    if len(places):
        far = (centres[:, 2].max() - centres[:, 2]) / (np.ptp(centres[:, 2]) or 1.0)
        colours += haze * far[:, None, None] * (1 - colours)
    # Plates that stand out from the hull hide it, and each other, in the order in which they point at the eye.
    glider = np.arange(len(places)).repeat(len(faces))
    ranks = np.lexsort(((turned[:, 2] @ outward.T).ravel(), glider, centres[glider, 2]))
    ranks = ranks[((facing > 0) | outward.any(axis=1)).ravel()[ranks]]
    return corners[..., :2].reshape(-1, 4, 2)[ranks], colours.reshape(-1, 3)[ranks]
