"""One set of 256 colours for many frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLES = 20_000


def _keys(pixels: NDArray[np.uint8]) -> Any:
    return pixels[..., 0].astype(np.int32) << 16 | pixels[..., 1].astype(np.int32) << 8 | pixels[..., 2]


def _colours(keys: Any) -> Any:
    return keys[:, None] >> [16, 8, 0] & 255


class Palette:
    """Pillow maps to a given palette through a coarse table, which turns white grey and smooth maps into bands."""

    def __init__(self, pixels: NDArray[np.uint8]) -> None:
        """The colours that suit these RGB ``pixels`` (..., 3), and white. One is left free for a GIF's transparency."""
        from PIL import Image
        from scipy.spatial import KDTree

        # Large flat areas count for little more than a step of a colour bar, which holds the colours of other frames.
        keys, counts = np.unique(_keys(pixels), return_counts=True)
        keys = keys.repeat(np.minimum(counts, 100))
        sample = Image.fromarray(_colours(keys[:: max(1, len(keys) // _SAMPLES)]).astype(np.uint8)[None])
        found = sample.quantize(254, Image.Quantize.MEDIANCUT, kmeans=1).getpalette() or []
        self._colours = np.array([255, 255, 255, *found[: 3 * 254]], dtype=np.uint8).reshape(-1, 3)
        self._tree, self._nearest = KDTree(self._colours), np.full(2**24, 255, dtype=np.uint8)

    def __call__(self, pixels: NDArray[np.uint8]) -> Any:
        """The Pillow image of RGB ``pixels`` (rows, columns, 3), each in its nearest colour."""
        from PIL import Image

        keys = _keys(pixels)
        new = np.unique(keys[self._nearest[keys] == 255])
        self._nearest[new] = self._tree.query(_colours(new))[1]
        image = Image.fromarray(self._nearest[keys])
        image.putpalette(self._colours.tobytes())
        return image
