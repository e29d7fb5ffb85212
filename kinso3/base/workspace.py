"""A kernel's work space, laid out once and by name.

The kernel takes one named tuple of arrays, and never adds up offsets itself::

    class Space(NamedTuple):
        phases: Floats
        strip: Floats

    layout = Layout(Space, phases=6 * (degree + 1), strip=(2, width))   # in vectors of lanes
    space = layout.of(worker)                                           # one for each thread
    ...
    phases = pointer(space.phases, 0)                                   # in the kernel
"""

import math
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.lanes import WIDTH, aligned_zeros

Space = TypeVar("Space", bound=Iterable[Floats])


class Layout(Generic[Space]):
    """The size of each field of ``kind``, in vectors. A shape (a, b) gives an array (a, b · WIDTH).

    The fields share one allocation and start on cache lines. A vector of NaN follows each: a kernel that reads too
    far spoils its result, and ``overrun`` shows one that writes too far.
    """

    def __init__(self, kind: Callable[..., Space], **vectors: int | tuple[int, ...]) -> None:
        self._kind = kind
        shapes = {name: size if isinstance(size, tuple) else (size,) for name, size in vectors.items()}
        self._shapes = {name: (*shape[:-1], shape[-1] * WIDTH) for name, shape in shapes.items()}
        self._length = sum(math.prod(shape) + WIDTH for shape in self._shapes.values())
        self._spaces: dict[int, tuple[Space, dict[str, Floats]]] = {}

    @property
    def bytes(self) -> int:
        """Of one thread's space."""
        return 8 * self._length

    def of(self, worker: int) -> Space:
        """This thread's space. It is zero at first, and keeps what the last kernel left."""
        if worker not in self._spaces:
            memory, start, fields, fences = aligned_zeros(self._length), 0, {}, {}
            for name, shape in self._shapes.items():
                stop = start + math.prod(shape)
                fields[name], fences[name] = memory[start:stop].reshape(shape), memory[stop : stop + WIDTH]
                fences[name][:], start = np.nan, stop + WIDTH
            self._spaces[worker] = self._kind(**fields), fences
        return self._spaces[worker][0]

    def overrun(self) -> set[str]:
        """The fields that a kernel has written beyond."""
        fences = (each for _, own in self._spaces.values() for each in own.items())
        return {name for name, fence in fences if not np.isnan(fence).all()}

    def __getstate__(self) -> dict[str, object]:
        # A copy would part the fields from their fences, and from their cache lines.
        return vars(self) | {"_spaces": {}}
