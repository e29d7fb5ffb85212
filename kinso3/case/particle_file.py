"""Read particles from a text table or a NumPy file, as people save them."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.text import UNKNOWN, brief, decode, in_bytes

MAX_BYTES = 2_000_000_000  # of the file, and of the arrays in it once unpacked
MAX_LINE = 10_000  # characters
MAX_TITLE_LINES = 1000
MAX_ARRAYS = 1000

_COLUMNS = ("x", "y", "z", "qw", "qx", "qy", "qz")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_WANTED = "name the columns x, y, z, qw, qx, qy, qz"
# Quaternions rounded to two decimals are still this close to length one.
_SLACK = 0.011
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE | re.ASCII)
_UNIT = re.compile(r"(?<=\w)\s?(\([^()]{0,20}\)|\[[^\[\]]{0,20}\])")
_SPREADSHEET_ERROR = re.compile(r'#([A-Z/0]+[!?]|N/?[AVD]|#*)"?[,;\t|]')
_LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


class _Unordered(InputError):
    """The file does not say which part of a quaternion is the scalar."""


def read_particles(path: Path, name: str, order: str | None) -> tuple[Floats, Floats]:
    """Positions (count, 3) and scalar-first unit quaternions (count, 4).

    ``name`` is the part's key in the case, and ``order`` its ``quaternion_order``, which is needed where the
    file does not name the parts of its quaternions.
    """
    part = name.removesuffix(".file")
    try:
        if not path.is_file():
            raise InputError("there is no such file; check its name and folder")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"it has {in_bytes(size)}, and the limit is {in_bytes(MAX_BYTES)}; save fewer particles")
        data = path.read_bytes()
        read = _from_numpy if data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x93NUMPY")) else _from_text
        return _checked(*read(data, order))
    except _Unordered as error:
        cause = (
            f"{error}, so the order of its quaternions is ambiguous; set {part}.quaternion_order to "
            f'"wxyz" (scalar first) or "xyzw" (scalar last, as scipy saves them), or {_WANTED}'
        )
    except (InputError, OSError) as error:
        cause = str(getattr(error, "strerror", None) or error)
    raise InputError(f"{part}.file: cannot read particles from {path}: {cause}")


def _checked(table: Floats, where: Callable[[int], str]) -> tuple[Floats, Floats]:
    if not len(table):
        raise InputError("it holds no particles; give one row for each")
    if (wrong := ~(np.abs(table) < 1e100)).any():
        row, column = np.argwhere(wrong)[0]
        raise InputError(f"{where(row)} has {_COLUMNS[column]} = {table[row, column]}; give a finite number")
    lengths = np.linalg.norm(table[:, 3:], axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > _SLACK)[:1]:
        raise InputError(
            f"{where(row)} has a quaternion of length {lengths[row]:.4g}, which is not a rotation; "
            "check the columns, or divide each quaternion by its length"
        )
    return np.ascontiguousarray(table[:, :3]), table[:, 3:] / lengths[:, None]


def _key(label: str) -> str:
    """A column's name in one spelling: ``Pos_X [m]`` is ``x``, and ``quat.w`` is ``qw``."""
    key = re.sub(r"[\s_.:\-#%\"']", "", _UNIT.sub("", label).lower())
    key = re.sub(r"^(quaternion|quat|orientation)(?=[wxyz0-4]$)", "q", key)
    return re.sub(r"^(position|pos)(?=[xyz]$)", "", key)


def _scalar_first(parts: list[int], order: str | None, cause: str) -> list[int]:
    if order is None:
        raise _Unordered(cause)
    return parts if order == "wxyz" else [parts[3], *parts[:3]]


def _find_columns(labels: list[str], order: str | None) -> list[int]:
    """Where x, y, z, qw, qx, qy and qz are among these names."""
    keys = [_key(label) for label in labels]
    keys = [key if key != "w" or "qw" in keys else "qw" for key in keys]
    numbered = [f"q{i + ('q0' not in keys)}" for i in range(4)]
    named = "qx" in keys or not set(numbered) <= set(keys)
    wanted = [*_COLUMNS] if named else [*_COLUMNS[:3], *numbered]
    if missing := [key for key in wanted if key not in keys]:
        raise InputError(f"it has no {', '.join(missing)} among {brief(labels, 120)}; {_WANTED}")
    if twice := [key for key in wanted if keys.count(key) > 1]:
        raise InputError(f"it has {twice[0]} twice; keep one")
    places = [keys.index(key) for key in wanted]
    return places if named else places[:3] + _scalar_first(places[3:], order, f"it has {', '.join(numbered)}")


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split() if delimiter == " " else line.split(delimiter)
    return [cell.strip(" \t'") for cell in cells]


