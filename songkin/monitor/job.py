"""One run of a monitoring job: plan, search on a pool, record each result, and write the outputs."""

import math
import os
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from songkin.api.opening import Path
from songkin.api.querying import as_result
from songkin.errors import InputError, SongkinError, StoreError, UsageError
from songkin.formats import counted
from songkin.indexer.adding import patience
from songkin.monitor import sheets
from songkin.monitor.evidence import Outcome, examine
from songkin.monitor.folder import CUES, REPORT, RESULTS, TOTALS, Folder, claim
from songkin.monitor.journal import Entry, append_entry, basis_of, line_of, read_journal, write_journal
from songkin.monitor.meter import Meter
from songkin.monitor.plan import Plan, make_plan
from songkin.monitor.report import render_report
from songkin.workers import Pool, Progress

if TYPE_CHECKING:
    from songkin.api import Index


@dataclass(frozen=True)
class MonitorReport:
    """What one run did. The results themselves are in `directory`."""

    directory: str
    files: int
    """The inputs of this run, failed ones included."""
    searched: int
    """Those that were searched in this run."""
    outdated: int
    """Those that were searched again because the index, the settings or songkin had changed."""
    matched: int
    """Inputs with a match, whichever run found it."""
    kept: int
    """Files of earlier runs that were not given this time, and whose results stay."""
    failures: tuple[InputError, ...]


def run_job(
    index: "Index",
    reopen: Callable[[], "Index"],
    paths: Path | Iterable[Path],
    out: Path,
    *,
    min_duration: float,
    excerpts: bool,
    prune: bool,
    pool: Pool,
    progress: Progress,
) -> MonitorReport:
    """See `Index.monitor`. `reopen` gives `index` in a worker."""
    if not 0 <= min_duration < math.inf:
        raise UsageError(f"the minimum duration must be a number of seconds from 0 up, not {min_duration}")
    with claim(os.fspath(out)) as folder:
        basis = basis_of(index.info().revision, index.settings)
        plan = make_plan(paths, read_journal(folder), basis, excerpts=excerpts, progress=progress)
        if (
            prune and plan.names and not plan.unreachable
        ):  # a share that is not mounted must not empty the job
            plan.entries = {path: entry for path, entry in plan.entries.items() if path in plan.names}
        run = _Run(folder, plan, basis, min_duration)
        task = partial(examine, reopen=reopen, scratch=folder.scratch, excerpts=excerpts)
        # The largest go first, so that no core is left with a long file at the end.
        files = sorted(plan.waiting, key=lambda path: -plan.waiting[path])
        outcomes = pool.map(task, files, timeout=patience(index.settings))
        try:
            with closing(outcomes), Meter(plan.waiting, folder.scratch, progress) as meter:
                for path, outcome in outcomes:
                    run.record(path, outcome)
                    meter.finish(path)
        except BaseException:
            with suppress(StoreError):
                run.publish()
            raise
        progress("writing the report", 0, 0)
        run.publish()
        return run.report(searched=len(files))


class _Run:
    """Keeps the folder in step with the plan. `results.jsonl` never has two lines for one file."""

    def __init__(self, folder: Folder, plan: Plan, basis: str, min_duration: float) -> None:
        self._folder, self._plan, self._basis, self._min_duration = folder, plan, basis, min_duration
        self._write_results()

    def record(self, path: str, outcome: Outcome | SongkinError) -> None:
        """The excerpts reach the disk before the line that names them."""
        name = self._plan.names[path]
        if isinstance(outcome, SongkinError):
            outcome = Outcome(Entry(path, as_result(name, outcome).record()))
        for excerpt, audio in outcome.excerpts.items():
            self._folder.replace(excerpt, [audio])
        entry = replace(outcome.entry, record={**outcome.entry.record, "query": name})
        append_entry(self._folder, entry)
        self._plan.entries[path] = entry
        del self._plan.waiting[path]
        self._folder.append(RESULTS, line_of(entry.output(self._min_duration)))

    def publish(self) -> None:
        self._write_results()
        folder, entries = self._folder, self._standing()
        records = [entry.output(self._min_duration) for entry in entries]
        cues = (row for record in records for row in sheets.cue_rows(record))
        totals = sheets.total_rows(records)
        folder.replace(REPORT, [render_report(records, totals, self._notes(entries))])
        folder.replace(CUES, sheets.sheet(sheets.CUE_COLUMNS, cues))
        folder.replace(TOTALS, sheets.sheet(sheets.TOTAL_COLUMNS, totals))
        named = {name for entry in self._plan.entries.values() for name in entry.excerpt_names()}
        folder.sweep_excerpts(named)

    def report(self, *, searched: int) -> MonitorReport:
        plan = self._plan
        causes = {path: plan.unreachable.get(path) or plan.entries[path].error for path in plan.names}
        return MonitorReport(
            directory=self._folder.directory,
            files=len(plan.names),
            searched=searched,
            outdated=plan.outdated,
            matched=sum(
                bool(plan.entries[path].output(self._min_duration)["matches"]) for path in plan.names
            ),
            kept=len(plan.entries) - len(plan.names),
            failures=tuple(InputError(plan.names[path], cause) for path, cause in causes.items() if cause),
        )

    def _standing(self) -> list[Entry]:
        return [entry for path, entry in sorted(self._plan.entries.items()) if path not in self._plan.waiting]

    def _write_results(self) -> None:
        write_journal(self._folder, self._plan.entries.values())
        self._folder.replace(RESULTS, (line_of(it.output(self._min_duration)) for it in self._standing()))

    def _notes(self, entries: list[Entry]) -> list[str]:
        """What a reader of the report must know in order not to be misled."""
        notes = []
        if waiting := len(self._plan.waiting):
            notes.append(f"The job stopped with {counted(waiting, 'file')} to go. Run it again to finish.")
        if older := sum(entry.basis not in (None, self._basis) for entry in entries):
            notes.append(f"For {counted(older, 'file')}, the index or the settings differed from the latest.")
        if self._min_duration:
            notes.append(f"Matches that last under {self._min_duration:g} s are left out.")
        return notes
