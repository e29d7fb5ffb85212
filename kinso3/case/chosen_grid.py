"""The grid of a case that gives no ``grid.points``: where a run starts, and the cells of a run with particles."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.case.case import Case, left_out
from kinso3.case.grid_arrays import Points, with_three_axes, without_repeats
from kinso3.case.initial_files import Held, held_in
from kinso3.case.sections import Tables
from kinso3.case.survey import Survey

# The default of grid.max_points, by the number of axes along which the data vary.
CAPS = (1, 1024, 256, 64)
# A cell's share of the particles: what gives 5% of sampling noise, and the least for which finer data are followed.
_PARTICLES_A_CELL, _FEWEST_A_CELL = 400, 25
_CELLS_FOR_SMOOTH_DATA, _CELL_TOLERANCE = 128, 1e-2


def friendly_lengths() -> Iterator[int]:
    """8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, …: even, with small prime factors."""
    yield from (8, 12)
    for doubling in range(20):
        yield from (length << doubling for length in (16, 20, 24))


@dataclass(frozen=True)
class _Needs:
    survey: Survey
    files: list[Held]
    own: dict[int, int]  # the points of arrays and earlier results, along each axis on which they vary
    caps: dict[int, int]  # for each axis along which anything varies
    least: dict[int, int]  # the points that the case starts on in any event

    @classmethod
    def of(cls, tables: Tables, promised: tuple[int, ...]) -> "_Needs":
        survey, asked = Survey.of(tables), tables.grid.max_points
        files = [held_in(f"initial.{i}", table) for i, table in enumerate(tables.initial) if table.file is not None]
        names, own = dict(survey.axes), dict[int, int]()

        def take(name: str, points: tuple[int, ...]) -> None:
            for axis, count in enumerate(points[:3]):
                if count > own.get(axis, 1):
                    names[axis], own[axis] = name, count

        for held in files:
            take(held.name, held.points)
            # Alone, particles are one sample of attitudes. They are spread over the box only if a grid is asked for.
            names |= {axis: held.name for axis in held.spread if asked and asked[axis] > 1 and axis not in names}
        least = {axis: n for axis, n in enumerate(promised) if n > 1 and (not asked or asked[axis] > 1)}
        least = least if set(names) <= set(least) else {}  # Data along other axes make it another case.
        names = dict.fromkeys(least, "the example") | names
        for name, array, shape in sorted(survey.arrays, key=lambda each: len(each[2]) - each[1].ndim):
            allowed = [axis for axis in range(3) if asked and asked[axis] > 1]
            view = with_three_axes(array, shape, allowed if len(allowed) in (1, 2) else sorted(names))
            if view is None:
                raise InputError(
                    f"{name} has shape {array.shape}, which does not say along which axes it lies; give grid.points, "
                    f"or give it the shape ({', '.join(map(str, ('nx', 'ny', 'nz', *shape)))})"
                )
            take(name, without_repeats(view, range(3)).shape)
        caps = {axis: asked[axis] if asked else max(CAPS[len(names)], own.get(axis, 1)) for axis in sorted(names)}
        for axis, cap in caps.items():
            if cap < max(2, own.get(axis, 1)):
                need = f"has {own[axis]} points" if axis in own else "varies"
                raise InputError(
                    f"{names[axis]} {need} along {'xyz'[axis]}, but grid.max_points allows {cap}; raise it"
                )
        return cls(survey, files, own, caps, least)

    def resolving(self, tolerance: float) -> dict[int, int]:
        """The least lengths at which the top quarter of the modes of formulas and functions is under the tolerance."""
        lengths = {axis: self.own.get(axis) or min(8, cap) for axis, cap in self.caps.items()}
        caps = {axis: self.caps[axis] for axis in sorted(self.survey.axes)}
        # Finer samples are taken only if these call for them. A bump could fall between few, but a wave cannot.
        first = 64 if self.survey.only_waves else 2 * CAPS[len(caps)]
        reach = {axis: min(cap, first) for axis, cap in caps.items()}
        while reach:
            tails = self.survey.tails({axis: max(2 * most, 64) for axis, most in reach.items()})
            found = {axis: _least_length(tails[axis], tolerance, reach[axis]) for axis in reach}
            wider = {axis: most if found[axis] else min(4 * most, caps[axis]) for axis, most in reach.items()}
            if wider == reach:
                return lengths | {axis: max(found[axis] or caps[axis], self.own.get(axis, 1)) for axis in reach}
            reach = wider
        return lengths

    def cells(self, count: int, each: int) -> int:
        """The length along every axis that leaves ``each`` of ``count`` particles to a cell."""
        most = (count / each) ** (1 / max(len(self.caps), 1)) * (1 + 1e-9)
        return max((length for length in friendly_lengths() if length <= most), default=8)

    def limited(self, lengths: dict[int, int]) -> Points:
        x, y, z = (
            min(max(lengths[axis], self.least.get(axis, 1)), self.caps[axis]) if axis in self.caps else 1
            for axis in range(3)
        )
        return x, y, z


def _least_length(tail: Floats, tolerance: float, most: int) -> int | None:
    enough = (n for n in friendly_lengths() if n <= most and tail[math.ceil(3 * n / 8)] < tolerance)
    return next(enough, None)


def starting_grid(tables: Tables, least: tuple[int, ...]) -> tuple[Points, Points]:
    """The points at which a run starts, and the most to which it may grow."""
    needs = _Needs.of(tables, least)
    lengths = needs.resolving(tables.time.tolerance)
    for held in needs.files:
        for axis in set(held.spread) & set(lengths) - set(needs.least):
            if held.smoothing is None:
                wanted = min(needs.cells(held.count, _FEWEST_A_CELL), _CELLS_FOR_SMOOTH_DATA)
            else:
                # The modes of a Gaussian fall as exp(−k²σ²/2), and the top quarter starts at k = 3π/4Δx.
                spacing = 0.75 * math.pi * held.smoothing / math.sqrt(-2 * math.log(tables.time.tolerance))
                fitting = (n for n in friendly_lengths() if n * spacing >= tables.grid.box[axis])
                wanted = next(fitting, needs.caps[axis])
            lengths[axis] = max(lengths[axis], wanted)
    return needs.limited(lengths), needs.limited(needs.caps)


def with_cells(case: Case) -> Case:
    """The case with the fixed grid of cells on which its particles are measured, if it gives no points.

    Particles have no grid to grow, so the cells are as fine as their count allows, for whatever may form.
    """
    if not left_out(case, "grid.points"):
        return case
    needs = _Needs.of(case._tables, case._least)
    count = sum(held.count for held in needs.files) or case.particles.count
    plenty, finest = (
        min(needs.cells(count, _PARTICLES_A_CELL), _CELLS_FOR_SMOOTH_DATA),
        needs.cells(count, _FEWEST_A_CELL),
    )
    lengths = {
        axis: max(needs.least.get(axis, plenty), min(length, finest))
        for axis, length in needs.resolving(_CELL_TOLERANCE).items()
    }
    points = needs.limited(lengths | needs.own)
    return case.replace(
        {"grid.points": points, "grid.max_points": points, "grid.capture_fronts": case.grid.capture_fronts}
    )
