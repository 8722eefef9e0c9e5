"""The plan of one pass along a fin of NIST's test part, against the first release.

Meshes and modes are not cached. Compiled code is, so a small plan comes first.
"""

import time
from pathlib import Path

from common import EXAMPLES, FIRST_RELEASE, ROOT, command, show, source_of

CASE = ROOT.parent / "shared" / "cases" / "nist-fin.toml"
SMALL = ("plan.height=1 mm", "lobes.speeds.count=5", "lobes.max_depth=1 mm")


def timed_plan(commit: str | None) -> tuple[float, Path]:
    small = [word for setting in SMALL for word in ("--set", setting)]
    command(
        "plan", source_of(commit) / EXAMPLES.relative_to(ROOT) / "cad.toml", *small, commit=commit
    )
    start = time.perf_counter()
    folder = command("plan", CASE, "-o", "out", commit=commit)
    return time.perf_counter() - start, folder / "out"


def main() -> None:
    print("The plan of a real part")
    if not CASE.exists():
        print(f"  Skipped: {CASE} is missing. NIST's files are not part of rollcut.")
        return
    (now, ours), (before, theirs) = timed_plan(None), timed_plan(FIRST_RELEASE)
    for name, seconds, folder in (("now", now, ours), (FIRST_RELEASE, before, theirs)):
        levels = len((folder / "plan.csv").read_text().splitlines()) - 1
        print(f"  {name}: {seconds:.0f} s, for a plan of {levels} levels")
    show(f"time of {FIRST_RELEASE} / now", before / now, least=5)


if __name__ == "__main__":
    main()
