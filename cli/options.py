"""Options that mean the same in every command."""

import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from wfstfeat import builtin, grammars
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.specifiers import parse_specifier, specifier_of
from wfstfeat.parallel import Jobs, Shard
from wfstfeat.settings import change_settings, is_encoding

Command = TypeVar("Command", bound=Callable[..., Any])


def typed_path(text: str, is_output: bool = False) -> Path:
    """Parse a file's name or a Kaldi specifier. A typed command is the user's own, so it runs."""
    try:
        path = parse_specifier(text, allow_commands=True, is_output=is_output)
    except WfstfeatError as error:
        raise click.UsageError(f"{error}.") from None
    if specifier_of(path).is_permissive and not is_output:
        change_settings(keep_going=True)
    return path


class _Path(click.Path):
    def __init__(self, is_output: bool) -> None:
        super().__init__(path_type=Path, readable=False)
        self._is_output = is_output

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        return value if isinstance(value, Path) else typed_path(value, self._is_output)


PATH, OUTPUT = _Path(is_output=False), _Path(is_output=True)
SPEC = click.Path(readable=False)  # text that may name a file, so that a shell completes it


class Number(click.FloatRange):
    """click's range lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def given(*names: str) -> list[str]:
    """The flags of those parameters that are on the command line."""
    context = click.get_current_context()
    return [
        option.opts[-1]
        for option in context.command.params
        if option.name in names
        and context.get_parameter_source(option.name) is not click.core.ParameterSource.DEFAULT
    ]


def refuse_given(names: list[str], reason: str) -> None:
    """For options that would have no effect."""
    if flags := given(*names):
        raise click.UsageError(f"{flags[0]} {reason}.")


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def named_numbers(flag: str, text: str, default: str | None = None) -> Callable[[Any], Any]:
    return click.option(
        flag, metavar="NAME=NUMBER,…|FILE", type=SPEC, show_default=default, help=text
    )


def _store(_context: click.Context, option: click.Parameter, value: object) -> None:
    if option.name == "encoding" and isinstance(value, str) and not is_encoding(value):
        raise click.BadParameter(f"{value} is not an encoding; try cp1252, latin-1 or shift_jis.")
    if value:
        change_settings(**{option.name or "": value})


def _quieten(_context: click.Context, _option: click.Parameter, is_quiet: bool) -> None:
    change_settings(shows_progress=not is_quiet)
    logging.getLogger("wfstfeat").setLevel(logging.WARNING if is_quiet else logging.INFO)


def _folder(_context: click.Context, _option: click.Parameter, path: Path) -> Path:
    if specifier_of(path) is path:
        raise click.BadParameter("a folder cannot be a command or a Kaldi archive; give its name.")
    return path


_SETTING: dict[str, Any] = {"expose_value": False, "callback": _store}
EVERYWHERE = (
    click.Option(
        ["--encoding"], metavar="NAME", help="Of text that is not Unicode: cp1252, say.", **_SETTING
    ),
    click.Option(
        ["-q", "--quiet"],
        is_flag=True,
        expose_value=False,
        callback=_quieten,
        help="Show no progress, but only warnings and errors.",
    ),
)
keep_going = click.option(
    "--keep-going", is_flag=True, help="Succeed even if some utterances are bad.", **_SETTING
)
allow_commands = click.option(
    "--allow-commands", is_flag=True, help="Run the `command |` entries of scp files.", **_SETTING
)
audio = together(
    click.option(
        "--channel",
        type=click.IntRange(1),
        show_default="their mean",
        help="Use this channel alone. 1 is the left.",
        **_SETTING,
    ),
    allow_commands,
)
inputs = click.argument("inputs", nargs=-1, required=True, type=PATH)
speech = together(audio, keep_going)
data = click.argument("data", type=PATH)
reference = click.option(
    "--ref",
    "reference",
    type=PATH,
    required=True,
    help="The true words: text, trn or a data directory.",
)
phones = click.option("--phones", is_flag=True, help="Print the phones under the words instead.")
model = click.option(
    "--model",
    "model_path",
    type=PATH,
    default=builtin.MODEL,
    show_default="built in",
    help="The acoustic model.",
)
model_or_network = click.option(
    "--model",
    "model_path",
    type=PATH,
    default=builtin.MODEL,
    show_default="built in",
    help="The acoustic model: one of ours, or a pretrained CTC network, as hf:NAME or a folder.",
)
lexicon = click.option(
    "--lexicon",
    "lexicon_path",
    type=PATH,
    default=builtin.PRONUNCIATIONS,
    show_default="built in: American English",
    help="Pronunciations: `word phone phone…` on each line.",
)
grammar = click.option(
    "--grammar", type=PATH, help=f"A JSGF file, or one of {', '.join(grammars.shipped('.jsgf'))}."
)
sample_rate = click.option(
    "--sample-rate",
    type=click.IntRange(4000, 192000),
    show_default="the first recording's, up to 16000",
    help="All audio is resampled to this.",
)
weights = named_numbers(
    "--weights",
    "Weights of cost columns, such as am=0.08,lm=1,words=0.5, or a TOML file of them. Columns that "
    "are left out keep their stored weights.",
)
jobs = click.option(
    "-j", "--jobs", type=click.IntRange(1), default=1, help="Threads. The output is the same."
)
cluster = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Work on this Dask scheduler's workers, which must see the speech at the same paths.",
)
seed = click.option(
    "--seed", type=click.IntRange(0), default=0, help="The same seed, the same result."
)
normalize = click.option(
    "--normalize",
    type=click.Choice(["speaker", "utterance", "none"]),
    show_default="speaker",
    help="Whose mean to subtract from the cepstra.",
)
base_model = click.option(
    "--aligner",
    "aligner_path",
    type=PATH,
    required=True,
    help="Take this model's front end, its phones and its alignments.",
)
output = click.option("-o", "--output", type=OUTPUT, help="Write here, not to standard output.")
output_file = click.option("-o", "--output", type=OUTPUT, required=True, help="The file to write.")
output_folder = click.option(
    "-o", "--output", type=PATH, required=True, callback=_folder, help="The folder to fill."
)
script = click.option(
    "--scp",
    "script",
    type=OUTPUT,
    help="Also write an index of the archive. As feats.scp, it stands in for a wav.scp.",
)
calibration = click.option(
    "--calibration",
    "calibration_path",
    type=PATH,
    help="Map the confidences by this file from `wfstfeat calibrate`.",
)
ARK_FORMATS = ("ark", "ark-compressed", "ark-text")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def paths(default: int, text: str) -> Callable[[Command], Command]:
    return click.option(
        "-n", "--paths", "n_paths", type=click.IntRange(1, 10**7), default=default, help=text
    )


def deltas(default: str = "2") -> Callable[[Command], Command]:
    return click.option(
        "--deltas",
        type=click.Choice(["1", "2", "L", "R", "none"]),
        show_default=default,
        help="Derivatives: by regression over 1 or 2 frames each way, or by differences with the "
        "frame to the left or the right.",
    )


def table(default: str = "king-taylor") -> Callable[[Command], Command]:
    return click.option(
        "--table",
        type=PATH,
        default=default,
        help=f"The phones' features: a file, or one of {', '.join(grammars.shipped('.table'))}.",
    )


def output_format(default: str) -> Callable[[Command], Command]:
    return click.option(
        "--format",
        "output_format",
        type=click.Choice(["text", "trn", "stm", "ctm", "json", "textgrid", "srt", "vtt"]),
        default=default,
        help="text is `id word word…`; ctm has word times; json has phone times and costs too. "
        "The last three make a file for each recording, so for several -o names a folder.",
    )


def frame_shift(default: str) -> Callable[[Command], Command]:
    return click.option(
        "--frame-shift",
        type=Number(1e-4, 10),
        show_default=default,
        help="Of other tools' scores or lattices, in seconds.",
    )


def labelling(command: Command) -> Command:
    """Where the true phones of each frame come from."""
    command = click.option(
        "--lexicon",
        "lexicon_path",
        type=PATH,
        show_default="built in",
        help="Pronunciations, for --aligner. With time marks, it adds the phones that they lack.",
    )(command)
    return click.option(
        "--aligner",
        "aligner_path",
        type=PATH,
        show_default="the time marks in the data directory's phones.ctm",
        help="Label the frames by forced alignment with this model.",
    )(command)


def results(command: Command) -> Command:
    """Where recognised words and lattices go."""
    lattices = click.option("--lattices", type=OUTPUT, help="Also write the lattices to this file.")
    mbr = click.option(
        "--mbr", is_flag=True, help="Print the words with the fewest expected errors, not a path."
    )
    return lattices(output_format("text")(phones(mbr(calibration(output(command))))))


def _shard(_context: click.Context, _option: click.Parameter, text: str | None) -> Shard:
    number, _, total = (text or "1/1").partition("/")
    if not (number.isdecimal() and total.isdecimal() and 1 <= int(number) <= int(total)):
        raise click.BadParameter(f"{text} is not like 3/10; shards count from 1.")
    return Shard(int(number), int(total))


def scale_out(command: Command) -> Command:
    shard = click.option(
        "--shard",
        metavar="K/N",
        callback=_shard,
        help="Do only the Kth of N parts. `cat` joins their words, and `lattice merge` the rest.",
    )
    return shard(jobs(cluster(command)))


def workers(threads: int, address: str | None) -> Jobs:
    if not address:
        return threads
    refuse_given(["jobs"], "is for this machine; with --cluster, give --nthreads to `dask worker`")
    from wfstfeat.cluster import Cluster

    connected = Cluster(address)
    click.get_current_context().call_on_close(connected.close)
    return connected


def share_cores_with_network(jobs: int, n_utterances: int) -> None:
    """Without --jobs, a pretrained network uses all the cores. With it, that many in all."""
    from wfstfeat.cli.process import set_torch_threads

    set_torch_threads(max(jobs // max(n_utterances, 1), 1) if given("jobs") else None)


normalize_text = click.option(
    "--normalize-text",
    is_flag=True,
    help="Ignore punctuation and [notes], and let numerals match their English readings.",
)


def ids(help_text: str) -> Callable[[Command], Command]:
    shown = "by the look of the lines"
    return click.option("--ids/--no-ids", default=None, show_default=shown, help=help_text)


def comparison(command: Command) -> Command:
    """Which words count as the same."""
    command = click.option(
        "--case-sensitive", is_flag=True, help="Count a difference in case as an error."
    )(command)
    return click.option(
        "--map",
        "map_path",
        type=PATH,
        callback=lambda _, __, path: path and grammars.resolve(path, ".map"),
        help="Lines of `word replacement`, applied to both sides; a word alone is not scored. "
        "timit-39 is shipped.",
    )(command)
