"""Progress and the time left, on standard error."""

import shutil
import sys
import time
from collections.abc import Callable

from songkin.formats import clock

TERMINAL_SECONDS = 0.2  # between updates of the line on a terminal
LOG_SECONDS = 10.0  # between lines anywhere else
BAR_WIDTH = 20
ERASE_LINE = "\r\x1b[K"


class ProgressLine:
    """A `Progress` callback. It redraws one line on a terminal, and adds a line now and then to a log."""

    def __init__(self, write: Callable[[str], None], now: Callable[[], float] = time.monotonic) -> None:
        self._write, self._now = write, now
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._drawn = False
        self._last_update = now()
        self._stage: str | None = None
        self._first = (self._last_update, 0)  # when the stage was first seen, and how much was done by then

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = self._now()
        new = stage != self._stage or done < self._first[1]
        if new:
            self._stage, self._first = stage, (now, done)
        waited = now - self._last_update
        if self._terminal and (new or not self._drawn or waited >= TERMINAL_SECONDS):
            bar = f"[{'#' * (BAR_WIDTH * done // total):{BAR_WIDTH}}] " if total else ""
            line = bar + self._describe(done, total, now)
            self._write(ERASE_LINE + line[: shutil.get_terminal_size().columns - 1])
            self._drawn, self._last_update = True, now
        elif not self._terminal and waited >= LOG_SECONDS:
            self._write(self._describe(done, total, now) + "\n")
            self._last_update = now

    def erase(self) -> None:
        """Make room for other output."""
        if self._drawn:
            self._write(ERASE_LINE)
            self._drawn = False

    def _describe(self, done: int, total: int, now: float) -> str:
        if not total:
            return f"{self._stage}: {done:,}" if done else f"{self._stage}"
        text = f"{self._stage}: {done:,} of {total:,}"
        since, done_then = self._first
        if done_then < done < total:
            text += f", about {clock((now - since) / (done - done_then) * (total - done))} left"
        return text
