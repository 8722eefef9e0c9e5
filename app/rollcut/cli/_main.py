"""The commands and their flags. Nothing heavy is imported before one runs."""

import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rollcut.cli._start import put_off_collecting, reuse_freed_memory
from rollcut.support._installation import InstallationError, naming_missing_libraries

app = typer.Typer(
    help="Chatter and surface error in the milling of flexible parts.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[
    Path, typer.Argument(metavar="CASE", help="A TOML case file.", show_default=False)
]
Folder = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="DIR", help="Where the results go. Default: results/CASE/COMMAND."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change a key of the case: a TOML value, or else a string. An empty value removes it. "
        'Quote the whole, as in "cut.axial_depth=2 mm".',
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]


def _on_case(*arguments: Any, **options: Any) -> None:
    from rollcut.cli._command import run_on_case

    run_on_case(*arguments, **options)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"rollcut {version('rollcut')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out for the list.")] = None,
    folder: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="Where the files go.")
    ] = Path(),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files that differ.")
    ] = False,
) -> None:
    """List the example cases, or write one out."""
    from mpi4py import MPI

    import rollcut
    from rollcut.cli._exit import exiting_on_errors, say
    from rollcut.support._parallel import on_root

    with exiting_on_errors():
        if name is None:
            for known, description in rollcut.examples().items():
                say(f"{known:<16} {description}")
            return
        paths = on_root(MPI.COMM_WORLD, lambda: rollcut.example(name, folder, overwrite=overwrite))
        say(f"Wrote {', '.join(map(str, paths))}. Next: rollcut check {paths[0]}, or run it.")


@app.command()
def check(
    case: CaseFile, folder: Folder = None, settings: Settings = None, overwrite: Overwrite = False
) -> None:
    """Validate a case, and draw the part with its clamp and path."""
    _on_case("check", case, settings, folder, overwrite)


@app.command()
def run(
    case: CaseFile,
    folder: Folder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Go on from the folder's checkpoint, on any number of ranks."
        ),
    ] = False,
    checkpoint_interval: Annotated[
        float,
        typer.Option(min=0, metavar="SECONDS", help="For full-order milling and the PDE models."),
    ] = 60,
) -> None:
    """Judge every block of a program, or simulate a pass in time."""
    _on_case(
        "run",
        case,
        settings,
        folder,
        overwrite,
        resume=resume,
        checkpoint_interval=checkpoint_interval,
    )


@app.command()
def modes(
    case: CaseFile,
    folder: Folder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    count: Annotated[
        int | None, typer.Option("--count", help="How many. Default: solver.modes, or 12.")
    ] = None,
) -> None:
    """Natural frequencies and shapes of the workpiece."""
    _on_case("modes", case, settings, folder, overwrite, count=count)


@app.command()
def lobes(
    case: CaseFile, folder: Folder = None, settings: Settings = None, overwrite: Overwrite = False
) -> None:
    """The stability limit against spindle speed."""
    _on_case("lobes", case, settings, folder, overwrite)


@app.command()
def plan(
    case: CaseFile, folder: Folder = None, settings: Settings = None, overwrite: Overwrite = False
) -> None:
    """Speed and depth for the whole job."""
    _on_case("plan", case, settings, folder, overwrite)


@app.command()
def learn(
    case: CaseFile,
    cuts: Annotated[
        Path,
        typer.Argument(
            metavar="CUTS",
            help="A table of test cuts: speed, axial depth, and stable, chatter or a WAV file.",
            show_default=False,
        ),
    ],
    folder: Folder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Correct the model from test cuts, and propose the next ones."""
    _on_case("learn", case, settings, folder, overwrite, cuts=cuts)


@app.command()
def coefficients(
    table: Annotated[
        list[Path],
        typer.Argument(
            help="Means: feed per tooth, Fx, Fy and Fz, with units. Or a "
            "dynamometer's records, one for each feed."
        ),
    ],
    teeth: Annotated[int, typer.Option(help="Of the tool.")],
    axial_depth: Annotated[str, typer.Option(help='With its unit, like "2 mm".')],
    direction: Annotated[
        str, typer.Option(help="slot, up (conventional) or down (climb).")
    ] = "slot",
    diameter: Annotated[str | None, typer.Option(help="Needed unless it is a slot.")] = None,
    radial_depth: Annotated[str | None, typer.Option(help="Needed unless it is a slot.")] = None,
    on: Annotated[str, typer.Option(help="What the forces act on: tool or workpiece.")] = "tool",
    sheet: Annotated[str | None, typer.Option(help="Of a workbook with several.")] = None,
    feed: Annotated[
        list[str] | None,
        typer.Option(help='Per tooth, like "0.05 mm". Once for each record, in order.'),
    ] = None,
    force_unit: Annotated[str | None, typer.Option(help="For columns that state none.")] = None,
    corner_radius: Annotated[
        str | None, typer.Option(help="Of a bull-nose or ball cutter.")
    ] = None,
    taper: Annotated[
        str | None, typer.Option(help='Half the angle of the flank, like "3 deg".')
    ] = None,
    point_angle: Annotated[str | None, typer.Option(help="Of a drill or a chamfer mill.")] = None,
    helix: Annotated[str | None, typer.Option(help="Lengthens the edge of such cutters.")] = None,
    size_effect: Annotated[
        bool, typer.Option("--size-effect", help="Fit an exponent instead of edge forces.")
    ] = False,
    folder: Folder = None,
    overwrite: Overwrite = False,
) -> None:
    """The six cutting coefficients, from forces measured at several feeds."""
    import rollcut
    from rollcut.cli._command import compute_and_write
    from rollcut.cli._exit import exiting_on_errors

    def compute(_: object) -> Any:
        return rollcut.coefficients(
            table,
            teeth=teeth,
            axial_depth=axial_depth,
            direction=direction,
            diameter=diameter,
            radial_depth=radial_depth,
            on=on,
            sheet=sheet,
            feeds=feed,
            force_unit=force_unit,
            corner_radius=corner_radius,
            taper=taper,
            point_angle=point_angle,
            helix=helix,
            size_effect=size_effect,
        )

    with exiting_on_errors():
        compute_and_write(
            compute, folder or Path("results") / table[0].stem / "coefficients", overwrite
        )


@app.command()
def verify(
    name: Annotated[
        str | None,
        typer.Argument(help="milling, transport, ale, hamilton-jacobi or ste. All if left out."),
    ] = None,
) -> None:
    """Run the convergence studies, and fail if an order is missed."""
    import rollcut
    from rollcut.cli._command import showing_progress
    from rollcut.cli._exit import exiting_on_errors, say

    with exiting_on_errors():
        with showing_progress() as progress:
            studies = rollcut.verify(name, progress=progress)
        for study in studies:
            say(f"{study}\n")
        missed = [study.title for study in studies if not study.passed]
        if missed:
            raise rollcut.ComputationError(f"missed: {'; '.join(missed)}.")
        say(f"All {len(studies)} studies pass.")


def main() -> None:
    put_off_collecting()
    reuse_freed_memory()
    # Ranks, not threads, share the work. These are read when the libraries load.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # PETSc would answer SIGTERM with a crash report.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with naming_missing_libraries():
            app(prog_name="rollcut")
    except InstallationError as error:  # before MPI is there to speak through
        sys.exit(f"Error: {error}")
