from types import SimpleNamespace

import numpy as np
import pytest

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.formats.speech.data_dir import read_data_dir
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.lattice.operations import n_best
from wfstfeat.rescoring.acoustic import LatticeSegments, match_phones
from wfstfeat.rescoring.paths import best_paths_apart, path_costs


def test_independent_frames_cost_the_same_by_path_as_by_segment(tones, rivals):
    model, utterances = Model.load(tones.model), read_data_dir(tones.test)
    archive, extract = LatticeArchive(rivals), Extractor(model.front_end, utterances)

    def path_log_scores(features, paths):
        return model.scorer.log_scores(features)[np.arange(len(features)), paths].sum(
            1, dtype=float
        )

    scorer = SimpleNamespace(log_scores=model.scorer.log_scores, path_log_scores=path_log_scores)
    sizes = []
    for lattice, utterance in zip(archive, utterances, strict=True):
        apart, features = best_paths_apart(lattice, 5), extract(utterance)
        apart.check()
        assert n_best(apart, 9) == n_best(lattice, 5)
        segments = LatticeSegments(apart, model.inventory, match_phones(archive.schema, model))
        by_segment = segments.arc_costs(segments.aligner(scorer, features))
        by_path = path_costs(segments, model.inventory, scorer, features)
        segments.lattice.costs[:, 1] = by_path - by_segment
        found = n_best(segments.lattice, 9)
        assert [one.costs["lm"] for one in found] == pytest.approx([0] * len(found), abs=0.05)
        sizes.append(len(found))
    assert max(sizes) > 2
