"""What the benchmarks share: seeded draws, result records and Markdown tables."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

SEED = 1
Record = dict[str, Any]


def draw(*labels: object) -> int:
    """A seeded number that depends on `labels` alone, so that one draw never disturbs another."""
    return int.from_bytes(hashlib.sha256(repr((SEED, *labels)).encode()).digest()[:8])


def generator(*labels: object) -> np.random.Generator:
    """A seeded random generator that depends on `labels` alone."""
    return np.random.default_rng(draw(*labels))


def read_jsonl(path: str | Path) -> list[Record]:
    """Read one record a line."""
    with open(path, encoding="utf-8") as lines:
        return [json.loads(line) for line in lines if line.strip()]


def write_jsonl(path: Path, records: Iterable[Record]) -> None:
    """Write one record a line. The file appears only when complete, so it can mark a cache as ready."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_text("".join(json.dumps(record) + "\n" for record in records), encoding="utf-8")
    partial.replace(path)


def reported(record: Record) -> dict[str, Record]:
    """The matches of a result record that are above the threshold, by track."""
    return {match["track"]: match for match in record["matches"] if match["verdict"] != "none"}


def overlap(first: Record, second: Record) -> float:
    """The seconds of a query that two segments share."""
    start = max(first["query_start"], second["query_start"])
    return max(0.0, min(first["query_end"], second["query_end"]) - start)


def share(count: int, total: int) -> str:
    """Format a proportion with the counts behind it."""
    return f"{count / total:.0%} ({count}/{total})" if total else "-"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table and a blank line."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)
