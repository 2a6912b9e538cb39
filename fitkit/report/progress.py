"""A study's progress and notices, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars

from fitkit.report.terminal import console, print_notice, print_warning
from fitkit.study.watcher import Progress, Watcher

_LOG_EVERY = 60.0  # seconds, where there is no terminal to draw a bar on


class TerminalWatcher(Watcher):
    """`quiet` leaves only the warnings."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._bar: bars.Progress | None = None
        self._logged = time.monotonic()

    def warn(self, message: str) -> None:
        print_warning(message)

    def note(self, message: str) -> None:
        if not self._quiet:
            print_notice(message)

    def advance(self, progress: Progress) -> None:
        if self._quiet:
            return
        status = f"{progress.starts_done}/{progress.starts} starts"
        if progress.groups > 1:
            status += f", {progress.groups_done}/{progress.groups} groups"
        if progress.groups_done == progress.groups:
            self.close()
        elif self._bar is not None or sys.stderr.isatty():
            self._draw(progress, status)
        elif time.monotonic() - self._logged > _LOG_EVERY:
            self._logged = time.monotonic()
            print_notice(f"Done so far: {status}.")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def _draw(self, progress: Progress, status: str) -> None:
        if self._bar is None:
            self._bar = bars.Progress(
                bars.SpinnerColumn(),
                bars.BarColumn(bar_width=30),
                bars.TextColumn("{task.description}"),
                bars.TimeElapsedColumn(),
                bars.TimeRemainingColumn(),
                console=console(stderr=True),
                transient=True,
                refresh_per_second=4,
                speed_estimate_period=24 * 3600,
            )
            self._bar.add_task(status, completed=progress.starts_done)
            self._bar.start()
        # One step is held back for what follows the last start, or the clock would stop there.
        total, done = progress.starts + 1, progress.starts_done
        self._bar.update(self._bar.task_ids[0], description=status, total=total, completed=done)


@contextmanager
def watching(quiet: bool) -> Iterator[TerminalWatcher]:
    watcher = TerminalWatcher(quiet)
    try:
        yield watcher
    finally:
        watcher.close()
