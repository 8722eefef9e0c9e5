"""The public surface as lines of text. To record a release: python surface.py > released.txt

A line that starts with "needs" is something that a caller must give. Any other is an offer.
"""

import dataclasses
import inspect
import json
import sys
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import meshio
import pydantic
import typer

import rollcut
import rollcut_forms
from rollcut.cli._main import app

EXAMPLES = Path(rollcut.__file__).with_name("examples")
SMALL_WALL = {
    "workpiece.cells": [5, 1, 3],
    "cut.path": [["40 mm", "4 mm", "40 mm"], ["50 mm", "4 mm", "40 mm"]],
    "lobes.position": "5 mm",
    "lobes.speeds.count": 3,
    "plan.height": "1 mm",
    "output.frames": 1,
}
RESULTS = [
    ("check", "rib", {}),
    ("check", "cad", {"workpiece": None}),
    *((command, "wall", SMALL_WALL) for command in ("modes", "run", "lobes", "plan")),
    ("run", "tyre", {}),
    ("run", "wheel-rail", {"scheme.cells": 4}),
    ("run", "transport", {}),
    ("run", "burgers", {}),
    ("run", "shock-tube", {"mesh.cells": 20}),
    ("run", "hamilton-jacobi", {}),
]


def _arguments(owner, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        if own.name == "self" or own.name.startswith("_"):
            continue
        yield f"argument {owner} {own.name}"
        if own.kind is not own.KEYWORD_ONLY:
            yield f"argument {owner} {own.name} at {place}"
        if own.default is own.empty:
            yield f"needs {owner} {own.name}"
        elif isinstance(own.default, str | int | float | tuple | None):
            yield f"argument {owner} {own.name} = {own.default!r}"


def python_names():
    for package in (rollcut, rollcut_forms):
        for name in package.__all__:
            value, owner = getattr(package, name), f"{package.__name__}.{name}"
            yield f"name {owner}"
            if inspect.isclass(value) and issubclass(value, Exception):
                yield f"name {owner} is a {value.__base__.__name__}"
                continue
            yield from _arguments(owner, value)
            if inspect.isclass(value):
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                for member in {*dir(value), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        yield f"attribute {owner}.{member}"
                        if inspect.isfunction(method := getattr(value, member, None)):
                            yield from _arguments(f"{owner}.{member}", method)


def flags():
    group = typer.main.get_command(app)
    for name, command in [("rollcut", group), *group.commands.items()]:
        yield f"name {name}"
        for own in command.params:
            yield from (f"flag {name} {flag}" for flag in own.opts)
            if own.required:
                yield f"needs {name} {own.opts[0]}"


def types_within(annotation):
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from types_within(argument)


def _keys(section, owner):
    yield f"name {owner}"
    for name, field in section.model_fields.items():
        key = field.alias or name
        yield f"key {owner} {key}"
        if field.is_required():
            yield f"needs {owner} {key}"
        elif field.default_factory is None:
            yield f"key {owner} {key} = {field.default!r}"
        for part in types_within(field.annotation):
            if get_origin(part) is Literal:
                yield from (f"key {owner} {key} takes {choice}" for choice in get_args(part))
            elif isinstance(part, type) and issubclass(part, pydantic.BaseModel):
                yield from _keys(part, f"{owner}.{key}")


def case_keys():
    for name in rollcut.examples():
        case = rollcut.load_case(next(EXAMPLES.rglob(f"{name}.toml")))
        yield f"example {name}"
        yield from _keys(type(case._sections), case.model)


def _json_keys(value):
    if isinstance(value, list):
        yield from (key for item in value for key in _json_keys(item))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield key
            if key not in ("case", "versions"):
                yield from (f"{key}.{inner}" for inner in _json_keys(item))


def _written(result, owner):
    with tempfile.TemporaryDirectory() as folder:
        for path in result.write(folder).parent.iterdir():
            yield f"file {owner} {path.name}"
            names = []
            if path.suffix == ".json":
                names = _json_keys(json.loads(path.read_text()))
            elif path.suffix == ".csv":
                names = path.read_text().partition("\n")[0].split(",")
            elif path.name in ("modes.vtu", "fields-000.vtu"):
                mesh = meshio.read(path)
                names = [*mesh.point_data, *mesh.cell_data]
            yield from (f"file {owner} {path.name} {name}" for name in names)


def results():
    for command, name, changes in RESULTS:
        case = rollcut.load_case(next(EXAMPLES.rglob(f"{name}.toml")), changes)
        yield from _written(getattr(rollcut, command)(case), f"{command}:{name}")
    found = rollcut.coefficients(EXAMPLES / "forces.csv", teeth=3, axial_depth="2 mm")
    yield from _written(found, "coefficients")


def surface():
    return {*python_names(), *flags(), *case_keys(), *results()}


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in sorted(surface()))
