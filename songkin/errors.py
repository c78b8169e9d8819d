"""Every error that songkin raises on purpose. The message is one line, fit to show to a user."""


class SongkinError(Exception):
    """The root of songkin's errors."""


class InputError(SongkinError):
    """One input cannot be used. The rest of a batch carries on."""

    def __init__(self, source: str, cause: str) -> None:
        super().__init__(source, cause)
        self.source = source
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}"


class UsageError(SongkinError):
    """The request itself is wrong."""


class SettingsError(UsageError):
    """A setting is unknown, has a wrong value, or disagrees with the index."""


class StoreError(SongkinError):
    """The index is missing, damaged, busy or cannot be written."""
