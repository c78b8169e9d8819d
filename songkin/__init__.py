"""songkin finds where a song came from.

Names are imported when first used, so that `import songkin` loads no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from songkin.api import Index as Index
    from songkin.api import compare as compare
    from songkin.api.merging import merge as merge
    from songkin.api.structure import find_structure as find_structure
    from songkin.api.structure import find_structures as find_structures
    from songkin.api.versions import DuplicatesReport as DuplicatesReport
    from songkin.api.versions import VersionGroup as VersionGroup
    from songkin.errors import InputError as InputError
    from songkin.errors import SettingsError as SettingsError
    from songkin.errors import SongkinError as SongkinError
    from songkin.errors import StoreError as StoreError
    from songkin.errors import UsageError as UsageError
    from songkin.evaluation import Evaluation as Evaluation
    from songkin.evaluation import evaluate as evaluate
    from songkin.indexer.reports import AddReport as AddReport
    from songkin.indexer.reports import CheckReport as CheckReport
    from songkin.indexer.reports import ChromaTrack as ChromaTrack
    from songkin.indexer.reports import IndexInfo as IndexInfo
    from songkin.indexer.reports import RebuildReport as RebuildReport
    from songkin.indexer.reports import RemoveReport as RemoveReport
    from songkin.monitor.job import MonitorReport as MonitorReport
    from songkin.results import Match as Match
    from songkin.results import QueryResult as QueryResult
    from songkin.results import Segment as Segment
    from songkin.results import SimilarResult as SimilarResult
    from songkin.results import SimilarTrack as SimilarTrack
    from songkin.results import Track as Track
    from songkin.settings import Settings as Settings
    from songkin.settings import load_settings as load_settings
    from songkin.structure.records import Section as Section
    from songkin.structure.records import Structure as Structure

_EXPORTS = {
    "api": ("Index", "compare"),
    "api.merging": ("merge",),
    "api.structure": ("find_structure", "find_structures"),
    "api.versions": ("DuplicatesReport", "VersionGroup"),
    "errors": ("InputError", "SettingsError", "SongkinError", "StoreError", "UsageError"),
    "evaluation": ("Evaluation", "evaluate"),
    "indexer.reports": (
        "AddReport",
        "CheckReport",
        "ChromaTrack",
        "IndexInfo",
        "RebuildReport",
        "RemoveReport",
    ),
    "monitor.job": ("MonitorReport",),
    "results": ("Match", "QueryResult", "Segment", "SimilarResult", "SimilarTrack", "Track"),
    "settings": ("Settings", "load_settings"),
    "structure.records": ("Section", "Structure"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'songkin' has no attribute {name!r}")
    return getattr(import_module(f"songkin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
