"""Finding or creating an index's store, and settling which settings apply to it."""

import os

from songkin.errors import SettingsError, StoreError, UsageError
from songkin.indexer import folder, schema
from songkin.indexer.shards import Stored
from songkin.indexer.snapshot import open_snapshot
from songkin.indexer.store import Store
from songkin.settings import Settings, load_settings

Path = str | os.PathLike[str]
SettingsSource = Settings | Path | None


def default_directory() -> str:
    """`SONGKIN_INDEX`, or else a folder among the user's data."""
    if chosen := os.environ.get("SONGKIN_INDEX"):
        return os.path.expanduser(chosen)
    from platformdirs import user_data_dir

    return os.path.join(user_data_dir("songkin", appauthor=False), "index")


def absolute(directory: Path | None) -> str:
    directory = default_directory() if directory is None else os.fspath(directory)
    if not directory or "\0" in directory:
        raise UsageError(f"{directory!r} cannot be the folder of an index; name another")
    return os.path.abspath(directory)


def resolve(settings: SettingsSource, base: Settings | None = None) -> Settings:
    """Take settings as they are, or lay a file over `base`."""
    return settings if isinstance(settings, Settings) else load_settings(settings, base=base)


def in_force(snapshot: Stored, chosen: Settings | None) -> Settings:
    """The chosen settings, if they store what the index stores, or else the recorded ones."""
    if chosen and chosen.index != snapshot.settings.index:
        raise _disagreement(snapshot.directory)
    if chosen and list(chosen.index.layers) != list(snapshot.settings.index.layers):
        return Settings(**{**vars(chosen), "index": snapshot.settings.index})
    return chosen or snapshot.settings


def open_store(
    directory: str, settings: SettingsSource, *, create: bool, lender: Path | None
) -> tuple[Store, Settings | None]:
    """Open the store, which shares the vocabulary of the index at `lender` if that is given."""
    if not folder.exists(directory):
        if not create:
            raise StoreError(f"{directory}: there is no index here; run `songkin index PATH` to make one")
        base, vocabulary = _borrow(lender) if lender else (None, None)
        recorded = resolve(settings, base)
        if base and (base.index != recorded.index or list(base.index.layers) != list(recorded.index.layers)):
            raise _disagreement(absolute(lender))
        folder.create(directory, recorded, vocabulary)
        settings = None if settings is None else recorded
    store = Store.open(directory)
    try:
        with open_snapshot(store) as snapshot:
            chosen = None if settings is None else resolve(settings, snapshot.settings)
            in_force(snapshot, chosen)
            manifest = snapshot.manifest
        if lender and not (manifest.frozen and manifest.vocabulary == schema.digest(_borrow(lender)[1])):
            raise UsageError(f"{directory}: exists with another vocabulary than {lender}; use a new folder")
    except BaseException:
        store.close()
        raise
    return store, chosen


def _borrow(lender: Path) -> tuple[Settings, bytes]:
    store, _ = open_store(absolute(lender), None, create=False, lender=None)
    try:
        with open_snapshot(store) as snapshot:
            if snapshot.manifest.vocabulary is None:
                raise UsageError(f"{lender}: has no vocabulary to share; add some tracks to it first")
            return snapshot.settings, snapshot.reader.parse(schema.VOCABULARY, bytes)
    finally:
        store.close()


def _disagreement(directory: str) -> SettingsError:
    return SettingsError(
        f"{directory}: was built with other [index] settings; "
        "leave them out, or change them with `songkin rebuild --config FILE`"
    )
