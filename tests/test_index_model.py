"""Random histories of an index, against a dictionary."""

import shutil
import tempfile
from contextlib import suppress

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from index_tools import assert_postings_are_exact, chroma_track, nearest_track

from songkin import Index
from songkin.features import from_chroma
from songkin.indexer import adding, blocks, encoding, runs, writer
from songkin.indexer.store import Store

NAMES = st.sampled_from("abcdefghijkl")


class Crash(BaseException):
    pass


def music(seed, name=None):
    return chroma_track(seed, name, seconds=20 + seed % 20)


class History(RuleBasedStateMachine):
    """Blocks, batches and merge steps are tiny here, so that a few tracks take every path."""

    def __init__(self):
        super().__init__()
        self.patch = pytest.MonkeyPatch()
        self.patch.setattr(blocks, "BLOCK_BYTES", 1000)
        self.patch.setattr(runs, "STEP_BLOCKS", 3)
        self.patch.setattr(adding, "BATCH_TRACKS", 2)
        self.patch.setattr(encoding, "CHUNK_TRACKS", 3)
        self.patch.setattr(writer, "RUN_POSTINGS", 100)
        self.folder = tempfile.mkdtemp()
        self.index = Index.open(self.folder)
        self.model = {}  # name: (id, seed)
        self.last_id = self.last_seed = 0

    def teardown(self):
        self.index.close()
        self.patch.undo()
        shutil.rmtree(self.folder)

    def interrupted(self, action, commits):
        """Let an action make only so many commits, verify what it left, and run it again."""
        commit, allowed = Store.commit, iter(range(commits))

        def fragile(store, changes):
            if next(allowed, None) is None:
                raise Crash
            commit(store, changes)

        with pytest.MonkeyPatch.context() as patch, suppress(Crash):
            patch.setattr(Store, "commit", fragile)
            return action()
        assert self.index.check().problems == ()
        assert_postings_are_exact(self.index)
        return action()

    @rule(names=st.lists(NAMES, min_size=1, max_size=6, unique=True), commits=st.integers(0, 16))
    def add(self, names, commits):
        for name in names:
            self.last_id += name not in self.model
            self.last_seed += 1
            self.model[name] = (self.model.get(name, [self.last_id])[0], self.last_seed)
        tracks = [music(self.model[name][1], name) for name in names]
        assert not self.interrupted(lambda: self.index.add_chroma(tracks), commits).failures

    @rule(names=st.lists(NAMES, max_size=8), commits=st.integers(0, 6))
    def remove(self, names, commits):
        self.interrupted(lambda: self.index.remove(names), commits)
        self.model = {name: track for name, track in self.model.items() if name not in names}

    @rule(commits=st.integers(0, 10))
    def rebuild(self, commits):
        assert self.interrupted(self.index.rebuild, commits).tracks == len(self.model)

    @rule()
    def reopen(self):
        self.index.close()
        self.index = Index.open(self.folder, create=False)

    @precondition(lambda self: self.model)
    @rule(data=st.data())
    def query(self, data):
        id, seed = self.model[data.draw(st.sampled_from(sorted(self.model)))]
        track = music(seed)
        with self.index.snapshot() as catalogue:
            assert nearest_track(catalogue, from_chroma(track.chroma, 4.0, beats=track.beats).compact()) == id
        others = {other for other, _ in self.model.values()} - {id}
        assert {match.id for match in self.index.query_track(id, include_all=True).matches} <= others

    @invariant()
    def agrees_with_the_model(self):
        expected = sorted((id, name, 20 + seed % 20) for name, (id, seed) in self.model.items())
        assert [(track.id, track.track, track.duration) for track in self.index.tracks()] == expected
        assert_postings_are_exact(self.index)


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=8, stateful_step_count=15, deadline=None, derandomize=True, database=None
)
