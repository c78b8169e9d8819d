import json

import pytest

from songkin.errors import SettingsError
from songkin.settings import Settings, load_settings


def test_a_file_changes_only_what_it_names(tmp_path):
    (tmp_path / "mine.toml").write_text("[search.layers.long]\nprobes = 2\n", encoding="utf-16")
    mine, defaults = load_settings(tmp_path / "mine.toml"), load_settings()
    assert mine.search.layers["long"].probes == 2
    assert mine.index == defaults.index and mine.search.layers["deep"] == defaults.search.layers["deep"]


def test_the_paper_has_one_plain_layer_and_survives_json():
    paper = load_settings("paper")
    (layer,) = paper.index.layers.values()
    assert (layer.grid, layer.rotate, paper.search.lmap_passes, paper.search.alignment) == (
        "bars",
        False,
        1,
        False,
    )
    assert Settings.from_dict(json.loads(json.dumps(paper.to_dict()))) == paper


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[search]\ncandidate = 3", "unknown setting search.candidate; did you mean search.candidates"),
        ("[serch]", "unknown setting serch"),
        ("[index.layers.long]\ncolour = 1", "unknown setting index.layers.long.colour"),
        ("[search]\ncandidates = 0", "search.candidates must be a whole number from 1"),
        ("[search]\ncandidates = true", "search.candidates must be a whole number"),
        ("[search]\nstrictness = 'harsh'", "one of lenient, normal, strict"),
        ("[search]\nalignment = 1", "true or false"),
        ("[search.layers.long]\ntempos = []", "list of at least one"),
        ("[index.layers.new]\ngrid = 'beats'", "index.layers.new.frames is missing"),
        ("search = 3", "search must be a table"),
        ("[search", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(SettingsError, match=f"mine.toml: .*{message}"):
        load_settings(tmp_path / "mine.toml")
