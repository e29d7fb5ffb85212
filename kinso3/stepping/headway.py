"""Notice steps that have collapsed and make no headway. Only counts decide, never a clock."""

from dataclasses import dataclass

# A front, a defect or a jump of the target costs a few hundred short steps, and then the steps recover.
_WINDOW = 600


@dataclass
class Headway:
    """Looks at one window of attempted steps after another."""

    since: float  # the time at which the window opened
    attempts: int = 0
    rejections: int = 0
    mean_step: float = 0.0  # of the last whole window

    def count(self, rejected: bool) -> None:
        self.attempts += 1
        self.rejections += rejected

    def crawls(self, time: float, end: float, natural: float, step: float) -> bool:
        """Whether a window has just closed in which the steps were far under ``natural``, with the end far off.

        A solution that is merely quick has its steps accepted, and is given far more of them than one that chatters.
        A next ``step`` far over the mean shows that they are still growing, as they do out of a very thin layer.
        """
        if self.attempts < _WINDOW:
            return False
        self.mean_step, chatters = (time - self.since) / self.attempts, self.rejections > 0.05 * self.attempts
        self.since, self.attempts, self.rejections = time, 0, 0
        share, patience = (1e-2, 1e5) if chatters else (1e-3, 1e7)
        return step / 30 < self.mean_step < share * natural and end - time > patience * self.mean_step
