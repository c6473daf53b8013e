from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from wfstfeat import grammars
from wfstfeat.acoustics.features.bark import BarkBands
from wfstfeat.acoustics.features.detectors import Detectors
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.features.heads import Heads
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.conditional import ConditionalChain, open_questions
from wfstfeat.acoustics.scorers.detectors import DetectorScorer
from wfstfeat.acoustics.scorers.network import NetworkScorer
from wfstfeat.arrays import floats, ints
from wfstfeat.formats.language.feature_table import read_feature_table
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.training.feature_labels import FeatureLabels
from wfstfeat.training.neural.backpropagation import gradients, random_network
from wfstfeat.training.neural.detectors import DetectorOptions
from wfstfeat.training.papers import feature_sets
from wfstfeat.training.papers.hybrid import HybridOptions, HybridTrainer

TABLE = read_feature_table(grammars.FOLDER / "windheuser.table")
NAMES = list(TABLE.values)
PHONES = ("SIL", "SPN", *"aa ah ax eh iy y ow uw l m n r z v d b s sh zh f t k p".split())  # noqa: SIM905
INVENTORY = Inventory.monophone(PHONES, np.ones(len(PHONES), np.int32))
COLUMNS = FeatureLabels(TABLE, INVENTORY, []).columns
ROWS = np.unique(np.delete(COLUMNS, 1, axis=0), axis=0)
# One frame of each phone, and five more of m. iy and y are one class.
STATES = ints([0, *range(2, len(PHONES)), *[PHONES.index("m")] * 5])
BANDS = floats(np.random.default_rng(2).normal(0, 1, (len(STATES), 16)))


def small_network():
    options = DetectorOptions("small").for_corpus(1000)
    return random_network([16, options.hidden_units, 18], options.delays, np.random.default_rng(0))


def hybrid(states=STATES, **options):
    detectors = Detectors(TABLE.values, (small_network(),), {}, are_binary=True)
    bands = FrontEnd(BarkBands(), steps=())
    scorer = DetectorScorer(COLUMNS, floats(np.zeros(len(PHONES))), 36)
    model = Model(bands.followed_by(detectors), scorer, INVENTORY, "")
    corpus = SimpleNamespace(front_end=bands, features=[BANDS])
    return HybridTrainer(model, HybridOptions(**options))(corpus, [states])


def posterior(model, phone):
    """The phone's scaled likelihood times its prior, and the 18 features' posteriors."""
    bands = floats(np.random.default_rng(1).normal(0, 1, (1, 16)))
    present = dict(zip(NAMES, 1 / (1 + np.exp(-small_network()(bands)[0])), strict=True))
    score = model.scorer.log_scores(model.front_end.apply_steps(bands))[0, PHONES.index(phone)]
    prior = np.exp(model.scorer.log_priors[PHONES.index(phone)])
    return np.exp(score) * prior / 2, present  # each transition has a probability of a half


M = ("vocalic-consonant", "nasal", "front-consonant", "voiced")
LEFT_OUT = ("vowel", "central-vowel", "consonant", "vocalic-consonant", "voiced")


@pytest.mark.parametrize(
    ("options", "counted"),
    [
        ({"variant": "all"}, NAMES),
        ({"variant": "reduced", "without": LEFT_OUT}, set(NAMES) - set(LEFT_OUT)),
        ({"variant": "groups"}, M),
        ({"variant": "minimal"}, ("nasal", "front-consonant")),  # the paper's own example
    ],
)
def test_a_phone_is_the_product_of_its_features_over_its_prior(options, counted):
    found, present = posterior(hybrid(**options), "m")
    product = np.prod([present[name] if name in M else 1 - present[name] for name in counted])
    assert found == pytest.approx(product, rel=1e-4)


def test_silence_has_no_active_feature_in_any_group():
    found, present = posterior(hybrid(variant="groups"), "SIL")
    assert found == pytest.approx(np.prod([1 - p for p in present.values()]), rel=1e-4)


def test_a_prior_is_the_mean_share_of_the_products_and_that_of_an_unseen_phone_is_not_small():
    is_known = PHONES.index("z") != STATES
    model = hybrid(ints(np.where(is_known, STATES, -1)))
    posteriors = model.front_end.apply_steps(BANDS)[is_known].astype(float)
    products = posteriors[:, ROWS].prod(axis=2)
    counts = (products / products.sum(axis=1, keepdims=True)).sum(axis=0)
    priors = np.exp(model.scorer.log_priors)
    seen = STATES[is_known]
    wanted = [max(counts[(COLUMNS[state] == ROWS).all(axis=1)].item(), 1) for state in seen]
    assert np.ptp(wanted) > 1
    assert priors[seen] / priors[0] == pytest.approx(np.divide(wanted, wanted[0]), rel=1e-3)
    assert priors[PHONES.index("z")] == pytest.approx(1 / len(ROWS))


