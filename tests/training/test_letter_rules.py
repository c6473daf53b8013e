import numpy as np
import pytest

from tests.support import CORPORA, available, refusal, run, write
from wfstfeat import builtin
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.training.letter_rules import train_letter_rules

SOUNDS = {"a": "A", "b": "B", "x": "K S", "h": "", "o": "O", "t": "T"}


def regular(word):
    return tuple(" ".join(SOUNDS[letter] for letter in word).split())


def words(seed, count):
    random = np.random.default_rng(seed)
    return ["t" + "".join(random.choice(list(SOUNDS), random.integers(1, 7))) for _ in range(count)]


def variants(lexicon, word):
    return [variant.phones for variant in lexicon.pronunciations(word)]


def test_rules_keep_every_entry_and_extend_to_new_words(tmp_path):
    lines = [f"{word} {' '.join(regular(word))}" for word in words(0, 600)]
    lines += ["a A", "a O T", "a B", "Box B A K S", "box B O K S", "h T A B O T A K"]
    path = write(tmp_path / "dic", "\n".join(lines))
    run("train", "pronunciations", path, "-o", tmp_path / "rules")
    listed, rules = read_lexicon(path), read_lexicon(tmp_path / "rules")
    for word in set(listed.entries) - {"Box", "box"}:
        assert variants(rules, word.upper()) == variants(listed, word)
        assert rules.lists(word)
    assert variants(rules, "box") == [("B", "A", "K", "S"), ("B", "O", "K", "S")]
    new = [word for word in words(1, 300) if not rules.lists(word)]
    assert len(new) > 100
    assert np.mean([variants(rules, word) == [regular(word)] for word in new]) > 0.9
    assert variants(rules, "tàbôx") == variants(rules, "tabox")
    assert variants(rules, "<unk>") == variants(rules, "") == []
    assert "words_learned" in run("info", "--json", tmp_path / "rules")
    assert "rules already" in refusal("train", "pronunciations", tmp_path / "rules", "-o", "-")


@pytest.mark.parametrize("text", ["a A", "ab A\nba A"])
def test_a_tiny_lexicon(text, tmp_path):
    rules = train_letter_rules(listed := read_lexicon(write(tmp_path / "dic", text)))
    assert all(rules(word) == variants(listed, word) for word in listed.entries)


def test_the_built_in_rules_give_cmudict():
    listed = read_lexicon(available(CORPORA / "english" / "cmudict-en-us.dict"))
    rules = read_lexicon(builtin.PRONUNCIATIONS)
    for word in list(listed.entries)[::40]:
        assert variants(rules, word) == variants(listed, word)
