"""Kinetic, particle and macroscopic solvers for self-propelled rigid bodies that align their attitudes.

The public interface is the names in ``kinso3.__all__`` and ``kinso3.so3.__all__``. Every other module is
private. Names are imported on first use, so that ``import kinso3`` stays quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from kinso3.base.version import __version__ as __version__

if TYPE_CHECKING:
    from kinso3.base.errors import InputError as InputError
    from kinso3.base.errors import RunError as RunError
    from kinso3.base.errors import TrustWarning as TrustWarning

_HOMES = {
    "InputError": "base.errors",
    "RunError": "base.errors",
    "TrustWarning": "base.errors",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "so3":
        return _import_module("kinso3.so3")
    if name not in _HOMES:
        raise AttributeError(f"module 'kinso3' has no attribute {name!r}")
    return getattr(_import_module(f"kinso3.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "so3", "__version__"]
