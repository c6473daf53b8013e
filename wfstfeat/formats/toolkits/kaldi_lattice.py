"""Kaldi's archives of lattices, binary or text, compact or not."""

import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from io import SEEK_CUR, BufferedReader
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported, require
from wfstfeat.formats.storage.files import decode_name, head_of, open_input, read_lines
from wfstfeat.formats.toolkits.fst_files import is_index
from wfstfeat.formats.toolkits.kaldi_matrix import read_key
from wfstfeat.formats.toolkits.openfst import FST_MAGIC, HEADER, fst_header

FINAL = -1  # the target of an arc that stands for a final weight

_BINARY = re.compile(rb"\s*\S+ (\0B)?" + re.escape(FST_MAGIC))
_TEXT_ARC = re.compile(r"\d+\s+\d+\s+\S+(\s+\S+)?(\s+\S+,\S+)?")
_ARC_TYPES = {  # the format of a weight's two costs, and then of its count of transitions
    b"compactlattice44": "ffi",
    b"compactlattice84": "ddi",
    b"lattice4": "ff",
    b"lattice8": "dd",
}
_MAX_FRAMES = 1 << 26  # on one arc
_INFINITY = float("inf")


class KaldiArc(NamedTuple):
    source: int
    target: int
    word: str  # its number, or the word itself
    graph_cost: float
    acoustic_cost: float
    transitions: bytes  # a 32-bit id for each frame


class KaldiLattice(NamedTuple):
    key: str
    start: int
    arcs: list[KaldiArc]


def is_binary_archive(head: bytes) -> bool:
    return bool(_BINARY.match(head))


def is_text_archive(head: Sequence[str]) -> bool:
    """Tell whether these first lines are those of a text archive of lattices.

    An archive begins with a key. Lines without a key are an FST, and `[` opens a matrix.
    """
    if not head or _TEXT_ARC.fullmatch(head[0]) or "[" in head[0].split():
        return False
    arcs = [line for line in head if _TEXT_ARC.fullmatch(line)]
    has_named_key = not is_index(head[0].split()[0])
    return any("," in line for line in arcs) or (has_named_key and head[1:2] == arcs[:1] != [])


def _take(file: BufferedReader, size: int) -> bytes:
    require(0 <= size <= 4 * _MAX_FRAMES and len(data := file.read(size)) == size, "it is cut off")
    return data


def _unpack(file: BufferedReader, fields: struct.Struct) -> tuple[int, ...]:
    return fields.unpack(_take(file, fields.size))


def _binary_lattice(file: BufferedReader, key: str) -> KaldiLattice:
    magic, integer = _take(file, 4), struct.Struct("<i")
    magic = magic[2:] + _take(file, 2) if magic.startswith(b"\0B") else magic
    require(magic == FST_MAGIC, "no lattice follows its key")
    layout, arc_type = (_take(file, *_unpack(file, integer)) for _ in range(2))
    _, flags, _, start, n_states, _ = _unpack(file, HEADER)
    require(layout == b"vector" and arc_type in _ARC_TYPES and not flags & 3, "it is no lattice")
    weight, count, arcs = _ARC_TYPES[arc_type], struct.Struct("<q"), []
    final, arc = struct.Struct(f"<{weight}"), struct.Struct(f"<ii{weight}")
    for state in range(n_states):
        graph, acoustic, *length = _unpack(file, final)
        transitions = _take(file, 4 * sum(length))
        if graph != _INFINITY:
            arcs.append(KaldiArc(state, FINAL, "0", graph, acoustic, transitions))
        for _ in range(*_unpack(file, count)):
            label, word, graph, acoustic, *length = _unpack(file, arc)
            if length:  # A compact lattice keeps its transition ids in the weight.
                transitions = _take(file, 4 * length[0])
            else:
                transitions = integer.pack(label) if label else b""
            [target] = _unpack(file, integer)
            require(0 <= target < n_states and word >= 0, "an arc points outside it")
            arcs.append(KaldiArc(state, target, str(word), graph, acoustic, transitions))
    require(-1 <= start < max(n_states, 0), "it has no such start state")
    return KaldiLattice(key, start, arcs)


def _binary_lattices(path: Path) -> Iterator[KaldiLattice]:
    with open_input(path) as file:
        while key := decode_name(read_key(file, path)):
            with damage_reported(f"{path}: the lattice {key[:100]}"):
                lattice = _binary_lattice(file, key)
            yield lattice


def _has_weight(fields: Sequence[str]) -> bool:
    return len(fields) in (2, 5) or (len(fields) == 4 and "," in fields[3])


