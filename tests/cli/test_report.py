"""The report, in a real browser and without a network."""

import json
import shutil
from types import SimpleNamespace

import pytest
import soundfile
from playwright.sync_api import sync_playwright

from tests.support import EXAMPLE, attempt, refusal, run, write

pytestmark = pytest.mark.plain

WEIGHTS = "am=0.002,again=0.05"
ATTACK = "</script><img/src=x/onerror=document.title='run'>&amp;{{7*7}}"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def open_page(browser):
    page, complaints = browser.new_page(offline=True), []
    page.on("pageerror", complaints.append)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or complaints.append(r.url))
    yield lambda path: (page.goto(path.as_uri()), page)[1]
    page.close()
    assert not complaints


@pytest.fixture(scope="module")
def run_of(tones, rivals, streams, tmp_path_factory):
    """A first pass that almost ignores the acoustics, and a stream that fixes it."""
    folder = tmp_path_factory.mktemp("report")
    made = SimpleNamespace(first=folder / "first", second=folder / "second", page=folder / "a.html")
    run("rescore", rivals, "--weights=am=0.0001,words=-3", "--lattices", made.first)
    stream = ("--data", tones.test, f"--stream=again={tones.model}", "--weights", WEIGHTS)
    run("rescore", made.first, *stream, "--lattices", made.second)
    options = ("--model", streams.detectors, "--changed=12", "-o", made.page)
    run("report", tones.test, made.first, made.second, *options)
    return made


def winners(page):
    rows = page.locator("section").evaluate_all(
        "all => all.map(s => [s.querySelector('h3').innerText, "
        "s.querySelector('.winner').dataset.text])"
    )
    assert rows
    return dict(rows)


def best_words(lattices, *options):
    results = map(json.loads, run("rescore", lattices, "--format=json", *options).splitlines())
    return {result["id"]: result["text"] for result in results}


def test_the_figures_are_those_of_score(run_of, tones, open_page, tmp_path):
    page = open_page(run_of.page)
    for row, name in enumerate(("first", "second"), 1):
        run("rescore", getattr(run_of, name), "-o", tmp_path / name)
        found = json.loads(run("score", tones.test, tmp_path / name, "--json"))
        cells = page.locator("#rates tr").nth(row).locator("td").all_inner_texts()
        interval = "{:.2f} to {:.2f}".format(*found["interval"])
        assert cells[:5] == [name, f"{found['wer']:.2f}", interval, "", str(found["errors"])]
        counts = page.locator("#confusions table").nth(row - 1).locator("td:nth-child(3)")
        assert counts.all_inner_texts() == [str(one["count"]) for one in found["confusions"]]


def test_the_weights_rank_as_rescore_does(run_of, open_page):
    page = open_page(run_of.page)
    stored = winners(page)
    assert stored.items() <= best_words(run_of.second).items()
    assert "The choice of “first” loses by" in " ".join(page.locator(".why").all_inner_texts())
    page.get_by_role("button", name="first").click()
    assert stored != winners(page)
    assert winners(page).items() <= best_words(run_of.first).items()

    page.get_by_role("button", name="second").click()
    page.locator("[data-column=words] [type=range]").press("Home")
    page.locator("[data-column=again] [type=number]").fill("0")
    option = page.locator("#option").inner_text()
    assert option == "--weights am=0.002,lm=1,pron=1,words=-9,again=0"
    totals = page.locator(".paths").first.locator(".cost:last-child span").all_inner_texts()
    assert len(totals) > 2
    assert totals == sorted(totals, key=float)
    shares = page.locator(".winner").first.locator(".cost span").all_inner_texts()
    assert sum(map(float, shares[:-1])) == pytest.approx(float(shares[-1]), abs=0.03)


def test_sound_pictures_and_times(run_of, tones, open_page):
    page = open_page(run_of.page)
    card = page.locator("section").first
    key = card.locator("h3").inner_text()
    seconds = soundfile.info(tones.test / f"{key}.wav").duration
    widths = card.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert widths == pytest.approx([250 * seconds, 100 * seconds, 100 * seconds], abs=2)
    lane, word = card.locator(".spectrogram").bounding_box(), card.locator(".word").last
    start = (word.bounding_box()["x"] - lane["x"]) / lane["width"] * seconds
    assert start == pytest.approx(tones.spans[key][-1][0], abs=0.05)
    assert card.locator(".phone").count() >= 2 * card.locator(".word").count()
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    word.click()
    played = card.locator("audio").evaluate(
        """async (audio) => {
            while (!audio.paused) await new Promise(requestAnimationFrame);
            return [audio.duration, audio.played.start(0)];
        }"""
    )
    assert played == pytest.approx([seconds, start], abs=0.02)


def test_other_tools_words_stay_text(open_page, tmp_path):
    reference = write(tmp_path / "ref.stm", "synthetic 1 <b>me 0.5 2.0 four seven two\n")
    rows = f"synthetic 1 0.7 0.2 four\nsynthetic 1 1.0 0.4 {ATTACK}\n"
    found = write(tmp_path / "a.ctm", rows)
    run("report", reference, found, "--data", EXAMPLE, "-o", tmp_path / "page.html")
    page = open_page(tmp_path / "page.html")
    assert page.title().startswith("Report on")
    assert page.locator(".word").all_text_contents() == ["four", ATTACK]
    assert float(page.locator(".word.wrong").get_attribute("data-start")) == 0.5
    assert page.locator(".aligned .deletion, .aligned .substitution").count() == 2
    assert (page.locator("audio").count(), page.locator("#weights").count()) == (1, 0)


def test_chosen_utterances_new_weights_and_mistakes(run_of, tones, tmp_path):
    report = ("report", tones.test / "text", run_of.second, "-o", page := tmp_path / "page.html")
    assert "no utterance u99, only u000" in refusal(*report, "--utterance=u99")
    assert "no column 'x'" in refusal(*report, "--weights=x=1")
    assert not page.exists()
    result = attempt(*report, "--utterance=u003", "--weights=again=0", "--data", EXAMPLE)
    assert "there is no audio for u003" in result.stderr
    assert page.read_text().count("<h3>") == 1
    assert ">new weights<" in page.read_text()


def test_kaldis_numbers_and_words_outside_the_vocabulary(tmp_path):
    lattice = write(tmp_path / "lat.txt", "u\n0 1 1 1,0,\n0 1 2 2,0,\n1\n")
    report = ("report", write(tmp_path / "ref", "u maybe\n"), lattice, "-o", tmp_path / "a.html")
    assert "name words.txt in --words" in refusal(*report)
    run(*report, "--words", write(tmp_path / "words.txt", "<eps> 0\nyes 1\nno 2\n"))
    assert "outside the vocabulary: maybe<" in (tmp_path / "a.html").read_text()
