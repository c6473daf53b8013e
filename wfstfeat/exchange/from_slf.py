"""Converting SLF to a lattice. Tools disagree on whether a node's time starts or ends its word."""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Doubles, Ints, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.draft import END, START, Draft, Vocabulary
from wfstfeat.formats.storage.weights import COLUMN_NAME
from wfstfeat.formats.toolkits.slf import Fields, Slf
from wfstfeat.hmm.phones import SILENCE, Position, with_positions
from wfstfeat.lattice.lattice import Lattice, Schema, Segment


class Score(NamedTuple):
    column: str
    scale: str  # the header field that holds the score's weight


# SLF's score fields. The x fields are SRILM's.
SCORES = {
    "a": Score("am", "acscale"),
    "l": Score("lm", "lmscale"),
    "r": Score("pron", "prscale"),
    "n": Score("ngram", "ngscale"),
    **{f"x{n}": Score(f"x{n}", f"x{n}scale") for n in range(1, 10)},
}
COLUMNS_COMMENT = "# columns:"

_PHONE = re.compile(r"([^,]{1,50}),(\d{0,9}\.?\d{1,9}(?:e-\d+)?)(?:,[^:]*)?(?::|$)")
_SPHINX_BASE = 1.0001
# PocketSphinx's acoustic weight for best paths, minus the one that is already in its posteriors.
_POCKETSPHINX_AM_WEIGHT = 1 / 9.5 - 1 / 20
_MAX_CORRECTIONS = 20
_MIN_POSTERIOR = 1e-30
_MAX_SECONDS = 1e6

Line = tuple[int, Fields]


