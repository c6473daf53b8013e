"""Lattices in HTK's standard lattice format."""

from collections.abc import Iterator

from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.from_slf import COLUMNS_COMMENT, SCORES
from wfstfeat.formats.toolkits.htk_strings import escape
from wfstfeat.lattice.lattice import Lattice, Schema, Segment


def _score_fields(schema: Schema) -> dict[str, str]:
    """Map each column to an SLF field. `words` needs no field, because it becomes wdpenalty."""
    own = {"am": "a", "lm" if "lm" in schema.weights else "graph": "l", "pron": "r"}
    spare = [field for field in SCORES if field.startswith("x")]
    others = [name for name in schema.weights if name not in (*own, "words")]
    if len(others) > len(spare):
        raise WfstfeatError(f"SLF has room for {len(spare)} more columns, not {', '.join(others)}")
    fields = own | dict(zip(others, spare, strict=False))
    return {name: fields[name] for name in schema.weights if name in fields}


def _header(lattice: Lattice, fields: dict[str, str]) -> Iterator[str]:
    """Yield the header, with weights rescaled because HTK's tools need an acoustic scale of 1."""
    weights = lattice.schema.weights
    unit = max(weights.get("am", 0), 0) or 1
    yield "VERSION=1.0"
    yield f"UTTERANCE={escape(lattice.origin.utterance)}"
    yield " ".join([COLUMNS_COMMENT, *(f"{field}={name}" for name, field in fields.items())])
    for name, field in fields.items():
        yield f"{SCORES[field].scale}={weights[name] / unit:.12g}"
    yield f"wdpenalty={0 - weights.get('words', 0) / unit:.12g}"


def _scores(lattice: Lattice, fields: dict[str, str]) -> Iterator[str]:
    """Yield each arc's score fields and phone alignment."""
    schema, offsets = lattice.schema, lattice.segment_offsets.tolist()
    seconds = (lattice.segment_ends() - lattice.segments[:, Segment.START]) * schema.frame_shift
    pairs = zip(lattice.segments[:, Segment.PHONE].tolist(), seconds.tolist(), strict=True)
    phones = [
        f"{schema.phones[phone]},{length:.6g}:".replace("\\", "\\\\") for phone, length in pairs
    ]
    columns = lattice.costs[:, [schema.columns.index(name) for name in fields]]
    for costs, begin, end in zip(columns.tolist(), offsets, offsets[1:], strict=False):
        parts = [f"{field}={0 - c:.9g}" for field, c in zip(fields.values(), costs, strict=True)]
        if begin < end:
            parts.append("d=:" + "".join(phones[begin:end]))
        yield "\t".join(parts)


def to_slf(lattice: Lattice, convention: str) -> bytes:
    """Write a lattice as SLF.

    With the convention `end`, words are on links. With `start`, each word gets a node at its start.
    """
    schema, fields = lattice.schema, _score_fields(lattice.schema)
    times = [f"\tt={frame * schema.frame_shift:.9g}" for frame in lattice.node_frames.tolist()]
    times = [""] * len(times) if schema.word_times == "none" else times
    words = [escape(schema.words[word]) if word else "!NULL" for word in lattice.words.tolist()]
    ends = (lattice.sources.tolist(), lattice.targets.tolist())
    arcs = zip(*ends, words, _scores(lattice, fields), strict=True)
    if convention == "end":
        nodes = times
        links = [f"S={s}\tE={e}\tW={word}\t{scores}" for s, e, word, scores in arcs]
    else:
        marks = ["!SENT_START", *["!NULL"] * (lattice.n_nodes - 2), "!SENT_END"]
        nodes = [f"{time}\tW={mark}" for time, mark in zip(times, marks, strict=True)]
        links = []
        for source, target, word, scores in arcs:
            links += [f"S={source}\tE={len(nodes)}", f"S={len(nodes)}\tE={target}\t{scores}"]
            nodes.append(f"{times[source]}\tW={word}")
    lines = [*_header(lattice, fields), "start=0", f"end={lattice.n_nodes - 1}"]
    lines.append(f"N={len(nodes)}\tL={len(links)}")
    lines += [f"I={number}{node}" for number, node in enumerate(nodes)]
    lines += [f"J={number}\t{link}" for number, link in enumerate(links)]
    return "".join(f"{line}\n" for line in lines).encode()
