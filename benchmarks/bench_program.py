"""Whole jobs on two ranks, against their own machining time, with the report written.

The NIST programs are taken from ../shared, and left out without it.
"""

import resource
import tempfile
import time
from pathlib import Path

from common import EXAMPLES, ROOT, in_new_process, show
from mpi4py import MPI

import rollcut

SHARED = ROOT.parent / "shared"
# The shapes are in the program's comments. Teeth and stick-outs in inches are assumed.
BOX_TOOLS = {
    str(number): {"teeth": teeth, "helix": "30 deg", "stickout": f"{stickout} in"}
    for number, teeth, stickout in [
        (24, 4, 2),
        (12, 2, 0.4),
        (13, 2, 0.7),
        (1, 3, 3),
        (2, 3, 3),
        (3, 3, 3),
        (10, 3, 1.5),
        (9, 2, 1.5),
    ]
}


def measured(case: object, overrides: dict[str, object]) -> tuple[float, float, float, float]:
    """The machining time, the time taken, the memory of all ranks in GiB, and the report's MB."""
    comm, start = MPI.COMM_WORLD, time.perf_counter()
    result = rollcut.run(rollcut.load_case(case, overrides))
    with tempfile.TemporaryDirectory() as folder:
        folder = comm.bcast(folder)
        report = result.write(Path(folder) / "run")
        size = report.stat().st_size / 1e6
        taken = time.perf_counter() - start
        memory = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) / 2**20
    return result.summary["machining_time_s"], taken, memory, size


def on_two_ranks(case: object, overrides: dict[str, object] | None = None) -> list[float]:
    return in_new_process(__file__, "measured", case, overrides or {}, ranks=2)


def pockets(folder: Path, count: int) -> dict[str, object]:
    """The example, so many times side by side in a rigid stock. Each has its own speeds, so that none
    can borrow another's results."""
    text = (EXAMPLES / "pocket.nc").read_text()
    head, body = text[: text.index("(ROUGH")], text[text.index("(ROUGH") : text.index("G91 G28")]
    copies = [f"G52 X{60 * n}\n" + body.replace("000 M3", f"{10 * n:03} M3") for n in range(count)]
    file = folder / f"{count}.nc"
    file.write_text(head + "".join(copies) + "M30\n")
    box = [["-30 mm", "-20 mm", "-19 mm"], [f"{60 * count - 30} mm", "20 mm", "0 mm"]]
    return {"program.file": str(file), "workpiece": {"box": box, "rigid": True}}


def against_the_machine(name: str, case: object, speed: float, memory: float) -> None:
    machining, taken, used, size = on_two_ranks(case)
    print(f"  {name}: {machining:.0f} s on the machine, {taken:.0f} s here")
    show("times as fast as the machine", machining / taken, least=speed)
    show("memory of both ranks (GiB)", used, most=memory)
    show("report (MB)", size, most=15)


def plan_over_run(overrides: dict[str, object]) -> float:
    case, times = rollcut.load_case(EXAMPLES / "pocket.toml", overrides), []
    rollcut.plan(rollcut.load_case(EXAMPLES / "pocket.toml", {"workpiece.rigid": True}))  # compiles
    for command in (rollcut.run, rollcut.plan):
        start = time.perf_counter()
        command(case)
        times.append(time.perf_counter() - start)
    return times[1] / times[0]


def main() -> None:
    print("Whole jobs")
    example = str(EXAMPLES / "pocket.toml")
    with tempfile.TemporaryDirectory() as folder:
        # This compiles what the others need.
        on_two_ranks(example, {"program.last_line": 40, "solver.states": 2})
        short, long = (on_two_ranks(example, pockets(Path(folder), count)) for count in (2, 20))
    show("ten times the program: time", long[1] / short[1], most=12)
    show("ten times the program: memory", long[2] / short[2], most=12)
    for name, keys in (("flexible", {}), ("rigid", {"workpiece.rigid": True})):
        ratio = in_new_process(__file__, "plan_over_run", keys, ranks=2)
        show(f"the {name} pocket: plan over run", ratio, most=5)
    if not SHARED.is_dir():
        return
    box = {
        "model": "milling",
        "program": {"file": str(SHARED / "programs" / "nist-box.nc")},
        "tools": BOX_TOOLS,
        "cutting": {"kt": "796 N/mm^2", "kr": "168 N/mm^2", "kte": "27 N/mm", "kre": "30 N/mm"},
        "workpiece": {
            "box": [["-5.9 in", "-3.9 in", "-2.75 in"], ["0.2 in", "0.2 in", "0.5 in"]],
            "rigid": True,
        },
    }
    against_the_machine("nist-box, rigid part", box, 50, 2)
    against_the_machine("nist-fins, flexible part", str(SHARED / "cases" / "nist-fins.toml"), 1, 8)


if __name__ == "__main__":
    main()
