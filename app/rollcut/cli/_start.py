"""What makes a command start and run quickly. It changes the whole process, so the library does not."""

import atexit
import ctypes
import gc
import platform
import threading
from typing import Any

_LOADING_SECONDS = 3.0
_KNOWN_NUMBA = "0.68."
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # of malloc.h


def put_off_collecting() -> None:
    """Searching the libraries' objects for garbage as they load, and at the exit, takes a third."""
    gc.disable()
    timer = threading.Timer(_LOADING_SECONDS, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)


def reuse_freed_memory() -> None:
    """glibc hands each large array back to the system, which must clear it for the next one. For a part
    that is meshed and condensed again and again, that takes a fifth of the time."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_MAX, 0)
        library.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)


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
