"""An `Index` that is several shards, wherever they are."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, Protocol

from songkin.api.index import Index
from songkin.api.opening import SettingsSource, in_force, resolve
from songkin.errors import UsageError
from songkin.indexer.reports import CheckReport, IndexInfo
from songkin.indexer.shards import Shards
from songkin.settings import Settings
from songkin.workers import Progress


class Part(Protocol):
    """What is needed of each shard. An `Index` has it."""

    directory: str

    def snapshot(self) -> AbstractContextManager[Any]:
        """Gives an `indexer.shards.Shard`."""

    def info(self) -> IndexInfo: ...

    def check(self, *, jobs: int | None = None, progress: Progress | None = None) -> CheckReport: ...

    def close(self) -> None: ...

    def _reopener(self) -> "Callable[[], Part]": ...


class ShardedIndex(Index):
    """Reads like any index, and cannot be changed. Shards that are `remote` are asked all at once."""

    def __init__(
        self, openers: Sequence[Callable[[], Part]], settings: SettingsSource, *, remote: bool = False
    ) -> None:
        if not openers:
            raise UsageError("no index is named; give at least one folder")
        self._remote = remote
        with ExitStack() as stack:
            self._parts: list[Part] = []
            for open_part in openers:
                self._parts.append(open_part())
                stack.callback(self._parts[-1].close)
            with self.snapshot() as shards:
                self.directory = shards.directory
                self._chosen: Settings | None = None
                if settings is not None:
                    self._chosen = in_force(shards, resolve(settings, shards.settings))
            self._opened_parts = stack.pop_all()

    def close(self) -> None:
        self._opened_parts.close()

    def __repr__(self) -> str:
        return f"Index.open({[part.directory for part in self._parts]!r})"

    @contextmanager
    def snapshot(self) -> Iterator[Shards]:
        with ExitStack() as stack:
            shards = [stack.enter_context(part.snapshot()) for part in self._parts]
            spread = stack.enter_context(ThreadPoolExecutor(len(shards))).map if self._remote else map
            yield Shards(shards, spread)

    def info(self) -> IndexInfo:
        """The totals of all the shards."""
        parts = [part.info() for part in self._parts]
        trained = next((part for part in parts if part.vocabulary), parts[0])
        with self.snapshot() as shards:
            return replace(
                trained,
                directory=self.directory,
                tracks=shards.count,
                seconds=shards.seconds,
                bytes=sum(part.bytes for part in parts),
                postings={name: sum(part.postings[name] for part in parts) for name in trained.postings},
                frozen=all(part.frozen for part in parts),
                revision=shards.revision,
                settings=shards.settings,
            )

    def check(self, *, jobs: int | None = None, progress: Progress | None = None) -> CheckReport:
        reports = {part.directory: part.check(jobs=jobs, progress=progress) for part in self._parts}
        return CheckReport(
            sum(report.tracks for report in reports.values()),
            sum(report.postings for report in reports.values()),
            tuple(f"{name}: {line}" for name, report in reports.items() for line in report.problems),
        )

    def _reopener(self) -> Callable[[], Index]:
        openers = [part._reopener() for part in self._parts]
        return partial(ShardedIndex, openers, self._chosen, remote=self._remote)

    def _writing(self, jobs: int | None, progress: Progress | None, *, repairing: bool = False) -> NoReturn:
        raise UsageError("shards are changed one at a time; name a single index")
