import gc
import os

import pytest
from hypothesis import settings

from rollcut.cli._start import reuse_freed_memory

for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

# Clearing fresh pages and searching for garbage are a good part of the suite's time.
reuse_freed_memory()
os.environ.setdefault("MALLOC_MMAP_MAX_", "0")  # the same for the processes that tests start
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**31 - 1))
gc.set_threshold(20_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["ROLLCUT_CACHE"] = str(tmp_path_factory.mktemp("cache"))
