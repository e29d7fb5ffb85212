"""HTML for notebooks. All text is escaped here, and colours are left to the notebook's theme."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

_CELL = 'style="text-align:left;vertical-align:top;padding:0.1em 1em 0.1em 0"'


def card(title: str, *parts: str) -> str:
    """A title over parts that the other functions here have made."""
    return f"<div><strong>{escape(title)}</strong>{''.join(parts)}</div>"


def table(rows: Iterable[Sequence[object]]) -> str:
    """Rows of cells, each of which opens with its name."""
    lines = (
        f"<tr><th {_CELL}>{escape(str(name))}</th>{''.join(f'<td {_CELL}>{_text(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    # The classes keep MathJax off dollar signs in users' text.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _text(cell: object) -> str:
    return escape(str(cell)).replace("\n", "<br>")


def folded(title: str, part: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{part}</details>"


def settings(tables: Mapping[str, object]) -> str:
    """The tables of a case, one to a row."""
    rows = []
    for name, given in tables.items():
        for each in given if isinstance(given, list) else [given]:
            if isinstance(each, Mapping) and each:
                rows.append((name, ", ".join(f"{key} = {_setting(value)}" for key, value in each.items())))
    return table(rows)


def _setting(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_setting(entry)}' for key, entry in value.items())} }}"
    if isinstance(value, list | tuple):
        text = f"[{', '.join(map(_setting, value[:40]))}]"
    else:
        text = f'"{value}"' if isinstance(value, str) else str(value).lower()
    return text if len(text) <= 240 else f"{text[:237]}..."


def log_bars(values: Sequence[float], caption: str, decades: int = 16) -> str:
    """A small bar chart of the top decades of some values, which are numbered from 0."""
    top = max((value for value in values if math.isfinite(value)), default=0.0)
    if top <= 0:
        return ""
    width, bars = 300 / len(values), []
    for index, value in enumerate(values):
        height = 64 * max(0.0, 1 + (math.log10(value) - math.log10(top)) / decades) if 0 < value <= top else 0.0
        bars.append(
            f'<rect x="{55 + index * width:.1f}" y="{70 - height:.1f}" width="{0.85 * width:.2f}" '
            f'height="{height:.1f}" fill="#4c8cc4"><title>{index}: {value:.3g}</title></rect>'
        )
    labels = [
        (50, 13, "end", f"{top:.2g}"),
        (50, 70, "end", f"{top / 10**decades:.0e}"),
        (55, 84, "start", "0"),
        (205, 84, "middle", caption),
        (355, 84, "end", str(len(values) - 1)),
    ]
    texts = (f'<text x="{x}" y="{y}" text-anchor="{side}">{escape(text)}</text>' for x, y, side, text in labels)
    return f'<svg width="360" height="90" font-size="11" fill="currentColor">{"".join([*bars, *texts])}</svg>'
