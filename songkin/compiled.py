"""Compiled loops: the one decorator that makes them, and the bit counting that they share."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, overload

import numba
import numba.extending
from numba.core import caching, runtime

Function = TypeVar("Function", bound=Callable[..., Any])

intrinsic: Callable[[Callable[..., Any]], Callable[..., int]] = numba.extending.intrinsic  # type: ignore[assignment]


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function on its first call, to run without the GIL. `options` go to `numba.njit`.

    The machine code is cached beside the module, or else in the user's cache folder. Where neither can be
    written, each process compiles it again.
    """
    if function is None:
        return partial(kernel, **options)
    compiled = numba.njit(function, nogil=True, **options)
    with suppress(RuntimeError):  # numba found no folder that it can write to
        compiled._cache = _ForgivingCache(function)
    return compiled


class _ForgivingCache(caching.FunctionCache):
    """A full disk or a damaged cache file costs a compilation, and never the user's command."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import its whole compiler, which machine code does not need: only its runtime.
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


@intrinsic
def popcount(typing_context: Any, word: Any) -> Any:
    """The number of set bits of an integer, as an int64. Call it inside a kernel."""
    if not isinstance(word, numba.types.Integer):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, builder.ctpop(arguments[0]), word, numba.types.int64)

    return numba.types.int64(word), generate
