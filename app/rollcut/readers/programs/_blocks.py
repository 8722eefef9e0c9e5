"""One line of a program into its words, assignments and statement."""

import re
from dataclasses import dataclass, field

from rollcut.readers.programs._expressions import NUMBER, BlockError, Expression, Scanner

_FOREIGN = (
    (r"\s*\d*\s*(BEGIN PGM|TOOL CALL|BLK FORM|CYCL DEF)\b", "Heidenhain's plain language"),
    (r"\s*(GOTO|FEDRAT|SPINDL|LOADTL|CUTTER|UNITS)\s*/|\s*PARTNO\b", "APT text"),
)
_SINUMERIK = re.compile(
    r"^\s*;?\s*%_N_|^[^(;\n]*(\b(CR\s*=|G7[01]0\b|SUPA\b|(MSG|WORKPIECE|CYCLE\d+)\s*\()|\bT\s*=\s*\")",
    re.I | re.M,
)
_COMMENT = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\(([^)]*)\)|;(.*)")
_PLAIN_WORD = re.compile(rf"([A-Z])([-+]?{NUMBER})")
_ALL_PLAIN = re.compile(rf"(?:[A-NP-Z][-+]?(?>{NUMBER}))*")
_LABEL, _LETTER, _DIGITS = re.compile(r"N(\d{1,9})"), re.compile(r"[A-Z]"), re.compile(r"\d{1,9}")
_PROGRAM = re.compile(r"[O:](\d{1,9})$")
_O_WORD = re.compile(
    r"O(\d{1,9}|<[^<>]+>)(SUB|ENDSUB|CALL|RETURN|IF|ELSEIF|ELSE|ENDIF|WHILE|ENDWHILE|DO|REPEAT|"
    r"ENDREPEAT|BREAK|CONTINUE)"
)
# Sinumerik's words that move nothing.
_IDLE = re.compile(
    r"\b(?:MSG|WORKPIECE|CYCLE832|GROUP_BEGIN|GROUP_END)\s*\(.*\)|\bCYCLE800\s*\(\s*\)|"
    r"\b(?:SOFT|BRISK|FFWON|FFWOF|COMPCAD|COMPCURV|COMPON|COMPOF|COMPSURF|TRAFOOF|STOPRE|NORM|CFC|CFTCP|CFIN|"
    r"CUT2DF?|DYN[A-Z]+|UPATH|SPATH)\b|\b(?:A?TRANS|ROT|MIRROR|SCALE|MCALL)\s*$|\b[CO]TOL\s*=\s*[\d.]+",
    re.I,
)
_ADDRESS = re.compile(r"(CR|TURN|[A-Z])=(AC\(|IC\()?")
_PARAMETER = re.compile(r"R(\d{1,4})=")


@dataclass(slots=True)
class Block:
    """`statement` is a keyword of flow with its `target` and `operands`. Under Sinumerik's AC and IC an
    address ends in ! and + instead."""

    line: int
    label: int | None = None
    words: list[tuple[str, Expression]] = field(default_factory=list)
    assignments: list[tuple[Expression, Expression]] = field(default_factory=list)
    condition: Expression | None = None
    statement: str = ""
    target: str = ""
    operands: list[Expression] = field(default_factory=list)
    tool_name: str | None = None
    is_optional: bool = False
    fault: str = ""


def foreign_language(lines: list[str]) -> tuple[int, str] | None:
    """The first line that shows one, and its name."""
    for number, line in enumerate(lines[:200], 1):
        for pattern, name in _FOREIGN:
            if re.match(pattern, line, re.I):
                return number, name
    return None


def is_sinumerik(text: str, suffix: str) -> bool:
    return suffix.lower() in (".mpf", ".spf") or bool(_SINUMERIK.search(text[:200_000]))


def comments_of(line: str, sinumerik: bool) -> list[str]:
    if sinumerik:
        return [own for own in [line.partition(";")[2].strip()] if own]
    return ["".join(found).strip() for found in _COMMENT.findall(line)]


def without_comments(line: str, sinumerik: bool) -> str:
    """With blanks in their place, and in that of Sinumerik's strings."""
    pattern = r'"[^"]*"|;.*' if sinumerik else _COMMENT
    return re.sub(pattern, lambda found: " " * len(found[0]), line)


