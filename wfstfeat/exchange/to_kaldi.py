"""Our lattices as Kaldi's: one path for each word sequence, and a transition id for each frame."""

from array import array
from collections.abc import Sequence
from functools import cache

import numpy as np

from wfstfeat.arrays import Ints
from wfstfeat.exchange.word_level_ids import PAUSE, WORD
from wfstfeat.formats.toolkits.kaldi_lattice import FINAL, KaldiArc, KaldiLattice
from wfstfeat.formats.transcripts.tables import find_phones
from wfstfeat.hmm.kaldi_ids import PhoneIds
from wfstfeat.hmm.phones import Position
from wfstfeat.lattice.determinization import Determinized
from wfstfeat.lattice.lattice import Lattice, Segment


@cache
def _packed(ids: tuple[int, ...]) -> bytes:
    return array("i", ids).tobytes()


def _ids_for(phone: PhoneIds, n_frames: int) -> bytes:
    """A phone that is shorter than its HMM keeps the last id, by which Kaldi finds its end."""
    if n_frames >= len(phone.path):
        return _packed(phone.path) + _packed((phone.loop,)) * (n_frames - len(phone.path))
    return _packed((*phone.path[: n_frames - 1], phone.path[-1])) if n_frames > 0 else b""


def has_all_phones(lattice: Lattice) -> bool:
    covered = lattice.segment_ends() - lattice.segments[:, Segment.START]
    return bool(covered.sum() == lattice.arc_frames().sum())


class ModelIds:
    """A Kaldi model's ids for the phones of some lattices, which are matched by name."""

    def __init__(
        self, ids: Sequence[PhoneIds], model_phones: Sequence[str], lattice_phones: Sequence[str]
    ) -> None:
        self._ids: dict[tuple[int | None, int], PhoneIds] = {(p.phone, p.position): p for p in ids}
        numbers = {name: number for number, name in enumerate(model_phones)}
        self._numbers = find_phones(lattice_phones, numbers)
        self._pause = next((one for one in ids if one.position == Position.PAUSE), None)

    def find(self, phone: int, position: int, is_in_word: bool) -> PhoneIds | None:
        """Phones under no word become a pause, as lattice-align-words needs a word for the rest."""
        number = self._numbers[phone]
        if not is_in_word:
            return self._ids.get((number, Position.PAUSE), self._pause)
        place = Position.WHOLE if position == Position.UNKNOWN else position
        return self._ids.get((number, place))

    def lacks(self, lattice: Lattice) -> list[str]:
        """The lattice's phones for which the model has no ids."""
        in_word = np.repeat(lattice.words != 0, np.diff(lattice.segment_offsets))
        rows = np.unique(np.column_stack([lattice.segments[:, : Segment.START], in_word]), axis=0)
        return [lattice.schema.phones[row[0]] for row in rows.tolist() if not self.find(*row)]

    def of_arcs(self, lattice: Lattice, arcs: Ints) -> list[bytes]:
        lengths = lattice.segment_ends() - lattice.segments[:, Segment.START]
        rows = np.column_stack([lattice.segments[:, : Segment.START], lengths]).tolist()
        offsets, words = lattice.segment_offsets.tolist(), lattice.words.tolist()
        return [
            b"".join(
                _ids_for(ids, length)
                for phone, position, length in rows[offsets[arc] : offsets[arc + 1]]
                if (ids := self.find(phone, position, words[arc] != 0))
            )
            for arc in arcs.tolist()
        ]


def _transitions(lattice: Lattice, arcs: Ints, model: ModelIds | None) -> list[bytes]:
    if model:
        return model.of_arcs(lattice, arcs)
    lengths = lattice.arc_frames()[arcs] * (lattice.schema.word_times != "none")
    pairs = zip(lattice.words[arcs].tolist(), lengths.tolist(), strict=True)
    return [_ids_for(WORD if word else PAUSE, length) for word, length in pairs]


def to_kaldi(
    lattice: Lattice, paths: Determinized, labels: Ints, model: ModelIds | None
) -> KaldiLattice:
    """Convert these paths of a lattice, whose arcs have these `labels`.

    Kaldi's graph cost is the weighted sum of the columns other than `am`. Without a model, the ids
    are word-level ones.
    """
    weights = lattice.schema.weights
    acoustic = lattice.weighted_costs({name: float(name == "am") for name in weights})
    graph = lattice.weighted_costs(weights | {"am": 0})
    used, places = np.unique(paths.arcs, return_inverse=True)
    columns = (labels[used].astype(str), graph[used], acoustic[used])
    ids = _transitions(lattice, used, model)
    contents = list(zip(*(column.tolist() for column in columns), ids, strict=True))
    rows = np.column_stack([paths.sources, paths.targets, places]).tolist()
    arcs = [KaldiArc(source, target, *contents[place]) for source, target, place in rows]
    final = KaldiArc(int(paths.targets.max()), FINAL, "0", 0, 0, b"")
    return KaldiLattice(lattice.origin.utterance, 0, [*arcs, final])
