import json
import shutil
import subprocess

import numpy as np
import pytest

from tests.support import CORPORA, ROOT, attempt, available, run, warm_command, write
from wfstfeat.arrays import floats, ints
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.training.gaussian.mixtures import accumulate, flat_gmm, split, update
from wfstfeat.training.gaussian.tree import grow_tree


def test_splitting_and_em_find_two_clusters():
    random = np.random.default_rng(0)
    frames = [floats(np.vstack([random.normal(-4, 1, (3000, 2)), random.normal(4, 2, (1000, 2))]))]
    gmm = flat_gmm(1, 2)
    gmm = split(*update(gmm, accumulate(gmm, frames)), 2, random)
    for _ in range(40):
        statistics = accumulate(gmm, frames)
        assert statistics.log_likelihood == pytest.approx(gmm.log_scores(frames[0]).sum(), 1e-4)
        gmm, _ = update(gmm, statistics)
    order = gmm.weights.argsort()
    np.testing.assert_allclose(gmm.weights[order], [0.25, 0.75], atol=0.01)
    np.testing.assert_allclose(gmm.means[order], [[4, 4], [-4, -4]], atol=0.2)
    np.testing.assert_allclose(gmm.variances[order], [[4, 4], [1, 1]], rtol=0.15)


def test_the_tree_finds_a_planted_context_and_extends_it_to_a_like_phone():
    random = np.random.default_rng(0)
    inventory = Inventory.monophone(("SIL", "SPN", "A", "M", "N", "S"), ints([1] * 6))
    a, m, n, s = 2, 3, 4, 5
    contexts = ints(random.choice([0, a, m, n, s], (8000, 4)))
    contexts[:, 2] = 0
    contexts = contexts[(contexts[:, 3] != a) | (contexts[:, 1] != n)]  # A is never heard before N
    centres = np.array([-30, 0, 0, 20, 20.1, 40])[contexts[:, 3]]
    nasalised = (contexts[:, 3] == a) & (contexts[:, 1] == m)
    frames = floats(random.normal(centres + 15 * nasalised, 1)[:, None])
    tree = grow_tree(inventory, [(frames, contexts[:, 3], contexts)], max_units=7)
    before_m, before_n, before_s = tree.units(
        ints([a] * 3), ints([(0, r, 0, a) for r in (m, n, s)])
    )
    assert before_m != before_s
    assert before_n in (before_m, before_s)
    assert tree.unit_roots[[before_m, before_s]].tolist() == [a, a]


def test_tones_are_recognised_with_their_true_times(tones):
    decoded = run(*tones.decode, tones.test, "--format=json")
    aligned = run(
        "align", "--model", tones.model, "--lexicon", tones.lexicon, tones.test, "--format=json"
    )
    references = (tones.test / "text").read_text().splitlines()
    for output in (decoded, aligned):
        results = [json.loads(line) for line in output.splitlines()]
        assert [f"{result['id']} {result['text']}" for result in results] == references
        times = [(word["start"], word["end"]) for result in results for word in result["words"]]
        truth = [span for spans in tones.spans.values() for span in spans]
        assert abs(np.subtract(times, truth)).mean() < 0.03


def test_training_repeats_exactly_and_reports_what_it_lacks(tones, tmp_path):
    shutil.copytree(tones.train, tmp_path / "data")
    lines = (tones.train / "text").read_text().splitlines()
    lines[0] += " zzz"
    lines[1] += " mast" * 40
    write(tmp_path / "data" / "text", "\n".join(lines))
    lexicon = write(tmp_path / "dic", tones.lexicon.read_text() + "zoo Z UW\n")
    for jobs in "12":
        options = ("--lexicon", lexicon, "--context=mono", "-j", jobs, "-o", tmp_path / jobs)
        result = attempt("train", "gmm", tmp_path / "data", *options)
        assert result.stdout == ""
        for expected in ("garbage model: zzz (1)", "left out: u001", "untrained: UW, Z", "mono 1/"):
            assert expected in result.stderr
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    run("align", "--model", tmp_path / "1", "--lexicon", lexicon, tones.test)


def test_a_word_outside_the_lexicon_is_aligned_as_garbage(tones, tmp_path):
    known = [line for line in tones.lexicon.read_text().splitlines() if "mast" not in line]
    lexicon = write(tmp_path / "dic", "\n".join(known))
    output = run("align", "--model", tones.model, "--lexicon", lexicon, tones.test, "--format=json")
    words = [word for line in output.splitlines() for word in json.loads(line)["words"]]
    assert {p["phone"] for word in words if word["word"] == "mast" for p in word["phones"]} == {
        "SPN"
    }


@pytest.mark.slow
def test_the_an4_recipe_beats_kaldi_on_dev(tmp_path):
    available(CORPORA / "an4")
    variables = [f"CORPORA={CORPORA}", f"OUT={tmp_path}", f"WFSTFEAT={warm_command()}"]
    limits = {tmp_path / "mono" / "dev.lat": 12.23, tmp_path / "tri" / "dev.lat": 11.24}
    subprocess.run(["make", "-j4", "-C", ROOT / "recipes" / "an4", *variables, *limits], check=True)
    for lattices, kaldis in limits.items():  # Kaldi's weights were tuned on dev too
        tuned = json.loads(run("tune", lattices, "--ref", tmp_path / "data" / "dev", "--json"))
        assert 100 * tuned["errors"] / tuned["words"] <= kaldis
