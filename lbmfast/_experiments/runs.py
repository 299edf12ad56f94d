"""Running one setting of a study, with a seed and a checkpoint of its own."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._runtime.atomic import replacing
from .._simulation.models import reference_model
from .._simulation.results import SimulatedSelections, SimulatedTests
from .._simulation.simulate import simulate_selection, simulate_test
from .designs import Shape
from .findings import Row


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
    """Runs the settings of one study. Checkpoints go under `root`.

    `announce` is called with the name of each setting as it starts.
    """

    study: str
    root: Path
    seed: int = 0
    workers: int | None = None
    executor: Any = None
    progress: bool = False
    announce: Callable[[str], object] = lambda name: None

    def tests(self, setting: Setting, pair: tuple[int, int]) -> SimulatedTests:
        name = f"{setting.name}-at-{pair[0]}x{pair[1]}"
        return self._run(simulate_test, setting, name, self._seed_of(name), n_clusters=pair)

    def selections(self, setting: Setting, criterion: str, **options: Any) -> SimulatedSelections:
        """The seed ignores the criterion, so that criteria are compared on the same matrices."""
        name, seed = f"{setting.name}-{criterion}", self._seed_of(setting.name)
        return self._run(simulate_selection, setting, name, seed, criterion=criterion, **options)

    @property
    def folder(self) -> Path:
        return self.root / f"{self.study}-seed-{self.seed}"

    @property
    def seconds(self) -> float:
        """The time that went into the checkpoints, in this run and those that it resumes."""
        with suppress(OSError, ValueError):
            return float((self.folder / "seconds.txt").read_text())
        return 0.0

    def _seed_of(self, name: str) -> int:
        """A seed that depends on no other setting. A spreadsheet keeps all of its 48 bits."""
        digest = hashlib.sha256(f"{self.seed}/{self.study}/{name}".encode()).digest()
        return int.from_bytes(digest[:6], "big")

    def _run(
        self, simulate: Callable[..., Any], setting: Setting, name: str, seed: int, **options: Any
    ) -> Any:
        self.announce(name)
        self.folder.mkdir(parents=True, exist_ok=True)
        started = time.perf_counter()
        try:
            return simulate(
                reference_model(setting.family, setting.contrast),
                setting.shape,
                trials=setting.trials,
                rng=seed,
                workers=self.workers,
                executor=self.executor,
                checkpoint=self.folder / f"{name}.npz",
                progress=self.progress,
                **options,
            )
        finally:
            total = self.seconds + time.perf_counter() - started
            # If the disk is full, the checkpoint's own error is the one to report.
            with suppress(OSError), replacing(self.folder / "seconds.txt") as file:
                file.write(f"{total:.3f}\n".encode())
