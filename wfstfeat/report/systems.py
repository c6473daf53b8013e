"""The systems of a report, each from a file of words or of lattices."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.markup import Word
from wfstfeat.evaluation.pairing import Passage, Reference
from wfstfeat.evaluation.references import require_words
from wfstfeat.evaluation.word_errors import Scores
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import lattices_in, open_lattices
from wfstfeat.formats.kinds import guess_kind
from wfstfeat.formats.storage.files import rereadable
from wfstfeat.formats.storage.weights import Weights
from wfstfeat.formats.transcripts.ctm import Ctm
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.tables import Transcripts
from wfstfeat.formats.transcripts.word_files import read_word_file
from wfstfeat.lattice.archive import Lattices
from wfstfeat.lattice.lattice import Lattice


@dataclass(frozen=True)
class System:
    """One system's results. Its mappings are keyed by the reference's utterance ids."""

    name: str
    scores: Scores
    timed: Mapping[str, list[TimedWord]]  # on the clock of the recording
    lattices: Mapping[str, Lattice]  # views of a file, which take little memory
    weights: Weights  # empty unless the system has lattices

    def words(self, passage: Passage) -> list[TimedWord]:
        """Return the passage's timed words, with times counted from the passage's start."""
        if not (lattice := self.lattices.get(passage.id)):
            return [word.shifted(-passage.start) for word in self.timed.get(passage.id, [])]
        words = lattice.best().words if lattice.schema.word_times != "none" else ()
        return [word.shifted(-lattice.origin.start_seconds) for word in words]


def _of_words(name: str, path: Path, reference: Reference, comparison: Comparison) -> System:
    file, timed = read_word_file(path), {}
    if isinstance(file, Ctm):
        ctm = file.first_alternatives()
        by_passage, _ = reference.share_out(ctm.tracks, ctm.offsets, ctm.middles())
        timed = {reference.passages[i].id: ctm.timed_words(rows) for i, rows in by_passage.items()}
    return System(name, Scores(reference, path, comparison, file), timed, {}, {})


def _of_lattices(
    name: str, archive: Lattices, reference: Reference, comparison: Comparison
) -> System:
    tokens = (token for passage in reference.passages for token in passage.tokens)
    require_words(archive, (token.text for token in tokens if isinstance(token, Word)))
    lattices = {lattice.origin.utterance: lattice for lattice in archive}
    lines = {key: (line, one.best().text) for line, (key, one) in enumerate(lattices.items(), 1)}
    scores = Scores(reference, archive.path, comparison, Transcripts(False, lines))
    return System(name, scores, {}, lattices, archive.schema.weights)


def read_systems(
    paths: Mapping[str, Path],
    reference: Reference,
    comparison: Comparison,
    foreign: Foreign,
    weights: Weights,
) -> list[System]:
    """Read each system. With `weights`, the last lattices are added again under those weights."""
    systems, last = [], None
    for name, path in paths.items():
        with rereadable(path):
            if lattices_in(path) if path.is_dir() else guess_kind(path) in ("lattices", "fst"):
                last = open_lattices([path], foreign)
                systems.append(_of_lattices(name, last, reference, comparison))
            else:
                systems.append(_of_words(name, path, reference, comparison))
    if weights:
        if not last:
            raise WfstfeatError("--weights: are for lattices; give a file from `decode --lattices`")
        last.weigh(weights)
        systems.append(_of_lattices("new weights", last, reference, comparison))
    return systems
