"""How a pool's worker comes by a decoder's search, which is too slow to build for each task."""

import pickle
from collections import deque
from typing import NamedTuple, Self
from weakref import WeakValueDictionary

from wfstfeat.pyctcdecode.alphabet import Alphabet
from wfstfeat.pyctcdecode.language_model import LanguageModel
from wfstfeat.pyctcdecode.misuse import value_errors
from wfstfeat.pyctcdecode.search import Beam, BeamSearch, Setting

# By the decoder's key. A forked worker inherits those that existed when it was started.
_searches: WeakValueDictionary[bytes, BeamSearch] = WeakValueDictionary()
_built_for_tasks: deque[BeamSearch] = deque(maxlen=2)  # no decoder keeps these alive


def search_for(key: bytes, alphabet: Alphabet, model: LanguageModel | None) -> BeamSearch:
    if not (search := _searches.get(key)):
        search = _searches[key] = BeamSearch(alphabet, model)
    return search


def forget_searches() -> None:
    _built_for_tasks.clear()


class Recipe(NamedTuple):
    """What a task brings. Its parts stay pickled until needed, as that opens the model's file."""

    key: bytes
    parts: bytes

    @classmethod
    def of(cls, key: bytes, alphabet: Alphabet, model: LanguageModel | None) -> Self:
        return cls(key, pickle.dumps((alphabet, model)))

    @value_errors()
    def beams(self, setting: Setting, logits: object) -> list[Beam]:
        if not (search := _searches.get(self.key)):
            search = search_for(self.key, *pickle.loads(self.parts))
            _built_for_tasks.append(search)
        return search.beams(logits, setting)
