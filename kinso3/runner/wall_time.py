"""A limit on the time that a run may take."""

import math
import numbers
import re

from kinso3.base.errors import InputError, RunError
from kinso3.base.text import brief

_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class OutOfTime(RunError):
    """The run has stopped at its wall time, and can be resumed."""

    exit_status = 3


def seconds_of(limit: float | str | None) -> float:
    """Text must name its unit or give hours, minutes and seconds, since Slurm reads 10 as minutes and 10:00 so too."""
    if limit is None:
        return math.inf
    seconds = math.nan
    if isinstance(limit, str):
        if found := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", limit.strip()):
            seconds = sum(
                int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True)
            )
        elif found := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d)", limit.strip().lower()):
            seconds = float(found[1]) * _UNITS[found[2]]
    elif isinstance(limit, numbers.Real) and not isinstance(limit, bool):
        seconds = float(limit)
    if not seconds > 0:
        raise InputError(
            f"the wall time cannot be {brief(limit)}; give a positive time such as 90s, 45m, 11.5h, 11:30:00 or "
            "2-00:00:00 (from Python, also a number of seconds)"
        )
    return seconds
