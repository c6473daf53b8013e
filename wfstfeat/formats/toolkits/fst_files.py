"""OpenFst files, whether binary or in the text form of fstprint."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Ints, floats, ints
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.files import head_of, open_input, read_lines, rereadable
from wfstfeat.formats.toolkits.openfst import FST_MAGIC, Fst, fst_from_bytes, fst_to_bytes

log = logging.getLogger(__name__)

_EPSILONS = ("<eps>", "<epsilon>")
_LINE = re.compile(r"\d+(\s+\S+)?|\d+\s+\d+(\s+\S+){1,3}")
_WEIGHT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?", re.IGNORECASE)


def is_fst_text(head: Sequence[str]) -> bool:
    return all(map(_LINE.fullmatch, head)) and any(len(line.split()) > 2 for line in head)


def is_index(text: str) -> bool:
    """Tell whether the text is a whole number that fits in 32 bits."""
    return text.isdecimal() and text.isascii() and len(text) < 10


def are_spelled_out(labels: Set[str], symbols: Mapping[int, str], path: Path) -> bool:
    """Tell whether a text file's labels are symbols, and not the symbols' numbers.

    Words can be numerals. Labels that are all numerals are then read in the way that fits the
    table, and as numbers if both ways fit.
    """
    if not all(map(is_index, labels)):
        return True
    if not labels <= set(symbols.values()):
        return False
    if any(int(label) and int(label) not in symbols for label in labels):
        return True
    if clashes := sorted(label for label in labels if symbols.get(int(label)) != label):
        log.warning(
            f"{path}: its label {clashes[0]} is read as a number, though the symbols have it as a "
            "word too; if its labels are words, give no symbol table, or compile it"
        )
    return False


def _is_acceptor(arcs: Sequence[list[str]]) -> bool:
    """Guess whether the lines are an acceptor's.

    Four fields can end in a label and a weight, or in two labels, which is OpenFst's default.
    """
    if (widths := set(map(len, arcs))) != {4}:
        return 5 not in widths
    return all(_WEIGHT.fullmatch(arc[3]) for arc in arcs) and not all(
        arc[2] == arc[3] or (arc[2].isdecimal() and arc[3].isdecimal()) for arc in arcs
    )


def _labels(names: Sequence[str], are_symbols: bool, numbers: dict[str, int]) -> Ints:
    """Convert symbols to labels. Symbols that `numbers` lacks are added to it."""
    if not are_symbols:
        return ints(list(map(int, names)))
    new = [name for name in dict.fromkeys(names) if name not in numbers]
    numbers.update({name: n for n, name in enumerate(new, max(numbers.values()) + 1)})
    return ints([numbers[name] for name in names])


def _read_text(path: Path, symbols: Mapping[int, str]) -> Fst:
    rows = [(number, line.split()) for number, line in read_lines(path)]
    n_labels = 1 if _is_acceptor([fields for _, fields in rows if len(fields) > 2]) else 2
    arcs, finals = [], {}
    for number, fields in rows:
        n_states, width = (2, 2 + n_labels) if len(fields) > 2 else (1, 1)
        weight = fields[width] if len(fields) == width + 1 else "0"
        if not (
            0 <= len(fields) - width <= 1
            and all(map(is_index, fields[:n_states]))
            and _WEIGHT.fullmatch(weight)
            and float(weight) > -1e30
        ):
            raise WfstfeatError(
                f"{path}:{number}: expected `source target input [output] [weight]` or "
                f"`state [weight]`, as fstprint writes, and found {' '.join(fields)[:100]!r}"
            )
        cost = float(weight) if float(weight) < 1e30 else math.inf
        if n_states == 1:
            finals[int(fields[0])] = cost
        else:
            arcs.append((int(fields[0]), int(fields[1]), fields[2], fields[width - 1], cost))
    arcs.sort(key=lambda arc: arc[0])
    sources, targets, inputs, outputs, costs = zip(*arcs, strict=True) if arcs else [()] * 5
    states = np.unique(ints([*sources, *targets, *finals]))
    numbers = {name: label for label, name in symbols.items()} | dict.fromkeys(_EPSILONS, 0)
    are_words = are_spelled_out(set(outputs), symbols, path)
    has_input_symbols = are_words if inputs == outputs else not all(map(is_index, inputs))
    input_labels = _labels(inputs, has_input_symbols, numbers)
    output_labels = _labels(outputs, are_words, numbers)
    names = {n: s for s, n in reversed(numbers.items())} if are_words else {}
    return Fst(
        int(states.searchsorted(int(rows[0][1][0]))) if rows else -1,
        floats([finals.get(state, math.inf) for state in states.tolist()]),
        ints(states.searchsorted(sources)),
        ints(states.searchsorted(targets)),
        input_labels,
        output_labels,
        floats(costs),
        names and names | {0: _EPSILONS[0]},
    )


def read_fst(path: Path, symbols: Mapping[int, str] | None = None) -> Fst:
    """Read a binary or text FST. `symbols` gives the labels of a text file that has symbols."""
    with rereadable(path):
        if head_of(path, len(FST_MAGIC)) != FST_MAGIC:
            return _read_text(path, symbols or {})
        with open_input(path) as file:
            return fst_from_bytes(file.read(), path)


def _with_leading_epsilon(fst: Fst) -> Fst:
    return replace(
        fst,
        start=fst.n_states,
        final_costs=floats(np.append(fst.final_costs, np.inf)),
        sources=ints(np.append(fst.sources, fst.n_states)),
        targets=ints(np.append(fst.targets, fst.start)),
        inputs=ints(np.append(fst.inputs, 0)),
        outputs=ints(np.append(fst.outputs, 0)),
        costs=floats(np.append(fst.costs, 0)),
    )


def _text_lines(fst: Fst) -> Iterator[str]:
    """Yield the lines of fstprint's format, in which the start state must come first."""
    names = fst.output_symbols
    if 0 in names and all(is_index(names.get(label, "")) for label in set(fst.outputs.tolist())):
        fst = _with_leading_epsilon(fst)  # Its symbol shows that the numerals are words.
    input_names = names if np.array_equal(fst.inputs, fst.outputs) else {}
    order = np.lexsort((fst.sources, fst.sources != fst.start))
    if fst.start not in fst.sources[order[:1]]:
        yield f"{fst.start}\t{fst.final_costs[fst.start]:.9g}\n".replace("inf", "Infinity")
    columns = (fst.sources, fst.targets, fst.inputs, fst.outputs, fst.costs)
    for source, target, i, o, cost in zip(*(c[order].tolist() for c in columns), strict=True):
        if cost < math.inf:
            yield f"{source}\t{target}\t{input_names.get(i, i)}\t{names.get(o, o)}\t{cost:.9g}\n"
    for state in np.flatnonzero(fst.final_costs < np.inf).tolist():
        yield f"{state}\t{fst.final_costs[state]:.9g}\n"


def format_fst(fst: Fst, form: str) -> bytes:
    """`form` is fst, fst-const or fst-text."""
    if form == "fst-text":
        return "".join(_text_lines(fst)).encode()
    return fst_to_bytes(fst, "const" if form == "fst-const" else "vector")
