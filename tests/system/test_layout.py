"""The layout that docs/development.md describes."""

from helpers import ROOT


def test_no_source_folder_has_more_than_15_files():
    folders = {path.parent for top in ("app", "forms") for path in (ROOT / top).rglob("*.py")}
    counts = {own: sum(path.is_file() for path in own.iterdir()) for own in folders}
    assert [own for own, count in counts.items() if count > 15] == []
