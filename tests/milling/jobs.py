"""Cases around a few lines of G-code."""

import numpy as np

import rollcut
from helpers import mm

FLAT = {"diameter": "10 mm", "teeth": 2}
LAW = {"kt": "800 N/mm^2", "kr": "200 N/mm^2"}
HEAD = "G21 G17 G90\nT1 M6\nS10000 M3 F1000\n"
FIRST = 4  # the line after the head
ELASTIC = {"rigid": None, "clamp": "z-min", "material": "aluminium-7075", "damping_ratio": 0.02}


def program_case(folder, body, box=((0, 0, -20), (60, 40, 0)), tool=FLAT, head=HEAD, **sections):
    file = folder / "job.nc"
    file.write_text(head + body.replace(" / ", "\n") + "\nM30\n")
    table = {
        "model": "milling",
        "program": {"file": str(file)},
        "tools": {"1": tool},
        "cutting": LAW,
        "workpiece": {"box": mm(box), "rigid": True},
    }
    for name, keys in sections.items():
        merged = table.get(name, {}) | keys
        table[name] = {key: value for key, value in merged.items() if value is not None}
    return rollcut.load_case(table)


def run_program(*arguments, **options):
    return rollcut.run(program_case(*arguments, **options))


def blocks(result):
    """The columns of blocks.csv."""
    return result._report.tables()["blocks.csv"]


def on_line(result, line, column):
    table = blocks(result)
    values = table[column][table["line"] == line]
    return values[np.argmax(np.abs(np.nan_to_num(values)))]


def said(result):
    return "\n".join(result.warnings)
