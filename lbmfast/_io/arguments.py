"""The reader's options as command-line flags."""

import argparse
from dataclasses import fields
from typing import Any

from .options import Options


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each option of `read_matrix`. The file's own argument is the caller's."""
    add = parser.add_argument_group("reading the file").add_argument
    add("--sheet", metavar="NAME", help="the sheet of an .xlsx workbook")
    add("--variable", metavar="NAME", help="the array in a .mat or .npz file")
    add("--long", action="store_true", help="each line is a triplet: row, column, value")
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


def reader_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `read_matrix`, all of them fit for JSON."""
    return {item.name: getattr(namespace, item.name) for item in fields(Options)}
