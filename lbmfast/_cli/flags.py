"""The flags that several commands share, and the library's options that they stand for."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from .._kernels.families import FAMILY_NAMES
from .wording import flag

# The library's own lists lie in modules that import Numba. A test keeps these equal to them.
FAMILIES = (*FAMILY_NAMES, "mixed")
CLUSTERERS = ("ward", "spectral", "variational")
CALIBRATIONS = ("tracy-widom", "permutation", "normal-scores", "balanced", "auto")
CRITERIA = ("test", "icl", "evidence")
EFFECTS = ("rows", "columns", "both", "auto")
TRANSFORMS = ("log", "ranks", "presence", "auto")
NETWORKS = ("undirected", "directed")
NAN_POLICIES = ("raise", "omit")
DEFAULTS: dict[str, Any] = {
    "criterion": "test",
    "max_clusters": (30, 30),
    "family": None,
    "effects": None,
    "network": None,
    "alpha": 0.01,
    "clusterer": "ward",
    "calibration": "tracy-widom",
    "resamples": 999,
    "nan_policy": "raise",
    "workers": None,
}
_LIMITS_HELP = "the most row and column clusters to try"
_EFFECTS_HELP = "fit a main effect for each row or column, such as sequencing depth"
NETWORK_HELP = "read the matrix as a network, whose nodes have one set of labels"
_TRANSFORM_HELP = "replace each value by its logarithm, its normal score, or 1 if it is not 0"

Group = argparse._ActionsContainer  # A parser, or a group of its flags.
T = TypeVar("T")


def _checked(
    kind: Callable[[str], T], allows: Callable[[T], bool], wanted: str
) -> Callable[[str], T]:
    """An argparse type that converts a word with `kind`, and says what is `wanted` if it cannot."""

    def convert(text: str) -> T:
        try:
            if allows(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}; got {text!r}")

    return convert


count = _checked(int, lambda value: value >= 1, "a whole number, at least 1")
factor = _checked(float, lambda value: 0 <= value < math.inf, "a number, at least 0")
text = _checked(str, lambda value: bool(value.strip()), "given")
_level = _checked(float, lambda value: 0 < value < 1, "a number between 0 and 1")
_seed = _checked(int, lambda value: value >= 0, "a whole number, at least 0")
_workers = _checked(int, lambda value: value >= 1 or value == -1, "at least 1, or -1 for all")
PAIR: dict[str, Any] = {"nargs": 2, "type": count, "metavar": ("K", "H")}


def path(value: str) -> Path:
    try:
        return Path(text(value)).expanduser()
    except RuntimeError:  # It starts with ~, but names no user.
        return Path(value)


def _add(group: Group, option: str, help: str, **keywords: Any) -> None:
    """Add the flag for one of the library's options, with the library's default."""
    default = DEFAULTS[option]
    if default is not None:
        shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
        help += f" (default: {shown})"
    group.add_argument(flag(option), default=default, help=help, **keywords)


def add_selection(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the selection")
    _add(
        group,
        "criterion",
        "test takes the first pair (K, H) that is not rejected; icl and evidence take the pair "
        "with the best balance of fit and simplicity, and always answer",
        choices=CRITERIA,
    )
    _add(group, "max_clusters", _LIMITS_HELP, **PAIR)


def _add_or_none(
    group: Group, option: str, help: str, choices: tuple[str, ...], default: str | None
) -> None:
    """A flag whose word ``none`` stands for the library's None."""
    words = (*choices, "none")
    word = _checked(str.lower, words.__contains__, f"one of {', '.join(words)}")
    group.add_argument(
        flag(option),
        type=lambda text: None if word(text) == "none" else word(text),
        default=default,
        metavar=f"{{{','.join(words)}}}",
        help=f"{help} (default: {default or 'none'})",
    )


