"""Rewrites the C that FFCx made of a linear form, so that it works on several cells at once.

FFCx gives each operation a line of its own, so patterns suffice. What they miss is left with a
number where a vector belongs, which the compiler refuses.
"""

import re
from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

_FUNCTION = re.compile(r"\b([a-z][a-z0-9]*)\(([^(),]+)(?:, ([^(),]+))?\)")
_CHOICE = re.compile(r"(\w+) \? (.+) : (.+)")
_COMPARISON = re.compile(r"(.+) ([<>]=?|[=!]=) (.+)")
_DECLARATION = re.compile(r"^ *(double|int|bool) (\w+) = (.+);$", re.MULTILINE)


class Layout(NamedTuple):
    """Of a field: a cell has so many `nodes` of `size` numbers. With `has_rows` they lie together."""

    nodes: int
    size: int
    has_rows: bool


def _call(found: re.Match[str]) -> str:
    name, first, second = found.groups()
    if name in ("fmin", "fmax"):
        return f"lanes_{name}(SPREAD({first}), SPREAD({second}))"
    return f"EACH2({name}, {first}, {second})" if second else f"EACH1({name}, {first})"


def _declaration(found: re.Match[str]) -> str:
    kind, name, value = found.groups()
    if kind == "bool":
        if compared := _COMPARISON.fullmatch(value):
            return f"mask {name} = SPREAD({compared[1]}) {compared[2]} SPREAD({compared[3]});"
        return f"mask {name} = {value.replace('&&', '&').replace('||', '|').replace('!', '~')};"
    if chosen := _CHOICE.fullmatch(value):
        return f"lanes {name} = choose({chosen[1]}, SPREAD({chosen[2]}), SPREAD({chosen[3]}));"
    return f"lanes {name} = SPREAD({_FUNCTION.sub(_call, value)});"


def _bodies(source: str) -> list[str]:
    """Of the form's kernels, in the order of its `form_integrals`."""
    listed = re.search(r"ufcx_integral\* form_integrals_\w+\[\d+\] = \{(.*)\}", source)
    found = []
    for name in re.findall(r"&(\w+)", listed[1] if listed else ""):
        start = source.index("\n{\n", source.index(f"void tabulate_tensor_{name}("))
        body = source[start : source.index("\n\n}\n", start) + 4]
        body = re.sub(r"^( *)double (\w+\[\d+\] = \{0\};)$", r"\1lanes \2", body, flags=re.M)
        found.append(_DECLARATION.sub(_declaration, body))
    return found


def _loop(number: int, sides: int, fields: Sequence[Layout]) -> str:
    """`fields` are the result, the geometry, and the coefficients."""

    def access(index: int, side: int) -> str:
        nodes, size, has_rows = fields[index]
        dofmap = "0" if has_rows else f"dofmaps[{index}]"
        return f"values[{index}], {dofmap}, {nodes}, {size}, b->cells[{side}]"

    widths = [own.nodes * own.size for own in fields]
    before, after = [], []
    for side in range(sides):
        before.append(f"gather(x + {side * widths[1]}, {access(1, side)});")
        for index in range(2, len(fields)):
            offset = sides * sum(widths[2:index]) + side * widths[index]
            before.append(f"gather(w + {offset}, {access(index, side)});")
        after.append(
            f"scatter(A + {side * widths[0]}, weight, {access(0, side)}, b->count, limit);"
        )
    dofmaps = "".join(
        f"if (!dofmaps[{index}]) __builtin_unreachable();"
        for index, own in enumerate(fields)
        if not own.has_rows
    )
    return f"""
void add_{number}(const batch* b, int count, double* const* values, const int32_t* const* dofmaps,
                  const double* c, double weight, int limit)
{{
  for (; count--; ++b)
  {{
    {dofmaps}
    lanes A[{sides * widths[0]}], x[{sides * widths[1]}], w[{1 + sides * sum(widths[2:])}];
    _Pragma("GCC unroll 32") for (int n = 0; n < {sides * widths[0]}; ++n) A[n] = (lanes){{0}};
    {" ".join(before)}
    kernel_{number}(A, w, c, x, b->facets, b->turns);
    {" ".join(after)}
  }}
}}
"""


def lane_code(source: str, lanes: int, sides: Sequence[int], fields: Sequence[Layout]) -> str:
    """With a function `add_n` for each integral n, which has `sides[n]` cells."""
    parts = [f"#define LANES {lanes}\n", files(__package__).joinpath("_lanes.h").read_text()]
    for number, (body, count) in enumerate(zip(_bodies(source), sides, strict=True)):
        parts += [
            f"INLINE void kernel_{number}(lanes* restrict A, const lanes* restrict w, "
            "const double* restrict c, const lanes* restrict coordinate_dofs, "
            "const int32_t* entity_local_index, const uint8_t* quadrature_permutation)",
            body,
            _loop(number, count, fields),
        ]
    return "".join(parts)
