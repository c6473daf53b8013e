from pathlib import Path
from typing import Literal

import click

from wfstfeat.cli import options


@click.command()
@click.argument("models", nargs=-1, required=True, type=options.SPEC)
@click.option(
    "--rule",
    type=click.Choice(["product", "sum", "max", "min"]),
    default="product",
    help="How to combine each state's normalised likelihoods.",
)
@options.named_numbers("--weights", "How much each model counts. Only the ratios matter.", "1 each")
@options.output_file
def combination(
    models: tuple[str, ...],
    rule: Literal["product", "sum", "max", "min"],
    weights: str | None,
    output: Path,
) -> None:
    """Combine models that have the same states into one model, which uses their graphs.

    A model is named after its file, unless it is given as NAME=FILE. `--tree` trains a model with
    another's states.

    \b
    Example:
      wfstfeat train combination mfcc.model af.model --weights mfcc=2 -o product.model
    """
    if len(models) < 2:
        raise click.UsageError("Give two models or more.")

    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.speech.inputs import name_systems
    from wfstfeat.formats.storage.weights import parse_weights
    from wfstfeat.training.papers.combination import combine_models

    loaded = {name: Model.load(path) for name, path in name_systems(models).items()}
    combine_models(loaded, rule, parse_weights(weights)).save(output)
