import logging
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import click

from wfstfeat.cli import options

log = logging.getLogger(__name__)


def _numbers(
    low: float, high: float, other: str | None = None
) -> Callable[..., list[float | None]]:
    """Make a callback for a repeated or comma-separated option. The word `other` gives None."""

    def parse(
        context: click.Context, option: click.Parameter, texts: tuple[str, ...]
    ) -> list[float | None]:
        items = (item.strip() for text in texts for item in text.split(","))
        number = options.Number(low, high)
        return [None if item == other else number.convert(item, option, context) for item in items]

    return parse


@click.command("mix-noise")
@options.data
@click.option(
    "--noise",
    "noises",
    metavar="FILE|white|pink",
    type=options.SPEC,
    multiple=True,
    help="The noise to add. The option may be repeated.",
)
@click.option(
    "--snr",
    "snrs",
    metavar="DB,…",
    multiple=True,
    callback=_numbers(-100, 200, "clean"),
    help="The signal-to-noise ratio, over the whole utterance. `clean` adds no noise.",
)
@click.option(
    "--reverb",
    "reverberations",
    metavar="SECONDS,…",
    multiple=True,
    callback=_numbers(0, 10),
    help="The reverberation time (RT60). 0 adds no reverberation.",
)
@click.option(
    "--sample-rate",
    "sample_rates",
    metavar="HERTZ,…",
    multiple=True,
    callback=_numbers(4000, 192000),
    show_default="the recording's",
    help="The sample rate of the copy. A low rate loses the upper band, as a telephone does.",
)
@click.option(
    "--part",
    type=click.Choice(["train", "test"]),
    show_default="train if DATA's name has that word, else test",
    help="Training takes the first half of each noise, and dev and test sets the second.",
)
@click.option(
    "--copies", type=click.IntRange(1), default=1, help="The number of copies of each utterance."
)
@options.seed
@options.output_folder
@options.jobs
@options.speech
def mix_noise(
    data: Path,
    noises: tuple[str, ...],
    snrs: list[float | None],
    reverberations: list[float],
    sample_rates: list[float],
    part: Literal["train", "test"] | None,
    copies: int,
    seed: int,
    output: Path,
    jobs: int,
) -> None:
    """Copy a data directory, with noise and reverberation.

    Given several noises, SNRs, rooms or rates, each utterance draws one of each.

    \b
    Examples:
      wfstfeat mix-noise data/test --noise babble.flac --snr 10 -o data/test-babble
      wfstfeat mix-noise data/train --noise street.flac --noise pink --snr clean,20,10,5 -o multi
    """
    if bool(noises) != bool(snrs) or not (noises or reverberations or sample_rates):
        raise click.UsageError(
            "Give --noise with --snr, or --reverb, or --sample-rate, or several."
        )

    from wfstfeat.data_prep.noise import Mixing, Noise, mix_data_dir

    part = part or ("train" if "train" in data.resolve().name.lower() else "test")
    sources = [Noise(source, part) for source in noises]
    mixing = Mixing(
        sources, snrs, reverberations or [0.0], part, copies, seed, list(map(round, sample_rates))
    )
    count = mix_data_dir(data, output, mixing, jobs)
    log.info(f"{output}: {count} utterances, mixed as a {part} set")
