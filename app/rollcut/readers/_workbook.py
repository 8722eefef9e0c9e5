"""The rows of an Excel workbook."""

import io
import warnings
import zipfile

from rollcut.support._errors import CaseError


def read_sheets(content: bytes, most_bytes: int) -> dict[str, list[list[str | float]]]:
    """Each sheet's rows, with a formula as its last value."""
    import openpyxl

    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise CaseError("it is cut short or damaged, or no xlsx workbook.") from None
    if not any(
        entry.filename.startswith("xl/") and entry.filename.endswith("workbook.xml")
        for entry in entries
    ):
        raise CaseError(
            "it is a zip archive, but no xlsx workbook. Unpack it, or save it as xlsx or CSV."
        )
    if sum(entry.file_size for entry in entries) > most_bytes:
        raise CaseError(f"it unpacks to more than {most_bytes // 10**6} MB.")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {
                page.title: [
                    [cell if isinstance(cell, float | int) else str(cell or "") for cell in row]
                    for row in page.iter_rows(values_only=True)
                ]
                for page in book.worksheets
            }
    except Exception:  # openpyxl passes on whatever zip and XML raise
        raise CaseError("its sheets cannot be read. Save it again as xlsx, or as CSV.") from None