class _Reader:
    def __init__(self, slf: Slf, path: Path, frame_shift: float) -> None:
        self._slf = slf
        self._path = path
        self._frame_shift = frame_shift
        self._header = header = (slf.line, slf.header)
        self._nodes = {self._index(node, "I"): node for node in slf.nodes}
        if "S" in slf.header or any("L" in fields for _, fields in slf.nodes):
            raise self._error(header, "has sub-lattices; expand them with HBuild")
        for name, kind, found in (("L", "links", slf.links), ("N", "nodes", self._nodes)):
            if (
                name in slf.header
                and (found or name == "L")
                and len(found) != self._index(header, name)
            ):
                raise self._error(
                    header,
                    f"has {len(found)} {kind}, not {slf.header[name]}; copy it again",
                )
        self._base = self._number(header, "base", math.e)
        if self._base == 1 or self._base < 0:
            raise self._error(header, f"no logarithm has base={self._base:g}; correct it")
        self._sources, self._targets = ([self._index(k, end) for k in slf.links] for end in "SE")
        for link, *ends in zip(slf.links, self._sources, self._targets, strict=True):
            if self._nodes and not all(end in self._nodes for end in ends):
                raise self._error(link, "links a node that no I= line has; add it")
        self._firsts = self._ends("start", self._sources, self._targets)
        self._lasts = self._ends("end", self._targets, self._sources)

    def _error(self, line: Line, problem: str) -> WfstfeatError:
        number, _ = line
        return WfstfeatError(f"{self._path}:{number}: {problem}")

    def _number(self, line: Line, name: str, default: float = math.nan) -> float:
        _, fields = line
        try:
            value = float(fields.get(name, default))
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self._error(line, f"expected a number in {name}=; correct it")
        if abs(value) > 1e15 and not (value == -math.inf and name in SCORES):
            way_out = "write -inf for an impossible link" if name in SCORES else "correct it"
            raise self._error(line, f"{name}={value:g} is beyond the limit of ±1e15; {way_out}")
        return value

    def _index(self, line: Line, name: str) -> int:
        if not 0 <= (value := self._number(line, name)) == int(value):
            raise self._error(line, f"expected a whole number in {name}=; correct it")
        return int(value)

    def _ends(self, name: str, outer: Sequence[int], inner: Sequence[int]) -> list[int]:
        """Return the start or end nodes: the header's, or those in `outer` and not in `inner`."""
        if name in self._slf.header:
            return [self._index(self._header, name)]
        return sorted(set(outer or self._nodes) - set(inner)) or list(outer[:1])

    def _node(self, node: int) -> Fields:
        return self._nodes[node][1] if node in self._nodes else {}

    def _looks_like_sphinx(self) -> bool:
        """Guess whether a node's time is the start of its word, as Sphinx writes it.

        In HTK's convention the first node cannot hold a real word, which would have no duration.
        """
        first_words = {self._node(node).get("W", "!NULL") for node in self._firsts}
        return (
            self._base == _SPHINX_BASE
            or any("sphinx" in comment.lower() for comment in self._slf.comments)
            or not first_words <= {"!NULL", "!ENTER", "<s>", "<eps>"}
        )

    def _lengths(self, sources: Sequence[int], targets: Sequence[int]) -> Ints | None:
        """Return each arc's length in frames, or None if there are no usable times.

        A node whose time is earlier than a predecessor's is moved forward.
        """
        if not self._nodes or any("t" not in fields for _, fields in self._nodes.values()):
            return None
        scale = self._number(self._header, "tscale", 1)
        times = {name: self._number(node, "t") * scale for name, node in self._nodes.items()}
        if not 0 < max(times.values()) < _MAX_SECONDS * min(100 * self._frame_shift, 1):
            return None
        frames = {name: round(max(time, 0) / self._frame_shift) for name, time in times.items()}
        frames[END] = max(frames.get(node, 0) for node in self._lasts)
        for _ in range(_MAX_CORRECTIONS):
            pairs = zip(sources, targets, strict=True)
            lengths = ints([frames.get(end, 0) - frames.get(start, 0) for start, end in pairs])
            if lengths.min(initial=0) >= 0:
                return lengths
            for arc in np.flatnonzero(lengths < 0).tolist():
                frames[targets[arc]] = frames.get(sources[arc], 0)
        return None

    def _costs(self, arcs: Sequence[Line], name: str) -> Doubles:
        if not self._base:  # With base=0, the scores are likelihoods and not logs.
            return np.asarray(-np.log([self._number(arc, name, 1) for arc in arcs]))
        return np.array([-self._number(arc, name, 0) * math.log(self._base) for arc in arcs])

    def _posterior_costs(self, arcs: Sequence[Line], sources: Sequence[int]) -> Doubles:
        """Return -log P(link | its source), so that a path costs minus its log posterior."""
        posteriors = np.array([max(self._number(arc, "p", 1), _MIN_POSTERIOR) for arc in arcs])
        nodes = np.unique(sources, return_inverse=True)[1]
        return np.asarray(np.log(np.bincount(nodes, posteriors)[nodes] / posteriors))

    def _columns(
        self, arcs: Sequence[Line], sources: Sequence[int]
    ) -> tuple[dict[str, float], list[Doubles]]:
        """Return the weight of each column, and the costs of all columns but `words`.

        The weights are divided by lmscale, which gives posteriors their usual sharpness.
        """
        present = {name for _, fields in arcs for name in fields}
        comment = next((c for c in self._slf.comments if c.startswith(COLUMNS_COMMENT)), "")
        names = dict(re.findall(rf"(\w+)=({COLUMN_NAME})", comment))
        lm_scale = max(self._number(self._header, "lmscale", 1), 0) or 1
        weights, costs = dict[str, float](), []
        for field, (usual, scale) in SCORES.items():
            name = names.get(field, usual)
            if (field in present or field in "al") and name not in (*weights, "words", "posterior"):
                is_spare = field[0] == "x" or (field == "n" and "l" in present)
                weights[name] = self._number(self._header, scale, 0 if is_spare else 1) / lm_scale
                costs.append(self._costs(arcs, field))
        # Without LM scores, the language model's only trace is in the posteriors.
        if "p" in present and not present & {"l", "n"}:
            is_pocketsphinx = any("PocketSphinx" in comment for comment in self._slf.comments)
            acoustic = next(iter(weights))  # The `a` field is `am`, unless a comment renames it.
            weights[acoustic] = _POCKETSPHINX_AM_WEIGHT if is_pocketsphinx else 0.0
            weights["posterior"] = 1.0
            costs.append(self._posterior_costs(arcs, sources))
        penalty = self._number(self._header, "wdpenalty", 0) * math.log(self._base or math.e)
        return weights | {"words": 0 - penalty / lm_scale}, costs

    def _phones(self, text: str, word: int, length: int, phones: dict[str, int]) -> list[list[int]]:
        """Parse `:phone,seconds[,score]:…` into segments, or [] if they do not fill the word."""
        if not (text or word):
            return [[SILENCE, Position.PAUSE, 0]] if length else []
        parts = _PHONE.findall(text.removeprefix(":"))
        ends = np.rint(np.cumsum([float(seconds) for _, seconds in parts]) / self._frame_shift)
        starts = np.append(0, ends[:-1])
        kept = np.flatnonzero(starts[: len(ends)] < np.minimum(ends, length)).tolist()
        if not kept or abs(ends[-1] - length) > 1:
            return []
        names = [re.sub(r"^\w+-(?=\w)|(?<=\w)\+\w+$", "", parts[place][0]) for place in kept]
        ids = [SILENCE if name.lower() in ("sil", "sp") else phones[name] for name in names]
        n_spoken = len(ids) if word else 0
        if n_spoken > 1 and ids[-1] == SILENCE:
            n_spoken -= 1
        spoken = with_positions(ids[:n_spoken]) if n_spoken else ()
        placed = [*spoken, *((phone, Position.PAUSE) for phone in ids[n_spoken:])]
        return [[*pair, int(starts[place])] for pair, place in zip(placed, kept, strict=True)]

    def draft(self, key: str, vocabulary: Vocabulary, convention: str | None) -> Draft:
        sources = [*[START] * len(self._firsts), *self._sources, *self._lasts]
        targets = [*self._firsts, *self._targets, *[END] * len(self._lasts)]
        nothing: list[Line] = [(self._slf.line, {})]
        links = nothing * len(self._firsts) + self._slf.links + nothing * len(self._lasts)
        starts_at_node = convention == "start" if convention else self._looks_like_sphinx()
        owners = sources if starts_at_node else targets
        arcs = [
            (n, self._node(node) | fields) for (n, fields), node in zip(links, owners, strict=True)
        ]
        words = vocabulary.numbers(fields.get("W") or "!NULL" for _, fields in arcs)
        weights, costs = self._columns(arcs, sources)
        lengths = self._lengths(sources, targets)
        offsets = segments = None
        if lengths is not None and any("d" in fields for _, fields in arcs):
            vocabulary.phones["SIL"]
            texts = (fields.get("d", "") for _, fields in arcs)
            phones = partial(self._phones, phones=vocabulary.phones)
            found = list(map(phones, texts, words.tolist(), lengths.tolist()))
            offsets = offsets_of(list(map(len, found)))
            segments = ints([phone for some in found for phone in some]).reshape(-1, len(Segment))
        return Draft(
            key,
            f"{self._path}:{self._slf.line}",
            Schema((), (), weights, self._frame_shift, "none" if lengths is None else "exact"),
            np.array(sources, np.int64),
            np.array(targets, np.int64),
            words,
            np.column_stack(costs),
            np.zeros_like(words) if lengths is None else lengths,
            offsets,
            segments,
        )


def utterance_in(slf: Slf) -> str | None:
    """Return the utterance id in the header. HTK puts the feature file's path there."""
    name = "_".join(slf.header.get("U", "").split())
    match = re.fullmatch(r"(?:.*/)?([^/]+)\.(mfcc?|plp|fbk|fea|htk|wav|lat|rec)", name)
    return match[1] if match else name or None


@np.errstate(all="ignore")  # A bad likelihood becomes a cost that is refused later.
def from_slf(
    slf: Slf, key: str, path: Path, vocabulary: Vocabulary, convention: str | None, shift: float
) -> Lattice:
    """Convert one SLF lattice.

    `convention` says whether a node's time is the `start` or the `end` of its word. None guesses.
    """
    return _Reader(slf, path, shift).draft(key, vocabulary, convention).lattice()
