"""10x Genomics' folders of three files."""

import os
import re
from collections import Counter

from .._data.labelled import LabelledMatrix
from .._runtime.messages import parts_of
from .arrays import named_matrix
from .decoding import normalise
from .log import ReadingLog, listed, quoted, refusal
from .market import read_market
from .options import ReadOptions
from .source import open_source, read_all


def read_10x_folder(folder: str, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read Cell Ranger's three files, as features by cells. They may share a prefix, as at GEO."""
    matrix = _find(folder, r"matrix\.mtx")
    options.allow_only(["encoding"], "a 10x folder")
    prefix = re.escape(matrix[: matrix.rindex("matrix.mtx")])
    parts = (
        _find(folder, rf"^{prefix}(features|genes)\.tsv"),
        _find(folder, rf"^{prefix}barcodes\.tsv"),
    )

    def text(name: str) -> bytes:
        try:
            with open_source(os.path.join(folder, name)) as stream:
                return normalise(read_all(stream), options.encoding, log)
        except ValueError as error:
            raise refusal(f"{name}: ", *parts_of(error)) from error

    values = read_market(text(matrix), options, log).values
    features, barcodes = (
        [line.split("\t") for line in text(name).decode().split("\n") if line.strip()]
        for name in parts
    )
    # A feature's line holds its ID, its symbol and, since Cell Ranger 3, its type.
    rows = tuple(fields[:2][-1].strip() for fields in features)
    columns = tuple(fields[0].strip() for fields in barcodes)
    doubt_feature_types([fields[2].strip() for fields in features if len(fields) > 2], log)
    log.form = "10x folder"
    log.notes[0] = f"Row names: {parts[0]}. Column names: {parts[1]}."
    return named_matrix(values, rows, columns)


def doubt_feature_types(types: list[str], log: ReadingLog) -> None:
    """Point out that genes are mixed with other features, such as antibodies."""
    if len(counts := Counter(types)) > 1:
        shown = listed([f"{quoted(kind)} ({count:,})" for kind, count in counts.items()])
        log.doubt(f"Kept features of several types together: {shown}.")


def _find(folder: str, pattern: str) -> str:
    found = sorted(name for name in os.listdir(folder) if re.search(rf"{pattern}(\.gz)?$", name))
    if not found:
        raise ValueError(
            "this is a folder, and only a 10x one can be read: it must hold matrix.mtx, "
            "barcodes.tsv, and features.tsv or genes.tsv"
        )
    if len({name.removesuffix(".gz") for name in found}) > 1:
        raise ValueError(f"the folder holds {listed(found)}; give each sample a folder of its own")
    return found[0]
