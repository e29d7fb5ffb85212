"""A text table with one particle a line, perhaps under titles, and perhaps for several times."""

import re

import numpy as np

from kinso3.base.errors import InputError
from kinso3.case.particle_files.columns import WANTED, Columns, Unordered, known
from kinso3.case.particle_files.frame import Frame, last_rows
from kinso3.case.particle_files.rows import DELIMITERS, NUMBER, Rows, is_empty, lines_of, split
from kinso3.so3.labels import UNIT

MAX_TITLE_LINES = 1000
# What stands before the names, as in "# Columns: x y z".
_LEAD = re.compile(r"^[#% ]*(?:[A-Za-z ]{1,30}[:=] +)?")


def read(text: str, order: str | None) -> Frame:
    lines = lines_of(text)
    first, columns = _layout(lines, order)
    header = lines[first - 1] if first else None
    numbers = [n for n in range(first, len(lines)) if not is_empty(lines[n]) and lines[n] != header]
    if numbers and not re.search(r"(?i)\d|nan|inf", lines[numbers[0]]):
        del numbers[0]  # units under the names
    rows = Rows([lines[n] for n in numbers], numbers, columns)
    chosen, notes = last_rows(len(numbers), rows.column(columns.time), rows.column(columns.name))
    if columns.time is None and columns.name is None:
        notes = _blocks(lines, numbers)
    return Frame.checked(rows.poses(chosen), lambda row: rows.where(chosen[row]), notes=notes)


def _blocks(lines: list[str], numbers: list[int]) -> list[str]:
    """A note if the table falls into equal blocks, which may be frames as well as pages."""
    gaps = np.flatnonzero(np.diff(numbers) > 1) + 1
    sizes = np.diff([0, *gaps, len(numbers)])
    marked = all(any(lines[n].strip() for n in range(numbers[gap - 1] + 1, numbers[gap])) for gap in gaps)
    if len(sizes) < 2 or sizes[0] < 2 or np.ptp(sizes) or not marked:
        return []
    return [
        f"has {len(sizes)} blocks of {sizes[0]} rows, and all were taken; if they are frames, add a column named frame"
    ]


def _layout(lines: list[str], order: str | None) -> tuple[int, Columns]:
    """The first line after the names, and the columns to read."""
    failure = None
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        bare = UNIT.sub("", line)
        starts = (_LEAD.sub("", bare), bare.lstrip("#% "))
        labels = max((split(start, mark) for start in starts for mark in DELIMITERS), key=known)
        if known(labels) >= 3:
            while not labels[-1]:
                labels.pop()
            try:
                return number + 1, Columns.named(labels, order)
            except Unordered:
                raise
            except InputError as error:
                failure = InputError(f"in line {number + 1} {error}")  # It may be a title that speaks of x, y, z.
        elif not is_empty(line) and (count := max(_count_numbers(line, mark) for mark in DELIMITERS)) >= 7:
            above = next((each for each in reversed(lines[:number]) if each.strip()), "")
            if failure is None and (count > 7 or _looks_like_names(above)):
                failure = InputError(f"the {count} columns of line {number + 1} have no known names; {WANTED}")
            if failure is None:
                return number, Columns.unnamed(order)
            break
    raise failure or InputError(
        f"it is not a NumPy or GSD file, and has no table in its first {MAX_TITLE_LINES} lines; {WANTED}"
    )


def _count_numbers(line: str, delimiter: str) -> int:
    cells = [cell for cell in split(line, delimiter) if cell]
    return len(cells) if all(len(cell) < 400 and NUMBER.fullmatch(cell) for cell in cells) else 0


def _looks_like_names(line: str) -> bool:
    """Seven names that mean nothing here may stand for another order of the columns."""
    cells = [split(line.lstrip("#% "), mark) for mark in DELIMITERS]
    return any(len(each) == 7 and all(each) and not any(map(str.isdecimal, each)) for each in cells[:-1]) or (
        len(cells[-1]) == 7 and max(map(len, cells[-1])) <= 5
    )
