from itertools import combinations
from xml.etree import ElementTree

import numpy as np
from matplotlib.image import imread

from tests.support import EXAMPLE, refusal, run, write
from wfstfeat.lattice.archive import LatticeArchive
from wfstfeat.pictures.lattice import lanes, node_places
from wfstfeat.pictures.spectrogram import spectrogram


def texts(path):
    return [node.text for node in ElementTree.parse(path).findall(".//{*}text")]


def test_a_tone_shows_at_its_time_and_pitch():
    samples = np.append(np.zeros(4000), 999 * np.sin(np.arange(4000) * np.pi / 4))
    shades = spectrogram(samples.astype("f"), 8000)
    assert not shades[:, :120].any()
    assert set(shades[::-1, 130:-5].argmax(axis=0)) == {len(shades) // 4}


def test_posteriors(tmp_path):
    assert run("detect", EXAMPLE, "--plot", tmp_path / "a.svg") == ""
    assert {"synthetic", "manner", "fricative"} <= set(texts(tmp_path / "a.svg"))
    run("detect", EXAMPLE, "--plot", tmp_path / "a.png", "-o", tmp_path / "a.tsv")
    assert imread(tmp_path / "a.png").std() > 0.1
    assert len((tmp_path / "a.tsv").read_text().splitlines()) > 270
    assert "SVG or PNG" in refusal("detect", EXAMPLE, "--plot", tmp_path / "a.jpg")


def test_a_drawn_word_stays_text(tmp_path):
    lattice = write(tmp_path / "lat", "../u\n0 1 $a^$ 1,0,\n0 1 <b>&\x01蜜 2,0,\n1 2 c 0,0,\n2\n")
    run("lattice", "draw", lattice, "-o", tmp_path / "out")
    [path] = (tmp_path / "out").iterdir()
    assert {"$a^$", "<b>&�蜜", "0.73", "0.27"} <= set(texts(path))
    run("lattice", "draw", lattice, "--max-arcs=2", "-o", tmp_path / "thin.svg")
    assert "../u: 2 of 3 arcs" in texts(tmp_path / "thin.svg")
    assert "no utterance v" in refusal("lattice", "draw", lattice, "--utterance=v", "-o", path)


def test_one_picture_of_many_lattices_needs_a_choice(tmp_path):
    lattices = write(tmp_path / "lat", "u\n0 1 a 1,0,\n1\n\nv\n0 1 b 1,0,\n1\n")
    assert "--utterance" in refusal("lattice", "draw", lattices, "-o", tmp_path / "one.svg")
    run("lattice", "draw", lattices, "--utterance=v", "-o", tmp_path / "one.svg")
    assert "b" in texts(tmp_path / "one.svg")


def test_no_two_arcs_are_drawn_over_each_other(rivals):
    for lattice in LatticeArchive(rivals):
        places = node_places(lattice, ["word"] * lattice.n_arcs)
        begins, ends = places[lattice.sources], places[lattice.targets]
        of_arc, _ = lanes(lattice, places)
        assert (len(of_arc), (begins < ends).all()) == (lattice.n_arcs, True)
        for a, b in combinations(of_arc, 2):
            assert of_arc[a] != of_arc[b] or ends[a] <= begins[b] or ends[b] <= begins[a]
