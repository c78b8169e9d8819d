"""Every format that was ever released must open, pass `check`, answer and take new tracks."""

import gzip

import pytest
from index_tools import chroma_track
from make_frozen_index import FROZEN, NAMES, freeze

from songkin import Index
from songkin.indexer.store import FORMAT


def assert_usable(frozen, folder):
    (folder / "data.mdb").write_bytes(gzip.decompress((frozen / "data.mdb.gz").read_bytes()))
    with Index.open(folder, create=False) as index:
        assert {track.id: track.track for track in index.tracks()} == NAMES
        assert index.check().problems == ()
        assert index.query(frozen / "clip.ogg").matches[0].id == 3
        assert index.add_chroma([chroma_track(0)]).added == (4,)
        assert index.rebuild().tracks == 3
        assert index.query(frozen / "clip.ogg").matches[0].id == 3


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_released_format_still_works(number, tmp_path):
    frozen = FROZEN / f"format-{number}"
    assert frozen.exists(), "freeze the new format with `python tests/make_frozen_index.py`"
    assert_usable(frozen, tmp_path)


def test_the_script_freezes_a_usable_index(tmp_path):
    freeze(tmp_path / "frozen")
    assert_usable(tmp_path / "frozen", tmp_path)
