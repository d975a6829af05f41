"""Finds work on whole arrays in the text of a compiled program."""

import math
import re
from typing import NamedTuple

LARGE = 1000  # Elements. The tests' n and d are above this, and their rows far below.
_PLUMBING = {"parameter", "tuple", "get-tuple-element", "bitcast", "constant", "custom-call"}
_PLUMBING |= {"while", "conditional", "call", "fusion"}
_READS, _WRITES = {"gather", "dynamic-slice", "slice"}, {"scatter", "dynamic-update-slice"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*)")


class Instruction(NamedTuple):
    name: str
    large: bool
    opcode: str
    mentions: list[str]  # Operands, and then the computations that it calls.
    scope: str


def _parse(text):
    computations = {}
    for line in text.splitlines():
        if header := re.match(r"(?:ENTRY )?%(\S+) \(.*\{$", line):
            body = computations[header[1]] = []
        elif match := _INSTRUCTION.match(line):
            name, shape, opcode, rest = match.groups()
            sizes = (math.prod(map(int, s.split(","))) for s in re.findall(r"\[([\d,]+)\]", shape))
            rest = re.sub(
                r"control-predecessors=\{.*?\}", "", rest
            )  # They order it, but are not read.
            scope = "".join(re.findall(r'op_name="(.*?)"', rest))
            large = max(sizes, default=0) >= LARGE
            body.append(Instruction(name, large, opcode, re.findall(r"%([\w.-]+)", rest), scope))
    return computations


def whole_array_work(text, loop, skip=None):
    """Lists what reads or writes a whole large array, inside the loop in the named scope `loop`.

    The bodies of loops in the scope `skip` are left out, but not the copies made to enter them.
    """
    computations = _parse(text)

    def is_loop(instruction, scope):
        return instruction.opcode == "while" and instruction.scope.endswith(f"/{scope}/while")

    def inside(caller):
        for body in (computations[name] for name in caller.mentions if name in computations):
            large = {instruction.name for instruction in body if instruction.large}
            for instruction in body:
                if _is_work(instruction, large):
                    yield f"{instruction.name} in {caller.name} ({instruction.scope})"
                if not is_loop(instruction, skip):
                    yield from inside(instruction)

    loops = [each for body in computations.values() for each in body if is_loop(each, loop)]
    assert loops, f"the program has no loop in the scope {loop}"
    return [work for each in loops for work in inside(each)]


def _is_work(instruction, large):
    if instruction.opcode in _PLUMBING:
        return False
    if instruction.opcode in _READS:
        return instruction.large
    if instruction.opcode in _WRITES:
        return bool(large.intersection(instruction.mentions[1:]))
    return instruction.large or bool(large.intersection(instruction.mentions))
