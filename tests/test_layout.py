"""The shape of the package: which module may import what."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "songkin"

# A module may import from its own row and from the rows above it.
LAYERS = [
    {"errors", "results", "settings", "text", "workers", "formats", "synth", "compiled"},
    {"audio"},
    {"features"},
    {"indexer"},
    {"engine"},
    {"structure"},
    {"api", "__init__", "truth", "evaluation", "demo", "monitor"},
    {"cluster"},
    {"web"},
    {"cli", "__main__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
NUMERICAL = {"numpy", "scipy", "numba", "llvmlite", "faiss", "sklearn", "librosa", "matplotlib", "soxr"}
DECODERS = {"av", "soundfile", "audioread", "pydub"}


def imported_by(path):
    """Every dotted name that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {path.relative_to(PACKAGE): set(imported_by(path)) for path in PACKAGE.rglob("*.py")}


def part_of(path):
    return path.parts[0].removesuffix(".py")


def importers_of(libraries):
    return {path for path, names in IMPORTS.items() if libraries & {name.split(".")[0] for name in names}}


def test_every_part_has_a_layer():
    assert {part_of(path) for path in IMPORTS} - set(LEVEL) == set(), "add the new part to LAYERS"


def test_imports_point_up_the_layers():
    wrong = [
        f"{path} imports {name}"
        for path, names in IMPORTS.items()
        for name in names
        if name.split(".")[0] == "songkin"
        # Any other name is one of the package's exports, which belong to the API.
        and LEVEL.get(f"{name}.".split(".")[1], LEVEL["api"]) > LEVEL.get(part_of(path), len(LAYERS))
    ]
    assert wrong == []


def test_one_module_of_the_indexer_imports_lmdb():
    assert [part_of(path) for path in importers_of({"lmdb"})] == ["indexer"]


def test_only_audio_imports_a_decoder():
    assert {part_of(path) for path in importers_of(DECODERS)} == {"audio"}


def test_nothing_imports_pickle():
    assert importers_of({"pickle", "marshal", "shelve"}) == set()


@pytest.mark.parametrize("arguments", [["--help"], ["query", "--help"], ["--version"]])
def test_help_imports_no_numerical_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "songkin", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert loaded & (NUMERICAL | DECODERS | {"lmdb"}) == set()
