"""How an alphabet's columns become the search's tokens, and how tokens become text again."""

from pathlib import Path

import numpy as np

from wfstfeat._ext.text_probability import log_probability
from wfstfeat.acoustics.sources import StoredScores
from wfstfeat.api.audio import as_array
from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens import Tokens
from wfstfeat.formats.speech.matrices import as_matrix
from wfstfeat.pyctcdecode.alphabet import BPE_TOKEN, SPECIAL_TOKEN_PTN, Alphabet

_FIRST_PRIVATE_LETTER = 0x100000
_LEAST_LOG_PROBABILITY = np.log(np.float32(1e-15))  # as in pyctcdecode
_LAST_RESORT = -1e4


class Columns:
    """Labels that are the same, such as two blanks, make one token."""

    def __init__(self, alphabet: Alphabet) -> None:
        self.labels = list(dict.fromkeys(alphabet.labels))  # by token
        numbers = {label: token for token, label in enumerate(self.labels)}
        self._token_of_column = np.array([numbers[label] for label in alphabet.labels])
        mark = BPE_TOKEN if alphabet.is_bpe else ""
        self.blank, self.separator = numbers[""], numbers.get(mark or " ", -1)
        self.texts = [label.removeprefix(mark).removesuffix(mark) for label in self.labels]
        self.begins_word = np.array([label[:1] == mark != "" for label in self.labels], np.uint8)
        self.ends_word = [label[-1:] == mark != "" for label in self.labels]
        # pyctcdecode prints a label such as [noise], which our search would never read.
        self.respelt = {
            label: chr(_FIRST_PRIVATE_LETTER + place)
            for place, label in enumerate(filter(SPECIAL_TOKEN_PTN.match, self.labels))
        }
        names = [self.respelt.get(label, label) for label in self.labels]
        for token in np.flatnonzero(self.begins_word).tolist():
            names[token] = mark + self.texts[token]
        names[self.blank] = "<blank>"
        self.tokens = Tokens(Path("labels"), tuple(names), self.blank, mark or " ")
        self._scores = StoredScores(len(self._token_of_column), True, 1.0, "the labels", "", {})

    def log_scores(self, logits: object, least: float) -> Floats:
        """Frames x tokens log probabilities. Those under `least` are -inf, but a frame's best."""
        array, n_columns = as_array(logits, "logits", "a matrix"), len(self._token_of_column)
        if array.ndim != 2 or array.shape[1] != n_columns:
            raise WfstfeatError(
                f"logits: has the shape {array.shape}; give one utterance as a matrix of frames by "
                f"{n_columns} columns, which is one for each label with the blank"
            )
        blocks = self._scores.push(as_matrix(array, "logits"), "logits")
        scores = np.concatenate([np.zeros((0, n_columns), np.float32), *blocks])
        maybe_flat = np.flatnonzero(scores[:, 0] == scores[:, -1])
        padding = maybe_flat[np.ptp(scores[maybe_flat], axis=1) == 0]
        if n_columns > len(self.labels):
            merged = np.full((len(self.labels), len(scores)), -np.inf, np.float32)
            np.logaddexp.at(merged, self._token_of_column, scores.T)
            scores = np.ascontiguousarray(merged.T)
        np.maximum(scores, _LEAST_LOG_PROBABILITY, out=scores)
        is_skipped = scores < least
        is_skipped[np.arange(len(scores)), scores.argmax(axis=1)] = False
        scores[is_skipped] = scores[padding] = -np.inf
        # The search reads a blank when it has pruned all else, so that must stay possible.
        scores[is_skipped[:, self.blank], self.blank] = _LAST_RESORT
        scores[padding, self.blank] = 0
        return scores

    def probabilities(self, scores: Floats) -> Floats:
        """A blank that was read as a last resort counts as merely very unlikely."""
        return floats(np.exp(np.where(scores == _LAST_RESORT, _LEAST_LOG_PROBABILITY, scores)))

    def log_probability(self, probabilities: Floats, tokens: list[int]) -> float:
        return log_probability(probabilities, tokens, self.blank, self.separator, self.begins_word)
