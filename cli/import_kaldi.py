from pathlib import Path

import click

from wfstfeat.cli import options


@click.command("import-kaldi")
@click.option("--kaldi-model", "model_path", type=options.PATH, required=True, help="final.mdl.")
@click.option("--fst", type=options.PATH, required=True, help="HCLG.fst.")
@click.option("--words", type=options.PATH, required=True, help="words.txt.")
@click.option("--kaldi-phones", "phones", type=options.PATH, required=True, help="phones.txt.")
@click.option(
    "--mfcc-config",
    type=options.PATH,
    show_default="beside the model, or in its recipe's conf",
    help="The mfcc.conf of its features, for decoding audio.",
)
@click.option(
    "-o",
    "--output",
    metavar="PREFIX",
    type=options.SPEC,
    required=True,
    help="Write PREFIX.graph, and for a GMM PREFIX.model.",
)
def import_kaldi(
    model_path: Path, fst: Path, words: Path, phones: Path, mfcc_config: Path | None, output: str
) -> None:
    """Convert a Kaldi system: GMM, nnet3 or chain.

    A GMM over MFCCs then decodes audio. Its front end comes from the files beside the model:
    cmvn_opts, delta_opts, splice_opts, final.mat and final.alimdl. Of a network only the graph is
    converted, and it decodes the scores of nnet3-compute.

    \b
    Example:
      wfstfeat import-kaldi --kaldi-model exp/tri2b/final.mdl --fst exp/tri2b/graph/HCLG.fst \\
          --words data/lang/words.txt --kaldi-phones data/lang/phones.txt -o tri2b
    """
    from wfstfeat.graph import kaldi

    model, graph = kaldi.import_kaldi(model_path, fst, words, phones, mfcc_config)
    if model:
        model.save(Path(f"{output}.model"))
    graph.save(Path(f"{output}.graph"))
