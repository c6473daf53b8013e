from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.lattice_input import LatticeInput, lattice_input
from wfstfeat.cli.printing import print_figures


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
    from wfstfeat.api.tuning import tune_on
    from wfstfeat.evaluation.comparison import Comparison
    from wfstfeat.evaluation.references import read_references
    from wfstfeat.formats.storage.weights import write_weights

    archive, references = source.open(weights), read_references(reference)
    comparison = Comparison(map_path, case_sensitive=case_sensitive)
    tuned = tune_on(archive, references, reference, comparison, restarts, seed, jobs)
    if output or not as_json:
        write_weights(output, tuned.weights)
    if as_json:
        print_figures(tuned._asdict(), as_json)
