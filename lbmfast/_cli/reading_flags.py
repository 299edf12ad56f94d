"""The reader's options as command-line flags."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

from .._data.kinds import KINDS
from .._io.options import MERGES, ReadOptions


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each option of `read_matrix`. The file's own argument is the caller's."""
    add = parser.add_argument_group("reading the file").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--variable", metavar="NAME", help="the array of a .mat or .npz, or an .h5ad's layer")
    add("--long", action="store_true", help="each line is row, column, value, or row, column")
    for merge in MERGES:
        help = f"the same, with the {merge} of the values of a repeated pair"
        add(f"--long={merge}", dest="long", action="store_const", const=merge, help=help)
    several: dict[str, Any] = {"action": "extend", "nargs": "+"}
    which = "names, numbers from 1, or ranges such as 7-12"
    add("--columns", **several, metavar="COLUMN", help=f"the columns to read: {which}")
    add("--drop", **several, metavar="COLUMN", help="the columns to leave out, given likewise")
    add(
        "--absent",
        choices=("0", "missing"),
        default=0,
        help="what a cell is that a long or sparse file does not list (default: 0)",
    )
    add(
        "--recode",
        **several,
        type=_answer,
        metavar="ANSWER=NUMBER",
        help="the number for each answer, in words or as a code; NA makes it missing",
    )
    add(
        "--kinds",
        **several,
        type=_kind,
        metavar="COLUMN=KIND",
        help="read a table of variables, which may hold words: give auto, or call some columns "
        "nominal, ordinal, count or real",
    )
    add("--transpose", action="store_true", help="make the file's rows the matrix's columns")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TOKEN",
        help="what marks a missing cell, besides NA, NaN, ? and an empty cell; can be repeated",
    )
    add("--fill-missing", type=float, metavar="VALUE", help="put this number in missing cells")

    add = parser.add_argument_group(
        "settling an ambiguous file", "These are detected; a message says when one is needed."
    ).add_argument
    add("--delimiter", metavar="CHAR", help="what separates cells: a character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the table's first row holds column names",
    )
    add("--name-columns", type=int, metavar="N", help="how many leading columns hold row names")
    add("--skip", type=int, default=0, metavar="N", help="ignore the first N lines")


def with_merge_joined(argv: Sequence[str]) -> list[str]:
    """Let ``--long sum`` mean ``--long=sum``.

    A flag whose value is optional would not do: it takes the file in ``--long FILE``.
    """
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--long"] and word in MERGES:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _answer(text: str) -> tuple[str, float | None]:
    answer, _, number = text.rpartition("=")
    # A list in one argument would pass for one long answer.
    if answer and not re.search(r"=[^=]*,", answer):
        if number.strip().lower() in ("na", "nan", "missing"):
            return answer, None
        with suppress(ValueError):
            return answer, float(number)
    raise argparse.ArgumentTypeError(
        f"give each answer on its own, as in Disagree=1 'Not sure'=NA Agree=2; got {text!r}"
    )


def _kind(text: str) -> tuple[str, str]:
    column, _, kind = text.rpartition("=")
    if text == "auto" or (
        column and kind in KINDS and not re.search(rf"=({'|'.join(KINDS)}),", column)
    ):
        return column, kind
    raise argparse.ArgumentTypeError(
        f"give auto, or each column on its own with one of {', '.join(KINDS)}, as in "
        f"age=real 7-12=ordinal; got {text!r}"
    )


def reader_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `read_matrix`, all of them fit for JSON."""
    options: dict[str, Any] = {
        item.name: getattr(namespace, item.name, None) for item in fields(ReadOptions)
    }
    # Some versions of argparse turn the value of --missing=-- into an empty list.
    options["missing"] = ["--" if token == [] else token for token in options["missing"]]
    if options["kinds"] or getattr(namespace, "family", None) == "mixed":
        options["kinds"] = {
            column: kind for column, kind in options["kinds"] or () if column
        } or "auto"
    if options["network"] == "auto":
        options["network"] = None
    return options | {"recode": options["recode"] and dict(options["recode"])}
