"""The direction of each paper's effect, on FSDD's dev takes. The recipes measure its size."""

import json
import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import wfstfeat
from tests.support import CORPORA, ROOT, available, run, write
from wfstfeat import builtin
from wfstfeat.acoustics.model import Model
from wfstfeat.data_prep.fsdd import read_fsdd
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.speech.data_dir import write_data_dir
from wfstfeat.formats.transcripts.tables import read_transcripts
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.operations import n_best
from wfstfeat.training.corpus import Corpus, align_corpus

pytestmark = pytest.mark.plain

RECIPE = ROOT / "recipes" / "digits"
DIGITS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")
SPEAKERS = ("george", "jackson", "lucas", "nicolas", "theo", "yweweler")


def digits_task(folder, trained_on, tested_on, takes, *gmm_options, in_strings=False):
    """Training takes of some speakers, dev takes of others, and monophone Gaussians."""
    splits = read_fsdd(available(CORPORA / "fsdd"))
    for name, speakers in (("train", trained_on), ("dev", tested_on)):
        split = splits[name]
        chosen = [
            one
            for one in split.utterances
            if one.speaker in speakers and int(one.id.split("_")[-1]) < 10 + takes
        ]
        words = folder / f"{name}-words" if in_strings else folder / name
        write_data_dir(words, chosen, split.transcripts)
        if in_strings:
            runpy.run_path(RECIPE / "join.py")["main"](words, folder / name)
    rule = f"({' | '.join(DIGITS)}){'+' if in_strings else ''}"
    task = SimpleNamespace(
        dev=folder / "dev",
        lexicon=RECIPE / "lexicon",
        grammar=write(folder / "digit.jsgf", f"public <digits> = {rule};"),
        gmm=folder / "gmm.model",
    )
    task.train = (folder / "train", "--lexicon", task.lexicon)
    run("train", "gmm", *task.train, "--context=mono", *gmm_options, "-o", task.gmm)
    return task


def error_rate(task, model):
    language = ("--lexicon", task.lexicon, "--grammar", task.grammar)
    found = model.with_suffix(".txt")
    run("decode", task.dev, "--model", model, *language, "--beam=40", "-o", found)
    return wfstfeat.score(task.dev / "text", found).wer


def test_rescoring_with_a_feature_hmm_removes_errors_on_new_speakers(tmp_path):
    task = digits_task(tmp_path, SPEAKERS[2:], SPEAKERS[:2], 5, "--mixtures=1")
    model, lattices = tmp_path / "feat.model", tmp_path / "lat"
    # Two minutes of speech are too few to train detectors on. The built-in ones never heard FSDD.
    tandem = ("--features", builtin.MODEL, "--tree", task.gmm, "--mixtures=1")
    run("train", "gmm", *task.train, *tandem, "-o", model)
    search = (
        "--lexicon",
        task.lexicon,
        "--grammar",
        task.grammar,
        "--beam=40",
        "--lattice-beam=30",
    )
    before, after = tmp_path / "before.txt", tmp_path / "after.txt"
    run("decode", task.dev, "--model", task.gmm, *search, "--lattices", lattices, "-o", before)
    stream = ("--data", task.dev, "--stream", f"feat={model}", "--weights=am=0.04,feat=0.04")
    run("rescore", lattices, *stream, "-o", after)
    first, second = (wfstfeat.score(task.dev / "text", found).wer for found in (before, after))
    assert second < first


def test_a_tiny_hybrid_knows_one_speakers_words_and_needs_few_of_the_features(tmp_path):
    task = digits_task(tmp_path, ["jackson"], ["jackson"], 10, "--mixtures=1")
    labelled, detectors = (*task.train, "--aligner", task.gmm), tmp_path / "detectors.model"
    small = ("--table=windheuser", "--architecture=small", "--epochs=20")
    run("train", "detectors", *labelled, *small, "-o", detectors)
    rates = {}
    for variant in ("all", "minimal"):
        model = tmp_path / f"{variant}.model"
        run(
            "train", "hybrid", *labelled, "--features", detectors, "--variant", variant, "-o", model
        )
        rates[variant] = error_rate(task, model)
    assert rates["all"] <= 8
    assert rates["minimal"] <= rates["all"] + 4


