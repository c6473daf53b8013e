"""Forced alignment."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from wfstfeat import builtin
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.sources import Acoustics, ModelAcoustics, StoredScores
from wfstfeat.alignment.aligning import Aligned, AlignmentSystem
from wfstfeat.alignment.boundaries import Timing
from wfstfeat.alignment.phone_graphs import LetterLexicon, PhonePronouncer, TokenPronouncer
from wfstfeat.alignment.topologies import CtcTopology, HmmTopology
from wfstfeat.api import checks
from wfstfeat.api.audio import UNNAMED, Audio, as_utterance, checked_rate
from wfstfeat.api.checks import File
from wfstfeat.api.results import Result, result_of
from wfstfeat.api.sentences import as_sentence, is_file_name
from wfstfeat.api.stream import as_scores
from wfstfeat.api.system import CTC_FRAME_SHIFT, Choices, as_tokens, given_tokens, open_network
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import amended, read_lexicon
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.speech.data_dir import Utterance
from wfstfeat.formats.speech.transcribed import read_running_text
from wfstfeat.hmm.phones import Speller
from wfstfeat.neural import is_pretrained

Text = str | Sequence[str] | os.PathLike[str]

_TEXT_SUFFIXES = (".txt", ".lab", ".srt", ".vtt")
_NEEDS_SCORES = "--tokens is for a CTC network's scores; give those, or for audio give --model"


def _hmm_system(choices: Choices) -> AlignmentSystem:
    if choices.blank or choices.frame_shift:
        option = "blank" if choices.blank else "frame-shift"
        raise WfstfeatError(f"--{option} is for a CTC network's scores; give their --tokens too")
    model = Model.load(choices.model or builtin.MODEL)
    inventory = model.require_inventory()
    lexicon = amended(
        read_lexicon(choices.lexicon or builtin.PRONUNCIATIONS), choices.pronunciations
    )
    return AlignmentSystem(
        ModelAcoustics(model),
        HmmTopology(inventory, model.scorer),
        PhonePronouncer(Speller(lexicon, inventory.phones)),
        Timing.of_model(model),
    )


def _ctc_system(choices: Choices, acoustics: Acoustics, tokens: Tokens) -> AlignmentSystem:
    lexicon = read_lexicon(choices.lexicon) if choices.lexicon else LetterLexicon(tokens)
    pronouncer = TokenPronouncer(amended(lexicon, choices.pronunciations), tokens)
    return AlignmentSystem(acoustics, CtcTopology(tokens), pronouncer, Timing.of_ctc())


def _silent(tokens: Tokens) -> dict[int, str]:
    return {column: name for column, name in enumerate(tokens.names) if tokens.is_silent(column)}


def open_alignment(choices: Choices) -> AlignmentSystem:
    if choices.tokens and choices.model:
        raise WfstfeatError("--tokens and --model exclude each other; a model has its own units")
    if choices.model and is_pretrained(choices.model):
        network, tokens = open_network(choices, choices.model)
        return _ctc_system(choices, network.for_search(tokens, _silent(tokens)), tokens)
    if not choices.tokens:
        return _hmm_system(choices)
    tokens = given_tokens(choices, choices.tokens)
    frame_shift = choices.frame_shift or CTC_FRAME_SHIFT
    scores = StoredScores(
        len(tokens.names),
        True,
        frame_shift,
        str(tokens.path),
        _NEEDS_SCORES,
        _silent(tokens),
        tokens.blank,
    )
    return _ctc_system(choices, scores, tokens)


def text_file(text: str) -> Path | None:
    """The file that `--text` names, or None if it is the words themselves."""
    if text == "-":
        return Path(text)
    if is_file_name(text) and os.path.exists(text):  # noqa: PTH110  (Path raises for a long text)
        return Path(text)
    is_lost = text.lower().endswith(_TEXT_SUFFIXES) and is_file_name(text)
    return Path(text) if is_lost else None  # Reading it reports that it is missing.


def _as_text(text: object) -> str:
    if isinstance(text, os.PathLike):
        return read_running_text(checks.path(text, "text"))
    sentence = as_sentence(text, "text")
    path = text_file(text) if isinstance(text, str) and text != "-" else None
    return read_running_text(path) if path else sentence


def _result(aligned: Aligned, phones: bool) -> Result:
    found = aligned.hypothesis
    return result_of(found.as_phones() if phones else found, aligned.lattice)


class Aligner:
    """Finds when each word of a transcript was said, as `wfstfeat align` does.

    The model and the lexicon are the built-in ones by default. The model may also be a pretrained
    CTC network, and with `tokens` the aligner takes such a network's scores. An aligner can be
    pickled, and threads may share it.

    >>> import wfstfeat
    >>> aligner = wfstfeat.Aligner()
    >>> result = aligner.align("examples/synthetic.wav", "Enter four seven two nine five.")
    >>> result.words[1].word, round(result.words[1].start, 1), result.confidence > 0.9
    ('four', 0.7, True)
    >>> aligner.align("examples/synthetic.wav", "Enter four seven").mismatches[0].kind
    'untranscribed'
    """

    @checks.file_errors()
    def __init__(
        self,
        model: File | None = None,
        lexicon: File | None = None,
        *,
        pronunciations: File | None = None,
        tokens: File | Sequence[str] | Mapping[str, int] | None = None,
        blank: str | int | None = None,
        frame_shift: float | None = None,
    ) -> None:
        frame_shift = checks.frame_shift(frame_shift)
        choices = Choices(
            model=checks.optional_path(model, "model"),
            lexicon=checks.optional_path(lexicon, "lexicon"),
            pronunciations=checks.optional_path(pronunciations, "pronunciations"),
            tokens=as_tokens(tokens),
            blank=checks.blank(blank),
            frame_shift=frame_shift,
        )
        self._system = open_alignment(choices)

    @checks.file_errors()
    def align(
        self, audio: Audio, text: Text, sample_rate: int | None = None, *, phones: bool = False
    ) -> Result:
        """Align a file, or samples at `sample_rate`, with a text, a list of words or a text file.

        With `phones`, the result lists the phones in place of the words.
        """
        text, phones = _as_text(text), checks.flag(phones, "phones")
        if self._system.acoustics.takes_scores and not checks.is_path(audio):
            raise WfstfeatError("this aligner takes a network's scores; give them to align_scores")
        utterance = as_utterance(audio, None if sample_rate is None else checked_rate(sample_rate))
        [aligned] = self._system.align_all([utterance], [text])
        return _result(aligned, phones)

    @checks.file_errors()
    def align_scores(self, scores: ArrayLike, text: Text, *, phones: bool = False) -> Result:
        """Align a matrix of frames x tokens: logits, log probabilities or probabilities.

        With `phones`, the result lists the tokens in place of the words.
        """
        text, phones = _as_text(text), checks.flag(phones, "phones")
        if not self._system.acoustics.takes_scores:
            raise WfstfeatError("this aligner's model makes its own scores; give tokens without it")
        blocks = self._system.acoustics.live().push(as_scores(scores))
        utterance = Utterance(UNNAMED, UNNAMED, UNNAMED, Path("the matrix"), archive_offset=0)
        return _result(self._system.align_scores(utterance, blocks, text), phones)
