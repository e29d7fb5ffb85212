"""Formulas: arithmetic that is parsed into a tree and walked, never executed."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kinso3.base.arrays import Floats
from kinso3.base.errors import InputError
from kinso3.base.text import brief, suggestion
from kinso3.case.random_field import RandomField

MAX_LENGTH = 4000
MAX_DEPTH = 150

_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_UNARY = "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp log log10 log2 sqrt"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in [*_UNARY.split(), "abs", "sign", "floor", "ceil"]},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum", "mod")},
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_SPELLINGS = str.maketrans(
    {"^": "**", "π": " pi ", "θ": " theta ", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"}
    | {"≤": "<=", "≥": ">="}
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")

# A number, a variable's name, or a function and its arguments.
_Tree = float | str | tuple[Callable[..., Any], tuple["_Tree", ...]]


@dataclass(frozen=True)
class Formula:
    """A function of the named variables, in that order."""

    text: str
    variables: tuple[str, ...]
    _tree: _Tree = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        try:
            tree = _convert(_parse(self.text), self.variables, 0)
        except InputError as error:
            raise InputError(f"cannot read the formula {brief(self.text)}: {error}") from None
        object.__setattr__(self, "_tree", tree)

    def __call__(self, *values: Floats | float, box: tuple[float, float, float] = (1.0, 1.0, 1.0)) -> Floats:
        """The value, perhaps NaN or infinite: the caller knows what to call it. ``random`` has the periods ``box``."""
        periods = {f"{letter} period": length for letter, length in zip("xyz", box, strict=True)}
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, {**periods, **dict(zip(self.variables, values, strict=True))})

    @property
    def used(self) -> set[str]:
        """The variables that occur in it."""
        return _names(self._tree) & set(self.variables)

    @property
    def is_waves(self) -> bool:
        """Whether it is built of sums, products, sines and cosines, and so hides no jump and no narrow bump."""
        return _is_waves(self._tree)


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters and the limit is {MAX_LENGTH}; use a Python function")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"**({power[0].translate(_SUPERSCRIPTS)})", text.lower())
    text = " ".join(text.translate(_SPELLINGS).split())
    if stray := re.search(r"[^a-z0-9_+\-*/%().,<>= ]", text):
        raise InputError(f"{stray[0]!r} has no meaning here; use numbers, names, + - * / ^ and parentheses")
    # Python would read 0x10 as sixteen and 2j as a complex number.
    joined = re.search(r"(?<![\w.])(\d+\.?\d*|\.\d+)(e[-+]?\d+)?+ ?(?!e[-+]?\d)[a-z(]|\) ?[\w(]", text)
    if joined:
        raise InputError(f"an operator is missing at {joined[0]!r}; write products with *, as in 2*pi*x")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"it is nested more than {MAX_DEPTH} deep; simplify it") from None
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", error) if text else "it is empty"
        raise InputError(f"{cause}; write it like 1 + 0.2*cos(2*pi*x)") from None


def _convert(node: ast.expr, variables: tuple[str, ...], depth: int) -> _Tree:
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep; simplify it")

    def call(function: Callable[..., Any], *arguments: ast.expr) -> _Tree:
        return function, tuple(_convert(argument, variables, depth + 1) for argument in arguments)

    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value) if abs(value) < 1e308 else math.inf
        case ast.Name(id=name) if name in variables:
            return name
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.Name(id=name):
            raise InputError(f"{name!r} is not known here; {suggestion(name, [*variables, *_CONSTANTS])}")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], operand)
        case ast.BinOp(left=left, op=op, right=right) | ast.Compare(left=left, ops=[op], comparators=[right]) if (
            type(op) in _OPERATORS
        ):
            return call(_OPERATORS[type(op)], left, right)
        case ast.Compare(ops=[_, _, *_]):
            raise InputError("comparisons cannot be chained; write (a < x)*(x < b)")
        case ast.Call(func=ast.Name(id="random"), args=arguments, keywords=[]):
            return _random(arguments, variables, depth)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise InputError(f"{name!r} is not a function; {suggestion(name, [*_FUNCTIONS, 'random'])}")
            function, count = _FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(
                    f"{name} takes {count} argument(s), not {len(arguments)}; write decimals with a point, not a comma"
                )
            return call(function, *arguments)
        case ast.Tuple():
            raise InputError("it has a stray comma; write decimals with a point and no thousands separator")
    raise InputError("only numbers, variables, + - * / ^ %, comparisons and plain function calls are allowed")


def _random(arguments: list[ast.expr], variables: tuple[str, ...], depth: int) -> _Tree:
    if "x" not in variables:
        raise InputError("random is a field in space, so it can stand only in initial data and targets")
    letters = [getattr(argument, "id", "") for argument in arguments[2:]]
    numbers = [_convert(argument, variables, depth + 1) for argument in arguments[:2]]
    if not letters or len({*letters} & {*"xyz"}) < len(letters) or any(map(_names, numbers)):
        raise InputError("random takes a seed, a number of waves and one to three of x, y, z, as in random(1, 4, x, z)")
    with np.errstate(all="ignore"):
        seed, modes = (float(_evaluate(number, {})) for number in numbers)
    shares = tuple((np.divide, (letter, f"{letter} period")) for letter in letters)
    return RandomField(seed, modes, len(letters)), shares


def _is_waves(tree: _Tree) -> bool:
    if not isinstance(tree, tuple) or not _names(tree):
        return True
    function, branches = tree
    if function is np.divide:
        return not _names(branches[1]) and _is_waves(branches[0])
    if function is np.power:
        return branches[1] in (2.0, 3.0, 4.0) and _is_waves(branches[0])
    plain = (np.add, np.subtract, np.multiply, np.negative, np.positive, np.sin, np.cos)
    return isinstance(function, RandomField) or (function in plain and all(map(_is_waves, branches)))


def _names(tree: _Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(_names, tree[1]))
    return {tree} if isinstance(tree, str) else set()


def _evaluate(tree: _Tree, values: dict[str, Floats | float]) -> Floats:
    if isinstance(tree, tuple):
        return np.asarray(tree[0](*(_evaluate(branch, values) for branch in tree[1])), dtype=np.float64)
    return np.asarray(values[tree] if isinstance(tree, str) else tree, dtype=np.float64)
