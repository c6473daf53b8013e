"""Write a tiny file of each kind, and what it gives: python -m tests.released.make NEW_FOLDER

Run it once for each new format version. The folders of earlier versions never change.
A folder named ngram-VERSION gets only a compiled language model, and graph-VERSION a graph.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

import wfstfeat
from tests.support import TONE_WORDS, run, tone_corpus, tone_speech, write
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.storage.calibration import Calibration
from wfstfeat.formats.storage.weights import read_weights
from wfstfeat.graph.graph import Graph
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.operations import n_best

TABLE = "phone loud low odd\nsil - - -\naa + + -\niy + + +\nm + - -\ns + - +\nt - - +\n"
MODELS = {
    "gmm": "gmm --states 24 --mixtures 1",
    "adapted": "gmm --tree {gmm} --splice 1 --lda 5 --adapt --mixtures 1",
    "tdnn": "tdnn --aligner {adapted} --adapt --table {table} --hidden-units 6 --epochs 2",
    "detectors": "detectors --aligner {gmm} --table {table} --architecture small --hidden-units 4 "
    "--epochs 5",
    "tied": "tied-mixture --tree {gmm} --features {detectors} --observe logits --select 2 "
    "--gaussians 8",
    "chain": "hybrid --features {detectors} --variant chain --hidden-units 2",
    "learned": "hybrid --features {detectors} --variant learned --hidden-units 4",
    "hidden": "hidden --aligner {gmm} --table {table} --gaussians 8 --structure c "
    "--free-features 1",
    "inertia": "hidden --aligner {gmm} --table {table} --gaussians 8 --structure b",
    "maxent": "maxent --aligner {gmm} --deltas L --iterations 3",
    "edge": "phone-edge {gmm} {hidden}",
    "product": "combination {gmm} {tied}",
}


def scores():
    """For CTC: "ma", in the columns blank, a, m, s, t, e and the separator."""
    return np.log(np.eye(7)[[0, 2, 2, 0, 1, 0]] * 0.93 + 0.01)


def findings(folder):
    """Numbers and words that depend on all that the files hold."""
    speech, found = folder / "speech.flac", {}
    heard = wfstfeat.Recognizer(folder / "gmm.model", folder / "hmm.graph").decode(speech)
    spelled = wfstfeat.Recognizer(graph=folder / "ctc.graph").decode_scores(scores())
    for name, result in {"hmm.graph": heard, "ctc.graph": spelled}.items():
        found[name] = [result.text, *result.costs.values()]
    for path in sorted(folder.glob("*.model")):
        rescored = wfstfeat.Rescorer({"x": path}).rescore(heard.lattice, speech)
        found[path.name] = [rescored.costs["x"]]
    [lattice] = LatticeArchive(folder / "speech.lat")
    found["speech.lat"] = [*lattice.origin]
    for path in n_best(lattice, 3):
        found["speech.lat"] += [path.text, *path.costs.values(), *path.words[-1].phones[-1]]
    rules = read_lexicon(folder / "tones.rules")
    found["tones.rules"] = [" ".join(rules.pronunciations(w)[0].phones) for w in ("tea", "mass")]
    found["weights.toml"] = [
        x for pair in read_weights(folder / "weights.toml").items() for x in pair
    ]
    found["calibration.toml"] = list(Calibration.read(folder / "calibration.toml"))
    return found


def make_ngram(folder, work):
    """A compiled model and the ARPA file that it must agree with."""
    sentences = write(work / "sentences", "see ma\nma see tea\nsee ma eat tea\ntea\n")
    run("lm", sentences, "-o", folder / "tones.arpa")
    run("lm", folder / "tones.arpa", "--compile", "-o", folder / "tones.ngram")


def make_graph(folder, _work):
    """The first version's graph, in the latest."""
    Graph.load(Path(__file__).parent / "1" / "hmm.graph").with_shared_rows().save(
        folder / "hmm.graph"
    )


def make(folder, work):
    tone_corpus(work / "train", 40, seed=0)
    entries = (f"{word} {phones}\n" for word, some in TONE_WORDS.items() for phones in some)
    lexicon = write(work / "tones.dic", "".join(entries))
    names = {name: folder / f"{name}.model" for name in MODELS}
    names["table"] = write(work / "tones.table", TABLE)
    for name, recipe in MODELS.items():
        kind, *words = (word.format(**names) for word in recipe.split())
        data = (
            () if kind in ("phone-edge", "combination") else (work / "train", "--lexicon", lexicon)
        )
        run("train", kind, *data, *words, "-o", names[name])
    grammar = ("--grammar", write(work / "g.jsgf", f"public <s> = ({' | '.join(TONE_WORDS)})+;"))
    run(
        "graph", "--model", names["gmm"], "--lexicon", lexicon, *grammar, "-o", folder / "hmm.graph"
    )
    tokens = write(work / "tokens.txt", "<blk>\na\nm\ns\nt\ne\n|\n")
    run("graph", "--tokens", tokens, *grammar, "-o", folder / "ctc.graph")
    run("train", "pronunciations", lexicon, "-o", folder / "tones.rules")
    samples, _ = tone_speech(np.random.default_rng(1), ["see", "ma"])
    soundfile.write(folder / "speech.flac", samples, 8000)
    system = ("--model", names["gmm"], "--graph", folder / "hmm.graph", "--weights=am=0.004")
    run("decode", *system, folder / "speech.flac", "--lattices", folder / "speech.lat")
    reference = write(work / "text", "speech see ma\n")
    run("tune", folder / "speech.lat", "--ref", reference, "-o", folder / "weights.toml")
    Calibration(0.5, -0.25).write(folder / "calibration.toml")
    lines = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in findings(folder).items())
    write(folder / "findings.json", "{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with TemporaryDirectory() as scratch:
        kind = Path(sys.argv[1]).name.split("-")[0]
        maker = {"ngram": make_ngram, "graph": make_graph}.get(kind, make)
        maker(Path(sys.argv[1]), Path(scratch))
