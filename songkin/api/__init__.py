"""The public face of songkin. The command line and the server only call this."""

from songkin.api.index import Index
from songkin.api.opening import default_directory
from songkin.api.querying import compare

__all__ = ["Index", "compare", "default_directory"]
