"""Text as people save and type it."""

import codecs
import difflib
import re
from collections.abc import Iterable

# Stands for bytes of a legacy code page. Which page is never guessed: a reader refuses it wherever it matters.
UNKNOWN = "\ufffd"

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 text, without a byte-order mark and with plain line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def brief(value: object, length: int = 60) -> str:
    """A value as a message quotes it."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."


def in_bytes(count: float) -> str:
    """A size such as ``14.2 GB``."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def as_cell(value: object) -> object:
    """A value for a CSV file. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if not isinstance(value, str) or _PLAIN_NUMBER.fullmatch(value):
        return value
    return f"'{value}" if value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@")) else value


def as_label(text: object) -> str:
    """Text that matplotlib draws as it is: dollar signs are not mathematics, and a legend does not skip ``_name``."""
    shown = "".join(each if each.isprintable() or each == "\n" else " " for each in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown
