"""Running a study's settings as a grid, each with a seed and a checkpoint of its own."""

import hashlib
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from .._runtime.atomic import replacing
from .._simulation.grid import simulate_grid
from .._simulation.models import PAPER_FAMILIES, reference_model
from .._simulation.rates import Row
from .._simulation.results import SimulatedSelections, SimulatedTests
from .._simulation.simulate import simulate_selection, simulate_test
from .designs import Design, Shape


@dataclass(frozen=True)
class Setting:
    """A reference model, and the matrices to draw from it."""

    family: str
    shape: Shape
    trials: int
    contrast: float = 1.0

    @property
    def name(self) -> str:
        return f"{self.family}-{self.shape[0]}x{self.shape[1]}-contrast-{self.contrast:g}"

    def columns(self, seed: int) -> Row:
        """The columns that identify this setting in a table."""
        model = {"family": self.family, "contrast": self.contrast}
        return model | {"n": self.shape[0], "p": self.shape[1], "trials": self.trials, "seed": seed}


@dataclass
class Runs:
    """Runs the settings of one study. Checkpoints go under `root`."""

    study: str
    root: Path
    seed: int = 0
    workers: int | None = None
    executor: Any = None
    progress: bool = False

    def tests(
        self, design: Design, pairs: Sequence[Shape]
    ) -> list[tuple[Setting, Shape, SimulatedTests]]:
        def study(setting: Setting, pair: Shape, **options: Any) -> SimulatedTests:
            name = f"{setting.name}-at-{pair[0]}x{pair[1]}"
            return simulate_test(**options | self._arguments(setting, name, name), n_clusters=pair)

        return self._run(study, design, PAPER_FAMILIES, "pair", pairs)

    def selections(
        self, design: Design, families: Sequence[str], criteria: Sequence[str], **fixed: Any
    ) -> list[tuple[Setting, str, SimulatedSelections]]:
        """The seed ignores the criterion, so that criteria are compared on the same matrices."""

        def study(setting: Setting, criterion: str, **options: Any) -> SimulatedSelections:
            arguments = self._arguments(setting, f"{setting.name}-{criterion}", setting.name)
            return simulate_selection(**options | arguments | fixed, criterion=criterion)

        return self._run(study, design, families, "criterion", criteria)

    @property
    def folder(self) -> Path:
        return self.root / f"{self.study}-seed-{self.seed}"

    @property
    def seconds(self) -> float:
        """The time that went into the checkpoints, in this run and those that it resumes."""
        with suppress(OSError, ValueError):
            return float((self.folder / "seconds.txt").read_text())
        return 0.0

    def _arguments(self, setting: Setting, file: str, stream: str) -> dict[str, Any]:
        """The seed depends on no other setting. A spreadsheet keeps all of its 48 bits."""
        digest = hashlib.sha256(f"{self.seed}/{self.study}/{stream}".encode()).digest()
        return {
            "model": reference_model(setting.family, setting.contrast),
            "shape": setting.shape,
            "trials": setting.trials,
            "rng": int.from_bytes(digest[:6], "big"),
            "checkpoint": self.folder / f"{file}.npz",
        }

    def _run(
        self,
        study: Callable[..., Any],
        design: Design,
        families: Sequence[str],
        argument: str,
        values: Sequence[Any],
    ) -> list[tuple[Setting, Any, Any]]:
        """Each setting of the design with each of an argument's values, and the result."""
        settings = [
            Setting(family, shape, design.trials, contrast)
            for shape, family, contrast in product(design.shapes, families, design.contrasts)
        ]
        started = time.perf_counter()
        try:
            grid = simulate_grid(
                study,
                {"setting": {setting.name: setting for setting in settings}, argument: values},
                rng=self.seed,
                workers=self.workers,
                executor=self.executor,
                checkpoint=self.folder,
                progress=self.progress,
            )
        finally:
            total = self.seconds + time.perf_counter() - started
            # If the disk is full, the checkpoint's own error is the one to report.
            with suppress(OSError), replacing(self.folder / "seconds.txt") as file:
                file.write(f"{total:.3f}\n".encode())
        cells = zip(product(settings, values), grid.studies, strict=True)
        return [(setting, value, result) for (setting, value), result in cells]