def add_analysis(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the analysis")
    help = "the numbers of row and column clusters, each of which may be auto (default: auto auto)"
    pair: dict[str, Any] = PAIR | {"type": _count_or_auto}
    group.add_argument("--clusters", dest="n_clusters", help=help, **pair)
    _add(group, "max_clusters", _LIMITS_HELP, **PAIR)
    _add_model(group)
    _add_or_none(group, "effects", _EFFECTS_HELP, EFFECTS, "auto")
    _add_or_none(group, "network", NETWORK_HELP, (*NETWORKS, "auto"), "auto")
    _add_or_none(group, "transform", _TRANSFORM_HELP, TRANSFORMS, "auto")
    help = "the most resamples that the test may draw (default: 999)"
    group.add_argument("--resamples", type=count, metavar="N", help=help)
    help = "repeat the analysis on N subsamples, and say which clusters come back (default N: 20)"
    group.add_argument("--stability", nargs="?", const=20, type=count, metavar="N", help=help)
    known = parser.add_argument_group("known classes")
    for axis in "row", "column":
        add_labels(known, axis, f"fix the {axis} clusters")
    help = "draw these classes of the rows or the columns beside the clusters in --plot; repeatable"
    known.add_argument("--annotate", action="append", type=text, metavar="FILE[:COLUMN]", help=help)


def _count_or_auto(word: str) -> int | None:
    return None if word.lower() == "auto" else count(word)


def add_labels(group: Group, axis: str, purpose: str) -> None:
    help = f"{purpose}: a text table of each {axis}'s name and label"
    group.add_argument(f"--{axis}-labels", type=text, metavar="FILE[:COLUMN]", help=help)


def _add_model(group: Group) -> None:
    _add(group, "alpha", "the level of the test", type=_level, metavar="LEVEL")
    help = "the cells' distribution; mixed gives each column its own (default: inferred)"
    _add(group, "family", help, choices=FAMILIES)


def add_test(parser: argparse.ArgumentParser, *, of_file: bool) -> None:
    group = parser.add_argument_group("the test")
    _add_model(group)
    _add_or_none(group, "effects", _EFFECTS_HELP, EFFECTS, None)
    _add_or_none(group, "network", NETWORK_HELP, NETWORKS, None)
    help = "how rows and columns are grouped; spectral and variational suit large or noisy matrices"
    _add(group, "clusterer", help, choices=CLUSTERERS)
    help = "where the p-value comes from; auto takes the cheapest method that suits the data"
    _add(group, "calibration", help, choices=CALIBRATIONS)
    _add(group, "resamples", "the number of resamples", type=count, metavar="N")
    if of_file:
        _add_or_none(group, "transform", _TRANSFORM_HELP, TRANSFORMS, None)
        _add(group, "nan_policy", "refuse missing cells, or leave them out", choices=NAN_POLICIES)


def add_workers(group: Group, kind: str) -> None:
    _add(group, "workers", f"{kind} to use (default: all cores)", type=_workers, metavar="N")


def add_running(
    parser: argparse.ArgumentParser, seeds: str, *, seed: int | None = None, scheduler: bool = False
) -> Group:
    """Add the flags of a run, and return their group. `seeds` says what the seed decides."""
    group = parser.add_argument_group("the run")
    default = "drawn and recorded" if seed is None else seed
    help = f"the seed of {seeds} (default: {default})"
    group.add_argument("--seed", type=_seed, default=seed, metavar="N", help=help)
    add_workers(group, "threads")
    if scheduler:
        help = "run the trials on a Dask cluster, such as tcp://127.0.0.1:8786"
        group.add_argument("--scheduler", type=text, metavar="ADDRESS", help=help)
    return group


def add_output(parser: argparse.ArgumentParser, picture: str) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the report")
    add("--plot", type=path, metavar="FILE", help=f"draw {picture}, as .png, .pdf or .svg")
    add("--out", type=path, metavar="DIR", help="write CSV tables and a JSON record to this folder")


def library_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that the command's flags stand for."""
    names = [*DEFAULTS, *(["n_clusters", "transform"] if arguments.command == "analyze" else [])]
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)}


def ineffective_flags(options: dict[str, Any]) -> list[str]:
    """A warning for each flag that does nothing without another. Variables always permute."""
    if "calibration" not in options or options["family"] == "mixed" or "kinds" in options:
        return []
    chosen, warnings = {name for name, value in options.items() if value != DEFAULTS[name]}, []
    if "resamples" in chosen and options["calibration"] in ("tracy-widom", "normal-scores"):
        warnings.append(
            "--resamples has no effect without --calibration permutation, balanced or auto."
        )
    if "family" in chosen and not chosen & {"criterion", "clusterer", "effects"}:
        warnings.append("--family has no effect on the paper's test with Ward's clusters.")
    return warnings
