"""Every parameter of every job is given wrong values, and must raise WfstfeatError for each."""

import inspect
import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, write
from wfstfeat import builtin

# No parameter takes any of these.
NEVER = [object(), {1.5}, {None: None}, [None], [[3.5j]], math.nan, -1.5, b"\xff", np.array(-2.5)]
NOT_A_PATH = [7, True, "a\0b", "n" * 5000 + ".txt"]
NO_FILE = [*NOT_A_PATH, "absent.txt", Path("absent"), Path("binary/below"), ["absent.txt"]]
BAD_FILE = [*NO_FILE, Path("binary"), Path("folder")]
NOT_A_NUMBER = ["1", True, [1], -1, -math.inf]
NOT_WHOLE = [*NOT_A_NUMBER, 2.5, math.inf]
NOT_A_FLAG = ["false", "", 0.5]
NOT_A_CHOICE = ["other", "", 0, ["times"]]
NO_WORDS = [*BAD_FILE, None, [], {}, [7], {"u0": 7}, {"u0": [7]}, {"a", "b"}, ["a", "b", "c"]]
BAD_WEIGHTS = [*BAD_FILE, "am", "am=x", {"am": "x"}, {"am": 10**400}, {"am": None}, {"nothing": 1}]

WRONG = {
    "align": NOT_A_CHOICE,
    "alpha": [*NOT_A_NUMBER, None, 1.5],
    "audio": [*NO_FILE, Path("binary"), Path("folder"), None, [], np.zeros((2, 2, 2))],
    "blank": [True, -1, 2.5, "absent", 1000],
    "beam": [*NOT_A_NUMBER, 0, 10**400],
    "blank_penalty": ["1", True, None, math.inf, 1],
    "boost": [7, True, b"four", [7], {"four": "x"}, {"four": 1e9}, ["four :x"], Path("absent")],
    "closed_vocabulary": [*NOT_A_FLAG, True],
    "graph": BAD_FILE,
    "inputs": [*NO_FILE, None, [], Path("binary"), Path("folder")],
    "lattice_beam": NOT_A_NUMBER,
    "max_active": [*NOT_A_NUMBER, 0],
    "normalize_by": [*NO_FILE, Path("binary"), Path("folder")],
    "pronunciations": BAD_FILE,
    "scores": [None, 7, "a", [], np.zeros((9, 3)), np.zeros((2, 9, 17)), np.full((9, 17), np.nan)],
    "skip_blanks": [*NOT_A_NUMBER, None, 0.2, 0.9],
    "split": NOT_A_FLAG,
    "calibration": BAD_FILE,
    "case_sensitive": NOT_A_FLAG,
    "cer": NOT_A_FLAG,
    "frame_shift": [*NOT_A_NUMBER, 0, 11],
    "garbage": NOT_A_FLAG,
    "garbage_cost": [*NOT_A_NUMBER, None, 1001],
    "grammar": BAD_FILE,
    "hypothesis": NO_WORDS,
    "ids": [value for value in NOT_A_FLAG if value is not None],
    "jobs": [*NOT_WHOLE, None, 0],
    "kaldi_model": BAD_FILE,
    "kaldi_phones": BAD_FILE,
    "lattice": [None, 7, "words", Path("binary"), []],
    "lattices": [*NO_WORDS, "words"],
    "lexicon": BAD_FILE,
    "lm": BAD_FILE,
    "map": [*BAD_FILE, {"a": "b c"}, {"a": 7}, {7: "a"}],
    "max_memory": [*NOT_A_NUMBER, 0],
    "method": NOT_A_CHOICE,
    "model": BAD_FILE,
    "no_fragments": NOT_A_FLAG,
    "no_optional": NOT_A_FLAG,
    "normalize_text": NOT_A_FLAG,
    "null_confidence": [*NOT_A_NUMBER, 1.5],
    "output": [*NOT_A_PATH, Path("folder"), Path("binary/below")],
    "path": [*NOT_A_PATH, None, "", [], Path("folder"), Path("binary/below")],
    "paths": [*NOT_WHOLE, None, 0],
    "phone_lm": BAD_FILE,
    "phones": NOT_A_FLAG,
    "reference": NO_WORDS,
    "restarts": [*NOT_WHOLE, None, 0],
    "rules": NOT_A_CHOICE,
    "sample_rate": [*NOT_WHOLE, 0, 10**9],
    "seed": [*NOT_WHOLE, None],
    "silence_probability": [*NOT_A_NUMBER, 0, 1],
    "slf_times": NOT_A_CHOICE,
    "streams": [
        *("lm=big.arpa", ["big.arpa"], {"a b": EXAMPLE}, {"a=b": EXAMPLE}, {7: EXAMPLE}),
        *({"lm": value} for value in [*BAD_FILE, None, "", "~nobody-here/lm"]),
    ],
    "systems": [
        *(None, 7, "a b", Path("binary"), [], {}, {"lm": "a b"}, {"a b": "a b"}, {7: "a b"}),
        *([["a b"], value] for value in NO_WORDS),
    ],
    "text": [None, 7, "absent.txt", Path("binary"), [7], str(EXAMPLE), "too many words " * 50],
    "tokens": BAD_FILE,
    "tune": [value for value in [*NO_WORDS, "", {"other": "a b"}] if value is not None],
    "weights": BAD_WEIGHTS,
    "words": BAD_FILE,
}