def _is_empty(line: str) -> bool:
    """Blank lines and comments. A spreadsheet's error, such as #N/A, only looks like a comment."""
    text = line.lstrip(' \t,;|"`')
    return not text or (text[0] in "#%" and not _SPREADSHEET_ERROR.match(text))


def _layout(lines: list[str], order: str | None) -> tuple[int, list[int], int]:
    """The first line after the names, the columns to read, and how many columns there are."""
    failure = None
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        bare = _UNIT.sub("", line).lstrip("#% ")
        labels = max((_split(bare, mark) for mark in _DELIMITERS), key=_known)
        if _known(labels) >= 3:
            while not labels[-1]:
                labels.pop()
            try:
                return number + 1, _find_columns(labels, order), len(labels)
            except _Unordered:
                raise
            except InputError as error:
                failure = InputError(f"in line {number + 1} {error}")  # It may be a title that speaks of x, y, z.
        elif not _is_empty(line) and (count := max(_numbers_in(line, mark) for mark in _DELIMITERS)) >= 7:
            above = next((each for each in reversed(lines[:number]) if each.strip()), "")
            if failure is None and (count > 7 or _looks_like_names(above)):
                failure = InputError(f"the {count} columns of line {number + 1} have no known names; {_WANTED}")
            if failure is None:
                return number, [0, 1, 2, *_scalar_first([3, 4, 5, 6], order, "its columns have no names")], 7
            break
    raise failure or InputError(
        f"it is not a NumPy file, and has no table in its first {MAX_TITLE_LINES} lines; {_WANTED}"
    )


def _known(labels: list[str]) -> int:
    return len({_key(label) for label in labels[:200] if len(label) < 40} & {*_COLUMNS, "q1", "q2", "q3"})


def _numbers_in(line: str, delimiter: str) -> int:
    cells = [cell for cell in _split(line, delimiter) if cell]
    return len(cells) if all(len(cell) < 400 and _NUMBER.fullmatch(cell) for cell in cells) else 0


def _looks_like_names(line: str) -> bool:
    """Seven names that mean nothing here may stand for another order of the columns."""
    cells = [_split(line.lstrip("#% "), mark) for mark in _DELIMITERS]
    return any(len(each) == 7 and all(each) and not any(map(str.isdecimal, each)) for each in cells[:-1]) or (
        len(cells[-1]) == 7 and max(map(len, cells[-1])) <= 5
    )


