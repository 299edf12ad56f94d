"""The commands, their arguments and their help."""

import argparse
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

from .. import __version__
from .._experiments import STUDIES
from . import console, flags

_MODEL_HELP = (
    "gaussian, bernoulli or poisson for a 4 x 3 reference model; or a JSON file with family, "
    "means and, as needed, stds, row_weights and column_weights; or the result.json of a "
    "select or test run, for a model like that matrix"
)


class _Parser(argparse.ArgumentParser):
    """The parser of one command. `handler` names the function that runs it: "module:function"."""

    def __init__(
        self, *, description: str, examples: Sequence[str], handler: str = "", **keywords: Any
    ) -> None:
        super().__init__(
            description=textwrap.fill(description, 79),
            epilog="\n".join(["examples:", *(f"  lbmfast {example}" for example in examples)]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # An abbreviation would break as soon as a new flag shared it.
            **keywords,
        )
        self.set_defaults(handler=handler)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse an unknown flag in the command that got it, whose help is the one to read."""
        arguments, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return arguments, unknown

    def print_help(self, file: Any = None) -> None:
        console.show(self.format_help().rstrip())


_Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments, among which is the `handler` of their command."""
    parser = _Parser(
        prog="lbmfast",
        description="How many row and column clusters does a matrix have, and does that block "
        "model fit? Each command has its own --help.",
        examples=["demo", "analyze my_table.xlsx --plot blocks.png --out results/"],
    )
    parser.add_argument("--version", action="version", version=f"lbmfast {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    _add_demo(commands)
    readers = {
        "analyze": _add_analyze(commands),
        "select": _add_select(commands),
        "test": _add_test(commands, argv),
    }
    _add_simulate(commands)
    _add_reproduce(commands)
    _add_compile(commands)
    if argv and argv[0] in readers:
        from .reading_flags import add_reader_arguments, with_merge_joined  # It brings NumPy.

        add_reader_arguments(readers[argv[0]])
        argv = with_merge_joined(argv)
    arguments = parser.parse_args(_with_pairs(argv) if _names_network(argv) else argv)
    if arguments.command is None:
        parser.error(f"give a command: {', '.join(commands.choices)}")
    return arguments


def _names_network(argv: Sequence[str]) -> bool:
    return any(word.partition("=")[0] == "--network" for word in argv)


def _with_pairs(argv: Sequence[str]) -> list[str]:
    """For a network, one number of clusters stands for both."""
    words = []
    for before, word, after in zip(["", *argv], argv, [*argv[1:], ""], strict=False):
        is_alone = before in ("--clusters", "--max-clusters") and not after.isdigit()
        words += [word] * (2 if is_alone and word.isdigit() else 1)
    return words


def _add_demo(commands: _Commands) -> None:
    parser = commands.add_parser(
        "demo",
        help="draw a matrix with hidden blocks, and find them",
        description="Draw a matrix with hidden blocks, find them, and list the tests made.",
        examples=["demo", "demo --plot demo.png"],
        handler="analysis:demo",
    )
    flags.add_output(parser, "the matrix, its blocks and the tests")
    flags.add_running(parser, "the matrix", seed=0)


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=flags.text,
        metavar="FILE",
        help="the matrix: CSV or other text, a workbook, Parquet, Feather, .npy, .npz, .mtx, .mat, "
        ".h5ad, a 10x folder, or a graph in GML, GraphML or Pajek; - for standard input",
    )
    flags.add_output(parser, "the matrix sorted into its blocks")


def _add_analyze(commands: _Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "analyze",
        usage="%(prog)s FILE [options]",
        help="find the blocks of any matrix, with a model that suits its values",
        description="Pick a model that suits a matrix, find its row and column clusters, and test "
        "whether they explain everything but noise. Missing cells are left out.",
        examples=[
            "analyze my_table.xlsx --plot blocks.png --out results/",
            "analyze counts.mtx --clusters 6 4 --effects both --json",
        ],
        handler="analysis:analyze",
    )
    _add_file(parser)
    flags.add_analysis(parser)
    flags.add_running(parser, "the test", seed=0)
    return parser


def _add_select(commands: _Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "select",
        usage="%(prog)s FILE [options]",
        help="choose the numbers of row and column clusters of a matrix",
        description="Choose the number of row clusters, K, and of column clusters, H, of a matrix.",
        examples=[
            "select my_table.xlsx --plot blocks.png --out results/",
            "select votes.csv --nan-policy omit --criterion icl",
            "select presence.csv --calibration permutation --seed 1 --json",
        ],
        handler="analysis:select",
    )
    _add_file(parser)
    flags.add_selection(parser)
    flags.add_test(parser, of_file=True)
    flags.add_running(parser, "the resampling")
    return parser


def _add_test(commands: _Commands, argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "test",
        usage="%(prog)s FILE K H [options]",
        help="test whether K row clusters and H column clusters fit a matrix",
        description="Test whether K row clusters and H column clusters are enough for a matrix.",
        examples=[
            "test my_table.csv 4 3",
            "test counts.mtx 6 4 --effects both --calibration auto",
            "test my_table.csv --row-labels groups.csv --column-labels kinds.csv",
        ],
        handler="analysis:test",
    )
    _add_file(parser)
    known = parser.add_argument_group("known clusters")
    for letter, axis in ("K", "row"), ("H", "column"):
        flags.add_labels(known, axis, f"in place of {letter}")
        # K and H are added only where needed: an optional positional could not follow a flag.
        if letter == "H" and _names_network(argv):
            parser.add_argument(letter, nargs="?", type=flags.count, help="a network needs only K")
        elif not any(word.partition("=")[0] == f"--{axis}-labels" for word in argv):
            parser.add_argument(letter, type=flags.count, help=f"the number of {axis} clusters")
    flags.add_test(parser, of_file=True)
    flags.add_running(parser, "the resampling")
    return parser


def _add_simulate(commands: _Commands) -> None:
    test_examples = [
        "simulate test gaussian --shape 300 225 --plot qq.png",
        "simulate test results/result.json --clusters 3 3",
    ]
    select_examples = [
        "simulate select bernoulli --shape 120 90 --contrast 0.7",
        "simulate select model.json --shape 400 300 --checkpoint run.npz --out study/",
    ]
    studies = commands.add_parser(
        "simulate",
        help="measure the test or the selection on matrices drawn from a model",
        description="Draw many matrices from a block model, and run the test or the selection on "
        "each. Both have their own --help.",
        examples=[*test_examples, *select_examples],
    ).add_subparsers(title="studies", dest="study", metavar="{test,select}", required=True)

    test = studies.add_parser(
        "test",
        usage="%(prog)s MODEL --shape N P [options]",
        help="how often is a pair (K, H) rejected?",
        description="Measure how often the test rejects: its level at the model's own numbers of "
        "clusters, and its power at smaller ones.",
        examples=test_examples,
        handler="simulate:simulate",
    )
    tested = _add_model(test).add_mutually_exclusive_group()
    tested.add_argument("--clusters", help="the pair to test (default: the model's)", **flags.PAIR)
    tested.add_argument("--true-labels", action="store_true", help="test the true clusters instead")
    flags.add_output(test, "the statistics against the Tracy-Widom law")

    select = studies.add_parser(
        "select",
        usage="%(prog)s MODEL --shape N P [options]",
        help="how often is the model's own pair chosen?",
        description="Measure how often the selection finds the model's numbers of clusters.",
        examples=select_examples,
        handler="simulate:simulate",
    )
    _add_model(select)
    flags.add_output(select, "the share of trials that chose each pair")
    flags.add_selection(select)

    for parser in test, select:
        flags.add_test(parser, of_file=False)
        run = flags.add_running(parser, "the trials", scheduler=True)
        help = "keep finished trials in this file; the same command resumes from it"
        run.add_argument("--checkpoint", type=flags.path, metavar="FILE", help=help)


def _add_model(parser: argparse.ArgumentParser) -> flags.Group:
    parser.add_argument("model", type=flags.text, metavar="MODEL", help=_MODEL_HELP)
    group = parser.add_argument_group("the trials")
    help = "the rows and columns of each matrix (default: the model file's shape)"
    group.add_argument("--shape", nargs=2, type=flags.count, metavar=("N", "P"), help=help)
    help = "the number of matrices (default: 1000)"
    group.add_argument("--trials", type=flags.count, default=1000, metavar="N", help=help)
    help = "scales the differences between a reference model's blocks (default: 1)"
    group.add_argument("--contrast", type=flags.factor, metavar="FACTOR", help=help)
    help = "test the columns as variables: give auto, or kinds by number, as in 1-3=nominal"
    group.add_argument("--kinds", action="extend", nargs="+", metavar="COLUMN=KIND", help=help)
    help = "a function (sample, result) in a Python file, whose numbers are kept for each trial"
    group.add_argument("--measure", type=flags.text, metavar="FILE:FUNCTION", help=help)
    help = "whether an error in a trial ends the run, or the trial is left out (default: raise)"
    group.add_argument("--on-error", choices=("raise", "skip"), default="raise", help=help)
    return group


def _study(name: str) -> str:
    if name not in STUDIES:
        raise argparse.ArgumentTypeError(f"must be one of {', '.join(STUDIES)}; got {name!r}")
    return name


def _add_compile(commands: _Commands) -> None:
    parser = commands.add_parser(
        "compile",
        help="compile every kernel now, so that no later run waits",
        description="Compile every kernel for this CPU, as for an image or a cluster. They go to "
        "your cache folder, or to NUMBA_CACHE_DIR if that is set.",
        examples=["compile", "compile --workers 4"],
        handler="compile:compile_all",
    )
    flags.add_workers(parser, "processes")


def _add_reproduce(commands: _Commands) -> None:
    parser = commands.add_parser(
        "reproduce",
        usage="%(prog)s [STUDY ...] --out DIR [options]",
        help="run the studies of the method's paper",
        description="Run the studies of Watanabe and Suzuki's \"Goodness-of-fit Test for Latent "
        'Block Models", and write their tables and figures. The same command resumes a run.',
        examples=[
            "reproduce --quick --out paper/",
            "reproduce accuracy house-votes --house-votes house-votes-84.data --out paper/",
        ],
        handler="reproduce:reproduce",
    )
    add = parser.add_argument
    help = f"any of {', '.join(STUDIES)} (default: all)"
    add("studies", nargs="*", type=_study, metavar="STUDY", help=help)
    help = "results go to DIR/full, or with --quick to DIR/quick"
    add("--out", type=flags.path, required=True, metavar="DIR", help=help)
    add("--quick", action="store_true", help="smaller matrices and fewer trials: about a minute")
    help = "house-votes-84.data, from the UCI Machine Learning Repository"
    add("--house-votes", type=flags.text, metavar="FILE", help=help)
    flags.add_running(parser, "the studies", seed=0, scheduler=True)
