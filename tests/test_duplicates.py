"""Groups of versions inside an index."""

import json
from itertools import combinations

import numpy as np
import soundfile

import songkin
from songkin import Segment
from songkin.cli import main
from songkin.engine.duplicates import Link, group_versions, relation
from songkin.synth import RATE, compose, render
from songkin.workers import InlinePool


def linked(verdict, *ids):
    return [Link(a, b, verdict, 0.8) for a, b in combinations(ids, 2)]


def test_recordings_nest_in_covers_though_a_link_is_missed():
    covers = [Link(id, 6, "cover", 0.6) for id in (1, 2, 3)]
    links = linked("recording", 1, 2, 3, 4) + covers + linked("recording", 8, 9)
    assert group_versions(links) == [[(1, 2, 3, 4), (6,)], [(8, 9)]]


def test_a_mashup_stays_with_its_own_copies():
    links = linked("recording", 1, 2, 8, 9) + linked("recording", 3, 8, 9) + linked("cover", 3, 4)
    assert group_versions([*links, Link(4, 8, "cover", 0.9)]) == [[(1, 2)], [(3,), (4,)], [(8, 9)]]


def test_a_chain_of_covers_does_not_join_its_ends():
    links = [Link(id, id + 1, "cover", 0.9 - id / 100) for id in range(1, 5)]
    assert group_versions(links) == [[(1,), (2,)], [(3,), (4,)]]


def test_only_much_of_both_tracks_makes_a_version():
    loop = tuple(Segment(at, at + 6, 30, 36, 1, 0) for at in range(0, 180, 6))
    whole = (Segment(0, 180, 0, 180, 1, 0),)
    assert relation(loop, 180, 180) == relation(whole, 360, 180) == relation(whole, 180, 3600) == "none"
    assert relation(whole, 180, 240) == "recording"
    assert relation((Segment(0, 100, 0, 90, 0.9, 2, "cover"),), 200, 180) == "cover"


def test_five_encodings_form_one_group_that_mixes_do_not_join(tmp_path, capsys):
    music = tmp_path / "music"
    music.mkdir()
    first, second, third = (render(compose(seed, "ABC")) for seed in (11, 12, 13))
    for suffix in ("wav", "flac", "ogg", "mp3", "aiff"):
        soundfile.write(music / f"song.{suffix}", first, RATE)
    shared = min(len(first), len(second))
    others = {
        "cover": render(compose(11, "ABC"), style=1, tempo=0.92, transpose=2),
        "second": second,
        "third": third,
        "mashup": (first[:shared] + second[:shared]) / 2,
        "mix": np.concatenate([third, first, second]),
    }
    for name, samples in others.items():
        soundfile.write(music / f"{name}.wav", samples, RATE)
    with songkin.Index.open() as index:
        assert index.duplicates().groups == ()
        index.add(music, pool=InlinePool())
    music.rename(tmp_path / "gone")
    assert main(["duplicates", "--jobs", "1", "--format", "json"]) == 0
    (group,) = json.loads(capsys.readouterr().out)
    names = [sorted(track["track"].rpartition("/")[2] for track in it) for it in group["recordings"]]
    assert names == [["cover.wav"], ["song.aiff", "song.flac", "song.mp3", "song.ogg", "song.wav"]]
