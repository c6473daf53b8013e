from pathlib import Path

import click

from wfstfeat.cli import options

_PAPER = "network"


@click.command()
@click.argument("systems", nargs=-1, required=True, type=options.SPEC)
@click.option(
    "--method",
    type=click.Choice([_PAPER, "frequency", "meth1", "avgconf", "maxconf"]),
    default=_PAPER,
    help="network lets a word compete with all that it overlaps, and weighs each system by its "
    "agreement with the others. The rest are NIST's votes, slot by slot.",
)
@click.option(
    "--alpha",
    type=options.Number(0, 1),
    default=0.5,
    help="For meth1, avgconf and maxconf: the weight of frequency against confidence.",
)
@click.option(
    "--null-confidence",
    type=options.Number(0, 1),
    show_default="the words' mean",
    help="For the same three: the confidence of a vote for no word.",
)
@click.option("--lm", "lm_path", type=options.PATH, help="An n-gram model, which also has a say.")
@options.named_numbers(
    "--weights",
    "Weights of systems, and of lm and words (a cost for each), such as a=1,b=0.8,lm=0.2.",
)
@click.option(
    "--tune",
    "reference_path",
    metavar="REFERENCE",
    type=options.PATH,
    help="Tune the weights on the recordings that this reference has, and use them for all.",
)
@click.option("--save-weights", type=options.PATH, help="Write the weights used, for --weights.")
@click.option(
    "--align",
    type=click.Choice(["times", "words", "nist"]),
    default="times",
    help="words ignores the times. So does nist, which also follows the order of SYSTEMS.",
)
@options.calibration
@options.comparison
@options.normalize_text
@options.seed
@options.output
def rover(
    systems: tuple[str, ...],
    method: str,
    alpha: float,
    null_confidence: float | None,
    lm_path: Path | None,
    weights: str | None,
    reference_path: Path | None,
    save_weights: Path | None,
    align: str,
    calibration_path: Path | None,
    map_path: Path | None,
    case_sensitive: bool,
    normalize_text: bool,
    seed: int,
    output: Path | None,
) -> None:
    """Combine recognisers' outputs, word by word.

    SYSTEMS are in any order, and in any format that `score` reads but STM. The result is a CTM. It
    is text if one of them is text with ids, or if none has word times. A system is named after its
    file, unless it is given as NAME=FILE.

    \b
    Examples:
      wfstfeat rover a.ctm b.ctm c.ctm -o out.ctm
      wfstfeat rover ours.ctm whisper/ amazon/ --normalize-text -o out.ctm
      wfstfeat rover a.ctm b.ctm --lm bigram.arpa --tune dev.stm --save-weights weights.toml
    """
    if method in (_PAPER, "frequency"):
        options.refuse_given(
            ["alpha", "null_confidence"], "needs --method meth1, avgconf or maxconf"
        )

    from wfstfeat.api import combining
    from wfstfeat.api.combination import lines_of
    from wfstfeat.combination.rover import OTHER_COLUMNS
    from wfstfeat.formats.speech.inputs import name_systems
    from wfstfeat.formats.storage.outputs import write_text
    from wfstfeat.formats.storage.weights import write_weights

    combined = combining.rover(
        name_systems(systems, OTHER_COLUMNS, options.typed_path),
        method=method,
        alpha=alpha,
        null_confidence=null_confidence,
        lm=lm_path,
        weights=weights,
        tune=reference_path,
        align=align,
        calibration=calibration_path,
        map=map_path,
        case_sensitive=case_sensitive,
        normalize_text=normalize_text,
        seed=seed,
    )
    write_text(output, "".join(lines_of(combined)))
    if save_weights:
        write_weights(save_weights, combined.weights)
