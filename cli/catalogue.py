"""The list of commands. Each is imported only when it is asked for, which keeps start-up short."""

from importlib import import_module

import click

SECTIONS = {
    "Recognise": {
        "decode": "From speech, or a network's scores, to words and lattices.",
        "align": "Find when the words of a transcript were said.",
        "detect": "Find the articulatory features of each frame.",
    },
    "Rescore and combine": {
        "rescore": "Add cost columns to lattices, or weigh them anew.",
        "tune": "Find the weights that make the fewest errors.",
        "lattice": "List, draw, prune, combine or convert lattices.",
        "rover": "Combine recognisers' outputs, word by word.",
        "calibrate": "Fit confidences to how often words are right.",
    },
    "Look at the results": {
        "score": "Count errors, and test whether systems differ.",
        "report": "Write an HTML page about a run.",
        "info": "Describe any file, or say what is wrong with it.",
        "effective-lm": "Show how an HMM favours some words.",
    },
    "Build a system": {
        "prepare": "Make data directories from a corpus.",
        "mix-noise": "Copy a data directory, with noise and reverberation.",
        "features": "Write features as a Kaldi archive.",
        "table": "Derive a feature table from a lexicon in IPA.",
        "train": "Train an acoustic model, detectors or pronunciations.",
        "lm": "Estimate, prune or measure an n-gram model.",
        "graph": "Build a decoding graph.",
    },
    "Work with other tools": {
        "import-kaldi": "Convert a Kaldi system: GMM, nnet3 or chain.",
        "export-fst": "Write a graph as an OpenFst file.",
        "convert": "Write words in another format, such as subtitles.",
        "completion": "Print the script for a shell's completion.",
    },
}


def _with_common_options(command: click.Command) -> click.Command:
    from wfstfeat.cli.options import EVERYWHERE

    if isinstance(command, click.Group):
        for member in command.commands.values():
            _with_common_options(member)
    else:
        command.params += EVERYWHERE
    return command


class Catalogue(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in SECTIONS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.list_commands(ctx) and cmd_name not in self.commands:
            name = cmd_name.replace("-", "_")
            self.add_command(
                _with_common_options(getattr(import_module(f"wfstfeat.cli.{name}"), name))
            )
        return self.commands.get(cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if not self.get_command(ctx, args[0]):  # click suggests only among those that it holds
            for name in self.list_commands(ctx):
                self.get_command(ctx, name)
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))
        for title, section in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in section.items()])
