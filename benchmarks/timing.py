"""Measure the time and memory of a command."""

import resource
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Cost:
    """What a command and its child processes took. Memory is summed over them: `peak_mb` is all that
    is resident, and `private_mb` leaves out mapped files, such as an index."""

    wall_seconds: float
    cpu_seconds: float
    peak_mb: float
    private_mb: float = 0.0


def run(command: Sequence[str | Path]) -> tuple[str, Cost]:
    """Run a command that must succeed. Returns its output, both streams together, and its cost.

    Memory is sampled, because the kernel's own peak for a child starts at that of its parent.
    """
    started, cpu, peak = time.perf_counter(), _children_cpu(), (0, 0)
    with tempfile.TemporaryFile("w+", errors="surrogateescape") as log:
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
                    break
                peak = tuple(map(max, peak, _memory_bytes(process.pid)))
        cost = Cost(time.perf_counter() - started, _children_cpu() - cpu, peak[0] / 1e6, peak[1] / 1e6)
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{output[-2000:]}")
    return output, cost


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _memory_bytes(pid: int) -> tuple[int, int]:
    resident = private = 0
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for process in (parent, *parent.children(recursive=True)):
            memory = process.memory_info()
            resident, private = resident + memory.rss, private + memory.rss - memory.shared
    return resident, private