@pytest.fixture(scope="module")
def calls(speech, tmp_path_factory):
    """Each call with arguments that work, and what some of its parameters need besides."""
    folder, result = tmp_path_factory.mktemp("misuse"), speech.results[0]
    fst = write(folder / "u0.fst", "0 1 ENTER\n1\n")
    tokens = write(folder / "tokens", "\n".join("_|EFGHINORSTUVWXZ"))
    acoustic, no_grammar = wfstfeat.Rescorer({"new": builtin.MODEL}), {"grammar": None}
    recognizer, speller = wfstfeat.Recognizer(), wfstfeat.Recognizer(tokens=tokens)
    with_lm = {"lm": builtin.PHONE_BIGRAM}
    return {
        "Recognizer": (
            wfstfeat.Recognizer,
            {},
            {"blank": {"tokens": tokens}, "pronunciations": with_lm, "lexicon": with_lm},
        ),
        "Recognizer.decode": (recognizer.decode, {"audio": EXAMPLE}, {}),
        "Recognizer.decode_scores": (speller.decode_scores, {"scores": np.eye(17)}, {}),
        "Recognizer.decode_all": (recognizer.decode_all, {"inputs": EXAMPLE}, {}),
        "Recognizer.stream": (recognizer.stream, {"sample_rate": 16000}, {}),
        "Aligner": (wfstfeat.Aligner, {}, {}),
        "Aligner.align": (wfstfeat.Aligner().align, {"audio": EXAMPLE, "text": EXAMPLE_WORDS}, {}),
        "Aligner.align_scores": (
            wfstfeat.Aligner(tokens=tokens).align_scores,
            {"scores": np.eye(17)[[2, 0, 1, 0]], "text": "e"},
            {},
        ),
        "Rescorer": (wfstfeat.Rescorer, {}, {}),
        "Rescorer.rescore": (
            acoustic.rescore,
            {"lattice": result, "audio": speech.paths["u0"]},
            {},
        ),
        "build_graph": (
            wfstfeat.build_graph,
            {"grammar": "digits"},
            {"lm": no_grammar, "phone_lm": no_grammar, "blank": {"tokens": tokens}},
        ),
        "Graph.save": (wfstfeat.build_graph(grammar="digits").save, {"path": "out"}, {}),
        "read_lattices": (wfstfeat.read_lattices, {"path": fst}, {}),
        "rover": (
            wfstfeat.rover,
            {"systems": [result, result], "method": "maxconf"},
            {},
        ),
        "Combination.save": (wfstfeat.rover([result]).save, {"path": "out"}, {}),
        "score": (wfstfeat.score, {"reference": [EXAMPLE_WORDS], "hypothesis": result}, {}),
        "tune": (wfstfeat.tune, {"lattices": [result], "reference": [EXAMPLE_WORDS]}, {}),
    }


def outcome(call, result):
    try:
        if isinstance(made := call(), wfstfeat.Rescorer):  # it reads its files on first use
            made.rescore(result)
    except wfstfeat.WfstfeatError as error:
        return "refused" if len(str(error).splitlines()) == 1 else f"refused at length: {error}"
    except Exception as error:
        return repr(error)
    return "accepted"


@pytest.mark.parametrize(
    "name",
    [
        *("Aligner", "Aligner.align", "Rescorer", "Rescorer.rescore", "build_graph", "Graph.save"),
        *("Recognizer", "Recognizer.decode", "Recognizer.decode_scores", "Recognizer.decode_all"),
        *("Recognizer.stream", "Aligner.align_scores"),
        *("read_lattices", "rover", "Combination.save", "score", "tune"),
    ],
)
def test_every_parameter_refuses_wrong_values(calls, speech, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("binary").write_bytes(np.random.default_rng(0).bytes(300))
    Path("folder").mkdir()
    (function, good, besides), result = calls[name], speech.results[0]
    assert outcome(partial(function, **good), result) == "accepted"
    failures = []
    for parameter in inspect.signature(function).parameters:
        for value in [*NEVER, *WRONG[parameter]]:
            arguments = good | besides.get(parameter, {}) | {parameter: value}
            if (found := outcome(partial(function, **arguments), result)) != "refused":
                failures.append(f"{parameter}={value!r:.60}: {found:.200}")
    assert not failures, "\n".join(failures)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wfstfeat.build_graph(), "give one of lm, grammar and phone_lm"),
        (lambda: wfstfeat.build_graph(lm="a", grammar="digits"), "give one of"),
        (lambda: wfstfeat.build_graph(lm="a", garbage=True), "need a grammar"),
        (lambda: wfstfeat.build_graph(lm="a", blank=0), "blank: needs the `tokens`"),
        (lambda: wfstfeat.build_graph(lm="a", tokens="b", model="c"), "model: is not for a CTC"),
        (lambda: wfstfeat.rover(["a b", "a c"], alpha=0.2), "no effect on the method network"),
        (lambda: wfstfeat.Aligner().align(np.zeros(8000), 8000, "yes"), "text: is 8000"),
        (lambda: wfstfeat.Aligner().align(np.zeros(8000), "yes"), "needs its rate"),
        (lambda: wfstfeat.Rescorer({"lm": "absent.arpa"}), "absent.arpa: No such file"),
    ],
)
def test_the_message_gives_the_cause(call, message):
    with pytest.raises(wfstfeat.WfstfeatError, match=message):
        call()


def test_lattices_with_different_columns_cannot_be_tuned_together(speech):
    rescored = wfstfeat.Rescorer({"new": speech.lm}).rescore(speech.results[1])
    with pytest.raises(wfstfeat.WfstfeatError, match="others have am, lm, pron, words, new"):
        wfstfeat.tune([speech.results[0], rescored], speech.texts)