def _from_text(data: bytes, order: str | None) -> tuple[Floats, Callable[[int], str]]:
    text = decode(data)
    for odd, plain in () if text.isascii() else _LOOKALIKES.items():
        text = text.replace(odd, plain)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE:
        raise InputError(f"it has a line of over {MAX_LINE} characters; give a table with one particle a line")
    first, columns, count = _layout(lines, order)
    numbers = [n for n in range(first, len(lines)) if not _is_empty(lines[n]) and lines[n] != lines[first - 1]]
    if numbers and not re.search(r"(?i)\d|nan|inf", lines[numbers[0]]):
        del numbers[0]  # units under the names
    rows = [lines[n] for n in numbers]

    def where(row: int) -> str:
        return f"line {numbers[row] + 1}"

    if not rows:
        return np.empty((0, 7)), where
    # The rows decide, since a header is often typed with other separators than the numbers are written with.
    delimiter = max(_DELIMITERS, key=lambda mark: _fit(_split(rows[0], mark), columns, count))
    try:
        table = np.loadtxt(rows, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
        if table.shape[1] == count:
            return table[:, columns], where
    except ValueError:
        pass
    table = np.empty((len(rows), 7))
    for row, line in enumerate(rows):
        try:
            table[row] = _values(_split(line, delimiter), columns, count)
        except InputError as error:
            raise InputError(f"{where(row)} {error}") from None
    return table, where


def _fit(cells: list[str], columns: list[int], count: int) -> tuple[int, bool]:
    numbers = sum(column < len(cells) and bool(_NUMBER.fullmatch(cells[column][:400])) for column in columns)
    return numbers, len(cells) >= count


def _values(cells: list[str], columns: list[int], count: int) -> list[float]:
    if len(cells) <= max(columns) or any(cells[count:]):
        raise InputError(
            f"has {len(cells)} values where {count} are expected; give one for each column, and "
            "separate numbers with decimal commas by semicolons"
        )
    chosen = [cells[column] for column in columns]
    joined = "".join(chosen)
    if "," in joined and "." in joined:
        raise InputError(f"has both points and commas in {brief(chosen)}; use one decimal mark and no other")
    values = []
    for cell, column in zip(chosen, _COLUMNS, strict=True):
        try:
            values.append(float(cell.replace(",", ".").replace("_", "?")))
        except ValueError:
            remedy = "save the file as UTF-8" if UNKNOWN in cell else "give a number, or remove the line"
            raise InputError(f"has {column} = {brief(cell)}; {remedy}") from None
    return values


def _read_array(stream: IO[bytes], size: int) -> Any:
    """One array, or None if it holds Python objects. Its header is checked before any memory is taken."""
    form = np.lib.format
    header = form.read_array_header_1_0 if form.read_magic(stream) == (1, 0) else form.read_array_header_2_0
    shape, _, kind = header(stream)
    if kind.hasobject or not kind.itemsize:
        return None
    if min(shape, default=0) < 0 or math.prod(shape) * kind.itemsize > size:
        raise ValueError("an array is cut short")
    stream.seek(0)
    return form.read_array(stream, allow_pickle=False)


def _arrays(data: bytes) -> dict[str, Any]:
    if not data.startswith(b"PK"):
        return {"array": _read_array(io.BytesIO(data), len(data))}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError("it is a zip file or a workbook with no NumPy arrays; save it as .csv or .npz")
        if len(members) > MAX_ARRAYS or sum(member.file_size for member in members) > MAX_BYTES:
            raise InputError(f"it holds over {MAX_ARRAYS} arrays or {in_bytes(MAX_BYTES)}; save fewer")
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise InputError("it is compressed in a way that NumPy does not use; save it with numpy.savez")
        return {each.filename[:-4]: _read_array(archive.open(each), each.file_size) for each in members}


def _from_numpy(data: bytes, order: str | None) -> tuple[Floats, Callable[[int], str]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = _arrays(data)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy have a dozen ways to report damage.
        raise InputError(f"it is damaged ({brief(str(error))}); save it again with numpy.savez") from None
    only = next(iter(arrays.values())) if len(arrays) == 1 else None
    if only is not None and only.dtype.names:
        arrays, only = {label: only[label] for label in only.dtype.names}, None

    def numbers(label: str, *shape: int) -> Floats:
        array = arrays[label]
        if array is None or array.dtype.kind not in "fiu":
            raise InputError(f"{brief(label)} does not hold real numbers; save it as an array of floats")
        array = array[:, 0] if array.shape[1:] == (1,) and not shape else array
        array = array.T if array.ndim == 2 and array.shape[1:] != shape == array.shape[:1] else array
        if array.ndim == 0 or array.shape[1:] != shape:
            wanted = ", ".join(map(str, ("count", *shape)))
            raise InputError(f"{brief(label)} has shape {array.shape}; give it the shape ({wanted})")
        with np.errstate(all="ignore"):
            return np.asarray(array, dtype=np.float64)

    def named(*keys: str) -> str | None:
        found = [label for label in arrays if _key(label) in keys]
        if len(found) > 1:
            raise InputError(f"it has both {brief(found[0])} and {brief(found[1])}; keep one")
        return found[0] if found else None

    positions = named("positions", "position", "pos", "xyz")
    attitudes = named("quaternions", "quaternion", "quat", "q", "orientations", "rotations", "matrices")
    if positions and attitudes and np.ndim(arrays[attitudes]) == 3:
        from kinso3.so3.rotations import as_quaternions

        with np.errstate(all="ignore"):
            columns = [numbers(positions, 3), as_quaternions(numbers(attitudes, 3, 3), attitudes)]
    elif positions and attitudes:
        columns = [numbers(positions, 3), numbers(attitudes, 4)]
        columns[1] = columns[1][:, _scalar_first([0, 1, 2, 3], order, f"the columns of {attitudes} have no names")]
    elif len(arrays) == 1:
        columns = [numbers(next(iter(arrays)), 7)]
        columns[0] = columns[0][:, [0, 1, 2, *_scalar_first([3, 4, 5, 6], order, "its columns have no names")]]
    else:
        columns = [numbers(list(arrays)[place]) for place in _find_columns(list(arrays), order)]
    if len(lengths := {len(column) for column in columns}) > 1:
        raise InputError(f"its arrays have the lengths {sorted(lengths)}; give each one entry a particle")
    return np.column_stack(columns), lambda row: f"particle {row}"
