"""The job's folder: claiming and locking it, and writing to it so that a kill leaves no half of a file."""

import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress

import filelock

from songkin.errors import StoreError, UsageError

RESULTS, CUES, TOTALS, REPORT, EXCERPTS = "results.jsonl", "cues.csv", "totals.csv", "report.html", "excerpts"
STATE = ".songkin-monitor"  # its presence says that the names above are songkin's to replace
JOURNAL = os.path.join(STATE, "journal.jsonl")
EXCERPT_NAME = re.compile(r"[0-9a-f]{24}-(query|track)\.mp3")


class Folder:
    """A folder whose lock is held; get one from `claim`."""

    def __init__(self, directory: str) -> None:
        self.directory = directory
        self.scratch = self.path(STATE, "scratch")
        shutil.rmtree(self.scratch, ignore_errors=True)
        os.makedirs(self.scratch, exist_ok=True)

    def path(self, *names: str) -> str:
        return os.path.join(self.directory, *names)

    def replace(self, name: str, parts: Iterable[bytes]) -> None:
        """Give a file new contents, all at once."""
        draft = os.path.join(self.scratch, "draft")
        with self._writing(name):
            os.makedirs(os.path.dirname(self.path(name)), exist_ok=True)
            _write(draft, "wb", parts)
            os.replace(draft, self.path(name))

    def append(self, name: str, line: bytes) -> None:
        with self._writing(name):
            _write(self.path(name), "ab", [line])

    def sweep_excerpts(self, wanted: Collection[str]) -> None:
        """Delete the excerpts that no record names. Files with other names are somebody else's."""
        with suppress(FileNotFoundError):
            for name in os.listdir(self.path(EXCERPTS)):
                if EXCERPT_NAME.fullmatch(name) and f"{EXCERPTS}/{name}" not in wanted:
                    os.remove(self.path(EXCERPTS, name))

    @contextmanager
    def _writing(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"{self.path(name)}: cannot be written ({error.strerror}); "
                "put that right and run the same command, which resumes the job"
            ) from error


def _write(path: str, mode: str, parts: Iterable[bytes]) -> None:
    with open(path, mode) as file:
        file.writelines(parts)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def claim(directory: str) -> Iterator[Folder]:
    """Create and lock a job's folder. The system releases the lock of a job that is killed."""
    if not directory or "\0" in directory:
        raise UsageError(f"{directory!r} cannot be the folder of a job; name another")
    directory = os.path.abspath(directory)
    state = os.path.join(directory, STATE)
    for name in (RESULTS, CUES, TOTALS, REPORT, EXCERPTS):
        if os.path.lexists(path := os.path.join(directory, name)) and not os.path.isdir(state):
            raise UsageError(f"{path}: is not from a job in this folder; move it, or choose another folder")
    lock = filelock.FileLock(os.path.join(state, "lock"))
    try:
        os.makedirs(state, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise StoreError(
            f"{directory}: another monitoring job is running here; wait for it, or choose another folder"
        ) from None
    except OSError as error:
        raise StoreError(
            f"{directory}: cannot write results here ({error.strerror}); choose another folder"
        ) from error
    try:
        yield Folder(directory)
    finally:
        lock.release()


def is_excerpt(path: str) -> bool:
    """Whether some job wrote this audio file, which must then not be searched."""
    folder, name = os.path.split(path)
    return bool(EXCERPT_NAME.fullmatch(name)) and os.path.isdir(os.path.join(folder, os.pardir, STATE))
