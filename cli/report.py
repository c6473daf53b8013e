from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.lattice_input import LatticeInput, named_lattice_input


@click.command()
@click.argument("reference_path", metavar="REFERENCE", type=options.PATH)
@click.option(
    "--data",
    type=options.PATH,
    multiple=True,
    show_default="REFERENCE, if it is a data directory",
    help="The speech that was decoded.",
)
@click.option(
    "--utterance",
    "named",
    metavar="ID",
    multiple=True,
    help="Show this utterance. May be repeated.",
)
@click.option(
    "--worst",
    type=click.IntRange(0),
    metavar="N",
    show_default="10, or 0 with --utterance",
    help="Show the N utterances in which the last system makes most errors.",
)
@click.option(
    "--changed",
    type=click.IntRange(0),
    metavar="N",
    show_default="5, or 0 with --utterance",
    help="Show the N utterances in which its errors differ most from the first system's.",
)
@options.paths(8, "Show this many competing word sequences.")
@options.weights
@options.model
@options.comparison
@options.normalize_text
@options.seed
@options.output_file
@options.audio
@named_lattice_input("SYSTEMS...")
def report(
    reference_path: Path,
    source: LatticeInput,
    data: tuple[Path, ...],
    named: tuple[str, ...],
    worst: int | None,
    changed: int | None,
    n_paths: int,
    weights: str | None,
    model_path: Path,
    map_path: Path | None,
    case_sensitive: bool,
    normalize_text: bool,
    seed: int,
    output: Path,
) -> None:
    """Write an HTML page of error rates, and of utterances to hear and see.

    SYSTEMS are lattices, or words in any format that `score` reads. Each is named after its file,
    or given as NAME=FILE. The last lattices give the competing paths, and --weights makes one more
    system of them. The articulatory posteriors are those of --model's detectors.

    \b
    Examples:
      wfstfeat report data/test test.lat test2.lat -o report.html
      wfstfeat report ref.stm a.ctm b.ctm --data calls/ -o report.html
    """
    from wfstfeat.acoustics.model import Model
    from wfstfeat.evaluation.comparison import Comparison
    from wfstfeat.evaluation.pairing import Reference
    from wfstfeat.exchange.foreign import Foreign
    from wfstfeat.formats.speech.data_dir import is_data_dir
    from wfstfeat.formats.speech.inputs import find_utterances, name_systems
    from wfstfeat.formats.storage.outputs import write_text
    from wfstfeat.formats.storage.weights import parse_weights
    from wfstfeat.formats.transcripts.ctm import Track, track_keys
    from wfstfeat.report.media import find_media
    from wfstfeat.report.page import choose_utterances, render_page
    from wfstfeat.report.systems import read_systems

    reference = Reference.read(reference_path)
    speech = (
        find_utterances(data or [reference_path]) if data or is_data_dir(reference_path) else []
    )
    reference = reference.named_like([Track(one.recording, "") for one in speech])
    comparison = Comparison(map_path, case_sensitive=case_sensitive, normalizes=normalize_text)
    paths = name_systems(source.arguments, parse=options.typed_path)
    foreign = Foreign(**source.foreign)
    systems = read_systems(paths, reference, comparison, foreign, parse_weights(weights))
    worst = (0 if named else 10) if worst is None else worst
    changed = (0 if named else 5) if changed is None else changed
    places, media = choose_utterances(systems, named, worst, changed), {}
    if speech:
        passages = [systems[-1].scores.passages[place] for place in places]
        keys = track_keys([[passage.track for passage in systems[-1].scores.passages]])
        calls = {key.recording for key in keys.values() if key.channel}
        media = find_media(passages, speech, Model.load(model_path), calls)
    write_text(output, render_page(reference, systems, comparison, places, media, n_paths, seed))
