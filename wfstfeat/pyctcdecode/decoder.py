"""The decoder's methods, with pyctcdecode's arguments and shapes of result."""

import math
import os
from collections.abc import Iterable
from functools import partial
from multiprocessing.pool import Pool
from typing import Any, Self

from numpy.typing import ArrayLike

from wfstfeat.api import checks
from wfstfeat.api.checks import File
from wfstfeat.neural.snapshots import fetch_snapshot
from wfstfeat.pyctcdecode import folder
from wfstfeat.pyctcdecode.alphabet import Alphabet
from wfstfeat.pyctcdecode.constants import (
    DEFAULT_ALPHA,
    DEFAULT_BEAM_WIDTH,
    DEFAULT_BETA,
    DEFAULT_HOTWORD_WEIGHT,
    DEFAULT_MIN_TOKEN_LOGP,
    DEFAULT_PRUNE_BEAMS,
    DEFAULT_PRUNE_LOGP,
    DEFAULT_SCORE_LM_BOUNDARY,
    DEFAULT_UNK_LOGP_OFFSET,
)
from wfstfeat.pyctcdecode.language_model import LanguageModel, LMState
from wfstfeat.pyctcdecode.misuse import strings, value_errors
from wfstfeat.pyctcdecode.search import Beam, BeamSearch, Setting, WordFrames
from wfstfeat.pyctcdecode.workers import Recipe, forget_searches, search_for

OutputBeam = tuple[str, LMState | None, list[WordFrames], float, float]
OutputBeamMPSafe = tuple[str, list[WordFrames], float, float]

_MOST_BEAMS = 10**8


