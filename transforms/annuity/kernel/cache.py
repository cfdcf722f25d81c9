"""A cache of compiled code that may be damaged or read-only, and never stops a run."""

import itertools
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from numba.core import bytecode, caching

from dewitt.transforms.threads import COMPILING

# These classes are not Numba's public interface. tests/annuity/test_cache.py watches them.
_NUMBA: Any = caching


def _cache_in(locator: Any, function: Callable[..., object]) -> Any:
    """Numba's own choice would pass over a folder that it can read and cannot write."""
    anywhere = type("Locator", (locator,), {"from_function": classmethod(type.__call__)})
    files = type("Files", (_NUMBA.CompileResultCacheImpl,), {"_locator_classes": [anywhere]})
    return type("Cache", (_NUMBA.FunctionCache,), {"_impl_class": files})(function)


def _number_apart() -> None:
    """Numba names machine code by counters that begin again in each process. Code that two runs
    compiled for different records could so share a name, and one be called for the other."""
    cast(Any, bytecode.FunctionIdentity)._unique_ids = itertools.count(secrets.randbits(60))


class Cache:
    """Loads from any of Numba's folders, and saves to the first that can be written."""

    def __init__(self, function: Callable[..., object]) -> None:
        chosen = [_NUMBA.UserProvidedCacheLocator] if _NUMBA.config.CACHE_DIR else []
        locators = [*chosen, _NUMBA.InTreeCacheLocator, _NUMBA.UserWideCacheLocator]
        self.places = [_cache_in(locator, function) for locator in locators]
        self.cache_path = self.places[0].cache_path

    def load_overload(self, signature: object, context: object) -> object:
        for place in self.places:
            # Unpickling a damaged file can raise anything.
            with suppress(Exception):
                if code := place.load_overload(signature, context):
                    return code
        COMPILING.set()
        _number_apart()
        return None

    def save_overload(self, signature: object, code: object) -> None:
        COMPILING.clear()
        for place in self.places:
            with suppress(OSError):
                place._impl.locator.ensure_cache_path()
                try:
                    place.save_overload(signature, code)
                except Exception:
                    # Saving reads the index, so a damaged one is emptied first.
                    place.flush()
                    place.save_overload(signature, code)
                return
