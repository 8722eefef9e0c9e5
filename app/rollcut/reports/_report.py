"""What every command says of its result, and how that is written to a folder."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rollcut.reports._folder import SUMMARY, Writer, publish
from rollcut.reports._record import Record
from rollcut.reports._summary import summarise
from rollcut.reports._tables import Table, write_csv
from rollcut.support._checkpoint import named_files

if TYPE_CHECKING:
    from rollcut.reports._page import Page


class Report:
    """The words, tables and page for the data of one result. Plotly is imported for `page` only."""

    def headline(self) -> str:
        """The result in a sentence."""
        raise NotImplementedError

    def findings(self) -> dict[str, Any]:
        """This command's own keys of the summary."""
        raise NotImplementedError

    def page(self) -> "Page":
        raise NotImplementedError

    def facts(self) -> list[tuple[str, str]]:
        """Labelled figures, shown under the headline."""
        return []

    def tables(self) -> dict[str, Table]:
        return {}

    def other_files(self) -> dict[str, Writer]:
        return {}

    def failure(self) -> Exception | None:
        """Why the command is to fail, although it has something to write."""
        return None


def write_results(report: Report, record: Record, folder: Path, overwrite: bool) -> None:
    """The summary, the tables, the fields and the page."""
    from rollcut.reports._page import write_report

    summary, page = summarise(record, report.findings()), report.page()
    if record.fits:
        from rollcut.reports.milling._tap_test_figures import fit_blocks

        page = replace(page, blocks=[*page.blocks, *fit_blocks(record.fits)])
    files: dict[str, Writer] = {
        name: partial(write_csv, table=table) for name, table in report.tables().items()
    }
    files |= report.other_files()
    files["report.html"] = partial(
        write_report,
        page=page,
        title=f"rollcut {record.command}: {record.name}",
        facts=report.facts(),
        warnings=record.warnings,
        case=json.dumps(summary["case"], indent=2, ensure_ascii=False),
        versions=" · ".join(f"{name} {number}" for name, number in summary["versions"].items()),
    )
    text = json.dumps(summary | {"files": sorted(files)}, indent=2, allow_nan=False)
    files[SUMMARY] = lambda path: path.write_text(text + "\n", encoding="utf-8")
    publish(folder, files, overwrite, [*named_files(record.case), *record.inputs])
