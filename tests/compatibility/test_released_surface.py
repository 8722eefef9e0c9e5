"""What a release has offered stays, and a caller never has to give more than before."""

from pathlib import Path

import pytest

from compatibility.surface import surface

RELEASED = set(Path(__file__).with_name("released.txt").read_text().splitlines())


@pytest.fixture(scope="module")
def present():
    return surface()


def test_every_released_name_argument_flag_key_and_column_is_still_there(present):
    assert sorted(line for line in RELEASED - present if not line.startswith("needs")) == []


def test_nothing_that_was_released_needs_more_than_it_did(present):
    owners = {line.split()[1] for line in RELEASED}
    added = [line for line in present - RELEASED if line.startswith("needs")]
    assert sorted(line for line in added if line.split()[1] in owners) == []
