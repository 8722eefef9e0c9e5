"""Tables into sections, with a message that names each wrong key."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rollcut.support._errors import CaseError


def validate[T: BaseModel](schema: type[T], table: Any, folder: Path, within: str = "") -> T:
    try:
        return schema.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        details = error.errors()
        # A list whose items are wrong is also reported as too short.
        details = [item for item in details if item["type"] != "too_short"] or details
        raise CaseError("\n".join(_explain(item, within) for item in details[:8])) from None


def _explain(error: ErrorDetails, within: str) -> str:
    context = error.get("ctx", {})
    # Names in angle brackets label the members of a union, and are no keys.
    places = [str(place) for place in error["loc"] if not str(place).startswith("<")]
    parts = [within, *places, context.get("key", "")]
    shown = repr(error["input"])[:60]
    message = {
        "missing": "missing. Add it; docs/case-keys.md says what it holds.",
        "greater_than": f"must be above {context.get('gt')}, but is {shown}.",
        "greater_than_equal": f"must be at least {context.get('ge')}, but is {shown}.",
        "less_than_equal": f"must be at most {context.get('le')}, but is {shown}.",
        "literal_error": f"must be {context.get('expected')}, but is {shown}.",
        "model_type": f"must be a table of keys, but is {shown}.",
        "tuple_type": f"must be a list in square brackets, but is {shown}.",
        "too_short": f"needs at least {context.get('min_length')} entries.",
        "too_long": f"takes at most {context.get('max_length')} entries.",
        "value_error": str(context.get("error")),
        "key": error["msg"],
    }.get(error["type"], f"{error['msg'].replace('Input should', 'must')}, but is {shown}.")
    return f"{'.'.join(filter(None, parts))}: {message}"
