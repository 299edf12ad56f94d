"""What --json, --plot and --out ask for: checked before the work, and delivered after it."""

import argparse
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._reports import files
from . import console
from .targets import check_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[[], "Figure"]
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


class Output:
    """Where one command's results go.

    `tables` and `record` name the files of --out, and `further` those that only some results have.
    `sources` are the inputs, which must be kept.
    """

    def __init__(
        self,
        arguments: argparse.Namespace,
        tables: Sequence[str],
        record: str,
        sources: Sequence[str] = (),
        checkpoint: Path | None = None,
        further: Sequence[str] = (),
    ) -> None:
        self.json, self.plot, self.folder = arguments.json, arguments.plot, arguments.out
        self.tables, self.record = tables, record
        names = *tables, *further, record
        targets = [self.folder / name for name in names] if self.folder else []
        targets += [path for path in (self.plot, checkpoint) if path is not None]
        if self.plot is not None:
            if self.plot.suffix.lower() not in PICTURE_SUFFIXES:
                suffixes = ", ".join(PICTURE_SUFFIXES)
                raise ValueError(f"--plot needs a name that ends in {suffixes}; got {self.plot}")
            require_matplotlib()
        check_targets(targets, self.folder, sources)

    def make_folder(self) -> None:
        if self.folder is not None:
            self.folder.resolve().mkdir(parents=True, exist_ok=True)

    def deliver(
        self,
        report: str,
        record: Mapping[str, Any],
        tables: Sequence[files.Columns],
        draw: Draw | None,
        further: Mapping[str, files.Columns] | None = None,
    ) -> None:
        """Print the result, and write its files even if standard output has been closed."""
        try:
            console.show(files.json_text(record) if self.json else report)
        finally:
            self.make_folder()
            if self.folder is not None:
                named = dict(zip(self.tables, tables, strict=True)) | dict(further or {})
                names = [*named, self.record]
                earlier = [name for name in names if (self.folder / name).exists()]
                files.write_folder(self.folder, named, self.record, record)
                replaced = "those of an earlier run" if earlier == names else _listed(earlier)
                replacing = f", replacing {replaced}" if earlier else ""
                console.say(f"Wrote {_listed(names)} to {self.folder}{replacing}.")
            if self.plot is not None and draw is not None:
                replacing = ", replacing the earlier one" if self.plot.exists() else ""
                with console.working("Drawing"):
                    write_picture(self.plot, draw)
                console.say(f"Wrote {self.plot}{replacing}.")


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def require_matplotlib() -> None:
    """Raise an error if matplotlib is missing, and otherwise keep it from opening windows."""
    import_module(".._drawing", __package__)
    import matplotlib

    matplotlib.use("agg")


def write_picture(path: Path, draw: Draw) -> None:
    """Save the figure that `draw` returns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = draw()
        figure.savefig(picture := io.BytesIO(), format=path.suffix.lower()[1:], dpi="figure")
        files.write_files({path: picture.getvalue()})
    # Matplotlib warns once for each character.
    no_glyph = "The font lacks some characters of the names: set font.family in a matplotlibrc."
    messages = (str(warning.message) for warning in caught if warning.category is UserWarning)
    console.warn(*dict.fromkeys(no_glyph if "Glyph" in text else text for text in messages))
