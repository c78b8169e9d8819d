"""Load `songkin serve` on 127.0.0.1, and count its failures and the growth of its memory.

    python -m benchmarks.serve [--clients 8] [--queries 500] [--minutes 15] [--index DIR --files FILE...]

By default it serves the demo's collection and sends the demo's queries. A query fails unless its answer is
the record that `Index.query` gives. Memory is the server's, less mapped files, and is read after each answer.
Growth compares the last quarter of the answers with the second, by which time every thread has its buffers.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import psutil

import songkin
from benchmarks.common import Record, print_table
from songkin.demo import write_demo

ANSWER_SECONDS = 120.0
STOP_SECONDS = 30.0


class Answer(NamedTuple):
    failure: str | None
    seconds: float
    private_mb: float


@contextmanager
def server(index: Path, scratch: Path) -> Iterator[tuple[str, psutil.Process]]:
    """Gives the address of a warm server, and its process. Its temporary files go to `scratch`."""
    command = [sys.executable, "-m", "songkin", "serve", "--index", str(index), "--port", "0", "--quiet"]
    environment = os.environ | {"TMPDIR": str(scratch), "SONGKIN_TOKEN": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            if not process.stdout or not (url := process.stdout.readline().strip()):
                raise SystemExit("the server did not start")
            yield url, psutil.Process(process.pid)
            process.terminate()
            process.wait(STOP_SECONDS)
        finally:
            process.kill()


def ask(client: httpx.Client, process: psutil.Process, path: Path, expected: Record) -> Answer:
    started = time.perf_counter()
    try:
        with path.open("rb") as file:
            response = client.post("api/query", files={"file": ("query", file)})
        if response.is_success:
            failure = None if response.json() == expected else "another record"
        else:
            failure = f"status {response.status_code}"
    except httpx.HTTPError as error:
        failure = type(error).__name__
    memory = process.memory_info()
    return Answer(failure, time.perf_counter() - started, (memory.rss - memory.shared) / 1e6)


def load(index: Path, files: list[Path], scratch: Path, arguments: argparse.Namespace) -> bool:
    """Print the figures, and return whether every query was sent and rightly answered."""
    with songkin.Index.open(index, readonly=True) as opened:
        expected = {path: opened.query(path, name="query").record() for path in files}
        tracks = len(opened)
    with (
        server(index, scratch) as (url, process),
        httpx.Client(base_url=url, timeout=ANSWER_SECONDS, trust_env=False) as client,
        ThreadPoolExecutor(arguments.clients) as clients,
    ):
        started = time.perf_counter()

        def send(number: int) -> Answer | None:
            path, late = files[number % len(files)], time.perf_counter() - started > 60 * arguments.minutes
            return None if late else ask(client, process, path, expected[path])

        answers = [answer for answer in clients.map(send, range(arguments.queries)) if answer]
        seconds, left = time.perf_counter() - started, len(list(scratch.iterdir()))
    failures = Counter(answer.failure for answer in answers if answer.failure)
    median, slow = np.percentile([answer.seconds for answer in answers], [50, 95])
    memory = [answer.private_mb for answer in answers]
    quarters = [float(np.median(part)) for part in np.array_split(memory, 4)]
    rows = [
        ("tracks, clients", f"{tracks:,}, {arguments.clients}"),
        ("queries sent", f"{len(answers)} of {arguments.queries}"),
        ("failures", ", ".join(f"{count} x {cause}" for cause, count in failures.items()) or 0),
        ("queries a second", f"{len(answers) / seconds:.1f}"),
        ("time to an answer: median, 95%", f"{median:.2f} s, {slow:.2f} s"),
        ("private memory: median of each quarter", ", ".join(f"{it:.0f} MB" for it in quarters)),
        ("private memory: most seen", f"{max(memory):.0f} MB"),
        ("growth", f"{quarters[3] - quarters[1]:+.1f} MB"),
        ("temporary files left", left),
    ]
    print_table(("measure", "value"), rows)
    return len(answers) == arguments.queries and not failures and not left


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--queries", type=int, default=500)
    parser.add_argument("--minutes", type=float, default=15.0, help="no query is sent after this long")
    parser.add_argument("--index", type=Path, help="an index to serve in place of the demo's")
    parser.add_argument("--files", type=Path, nargs="+", help="the queries for it, sent in rotation")
    arguments = parser.parse_args()
    if bool(arguments.index) != bool(arguments.files):
        parser.error("--index and --files go together")
    if arguments.queries < 4:
        parser.error("--queries must be at least 4")
    with tempfile.TemporaryDirectory() as folder:
        index, files, scratch = arguments.index, arguments.files, Path(folder, "scratch")
        scratch.mkdir()
        if not index:
            songs, queries = write_demo(Path(folder, "demo"))
            index, files = Path(folder, "index"), [query.path for query in queries]
            with songkin.Index.open(index) as opened:
                opened.add(songs)
        return int(not load(index, files, scratch, arguments))


if __name__ == "__main__":
    sys.exit(main())