def parse_block(line: int, text: str, sinumerik: bool, rounds_to_zero: bool) -> Block:
    """A fault is kept until the block is run, as text may follow a program's end."""
    block = Block(line)
    try:
        code = _sinumerik_code(block, text) if sinumerik else _COMMENT.sub("", text)
        code = "".join(code.split()).upper()
        code = "" if code.startswith("%") else code.removesuffix("%")
        if skip := re.match(r"/\d?", code):
            block.is_optional, code = True, code[skip.end() :]
        if label := _LABEL.match(code):
            block.label, code = int(label[1]), code[label.end() :]
        if _ALL_PLAIN.fullmatch(code):
            block.words = [(letter, float(number)) for letter, number in _PLAIN_WORD.findall(code)]
        elif not sinumerik and "(" in code:
            raise BlockError("a comment is not closed. Add the ).")
        elif heading := _PROGRAM.match(code):
            block.statement, block.target = "program", str(int(heading[1]))
        else:
            scanner = Scanner(code, rounds_to_zero)
            _read_statement(block, scanner)
            _read_words(block, scanner, sinumerik)
    except BlockError as error:
        block.fault = str(error)
    return block


def _sinumerik_code(block: Block, text: str) -> str:
    code = re.match(r'(?:[^;"]|"[^"]*")*', text)
    assert code is not None
    text = _IDLE.sub("", code[0])
    if name := re.search(r'\bT\s*=\s*"([^"]+)"', text, re.I):
        block.tool_name, text = name[1].strip().lower(), text.replace(name[0], "")
    text = re.sub(r"(?i)\bSUPA\b", "G53", text)
    known = r"(?i)\b(?:CR|TURN|AC|IC|A?SIN|A?COS|TAN|SQRT|ABS|ROUND|TRUNC|LN|EXP|MOD)\b"
    if word := re.search(r"[A-Za-z_$]{2}\w*", re.sub(known, "", text)):
        raise BlockError(
            f"{word[0][:30]} is beyond the plain subset of Sinumerik that rollcut reads. Post the "
            "program with plain moves, without cycles, frames and jumps."
        )
    return text


def _read_statement(block: Block, scanner: Scanner) -> None:
    if found := scanner.match(_O_WORD):
        block.target, block.statement = found[1].lstrip("0"), found[2].lower()
        while scanner.rest:
            block.operands.append(scanner.value())
        return
    is_loop = scanner.take("WHILE")
    if is_loop or scanner.take("IF"):
        block.condition = scanner.value()
        scanner.take("THEN")
    if scanner.take("GOTO"):
        block.statement, block.operands = "goto", [scanner.expression()]
    elif (opens := scanner.take("DO")) or scanner.take("END"):
        if not (number := scanner.match(_DIGITS)):
            raise BlockError("DO and END need a number.")
        block.statement, block.target = "while" if opens else "endwhile", f"DO{int(number[0])}"
        block.operands, block.condition = (
            [1.0 if block.condition is None else block.condition],
            None,
        )
    elif is_loop:
        raise BlockError("WHILE needs a DO.")


def _read_words(block: Block, scanner: Scanner, sinumerik: bool) -> None:
    while scanner.rest:
        if scanner.take("#"):
            variable = scanner.variable()
            if not scanner.take("="):
                raise BlockError("a variable stands alone, without an address or an =.")
            block.assignments.append((variable, scanner.expression()))
        elif sinumerik and (found := scanner.match(_PARAMETER)):
            block.assignments.append((("#", f"R{int(found[1])}"), scanner.expression()))
        elif sinumerik and (found := scanner.match(_ADDRESS)):
            mark = {"AC(": "!", "IC(": "+", None: ""}[found[2]]
            scanner.at -= bool(mark)
            address = "R" if found[1] == "CR" else found[1]
            block.words.append((address + mark, scanner.value() if mark else scanner.expression()))
        elif re.match(r",[RC]", scanner.rest):
            raise BlockError("automatic corners (,R and ,C) are not read. Post them as moves.")
        elif not re.match(r"[A-Z]{2,}(?![A-Z\[])", scanner.rest) and (
            found := scanner.match(_LETTER)
        ):
            block.words.append((found[0], scanner.value()))
        else:
            raise BlockError(f"{scanner.rest[:20]!r} is no G-code that rollcut knows.")
