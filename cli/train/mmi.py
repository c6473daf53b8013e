from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@options.data
@click.option("--model", "model_path", type=options.PATH, required=True, help="A trained GMM-HMM.")
@options.lexicon
@click.option(
    "--rivals",
    "lattices",
    type=options.PATH,
    required=True,
    help="The denominator lattices, from decoding DATA. A weak language model such as a unigram "
    "is best.",
)
@click.option(
    "--iterations",
    type=click.IntRange(1),
    default=2,
    help="More iterations need denser lattices, or they do harm.",
)
@options.output_file
@options.jobs
@options.speech
def mmi(
    data: Path,
    model_path: Path,
    lexicon_path: Path,
    lattices: Path,
    iterations: int,
    output: Path,
    jobs: int,
) -> None:
    """Train a model's Gaussians discriminatively, by maximum mutual information (MMI).

    The new model uses the old one's graphs.

    \b
    Example:
      wfstfeat decode --model tri.model --graph an4.graph data/train --lattices train.lat
      wfstfeat train mmi data/train --model tri.model --lexicon an4.dic \\
          --rivals train.lat -o mmi.model
    """
    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.training.corpus import Corpus
    from wfstfeat.training.gaussian.mmi import require_gmm, train_mmi

    model, lexicon = Model.load(model_path), read_lexicon(lexicon_path)
    archive = LatticeArchive(lattices)
    require_gmm(model)
    corpus = Corpus.read(data, lexicon, model.require_front_end(), jobs)
    train_mmi(corpus, model, lexicon, archive, iterations, jobs).save(output)
