"""The systems of a report, each from a file of words or of lattices."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from wfstfeat.errors import WfstfeatError
from wfstfeat.evaluation.comparison import Comparison
from wfstfeat.evaluation.markup import Word
from wfstfeat.evaluation.pairing import Reference
from wfstfeat.evaluation.references import require_words
from wfstfeat.evaluation.word_errors import Scores
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import lattices_in, open_lattices
from wfstfeat.formats.kinds import guess_kind
from wfstfeat.formats.storage.files import rereadable
from wfstfeat.formats.storage.weights import Weights
from wfstfeat.formats.transcripts.hypotheses import TimedWord
from wfstfeat.formats.transcripts.tables import Transcripts
from wfstfeat.lattice.archive import Lattices
from wfstfeat.lattice.lattice import Lattice


@dataclass(frozen=True)
class System:
    """One system's results. Its mappings are keyed by the reference's utterance ids."""

    name: str
    scores: Scores
    lattices: Mapping[str, Lattice]  # views of a file, which take little memory
    weights: Weights  # empty unless the system has lattices

    def words(self, place: int) -> dict[int, TimedWord]:
        """A passage's timed words by their sources, with times counted from its start."""
        passage, ctm = self.scores.passages[place], self.scores.timed
        if lattice := self.lattices.get(passage.id):
            words = lattice.best().words if lattice.schema.word_times != "none" else ()
            return dict(enumerate(word.shifted(-lattice.origin.start_seconds) for word in words))
        rows = {step.hypothesis.source for step in self.scores.alignments[place] if step.hypothesis}
        if not ctm or not rows:
            return {}
        between = enumerate(ctm.timed_words(slice(min(rows), max(rows) + 1)), min(rows))
        return {
            row: word.shifted(-passage.start)
            for row, word in between
            if row in rows or not self.scores.comparison.form(word.word)
        }


def _of_lattices(
    name: str, archive: Lattices, reference: Reference, comparison: Comparison
) -> System:
    tokens = (token for passage in reference.passages for token in passage.tokens)
    require_words(archive, (token.text for token in tokens if isinstance(token, Word)))
    lattices = {lattice.origin.utterance: lattice for lattice in archive}
    lines = {key: (line, one.best().text) for line, (key, one) in enumerate(lattices.items(), 1)}
    scores = Scores(reference, archive.path, comparison, Transcripts(False, lines))
    return System(name, scores, lattices, archive.schema.weights)


def read_systems(
    paths: Mapping[str, Path],
    reference: Reference,
    comparison: Comparison,
    foreign: Foreign,
    weights: Weights,
) -> list[System]:
    """Read each system. With `weights`, the last lattices are added again under those weights."""
    if not reference.has_words:
        raise WfstfeatError(
            f"{reference.path}: has no words, so no error rates; give what was said"
        )
    systems, last = [], None
    for name, path in paths.items():
        with rereadable(path):
            if lattices_in(path) if path.is_dir() else guess_kind(path) in ("lattices", "fst"):
                last = open_lattices([path], foreign)
                systems.append(_of_lattices(name, last, reference, comparison))
            else:
                systems.append(System(name, Scores(reference, path, comparison), {}, {}))
    if weights:
        if not last:
            raise WfstfeatError("--weights: are for lattices; give a file from `decode --lattices`")
        last.weigh(weights)
        systems.append(_of_lattices("new weights", last, reference, comparison))
    return systems
