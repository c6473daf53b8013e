import logging
from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.lattice_input import LatticeInput, lattice_input
from wfstfeat.cli.printing import print_figures

log = logging.getLogger(__name__)

_FEW_WORDS = 200


@click.command()
@options.reference
@options.comparison
@options.weights
@click.option(
    "--restarts", type=click.IntRange(1), default=4, help="More take longer, and search wider."
)
@options.seed
@options.output
@options.as_json
@options.jobs
@lattice_input
def tune(
    source: LatticeInput,
    reference: Path,
    map_path: Path | None,
    case_sensitive: bool,
    weights: str | None,
    restarts: int,
    seed: int,
    output: Path | None,
    as_json: bool,
    jobs: int,
) -> None:
    """Find the weights that make the fewest errors on development lattices.

    It starts from --weights, and writes a TOML file that --weights reads.

    \b
    Example:
      wfstfeat tune dev2.lat --ref data/dev/text -o weights.toml
    """
    import numpy as np

    from wfstfeat.evaluation.comparison import Comparison, WordCodes
    from wfstfeat.evaluation.references import read_references, referenced_lattices
    from wfstfeat.formats.storage.weights import write_weights
    from wfstfeat.rescoring import tuning
    from wfstfeat.rescoring.line_search import DevSet

    archive = source.open(weights)
    references, start = read_references(reference), archive.schema.weights
    codes = WordCodes(Comparison(map_path, case_sensitive=case_sensitive), archive.schema.words)
    dev = DevSet(referenced_lattices(archive, references, reference), references, codes, jobs)
    tuned = tuning.tune(dev, start, restarts, seed)
    if output or not as_json:
        write_weights(output, tuned)
    before, after = (dev.errors(np.array(list(each.values()))) for each in (start, tuned))
    log.info(f"{archive.path}: {before} errors in {dev.n_words} words, now {after}")
    if dev.n_words < _FEW_WORDS:
        log.warning(f"{reference}: has so few words that the weights may do harm on other speech")
    if as_json:
        figures = {"words": dev.n_words, "errors_before": before, "errors": after}
        print_figures(figures | {"weights": tuned}, as_json)
