"""The results of recognition, alignment and rescoring."""

from dataclasses import dataclass, field

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.formats.transcripts.hypotheses import Hypothesis, Mismatch, Tag
from wfstfeat.lattice import lattice as internal
from wfstfeat.lattice.archive import write_lattices
from wfstfeat.lattice.operations import n_best
from wfstfeat.lattice.results import Printer

WITH_CONFIDENCES = Printer(calibration=Calibration(), times_phones=False)
WITHOUT_CONFIDENCES = Printer(times_phones=False)


@dataclass(frozen=True)
class Word:
    """A word, with its times in seconds from the start of the recording.

    The confidence is the probability that the word is right, from its posterior in the lattice. It
    is None where there was no lattice. From an `Aligner`, it comes from how well the word fits.

    >>> import wfstfeat
    >>> word = wfstfeat.Recognizer().decode("examples/synthetic.wav").words[1]
    >>> word.word, word.start < word.end, word.confidence > 0.5
    ('FOUR', True, True)
    """

    word: str
    start: float
    end: float
    confidence: float | None


class Lattice:
    """The word sequences of one utterance that came close to the best, with their costs.

    >>> import wfstfeat
    >>> recognizer = wfstfeat.Recognizer(beam=25, lattice_beam=20)
    >>> lattice = recognizer.decode("examples/synthetic.wav").lattice
    >>> lattice.id, len(lattice.nbest(2)), lattice.best().text
    ('synthetic', 2, 'ENTER FOUR SEVEN TWO NINE FIVE')
    """

    def __init__(self, paths: internal.Lattice) -> None:
        self._paths = paths

    def __repr__(self) -> str:
        return f"<Lattice of {self.id}, with {self._paths.n_arcs} arcs>"

    @property
    def id(self) -> str:
        """The utterance's id."""
        return self._paths.origin.utterance

    @property
    def weights(self) -> dict[str, float]:
        """The weight of each cost column."""
        return dict(self._paths.schema.weights)

    def best(self) -> "Result":
        """The best path, with confidences."""
        return result_of(WITH_CONFIDENCES.words_of(self._paths), self._paths)

    def nbest(self, count: int) -> list["Result"]:
        """Up to `count` distinct word sequences, the best first. They have no confidences."""
        count = min(checks.whole_number(count, "count", 0), 2**31 - 1)
        return [result_of(found, self._paths) for found in n_best(self._paths, count)]

    @checks.file_errors()
    def save(self, path: File) -> None:
        """Write an archive that the commands and `read_lattices` read."""
        with write_lattices(checks.path(path, "path"), self._paths.schema) as store:
            store(self._paths)


@dataclass(frozen=True)
class Result:
    """The words of one utterance.

    `costs` has the path's unscaled cost in each column. `complete` is false if the speech ended
    where no sentence of the graph can.

    `tags` are those of a JSGF grammar. Each has the `tag`, and the `text`, `start` and `end` of the
    words that it stands after.

    An `Aligner` also gives the `confidence` of the whole transcript, from 0 to 1, and the
    `mismatches` between it and the speech. Each has a `kind`, a `start`, an `end` and a `text`.

    >>> import wfstfeat
    >>> result = wfstfeat.Recognizer().decode("examples/synthetic.wav")
    >>> result.id, result.text, list(result.costs)
    ('synthetic', 'ENTER FOUR SEVEN TWO NINE FIVE', ['am', 'lm', 'pron', 'words'])
    """

    words: tuple[Word, ...]
    costs: dict[str, float]
    complete: bool
    lattice: Lattice = field(repr=False, compare=False)
    confidence: float | None = None
    mismatches: tuple[Mismatch, ...] = ()
    tags: tuple[Tag, ...] = ()

    @property
    def id(self) -> str:
        """The utterance's id: its file's name, or `speech` for samples or scores in memory."""
        return self.lattice.id

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)


def result_of(found: Hypothesis, paths: internal.Lattice) -> Result:
    words = tuple(Word(w.word, w.start, w.end, w.confidence) for w in found.words)
    lattice, tags = Lattice(paths), found.tags or ()
    return Result(
        words, found.costs, found.complete, lattice, found.confidence, found.mismatches, tags
    )


def paths_of(lattice: Lattice) -> internal.Lattice:
    return lattice._paths
