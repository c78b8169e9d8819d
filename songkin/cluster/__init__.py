"""Many machines, through Dask. This needs the `cluster` extra."""

from importlib.util import find_spec

from songkin.errors import UsageError

if find_spec("distributed") is None:
    raise UsageError("a cluster needs Dask, which is not installed; run pip install 'songkin[cluster]'")

from songkin.cluster.pool import Cluster

__all__ = ["Cluster"]
