"""A pretrained causal language model, as a model of a recogniser's words."""

import re
from collections.abc import Sequence
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import transformers

from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.scripts import has_unspaced, with_small_i
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD, is_marker
from wfstfeat.neural.files import NetworkFiles
from wfstfeat.neural.loading import load_model, load_tokenizer, reading
from wfstfeat.neural.token_tree import TokenTree, TreeRunner

# These lines come before each sentence, so that the model expects no capitals and no punctuation.
TRANSCRIPT_PROMPT = (
    "well i don't know what he told you but it isn't true\n"
    "the old man walked slowly down to the river and when he came to the bridge he stopped\n"
    "where did you put my keys asked mary\n"
    "prices rose again in march the bank said on tuesday\n"
)

_SENTENCE_END = re.compile("[.?!\n\N{IDEOGRAPHIC FULL STOP}\N{DEVANAGARI DANDA}]")
_UNKNOWN_WORD_COST = 16.0  # that of a rare word
_PROBE = "a"  # A word is encoded after this, as some tokenizers put a space before any text.


def _has_capitals(first_words: Sequence[str], words: Sequence[str]) -> bool:
    """Whether the recogniser writes as people do, and not all in one case."""
    return any(map(str.istitle, first_words)) and any(map(str.islower, words))


class NeuralLanguageModel:
    """Threads share it. A pickle holds only its name, and loads the weights again."""

    def __init__(self, files: NetworkFiles) -> None:
        self.name, self._portable_name = files.name, files.portable_name
        self._tokenizer = tokenizer = load_tokenizer(files)
        self._model = model = load_model(files, transformers.AutoModelForCausalLM)
        self._longest = getattr(model.config, "max_position_embeddings", None) or 1 << 30
        self._lock = Lock()  # A tokenizer serves one thread at a time.
        self._n_tokens = min(len(tokenizer), model.get_input_embeddings().num_embeddings)
        with reading(files, "tokenizer"):
            marks = [n for n in (tokenizer.bos_token_id, tokenizer.eos_token_id) if n is not None]
            marks = [token for token in marks if token < self._n_tokens]
            start, self._probe = marks[:1] or self._encode("\n"), self._encode(_PROBE)
            texts = tokenizer.batch_decode([[token] for token in range(self._n_tokens)])
            ends = {token for token, text in enumerate(texts) if _SENTENCE_END.match(text)}
            self._ends = sorted(ends | set(marks[-1:]))
            self._prompts = {True: start, False: start + self._encode(TRANSCRIPT_PROMPT)}
        self._runners: dict[bool, TreeRunner] = {}  # by whether the text has capitals

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._portable_name,)

    def _encode(self, text: str) -> list[int]:
        """The names of special tokens are text like any other."""
        options = {"add_special_tokens": False, "split_special_tokens": True}
        tokens = list(self._tokenizer(text, **options)["input_ids"])
        if max(tokens, default=0) >= self._n_tokens or (text == _PROBE and not tokens):
            raise WfstfeatError(
                f"{self.name}: its tokenizer does not belong to its weights; save the two "
                "together, with save_pretrained"
            )
        return tokens

    def _tokens(self, word: str, is_first: bool, has_capitals: bool) -> list[int]:
        if is_marker(word):
            return []
        text = word if has_capitals or not word.isupper() else with_small_i(word, False).lower()
        text = text.replace("_", " ")
        if is_first or has_unspaced(text[:1]):
            return self._encode(text)
        tokens, n_probe = self._encode(f"{_PROBE} {text}"), len(self._probe)
        return tokens[n_probe:] if tokens[:n_probe] == self._probe else self._encode(f" {text}")

    def _token_tree(
        self, parents: Sequence[int], words: Sequence[str], has_capitals: bool
    ) -> tuple[TokenTree, list[int]]:
        """The tree of tokens, and the node at which each prefix of words ends."""
        tree, nodes = TokenTree(), [0]
        spelt: dict[tuple[str, bool], list[int]] = {}
        for parent, word in zip(parents[1:], words[1:], strict=True):
            if (key := (word, nodes[parent] == 0)) not in spelt:
                spelt[key] = self._tokens(*key, has_capitals)
            nodes.append(tree.extended(nodes[parent], spelt[key]))
        if len(self._prompts[has_capitals]) + max(tree.depths) > self._longest:
            raise WfstfeatError(
                f"{self.name}: reads {self._longest} tokens at most, and a sentence with its "
                "prompt has more; decode with --split, or give a model with a longer context"
            )
        return tree, nodes

    def costs(
        self, parents: Sequence[int], words: Sequence[str], endings: Sequence[int]
    ) -> tuple[Doubles, Doubles]:
        """Score a tree of word sequences, in which prefix p is `parents[p]` and then `words[p]`.

        Prefix 0 is empty. The results are the cost of each prefix's last word, and the cost of
        ending the sentence after each of the prefixes `endings`.
        """
        first_words = [word for parent, word in zip(parents, words, strict=True) if not parent]
        has_capitals = _has_capitals([word for word in first_words if word[1:]], words[1:])
        with self._lock:
            tree, nodes = self._token_tree(parents, words, has_capitals)
            if has_capitals not in self._runners:
                prompt = self._prompts[has_capitals]
                self._runners[has_capitals] = TreeRunner(self.name, self._model, prompt)
        last_nodes = [nodes[prefix] for prefix in endings]
        token_costs, end_costs = self._runners[has_capitals].costs(tree, last_nodes, self._ends)
        totals = np.array(tree.totals(token_costs.tolist()))[nodes]
        unknown = _UNKNOWN_WORD_COST * np.array([word.lower() == UNKNOWN_WORD for word in words])
        return totals - totals[list(parents)] + unknown, end_costs


def _reopened(name: Path) -> NeuralLanguageModel:
    return NeuralLanguageModel(NetworkFiles(name))
