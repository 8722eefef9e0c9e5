"""The wall's lobes and plans against the first release, each as a whole command on one core."""

import json
import time

from common import EXAMPLES, FIRST_RELEASE, command, show

REMOVAL = ("--set", "cut.removal=true")
SMALL = ("workpiece.cells=[4, 1, 2]", "lobes.speeds.count=2", "plan.height=1 mm")


def timed(name: str, *settings: str, commit: str | None) -> tuple[float, dict[str, float]]:
    start = time.perf_counter()
    folder = command(name, EXAMPLES / "wall.toml", "-o", "out", *settings, commit=commit)
    return time.perf_counter() - start, json.loads((folder / "out" / "summary.json").read_text())


def compare(title: str, figure: str, name: str, *settings: str) -> None:
    (before, then), (after, now) = (
        timed(name, *settings, commit=commit) for commit in (FIRST_RELEASE, None)
    )
    show(f"{title} (s)", after)
    show(f"  {FIRST_RELEASE} / now", before / after, least=3)
    show(f"  {figure}, now / {FIRST_RELEASE}", now[figure] / then[figure])


def main() -> None:
    print("The wall")
    small = [word for setting in SMALL for word in ("--set", setting)]
    for commit in (FIRST_RELEASE, None):  # compiles the kernels and the forms
        timed("lobes", "--set", "lobes.speeds.count=2", *REMOVAL, commit=commit)
        timed("plan", *small, commit=commit)
    compare("lobes and map", "own_path_critical_depth_mm", "lobes")
    compare("plan", "machining_time_s", "plan")
    compare("plan with removal", "machining_time_s", "plan", *REMOVAL)


if __name__ == "__main__":
    main()
