"""Forced alignment."""

from collections.abc import Sequence

from wfstfeat import builtin
from wfstfeat.api import checks
from wfstfeat.api.audio import Audio, as_utterance, checked_rate
from wfstfeat.api.checks import File
from wfstfeat.api.results import Result, result_of
from wfstfeat.api.sentences import as_sentence, is_file_name
from wfstfeat.decoding.alignment import align_all, load_for_alignment
from wfstfeat.errors import WfstfeatError


class Aligner:
    """Finds when each word of a transcript was said, as `wfstfeat align` does.

    The model and the lexicon are the built-in ones by default. An aligner can be pickled, and
    threads may share it.

    >>> import wfstfeat
    >>> aligner = wfstfeat.Aligner()
    >>> result = aligner.align("examples/synthetic.wav", "Enter four seven two nine five.")
    >>> result.words[1].word, round(result.words[1].start, 1)
    ('four', 0.7)
    """

    @checks.file_errors()
    def __init__(self, model: File | None = None, lexicon: File | None = None) -> None:
        self._model, self._speller = load_for_alignment(
            checks.optional_path(model, "model") or builtin.MODEL,
            checks.optional_path(lexicon, "lexicon") or builtin.PRONUNCIATIONS,
        )

    @checks.file_errors()
    def align(
        self,
        audio: Audio,
        text: str | Sequence[str],
        sample_rate: int | None = None,
        *,
        phones: bool = False,
    ) -> Result:
        """Align a file, or samples at `sample_rate`, with a sentence or a list of words.

        With `phones`, the result lists the phones in place of the words.
        """
        sentence = as_sentence(text, "text")
        if isinstance(text, str) and is_file_name(text) and checks.names_a_file(text):
            raise WfstfeatError(f"text: {text} is a file; give the audio, and then what was said")
        phones = checks.flag(phones, "phones")
        utterance = as_utterance(audio, None if sample_rate is None else checked_rate(sample_rate))
        words = self._speller.lexicon.words_in(sentence)
        [lattice] = align_all(self._model, self._speller, [utterance], [words])
        return result_of(lattice.best().as_phones() if phones else lattice.best(), lattice)
