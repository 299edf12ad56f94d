"""What --json, --plot and --out ask for: checked before the work, and delivered after it."""

import argparse
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from . import console, files

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


class Output:
    """The places for one command's results. `tables` and `record` are the files of --out."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        tables: Sequence[str],
        record: str,
        source: str | None = None,
        checkpoint: Path | None = None,
    ) -> None:
        self.json, self.plot, self.folder = arguments.json, arguments.plot, arguments.out
        self.tables, self.record = tables, record
        targets = [self.folder / name for name in (*tables, record)] if self.folder else []
        targets += [path for path in (self.plot, checkpoint) if path is not None]
        if self.plot is not None:
            if self.plot.suffix.lower() not in PICTURE_SUFFIXES:
                suffixes = ", ".join(PICTURE_SUFFIXES)
                raise ValueError(f"--plot needs a name that ends in {suffixes}; got {self.plot}")
            require_matplotlib()
        files.check_targets(targets, self.folder, source)

    def make_folder(self) -> None:
        if self.folder is not None:
            self.folder.resolve().mkdir(parents=True, exist_ok=True)

    def deliver(
        self,
        report: str,
        record: Mapping[str, Any],
        tables: Sequence[files.Table],
        draw: Callable[[], Any],
    ) -> None:
        """Print and write. The files do not depend on the reader of standard output staying."""
        try:
            console.show(files.json_text(record) if self.json else report)
        finally:
            self.make_folder()
            if self.folder is not None:
                for name, table in zip(self.tables, tables, strict=True):
                    files.write_csv(self.folder / name, table)
                files.write_json(self.folder / self.record, record)
                console.say(f"Wrote {', '.join(self.tables)} and {self.record} to {self.folder}.")
            if self.plot is not None:
                with console.working("Drawing"):
                    write_picture(self.plot, draw)
                console.say(f"Wrote {self.plot}.")


def require_matplotlib() -> None:
    """Raise the error that names the extra, or else make sure that no window opens."""
    import_module(".._drawing", __package__)
    import matplotlib

    matplotlib.use("agg")


def write_picture(path: Path, draw: Callable[[], Any]) -> None:
    """Save the figure that `draw` returns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = draw()
        with files.writing(path) as file:
            figure.savefig(file, format=path.suffix.lower()[1:], dpi="figure")
    # Matplotlib warns once for each character.
    no_glyph = "The font lacks some characters of the names: set font.family in a matplotlibrc."
    messages = (str(warning.message) for warning in caught if warning.category is UserWarning)
    for message in dict.fromkeys(no_glyph if "Glyph" in text else text for text in messages):
        console.say(f"Warning: {message}")
