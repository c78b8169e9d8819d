"""A real Dask scheduler and two workers, on 127.0.0.1. The tests run in order: later ones kill them."""

import json
import os
import shutil
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from index_tools import PATIENCE, assert_postings_are_exact, wait_until

from songkin import Index, SongkinError, StoreError, UsageError
from songkin.cli import main

distributed = pytest.importorskip("distributed")

from songkin.cluster import Cluster, pool  # noqa: E402

# Without a dashboard, Dask still serves a health page at the dashboard's address.
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# Each process has another working folder, so this path stands for a disk that only one machine has.
OWN_DISK = Path("/proc/self/cwd")
needs_own_disks = pytest.mark.skipif(not OWN_DISK.exists(), reason="needs /proc")


@dataclass
class Machines:
    address: str
    folder: Path
    processes: dict

    def start(self, name, *arguments):
        (self.folder / name).mkdir()
        with open(self.folder / f"{name}.log", "w") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *LOOPBACK],
                cwd=self.folder / name,
                env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder / name)},
                stdout=log,
                stderr=log,
            )

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    machines = Machines("", tmp_path_factory.mktemp("cluster"), {})
    file = machines.folder / "scheduler.json"
    try:
        machines.start("scheduler", "scheduler", "--port", "0", "--scheduler-file", str(file))
        for name in ("one", "two"):
            machines.start(name, "worker", "--scheduler-file", str(file), "--nthreads", "1", "--no-nanny")
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        machines.address = json.loads(file.read_text())["address"]
        with distributed.Client(machines.address, set_as_default=False) as client:
            client.wait_for_workers(2, PATIENCE)
        yield machines
    finally:
        for name in machines.processes:
            machines.kill(name)


def test_a_missing_extra_is_explained(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "songkin.cluster")
    assert main(["index", str(tmp_path), "--scheduler", "unused"]) == 2
    assert "songkin[cluster]" in capsys.readouterr().err


@pytest.mark.parametrize("address", ["", "8786", "tcp://", "tcp://127.0.0.1", "tcp://127.0.0.1:x", "a://b:1"])
def test_a_malformed_address_is_wrong_usage(address):
    with pytest.raises(UsageError, match="tcp://HOST:PORT"):
        Cluster(address)


def test_an_unreachable_scheduler_creates_no_index(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(pool, "WAIT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert main(["index", str(tmp_path), "--index", str(tmp_path / "new"), "--scheduler", address]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert f"{address}: cannot connect" in line
    assert not (tmp_path / "new").exists()


def test_an_item_that_crashes_costs_no_dask_worker(machines):
    with Cluster(machines.address) as cluster:
        [(_, outcome)] = cluster.map(os._exit, [7])
    assert "died (status 7)" in str(outcome)
    assert all(process.poll() is None for process in machines.processes.values())


@needs_own_disks
def test_what_workers_cannot_see_is_named(machines, index_folder, song_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(song_files[0], "local.wav")
    with Cluster(machines.address) as cluster, Index.open(OWN_DISK / index_folder.name) as index:
        for name in ("one", "two"):
            shutil.copytree(index_folder, machines.folder / name / "stale")
        [failure] = index.add(OWN_DISK / "local.wav", pool=cluster).failures
        assert "local.wav: a worker cannot read it" in str(failure)
        with pytest.raises(StoreError, match="a worker cannot see this index"):
            index.monitor(song_files[0], tmp_path / "job", pool=cluster)
        with pytest.raises(StoreError, match="no worker can see"):
            cluster.open_shards([index.directory])
        with Index.open(OWN_DISK / shutil.copytree(index_folder, "stale")) as changed:
            changed.remove(1)
            with pytest.raises(StoreError, match="another version"):
                list(changed.query_many(song_files[0], pool=cluster))


@needs_own_disks
def test_each_shard_is_searched_on_its_worker(machines, index_folder, song_files, capsys):
    for name, files in (("one", song_files[:3]), ("two", song_files[3:])):
        shard = machines.folder / name / name
        with Index.open(shard, vocabulary_from=index_folder) as index:
            for file in files:
                index.add(file)
    command = ["query", str(song_files[4]), "--all", "--format", "jsonl"]
    assert main([*command, "--index", str(index_folder)]) == 0
    shards = [f"--index={OWN_DISK / name}" for name in ("one", "two")]
    assert main([*command, *shards, "--scheduler", machines.address]) == 0
    whole, parts = (
        [{**match, "id": 0} for match in json.loads(line)["matches"]]
        for line in capsys.readouterr().out.splitlines()
    )
    assert parts == whole
    assert parts[0]["track"] == str(song_files[4])


def test_a_worker_killed_in_mid_job_loses_and_doubles_nothing(machines, index_folder, song_files, tmp_path):
    unfinished = []

    def progress(stage, done, total):
        """Kill a worker that has tasks, as soon as the first file is done."""
        if (stage, done) == ("analysing", 1):
            pids = client.run(os.getpid)
            worker, tasks = max(client.processing().items(), key=lambda entry: len(entry[1]))
            unfinished.extend(tasks)
            machines.kill(next(name for name, it in machines.processes.items() if it.pid == pids[worker]))

    Index.open(empty := tmp_path / "empty").close()
    files = [str(shutil.copy(song_files[n % 6], tmp_path / f"{n:02}.wav")) for n in range(18)]
    with (
        distributed.Client(machines.address, set_as_default=False) as client,
        Cluster(machines.address) as cluster,
        cluster.open_shards([index_folder, empty]) as shards,
        Index.open(tmp_path / "new") as index,
    ):
        report = index.add(files, pool=cluster, progress=progress)
        assert unfinished
        assert (report.failures, [track.track for track in index.tracks()]) == ((), files)
        assert_postings_are_exact(index)
        with index.snapshot() as remote, Index.open(index_folder) as built, built.snapshot() as local:
            assert remote.features(18).to_bytes() == local.features(6).to_bytes()
        assert len(shards) == 6  # each worker had one, and the survivor takes over


def test_monitor_runs_on_the_cluster(machines, index_folder, song_files, tmp_path):
    options = ["--out", str(tmp_path / "job"), "--index", str(index_folder), "--scheduler", machines.address]
    assert main(["monitor", *map(str, song_files[:2]), *options]) == 0
    records = map(json.loads, (tmp_path / "job" / "results.jsonl").read_text().splitlines())
    assert [(it["query"], it["matches"][0]["track"]) for it in records] == [
        (str(file), str(file)) for file in song_files[:2]
    ]


def test_losing_the_last_worker_and_then_the_scheduler_ends_the_job(machines):
    with Cluster(machines.address, timeout=2) as cluster:
        machines.kill("one")
        machines.kill("two")
        with pytest.raises(SongkinError, match="has no workers"):
            list(cluster.map(abs, [1]))
        machines.kill("scheduler")
        with pytest.raises(SongkinError, match="connection to the scheduler has ended"):
            list(cluster.map(abs, [1]))