def errors_and_log_posterior(lattices, truth, hmm_share):
    """The errors, and the true word's mean log posterior, with the two models interpolated."""
    errors, logs = 0, []
    for lattice in LatticeArchive(lattices):
        paths = n_best(lattice, len(DIGITS))
        costs = np.array([(path.costs["am"], path.costs["maxent"]) for path in paths])
        scores = -costs @ (hmm_share, 1 - hmm_share)
        right = [path.words[0].word for path in paths].index(*truth[lattice.origin.utterance])
        errors += scores.argmax() != right
        logs.append(scores[right] - np.logaddexp.reduce(scores))
    return errors, np.mean(logs)


def test_maxent_gives_new_speakers_better_posteriors_and_with_the_hmm_no_more_errors(tmp_path):
    task = digits_task(tmp_path, SPEAKERS[2:], SPEAKERS[:2], 5, "--mixtures=1", "--deltas=L")
    model, first, both = (tmp_path / name for name in ("maxent.model", "first.lat", "both.lat"))
    run("train", "maxent", *task.train, "--aligner", task.gmm, "--iterations=20", "-o", model)
    search = ("--lexicon", task.lexicon, "--grammar", task.grammar, "--beam=1000")
    run(
        "decode", task.dev, "--model", task.gmm, *search, "--lattice-beam=1000", "--lattices", first
    )
    run("rescore", first, "--data", task.dev, "--stream", f"maxent={model}", "--lattices", both)
    truth = read_transcripts(task.dev / "text")
    hmm, mixed, maxent = (errors_and_log_posterior(both, truth, share) for share in (1, 0.5, 0))
    assert maxent[1] > hmm[1]
    assert mixed[0] <= hmm[0]


def tuned_errors(task, model, data):
    lattices, language = model.with_suffix(".lat"), ("--lexicon", task.lexicon, "--grammar")
    run("decode", data, "--model", model, *language, task.grammar, "--lattices", lattices)
    weights = ("-o", model.with_suffix(".toml"))
    found = run("tune", lattices, "--ref", task.dev, "--restarts=1", "--json", *weights)
    return json.loads(found)["errors"]


def test_hidden_features_make_fewer_errors_than_phones_on_strings_in_babble(tmp_path):
    task = digits_task(tmp_path, SPEAKERS, SPEAKERS, 8, "--normalize=none", in_strings=True)
    hidden, both, noisy = (tmp_path / name for name in ("hidden.model", "both.model", "noisy"))
    run("train", "hidden", *task.train, "--aligner", task.gmm, "-o", hidden)
    run("train", "phone-edge", task.gmm, hidden, "--weights=phone=0.3", "-o", both)
    babble = available(CORPORA / "noise" / "babble-train.flac")
    run("mix-noise", task.dev, "--noise", babble, "--snr=10", "-o", noisy)
    assert tuned_errors(task, both, noisy) < tuned_errors(task, task.gmm, noisy)


def frame_errors(task, paths):
    """For each model, the percentage of dev's frames whose best state is not of the true phone."""
    lexicon, rates, truth = read_lexicon(task.lexicon), [], None
    for model in map(Model.load, paths):
        corpus = Corpus.read(task.dev, lexicon, model.front_end, 1)
        if truth is None:
            inventory, alignments = align_corpus(corpus, Model.load(task.gmm), lexicon, 1)
            truth = inventory.unit_phones[np.concatenate([one.units for one in alignments])]
        best = [model.scorer.log_scores(frames).argmax(axis=1) for frames in corpus.features]
        rates.append(100 * np.mean(model.inventory.unit_phones[np.concatenate(best)] != truth))
    return rates


def test_the_product_of_cepstra_and_features_knows_more_phones_than_either(tmp_path):
    """It counts frames, because a few hundred words have too few errors to show a direction."""
    task = digits_task(tmp_path, SPEAKERS, SPEAKERS, 3, "--mixtures=1", in_strings=True)
    mlp, mfcc, af, product = (tmp_path / f"{name}.model" for name in ("mlp", "mfcc", "af", "both"))
    labelled = (*task.train, "--aligner", task.gmm)
    small = ("--architecture=mlp", "--hidden-units=32", "--epochs=8")
    run("train", "detectors", *labelled, "--table=kirchhoff", *small, "-o", mlp)
    tied = ("train", "tied-mixture", "--gaussians=64")
    run(*tied, *labelled, "--context=mono", "-o", mfcc)
    run(*tied, *task.train, "--tree", mfcc, "--features", mlp, "-o", af)
    run("train", "combination", mfcc, af, "--rule=product", "-o", product)
    *alone, combined = frame_errors(task, [mfcc, af, product])
    assert combined < min(alone)
