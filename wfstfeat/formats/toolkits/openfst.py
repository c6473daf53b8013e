"""OpenFst's binary files with standard arcs, to and from flat arrays. This needs no OpenFst."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, gather_runs, in_range, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.container import damage_reported, require
from wfstfeat.formats.storage.files import decode_name

FST_MAGIC = struct.pack("<i", 2125659606)
_SYMBOLS_MAGIC = struct.pack("<i", 2125658996)
HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_EXPANDED, _MUTABLE = 1, 2


@dataclass(frozen=True)
class Fst:
    """A tropical transducer as a list of arcs in any order. Label 0 is epsilon."""

    start: int
    final_costs: Floats  # by state; infinite where the state is not final
    sources: Ints
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    output_symbols: dict[int, str] = field(default_factory=dict)

    @property
    def n_states(self) -> int:
        return len(self.final_costs)

    @classmethod
    def from_rows(
        cls, start: int, final_costs: Sequence[float], rows: Sequence[Sequence[float]]
    ) -> "Fst":
        """Make an FST from rows of (source, target, input, output, cost)."""
        table = np.array(rows, np.float64).reshape(-1, 5).T
        sources, targets, inputs, outputs = ints(table[:4])
        return cls(start, floats(final_costs), sources, targets, inputs, outputs, floats(table[4]))


def _string(text: str) -> bytes:
    return struct.pack("<i", len(text.encode())) + text.encode()


def fst_header(layout: str, arc_type: str, flags: int, start: int, sizes: tuple[int, int]) -> bytes:
    properties = _EXPANDED | _MUTABLE if layout == "vector" else _EXPANDED
    fields = HEADER.pack(2, flags, properties, start, *sizes)
    return b"".join([FST_MAGIC, _string(layout), _string(arc_type), fields])


def _as_vector(finals: Ints, sources: Ints, arcs: Ints) -> bytes:
    """Lay out a VectorFst: for each state, its final cost, a 64-bit arc count, and its arcs."""
    counts = np.bincount(sources, minlength=len(finals))
    body = np.zeros(3 * len(finals) + arcs.size, "<i4")
    state_at = 3 * np.arange(len(finals)) + 4 * (np.cumsum(counts) - counts)
    body[state_at], body[state_at + 1] = finals, counts
    arc_at = 3 * (sources.astype(np.int64) + 1) + 4 * np.arange(len(sources))
    for place, values in enumerate(arcs):
        body[arc_at + place] = values
    return body.tobytes()


def _as_const(finals: Ints, sources: Ints, arcs: Ints) -> bytes:
    """Lay out a ConstFst: a table of states, and then a table of arcs."""
    inputs, outputs, _, _ = arcs
    n_arcs = np.bincount(sources, minlength=len(finals))
    n_input_epsilons = np.bincount(sources[inputs == 0], minlength=len(finals))
    n_output_epsilons = np.bincount(sources[outputs == 0], minlength=len(finals))
    first_arcs = offsets_of(n_arcs)[:-1]
    states = ints(
        np.column_stack([finals, first_arcs, n_arcs, n_input_epsilons, n_output_epsilons])
    )
    return states.tobytes() + arcs.T.tobytes()


def fst_to_bytes(fst: Fst, layout: str = "vector") -> bytes:
    order = np.argsort(fst.sources, kind="stable")
    symbols = fst.output_symbols
    fields = (fst.inputs, fst.outputs, floats(fst.costs).view("<i4"), fst.targets)
    arcs = ints([values[order] for values in fields])
    flags = _HAS_OUTPUT_SYMBOLS if symbols else 0
    parts = [fst_header(layout, "standard", flags, fst.start, (fst.n_states, len(order)))]
    if symbols:
        parts += [_SYMBOLS_MAGIC, _string("words")]
        parts.append(struct.pack("<qq", max(symbols) + 1, len(symbols)))
        parts += [_string(symbol) + struct.pack("<q", key) for key, symbol in symbols.items()]
    body = _as_vector if layout == "vector" else _as_const
    return b"".join([*parts, body(floats(fst.final_costs).view("<i4"), fst.sources[order], arcs)])


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.position = memoryview(data), 0

    def take(self, size: int) -> memoryview:
        require(0 <= size <= len(self.data) - self.position, "it ends too soon")
        self.position += size
        return self.data[self.position - size : self.position]

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=True)

    def string(self) -> str:
        return decode_name(bytes(self.take(self.integer(4))))

    def symbols(self) -> dict[int, str]:
        require(self.take(4) == _SYMBOLS_MAGIC, "a symbol table is missing")
        self.string()  # its name
        self.take(8)  # its next free key
        pairs = [(self.string(), self.integer(8)) for _ in range(self.integer(8))]
        return {key: symbol for symbol, key in pairs}

    def table(self, rows: int, columns: int, aligned: bool) -> Ints:
        require(rows >= 0, "a count is negative")
        self.take(-self.position % 16 if aligned else 0)
        return np.frombuffer(self.take(4 * rows * columns), "<i4").reshape(rows, columns)


def _vector_body(cursor: _Cursor, n_states: int) -> tuple[Ints, Ints, Ints]:
    body = cursor.table((len(cursor.data) - cursor.position) // 4, 1, False).ravel()
    words, state_at, position = memoryview(body.tobytes()).cast("i"), [], 0
    while position + 3 <= len(words):
        state_at.append(position)
        position += 3 + 4 * max(words[position + 1], 0)
    require(position == len(words) and n_states in (-1, len(state_at)), "it ends too soon")
    is_arc = np.ones(len(body), bool)
    is_arc[np.add.outer(ints(state_at), np.arange(3))] = False
    return body[state_at], body[ints(state_at) + 1], body[is_arc].reshape(-1, 4)


def fst_from_bytes(data: bytes, source: Path | str) -> Fst:
    cursor = _Cursor(data)
    if not data.startswith(FST_MAGIC):
        raise WfstfeatError(f"{source}: is not a binary OpenFst file; `fstcompile` makes one")
    with damage_reported(source):
        cursor.take(4)
        layout, arc_type = cursor.string(), cursor.string()
        if layout not in ("vector", "const") or arc_type != "standard":
            raise WfstfeatError(
                f"{source}: is a {layout} FST with {arc_type} arcs; "
                "convert it to a vector or const FST with standard arcs"
            )
        version, flags, _, start, n_states, n_arcs = HEADER.unpack(cursor.take(HEADER.size))
        input_symbols = cursor.symbols() if flags & _HAS_INPUT_SYMBOLS else {}
        symbols = cursor.symbols() if flags & _HAS_OUTPUT_SYMBOLS else {}
        if layout == "vector":
            finals, counts, arcs = _vector_body(cursor, n_states)
        else:
            aligned = version == 1 or bool(flags & _IS_ALIGNED)
            finals, _, counts, _, _ = cursor.table(n_states, 5, aligned).T  # See _as_const.
            arcs = cursor.table(n_arcs, 4, aligned)
        require(in_range(counts, 0, len(arcs) + 1) and counts.sum() == len(arcs), "bad arc counts")
        inputs, outputs, costs, targets = (ints(column) for column in arcs.T)
        require(in_range(targets, 0, len(finals)) and -1 <= start < len(finals), "bad state number")
        require(
            in_range(inputs, 0, 1 << 31) and in_range(outputs, 0, 1 << 31), "a label is negative"
        )
        final_costs, arc_costs = ints(finals).view(np.float32), costs.view(np.float32)
        require((final_costs > -np.inf).all() and (arc_costs > -np.inf).all(), "bad weight")
    if not symbols and np.array_equal(inputs, outputs):
        symbols = input_symbols
    sources = owners(offsets_of(counts))
    return Fst(start, final_costs, sources, targets, inputs, outputs, arc_costs, symbols)


def arcs_leaving(fst: Fst, states: Ints) -> tuple[Ints, Ints]:
    """Return the arcs that leave `states`, and the index in `states` of each arc's source."""
    order = ints(np.argsort(fst.sources, kind="stable"))
    offsets = offsets_of(np.bincount(fst.sources, minlength=fst.n_states))
    arcs, places = gather_runs(offsets, states)
    return order[arcs], places
