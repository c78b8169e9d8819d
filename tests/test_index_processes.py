"""The index among real processes that are killed, starved, locked out, or in each other's way."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from index_tools import (
    PATIENCE,
    ROOT,
    assert_all_found,
    assert_postings_are_exact,
    children,
    chroma_track,
    finish,
    running,
    start_python,
    wait_until,
)

from benchmarks.crashes import OPERATIONS, Experiment
from songkin import Index, StoreError
from songkin.indexer import encoding, store
from songkin.workers import LocalPool


@pytest.mark.parametrize("operation", OPERATIONS)
def test_kill_9(operation, song_files, tmp_path):
    assert Experiment(operation, song_files[0].parent, tmp_path).crash(0.8)[1] == []


def test_ctrl_c_exits_130_and_leaves_no_worker(song_files, tmp_path):
    command = [sys.executable, "-m", "songkin", "index", "--index", tmp_path, "--jobs", "2", *song_files]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        wait_until(lambda: len(children(process.pid)) == 2)
        workers = children(process.pid)
        for worker in workers:  # now it could only finish by giving up on them
            os.kill(worker, signal.SIGSTOP)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, "Traceback" in errors, any(map(running, workers))) == (130, False, False)
    with Index.open(tmp_path) as index:
        assert index.check().ok


def test_a_worker_that_dies_fails_one_file(song_files, tmp_path):
    with Index.open(tmp_path) as index, ThreadPoolExecutor() as threads:
        adding = threads.submit(index.add, song_files[:2], pool=LocalPool(1))
        os.kill(wait_until(children)[0], signal.SIGKILL)
        report = adding.result()
        assert (report.added, [it.source for it in report.failures]) == ((1,), [str(song_files[0])])
        assert index.add(song_files[:2]).added == (2,)


def test_workers_encode_as_this_process_does(index_folder, monkeypatch):
    monkeypatch.setattr(encoding, "POOL_TRACKS", 1)
    monkeypatch.setattr(encoding, "CHUNK_TRACKS", 4)
    with Index.open(index_folder) as index:
        index.rebuild(jobs=2)
        assert_postings_are_exact(index)
        assert index.check(jobs=2).ok


def test_a_script_needs_no_main_guard(song_files, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys, songkin\nprint(songkin.Index.open(sys.argv[1]).add(sys.argv[2], jobs=2).added)"
    )
    run = subprocess.run([sys.executable, script, tmp_path, song_files[0].parent], capture_output=True)
    assert (run.stdout, run.stderr) == (b"(1, 2, 3, 4, 5, 6)\n", b"")


def test_a_full_disk_loses_nothing_committed(index_folder):
    code = """
        import resource
        from songkin.indexer import adding
        adding.BATCH_TRACKS = 2
        limit = os.path.getsize(sys.argv[1] + "/data.mdb") + 500_000
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        try:
            songkin.Index.open(sys.argv[1]).add_chroma([chroma_track(n, seconds=200) for n in range(40)])
        except songkin.StoreError as error:
            print(error)
    """
    assert "disk is full" in finish(start_python(code, index_folder))
    with Index.open(index_folder) as index:
        assert 6 < len(index) < 46 and index.check().ok
        assert index.add_chroma([chroma_track(n, seconds=200) for n in range(40)]).unchanged
        assert len(index) == 46


def test_two_writers_take_turns_while_readers_search_a_map_that_grows(tmp_path, monkeypatch):
    code = """
        from songkin.indexer import adding, runs, store
        store.MAP_ROOM, adding.BATCH_TRACKS, runs.STEP_BLOCKS = 0, 2, 1
        with songkin.Index.open(sys.argv[1]) as index:
            for first in range(int(sys.argv[2]), int(sys.argv[2]) + 12, 4):
                index.add_chroma([chroma_track(seed, seconds=150) for seed in range(first, first + 4)])
                index.rebuild()
    """
    monkeypatch.setattr(store, "MAP_ROOM", 0)
    writers = [start_python(code, tmp_path, first) for first in (0, 100)]

    def search(index):
        counts = []
        while any(writer.poll() is None for writer in writers):
            assert_all_found(index)
            counts.append(len(index))
            threading.Event().wait(0.02)
        return counts

    with Index.open(tmp_path) as index, ThreadPoolExecutor() as threads:
        for counts in threads.map(search, [index] * 2):
            assert counts == sorted(counts) and len(set(counts)) > 2
        for writer in writers:
            finish(writer)
        assert (len(index), index.check().problems) == (24, ())
        assert_postings_are_exact(index)


def test_the_documented_backup_works_while_a_writer_is_busy(index_folder, tmp_path):
    code = """
        index = songkin.Index.open(sys.argv[1])
        for seed in range(10**6):
            index.add_chroma([chroma_track(seed)])
            print(seed)
    """
    with start_python(code, index_folder) as writer:
        try:
            writer.stdout.readline()
            backup = [
                sys.executable,
                "-m",
                "lmdb",
                "copy",
                "--compact",
                "-e",
                index_folder,
                tmp_path / "backup",
            ]
            subprocess.run(backup, check=True)
        finally:
            writer.kill()
    with Index.open(tmp_path / "backup", create=False) as index:
        assert len(index) > 6 and index.check().ok


def test_a_second_writer_says_that_it_waits(index_folder):
    code = """
        def slowly():
            print("writing")
            sys.stdin.readline()
            yield chroma_track(1)
        songkin.Index.open(sys.argv[1]).add_chroma(slowly())
    """
    first = start_python(code, index_folder)
    first.stdout.readline()
    stages = []

    def progress(stage, done, total):
        if not stages:
            print(file=first.stdin, flush=True)
        stages.append(stage)

    with Index.open(index_folder) as index:
        assert index.add_chroma([chroma_track(2)], progress=progress).added == (8,)
    assert stages[0] == "waiting for another writer"
    finish(first)


def test_a_thread_cannot_grow_the_map_under_its_own_snapshot(index_folder, monkeypatch):
    monkeypatch.setattr(store, "MAP_ROOM", 0)
    with Index.open(index_folder) as index:
        with index.snapshot() as snapshot:
            with pytest.raises(StoreError, match="close its snapshots"):
                index.add_chroma([chroma_track(1)])
            assert snapshot.features(1).duration
        assert index.add_chroma([chroma_track(1)]).added == (7,)


def test_killed_readers_neither_fill_the_table_nor_pin_free_pages(index_folder):
    code = """
        from songkin.indexer.store import Store
        for _ in range(130):
            if not (child := os.fork()):
                store = Store.open(sys.argv[1])
                held = [store.read() for _ in range(5)]
                [reading.__enter__() for reading in held]
                os.kill(os.getpid(), 9)
            assert os.waitpid(child, 0)[1] == 9
    """
    with Index.open(index_folder) as index:  # or each reader would find the table unused, and reset it
        finish(start_python(code, index_folder))
        sizes = []
        for _ in range(12):
            index.rebuild()
            sizes.append(index.info().bytes)
        assert sizes[-1] < 1.5 * sizes[3]
        assert_all_found(index)


def obey_permissions():
    """Give up root's right to ignore file modes, for the program that this child is about to become."""
    drop_from_bounding_set, override_modes = 24, 1
    if os.geteuid() == 0:
        ctypes.CDLL(None).prctl(drop_from_bounding_set, override_modes, 0, 0, 0)


def test_a_read_only_index_installation_and_home(index_folder, tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    shutil.copytree(ROOT / "songkin", site / "songkin", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "configs", site / "configs")
    home.mkdir()
    code = """
        assert songkin.__file__.startswith(os.getcwd())
        assert not os.access(os.environ["HOME"], os.W_OK, effective_ids=True)
        with songkin.Index.open(sys.argv[1]) as index:
            assert_all_found(index)
            try:
                index.remove(1)
            except songkin.StoreError as error:
                print(error)
    """
    environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
    subprocess.run(["chmod", "-R", "a-w", site, home, index_folder], check=True)
    try:
        process = start_python(code, index_folder, cwd=site, env=environment, preexec_fn=obey_permissions)
        assert "read-only" in finish(process)
    finally:
        subprocess.run(["chmod", "-R", "u+w", site, home, index_folder], check=True)
