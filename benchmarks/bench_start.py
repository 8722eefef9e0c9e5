"""Commands with almost nothing to do, from the start of Python to the written report."""

from functools import partial

from common import FIRST_RELEASE, best_times, command, show, source_of

COMMANDS = {
    "lobes for one speed on a rigid part": (
        "lobes",
        "slot.toml",
        "--set",
        'lobes.speeds=["10000 rpm"]',
    ),
    "check of that slot": ("check", "slot.toml"),
    "run of the tyre": ("run", "tyre.toml"),
}


def run(commit: str | None, name: str, case: str, *flags: str) -> None:
    path = next((source_of(commit) / "app" / "rollcut" / "examples").rglob(case))
    command(name, path, *flags, commit=commit)


def main() -> None:
    print("Start-up")
    for title, arguments in COMMANDS.items():
        # The first turn may compile, and so is never the best.
        ours, first = best_times(
            *(partial(run, commit, *arguments) for commit in (None, FIRST_RELEASE)), repeats=5
        )
        show(f"{title} (s)", ours)
        show(f"the same / {FIRST_RELEASE}", ours / first, most=0.5 if "lobes" in title else None)


if __name__ == "__main__":
    main()