class BeamSearchDecoderCTC:
    """Decodes a CTC network's scores. Threads may share it, and it can be pickled."""

    # transformers reads these two, and `_alphabet`, `_model_key` and `model_container`.
    _ALPHABET_SERIALIZED_FILENAME = folder.ALPHABET
    _LANGUAGE_MODEL_SERIALIZED_DIRECTORY = folder.MODEL_FOLDER

    @value_errors()
    def __init__(self, alphabet: Alphabet, language_model: LanguageModel | None = None) -> None:
        wanted = "an Alphabet of wfstfeat.pyctcdecode"
        self._alphabet = checks.instance(alphabet, "alphabet", Alphabet, wanted)
        if language_model is not None:
            wanted = "one LanguageModel of wfstfeat.pyctcdecode"
            checks.instance(language_model, "language_model", LanguageModel, wanted)
        self._language_model, self._model_key = language_model, os.urandom(16)
        self._search: BeamSearch | None = None
        self._recipe: Recipe | None = None
        self._own_search()

    def _own_search(self) -> BeamSearch:
        if not (search := self._search):
            search = self._search = search_for(
                self._model_key, self._alphabet, self._language_model
            )
        return search

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": None, "_recipe": None}

    @property
    def model_container(self) -> dict[bytes, LanguageModel | None]:
        return {self._model_key: self._language_model}

    def cleanup(self) -> None:
        """Free the search's tables now. They are also freed with the decoder."""
        self._search = None

    @classmethod
    def clear_class_models(cls) -> None:
        """Free what this process has kept for a pool's tasks. Decoders stay usable."""
        forget_searches()

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        """Change those that are given. Without a language model they have no effect."""
        if self._language_model:
            self._language_model.reset_params(
                alpha=alpha,
                beta=beta,
                unk_score_offset=unk_score_offset,
                score_boundary=lm_score_boundary,
            )

    def _setting(
        self,
        beam_width: int,
        beam_prune_logp: float,
        token_min_logp: float,
        hotwords: Iterable[str] | None,
        hotword_weight: float,
        start: LMState | None = None,
        *,
        prune_history: bool = False,
        best_only: bool = False,
    ) -> Setting:
        model = self._language_model
        if start is not None:
            wanted = "the second item of a beam from this decoder's decode_beams"
            checks.instance(start, "lm_start_state", LMState, wanted)
        phrases = [] if hotwords is None else strings(hotwords, "hotwords")
        words = tuple(dict.fromkeys(" ".join(phrases).split()))
        weight = checks.number(hotword_weight, "hotword_weight", -1000, 1000)
        return Setting(
            model.params if model else None,
            (start or model.get_start_state()) if model else None,
            min(checks.whole_number(beam_width, "beam_width", 1), _MOST_BEAMS),
            checks.number(beam_prune_logp, "beam_prune_logp", -math.inf, 0),
            checks.number(token_min_logp, "token_min_logp", -math.inf),
            words,
            weight if words else 0.0,
            checks.flag(prune_history, "prune_history"),
            best_only,
        )

    def _batch(
        self, pool: Pool | None, logits_list: Iterable[ArrayLike], setting: Setting
    ) -> list[list[Beam]]:
        if pool is not None and not hasattr(pool, "map"):
            raise checks.misuse("pool", pool, "a multiprocessing pool or None, before the logits")
        if not isinstance(logits_list, Iterable):
            raise checks.misuse("logits_list", logits_list, "a list of matrices")
        if pool is None:
            return [self._own_search().beams(logits, setting) for logits in logits_list]
        if not self._recipe:
            self._recipe = Recipe.of(self._model_key, self._alphabet, self._language_model)
        return list(pool.map(partial(self._recipe.beams, setting), list(logits_list)))

    @value_errors()
    def decode(
        self,
        logits: ArrayLike,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: LMState | None = None,
    ) -> str:
        """The best text for a matrix of frames x labels: logits, or probabilities or their logs."""
        limits = beam_width, beam_prune_logp, token_min_logp
        setting = self._setting(*limits, hotwords, hotword_weight, lm_start_state, best_only=True)
        return self._own_search().beams(logits, setting)[0].text

    @value_errors()
    def decode_beams(
        self,
        logits: ArrayLike,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: LMState | None = None,
    ) -> list[OutputBeam]:
        """The best texts, each as (text, state, word frames, logit score, combined score)."""
        limits = beam_width, beam_prune_logp, token_min_logp
        setting = self._setting(
            *limits, hotwords, hotword_weight, lm_start_state, prune_history=prune_history
        )
        return [beam[:] for beam in self._own_search().beams(logits, setting)]

    @value_errors()
    def decode_batch(
        self,
        pool: Pool | None,
        logits_list: Iterable[ArrayLike],
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
    ) -> list[str]:
        """`decode` for each matrix, in a pool of any start method or else in this process."""
        limits = beam_width, beam_prune_logp, token_min_logp
        setting = self._setting(*limits, hotwords, hotword_weight, best_only=True)
        return [beams[0].text for beams in self._batch(pool, logits_list, setting)]

    @value_errors()
    def decode_beams_batch(
        self,
        pool: Pool | None,
        logits_list: Iterable[ArrayLike],
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
    ) -> list[list[OutputBeamMPSafe]]:
        """`decode_beams` for each matrix. These beams have no state."""
        limits = beam_width, beam_prune_logp, token_min_logp
        setting = self._setting(*limits, hotwords, hotword_weight, prune_history=prune_history)
        return [
            [(beam.text, beam.frames, beam.logit_score, beam.combined_score) for beam in beams]
            for beams in self._batch(pool, logits_list, setting)
        ]

    @value_errors()
    def save_to_dir(self, filepath: File) -> None:
        """Write alphabet.json and language_model/."""
        path = checks.path(filepath, "filepath")
        folder.write_decoder(path, self._alphabet, self._language_model)

    @classmethod
    @value_errors()
    def load_from_dir(cls, filepath: File, unigram_encoding: str | None = None) -> Self:
        """Read a folder that either library or `Wav2Vec2ProcessorWithLM` saved."""
        return cls(*folder.read_decoder(checks.path(filepath, "filepath"), unigram_encoding))

    @classmethod
    def load_from_hf_hub(cls, model_id: str, cache_dir: File | None = None, **kwargs: Any) -> Self:
        """Fetch only the decoder's files. The keywords are those of `snapshot_download`."""
        kwargs.setdefault("allow_patterns", [folder.ALPHABET, f"{folder.MODEL_FOLDER}/*"])
        return cls.load_from_dir(fetch_snapshot(model_id, cache_dir=cache_dir, **kwargs))


def build_ctcdecoder(
    labels: Iterable[str],
    kenlm_model_path: File | None = None,
    unigrams: Iterable[str] | None = None,
    alpha: float = DEFAULT_ALPHA,
    beta: float = DEFAULT_BETA,
    unk_score_offset: float = DEFAULT_UNK_LOGP_OFFSET,
    lm_score_boundary: bool = DEFAULT_SCORE_LM_BOUNDARY,
) -> BeamSearchDecoderCTC:
    """A decoder that takes the place of pyctcdecode's, with the same arguments and results.

    `labels` names the columns of the scores. The model is an ARPA file, a KenLM binary or a
    compiled model. Without one, the arguments after it have no effect.

    >>> import numpy as np
    >>> from wfstfeat import build_ctcdecoder
    >>> build_ctcdecoder(["", " ", "a", "b"]).decode(9 * np.eye(4)[[2, 2, 1, 3, 0, 3]])
    'a bb'
    """
    alphabet = Alphabet.build_alphabet(labels)
    if kenlm_model_path is None:
        return BeamSearchDecoderCTC(alphabet)
    params = alpha, beta, unk_score_offset, lm_score_boundary
    return BeamSearchDecoderCTC(alphabet, LanguageModel(kenlm_model_path, unigrams, *params))