def _text_arc(fields: list[str]) -> KaldiArc:
    """Parse `state [weight]` or `source target [transition-id] word [weight]`."""
    graph, acoustic, *rest = fields.pop().split(",") if _has_weight(fields) else ("0", "0")
    require(len(fields) <= 4 and len(rest) <= 1 and all(map(is_index, fields[:2])), "")
    ids = [fields[2]] if len(fields) == 4 and fields[2] != "0" else "".join(rest).split("_")
    transitions = array("i", map(int, filter(None, ids))).tobytes()
    target, word = (int(fields[1]), fields[-1]) if len(fields) > 1 else (FINAL, "0")
    return KaldiArc(int(fields[0]), target, word, float(graph), float(acoustic), transitions)


def _arc_on(line: str, place: str) -> KaldiArc:
    try:
        return _text_arc(line.split())
    except (ValueError, OverflowError):
        raise WfstfeatError(
            f"{place}: expected `source target word graph,acoustic,transitions`, as "
            f"lattice-copy writes, and found {line[:100]!r}"
        ) from None


def _text_lattices(path: Path) -> Iterator[KaldiLattice]:
    """Parse a text archive.

    A lone number after a blank line is a key, unless the whole file is double-spaced.
    """
    key, arcs, last, spacing = "", list[KaldiArc](), 0, 1
    for number, line in read_lines(path):
        fields = line.split()
        step = number - last
        last = number
        if not key or not fields[0].isdecimal() or (len(fields) == 1 and step > spacing):
            if key:
                yield KaldiLattice(key, arcs[0].source if arcs else -1, arcs)
            key, arcs = "_".join(fields), []
            continue
        spacing = spacing if arcs else step
        arcs.append(_arc_on(line, f"{path}:{number}"))
    if key:
        yield KaldiLattice(key, arcs[0].source if arcs else -1, arcs)


def read_kaldi_lattices(path: Path) -> Iterator[KaldiLattice]:
    is_binary = is_binary_archive(head_of(path, 4096))
    return _binary_lattices(path) if is_binary else _text_lattices(path)


def read_listed_lattice(file: BufferedReader, key: str, path: Path) -> KaldiLattice:
    """Read the lattice at which a script file points. In text, a blank line ends it."""
    place = f"{path}: the lattice {key[:100]}"
    head = file.read(1)
    file.seek(-len(head), SEEK_CUR)
    if head in (b"\0", FST_MAGIC[:1], b""):
        with damage_reported(place):
            return _binary_lattice(file, key)
    lines = (decode_name(line.strip()) for line in iter(partial(file.readline, 1 << 28), b""))
    first = next(lines)  # It is the empty rest of the key's line, if there is a key.
    arcs = [_arc_on(line, place) for line in (first, *takewhile(bool, lines)) if line]
    return KaldiLattice(key, arcs[0].source if arcs else -1, arcs)


def labels_in_text(path: Path) -> set[str]:
    """The labels of an archive as they are written, or none if it is binary."""
    if is_binary_archive(head_of(path, 4096)):
        return set()
    rows = (line.split() for _, line in read_lines(path))
    return {row[-1 - _has_weight(row)] for row in rows if len(row) > 2 and row[0].isdecimal()}


def _weight_bytes(arc: KaldiArc) -> bytes:
    costs = struct.pack("<ffi", arc.graph_cost, arc.acoustic_cost, len(arc.transitions) // 4)
    return costs + arc.transitions


def binary_entry(lattice: KaldiLattice) -> bytes:
    """Serialise as a binary CompactLattice, without its key. The words must be numbers."""
    finals, leaving = {}, defaultdict(list)
    for arc in lattice.arcs:
        if arc.target == FINAL:
            finals[arc.source] = _weight_bytes(arc)
        else:
            labels, target = struct.pack("<i", int(arc.word)) * 2, struct.pack("<i", arc.target)
            leaving[arc.source].append(labels + _weight_bytes(arc) + target)
    n_states = 1 + max(max(arc.source, arc.target) for arc in lattice.arcs)
    header = fst_header("vector", "compactlattice44", 0, lattice.start, (n_states, 0))
    parts = [header]
    not_final = struct.pack("<ffi", _INFINITY, _INFINITY, 0)
    for state in range(n_states):
        parts += [finals.get(state, not_final), struct.pack("<q", len(leaving[state]))]
        parts += leaving[state]
    return b"".join(parts)


def text_entry(lattice: KaldiLattice) -> bytes:
    """Serialise as a text CompactLattice, without its key. The start state's arcs come first."""
    lines = [""]
    for source, target, word, graph, acoustic, transitions in lattice.arcs:
        weight = f"{graph:.9g},{acoustic:.9g},{'_'.join(map(str, array('i', transitions)))}"
        ends = f"{source}" if target == FINAL else f"{source}\t{target}\t{word}"
        lines.append(f"{ends}\t{weight}")
    return "\n".join([*lines, "\n"]).encode()
