"""The page of case keys is current, and what it shows can be pasted into a case."""

import re

import pydantic
import pytest

from compatibility.surface import types_within
from helpers import ROOT, launch
from rollcut.case._load import MODELS, schema_of
from rollcut.case._schema import Section

PAGE = (ROOT / "docs" / "case-keys.md").read_text()


@pytest.mark.slow
def test_the_page_of_case_keys_is_current():
    printed = launch([ROOT / "scripts" / "case_keys.py"]).stdout
    assert printed == PAGE, "run `make docs`"


def test_every_key_shows_how_it_is_written():
    assert re.findall(r"^\| `(.*?)` \|  \|", PAGE, re.MULTILINE) == []


def sections_within(section):
    yield section
    for field in section.model_fields.values():
        for part in types_within(field.annotation):
            if isinstance(part, type) and issubclass(part, Section):
                yield from sections_within(part)


@pytest.mark.parametrize("model", MODELS)
def test_every_example_is_a_valid_value_of_its_key(model):
    for section in set(sections_within(schema_of(model))):
        for name, field in section.model_fields.items():
            key, faults = field.alias or name, []
            for example in field.examples or ():
                try:
                    section.model_validate({key: example})
                except pydantic.ValidationError as error:  # other keys may be missing
                    faults = [fault for fault in error.errors() if key in fault["loc"][:1]]
            assert faults == []
