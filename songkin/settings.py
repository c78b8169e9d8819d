"""Settings: their types and ranges, and reading them from TOML.

The values, and what each means, are in `configs/default.toml`. A settings file names only what differs.
"""

import difflib
import math
import os
import tomllib
from dataclasses import asdict, dataclass, is_dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

from songkin.errors import InputError, SettingsError
from songkin.text import read_text

Strictness = Literal["lenient", "normal", "strict"]
Count = Annotated[int, 1, 100_000]
Span = Annotated[float, 0.1, 100]
Share = Annotated[float, 0, 1]


@dataclass(frozen=True)
class Layer:
    """One kind of patch, with its own vocabulary and posting lists."""

    grid: Literal["seconds", "beats", "bars"]
    frames: Annotated[int, 1, 64]
    step: Span
    hop: Span
    bands: tuple[Literal["full", "deep", "bass", "tenor", "middle", "treble"], ...]
    trend: Span
    detrend: Share
    rotate: bool
    project: bool

    @property
    def size(self) -> int:
        """The numbers in one patch."""
        return self.frames * len(self.bands) * 12


@dataclass(frozen=True)
class IndexSettings:
    """What an index stores. Changing any of it takes a rebuild."""

    bars: Literal["estimate", "madmom"]
    branching: Annotated[int, 2, 256]
    words: Annotated[int, 0, 1_000_000]
    layers: dict[str, Layer]


@dataclass(frozen=True)
class Probing:
    """How a query looks itself up in one layer."""

    hop: Span
    thinning: Annotated[float, 0.25, 10]
    tempos: tuple[Annotated[float, 0.25, 4], ...]
    tunings: tuple[Annotated[float, -0.5, 0.5], ...]
    rotations: Annotated[int, 1, 12]
    probes: Annotated[int, 1, 100]
    neighbours: Annotated[int, 0, 1000]
    weight: Annotated[float, 0.01, 100]


@dataclass(frozen=True)
class SearchSettings:
    """How a query is answered."""

    strictness: Strictness
    support: bool
    lmap_hits: Count
    lmap_passes: Annotated[int, 0, 100]
    correlation: bool
    alignment: bool
    shortlist: Count
    candidates: Count
    screening: Annotated[int, 0, 10_000_000]
    alignments: Count
    deepening: Annotated[float, 1, 100]
    layers: dict[str, Probing]

    def probing(self, layer: str) -> Probing:
        """How to look up a layer. One with no table of its own is looked up like the first."""
        return self.layers.get(layer) or next(iter(self.layers.values()))


@dataclass(frozen=True)
class Limits:
    """The longest inputs, in minutes."""

    track_minutes: Annotated[float, 0.01, 270]
    query_minutes: Annotated[float, 0.01, 100_000]
    structure_minutes: Annotated[float, 0.01, 240]


@dataclass(frozen=True)
class Settings:
    """Every setting. Get one from `load_settings`, and vary it with `updated`."""

    index: IndexSettings
    search: SearchSettings
    limits: Limits

    def to_dict(self) -> dict[str, Any]:
        """The settings as nested dictionaries, fit for JSON."""
        return asdict(self)

    @staticmethod
    def from_dict(values: dict[str, Any]) -> "Settings":
        """The defaults, with `values` laid over them."""
        return load_settings(None).updated(values)

    def updated(self, values: dict[str, Any]) -> "Settings":
        """These settings with `values` laid over them, as in `{"search": {"strictness": "strict"}}`."""
        return _validated(_overlay(self.to_dict(), values))


def load_settings(path: str | os.PathLike[str] | None = None, *, base: Settings | None = None) -> Settings:
    """Read a TOML file over `base`, or over the defaults. "paper" stands for `configs/paper.toml`."""
    settings = base or _defaults()
    if path is None:
        return settings
    path = os.fspath(path)
    if not os.path.isfile(path) and path in ("default", "paper"):
        path = str(_shipped(path))
    try:
        return settings.updated(tomllib.loads(read_text(path)))
    except InputError as error:
        raise SettingsError(str(error)) from error
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from error
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from error


def _shipped(name: str) -> Path:
    """A file of `configs/`, which lies inside an installed package and beside a checked-out one."""
    package = Path(__file__).parent
    return (package if (package / "configs").is_dir() else package.parent) / "configs" / f"{name}.toml"


@cache
def _defaults() -> Settings:
    return _validated(tomllib.loads(_shipped("default").read_text(encoding="utf-8")))


def _overlay(base: dict[str, Any], changes: dict[str, Any], name: str = "") -> dict[str, Any]:
    """Merge tables key by key, except that `index.layers` keeps only the layers that `changes` names."""
    merged = {} if name == "index.layers." else dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlay(base[key], value, f"{name}{key}.") if nested else value
    return merged


def _validated(values: dict[str, Any]) -> Settings:
    settings: Settings = _convert(Settings, values, "")
    if not settings.index.layers:
        raise SettingsError("index.layers must hold at least one layer")
    return settings


def _convert(kind: Any, value: Any, name: str) -> Any:
    """Check `value` against the annotation `kind`, and build what it describes."""
    origin, arguments = get_origin(kind), get_args(kind)
    if is_dataclass(kind) or origin is dict:
        if not isinstance(value, dict):
            raise SettingsError(f"{name} must be a table, not {value!r}")
        if origin is dict:
            return {key: _convert(arguments[1], item, f"{name}.{key}") for key, item in value.items()}
        return _convert_table(kind, value, f"{name}." if name else "")
    if origin is tuple:
        if not isinstance(value, list | tuple) or not value:
            raise SettingsError(f"{name} must be a list of at least one value, not {value!r}")
        return tuple(_convert(arguments[0], item, name) for item in value)
    if origin is Literal:
        if value not in arguments:
            raise SettingsError(f"{name} must be one of {', '.join(arguments)}, not {value!r}")
        return value
    if origin is Annotated:
        number, least, most = arguments
        if type(value) not in (number, int) or math.isnan(value) or not least <= value <= most:
            noun = "a whole number" if number is int else "a number"
            raise SettingsError(f"{name} must be {noun} from {least} to {most}, not {value!r}")
        return number(value)
    if not isinstance(value, bool):
        raise SettingsError(f"{name} must be true or false, not {value!r}")
    return value


def _convert_table(kind: Any, table: dict[str, Any], prefix: str) -> Any:
    fields = get_type_hints(kind, include_extras=True)
    for key in table:
        if key not in fields:
            near = difflib.get_close_matches(key, fields, 1)
            advice = f"did you mean {prefix}{near[0]}?" if near else f"known here: {', '.join(fields)}"
            raise SettingsError(f"unknown setting {prefix}{key}; {advice}")
    for key in fields:
        if key not in table:
            raise SettingsError(f"the setting {prefix}{key} is missing")
    return kind(**{key: _convert(hint, table[key], prefix + key) for key, hint in fields.items()})
