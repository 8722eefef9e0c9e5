"""What makes a short command start quickly. It changes the whole process, so the library does not."""

import atexit
import gc
import threading
from typing import Any

_LOADING_SECONDS = 3.0
_KNOWN_NUMBA = "0.68."


def put_off_collecting() -> None:
    """Searching the libraries' objects for garbage as they load, and at the exit, takes a third."""
    gc.disable()
    timer = threading.Timer(_LOADING_SECONDS, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)


def load_kernels_without_the_compiler() -> None:
    """Numba imports all that it could compile before it reads its cache, which takes a fifth.

    Cached code needs only the symbols of the runtime and of hashing, and a compilation imports the
    rest by itself. That rests on Numba's internals, so other versions keep their own way.
    """
    import numba

    if not numba.__version__.startswith(_KNOWN_NUMBA):
        return
    from numba.core.caching import Cache
    from numba.core.runtime import rtsys

    def load_overload(cache: Any, signature: Any, context: Any) -> Any:
        import numba.cpython.hashing  # noqa: F401

        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    Cache.load_overload = load_overload
