"""Extended XYZ: frames of a count, a line of ``key=value`` that names the columns, and one line a particle."""

import re

import numpy as np

from kinso3.base.errors import InputError
from kinso3.base.text import brief
from kinso3.case.particle_files.columns import Columns, Unordered
from kinso3.case.particle_files.frame import Frame, last_of, periods_of
from kinso3.case.particle_files.rows import Rows, is_empty, lines_of, numbers_in

_PROPERTIES = re.compile(r"""\bProperties ?= ?["']*((?:[\w.]+:[SRIL]:\d{1,3}:?)+)""", re.IGNORECASE)
_LATTICE = re.compile(r"""\bLattice ?= ?(?:["'{]+([^"'}]*)|(\[[^=]*\]))""", re.IGNORECASE)


def recognises(text: str) -> bool:
    return _PROPERTIES.search(text, 0, 100_000) is not None


def read(text: str, order: str | None) -> Frame:
    lines = lines_of(text)
    filled = [index for index, line in enumerate(lines) if not is_empty(line)]
    heads = [place for place, index in enumerate(filled) if "=" in lines[index] and _PROPERTIES.search(lines[index])]
    if not heads or heads[0] == 0:
        raise InputError("it has no count of particles above its line of Properties; save it again")
    ends = [*(head - 1 for head in heads[1:]), len(filled)]
    for frame in range(len(heads))[::-1][:2]:
        head, rows = filled[heads[frame]], filled[heads[frame] + 1 : ends[frame]]
        count = numbers_in(lines[filled[heads[frame] - 1]], 1, f"the count above line {head + 1}")[0]
        cut = rows and rows[-1] == len(lines) - 1 and len(lines[-1].split()) < len(lines[rows[0]].split())
        if len(rows) - bool(cut) >= count:
            break
    if len(rows) != count:
        raise InputError(f"line {head + 1} has {len(rows)} rows under it, but its count is {count:g}; save it again")
    body, box = Rows([lines[index] for index in rows], rows, _columns(lines[head], order, head)), None
    if lattice := _LATTICE.search(lines[head]):
        box = periods_of(numbers_in(lattice[1] or lattice[2] or "", 9, f"the Lattice of line {head + 1}").reshape(3, 3))
    notes = last_of(len(heads), unfinished=frame < len(heads) - 1)
    return Frame.checked(body.poses(np.arange(len(rows))), body.where, box, notes)


def _columns(line: str, order: str | None, number: int) -> Columns:
    found = _PROPERTIES.search(line)
    assert found is not None
    labels = []
    for name, width in re.findall(r"([\w.]+):\w:(\d+)", found[1]):
        stem, parts = re.sub("(?<=ion)s$", "", name.lower()), {3: "xyz", 4: "0123"}.get(int(width), "_" * int(width))
        labels += [name] if int(width) == 1 else ["" if part == "_" else f"{stem}_{part}" for part in parts]
    try:
        return Columns.named(labels, order)
    except Unordered:
        raise Unordered("the four columns of its quaternion have no names of their own") from None
    except InputError:
        raise InputError(
            f"line {number + 1} has the Properties {brief(found[1], 120)}; give pos:R:3 and orientation:R:4, once each"
        ) from None