def test_the_network_has_the_papers_size_and_loses_unused_outputs():
    assert small_network().size == 3354
    [network] = hybrid(variant="reduced", without=LEFT_OUT).front_end.detectors.networks
    assert network.size == 3354 - 5 * (5 * 24 + 1)


def test_phones_that_the_table_confounds_are_reported(caplog):
    hybrid()
    assert "apart: iy/y," in caplog.text
    hybrid(variant="reduced", without=["voiced", "unvoiced"])
    assert "z/s" in caplog.text


def test_the_papers_groups_are_found():
    active = feature_sets.active_features(ROWS, list(TABLE.values.values()))
    groups = [[NAMES[f] for f in group] for group in feature_sets.exclusive_groups(active)]
    assert groups[0] == ["vowel", "vocalic-consonant", "consonant"]
    assert list(map(len, groups)) == [3, 7, 6, 2]


def test_redundant_features_add_no_distinction():
    dropped = feature_sets.redundant_features(ROWS)
    assert {"vowel", "consonant", "voiced"} < {NAMES[feature] for feature in dropped}
    assert len(np.unique(np.delete(ROWS, dropped, axis=1), axis=0)) == len(ROWS)


def test_minimal_sets_distinguish_and_no_smaller_set_does():
    for row, counted in zip(ROWS, feature_sets.counted_minimally(ROWS), strict=True):
        matches = row == ROWS
        assert matches[:, counted].all(axis=1).sum() == 1
        for fewer in combinations(range(len(NAMES)), counted.sum() - 1):
            assert matches[:, list(fewer)].all(axis=1).sum() > 1


def test_binary_gradients_are_those_of_the_logistic_loss():
    random = np.random.default_rng(0)
    network, inputs = random_network([3, 2], [(0,)], random), random.normal(0, 1, (5, 1, 3))
    is_present = random.random((5, 1, 2)) < 0.5
    labels = ints(~is_present + np.array([0, 2]))
    weights, _ = gradients(network, inputs, labels, Heads(ints([0, 2, 4]), are_binary=True))
    errors = 1 / (1 + np.exp(-inputs[:, 0] @ network.layers[0].weights)) - is_present[:, 0]
    assert weights == pytest.approx(inputs[:, 0].T @ errors)


def softmax(network, inputs):
    odds = np.exp(network(floats([inputs]))[0])
    return odds / odds.sum()


def test_the_chain_multiplies_each_feature_given_those_before_it():
    random = np.random.default_rng(0)
    # The second feature is open only after a 0. The third is always settled by the first two.
    values = ints([[0, 0, 1], [0, 1, 0], [0, 2, 0], [1, 1, 1], [-1, -1, -1]])
    assert list(open_questions(values)) == [0, 1]
    first, second = (random_network(n, [(0,), (0,)], random) for n in ([4, 6, 2], [6, 6, 3]))
    priors, frame = np.array([0.1, 0.2, 0.3, 0.4, 1]), random.normal(0, 1, 4)
    scorer = ConditionalChain(values, (first, second), floats(np.log(priors)), 4)
    zero, one = softmax(first, frame)
    posteriors = [*(zero * softmax(second, [*frame, 1, 0])), one, 1]
    assert np.exp(scorer.log_scores(floats([frame]))[0]) / 2 == pytest.approx(
        posteriors / priors, rel=1e-4
    )


def test_the_learned_function_is_a_posterior_over_a_prior():
    random = np.random.default_rng(0)
    network, frame = random_network([4, 6, 3], [(0,), (0,)], random), random.normal(0, 1, 4)
    priors = np.array([0.2, 0.3, 0.5])
    found = NetworkScorer(network, floats(np.log(priors))).log_scores(floats([frame]), ints([2, 0]))
    assert np.exp(found[0]) / 2 == pytest.approx(
        (softmax(network, frame) / priors)[[2, 0]], rel=1e-4
    )


@pytest.mark.parametrize("band", [0, 7, 15])
def test_a_tone_excites_the_bark_band_at_its_frequency(band):
    barks = np.linspace(*(7 * np.arcsinh(np.array([20, 8000]) / 650)), 18)[band + 1]
    tone = 1000 * np.sin(2 * np.pi * 650 * np.sinh(barks / 7) * np.arange(800) / 16000)
    assert set(BarkBands()(floats(tone)).argmax(axis=1)) == {band}
