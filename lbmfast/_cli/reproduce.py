"""The command that runs the paper's studies."""

import argparse
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from .._data.labelled import LabelledMatrix
from .._data.options import worker_count
from .._experiments import STUDIES
from .._experiments.designs import FULL, QUICK
from .._experiments.findings import Findings
from .._experiments.runs import Runs
from .._reports import files, text
from .._reports.document import Section, as_text
from . import console, reading
from .output import require_matplotlib, write_picture
from .scheduler import connected
from .targets import check_targets

_VOTES = "house-votes"


def reproduce(arguments: argparse.Namespace) -> None:
    studies = list(dict.fromkeys(arguments.studies or STUDIES))
    lacks_votes = _VOTES in studies and arguments.house_votes is None
    if lacks_votes and arguments.studies:
        raise ValueError("the study house-votes needs its data: give --house-votes FILE")
    require_matplotlib()
    folder = arguments.out / ("quick" if arguments.quick else "full")
    records = [folder / f"{study}.json" for study in studies]
    check_targets(records, folder, arguments.house_votes)
    votes = None if arguments.house_votes is None else _read_votes(arguments.house_votes)

    started = time.perf_counter()
    with console.announcing_compilation(), connected(arguments.scheduler) as client:
        if lacks_votes:
            console.say("Leaving out house-votes, which needs --house-votes FILE.")
            studies.remove(_VOTES)
        folder.resolve().mkdir(parents=True, exist_ok=True)
        try:
            for study in studies:
                _run_study(study, arguments, folder, client, votes)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command resumes from the finished trials.") from None
    elapsed = text.duration(time.perf_counter() - started)
    console.show(f"Finished in {elapsed}. Tables and figures are in {folder}.")


def _read_votes(file: str) -> LabelledMatrix:
    from .._experiments import house_votes

    votes, _ = reading.read(file, fill_missing=0)
    try:
        house_votes.check(votes)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from error
    return votes


def _run_study(
    study: str,
    arguments: argparse.Namespace,
    folder: Path,
    client: Any,
    votes: LabelledMatrix | None,
) -> None:
    module = import_module(f".._experiments.{study.replace('-', '_')}", __package__)
    started = time.perf_counter()
    with console.working(study) as relabel:
        runs = Runs(
            study,
            folder / "checkpoints",
            arguments.seed,
            arguments.workers,
            client,
            progress=console.shows_progress(),
            announce=lambda name: relabel(f"{study}: {name}"),
        )
        earlier = runs.seconds
        if study == _VOTES:
            findings = module.run(votes, arguments.workers)
        else:
            findings = module.run((QUICK if arguments.quick else FULL)[study], runs)
        relabel(f"{study}: drawing")
        written = _save(findings, folder, arguments.house_votes)
    seconds = time.perf_counter() - started
    record = files.header("reproduce") | {
        "study": study,
        "quick": arguments.quick,
        "seed": arguments.seed,
        "workers": None if client else worker_count(arguments.workers),
        "scheduler": arguments.scheduler,
        "seconds": round(seconds, 3),
        "total_seconds": round(earlier + seconds, 3),
        "files": written,
        "summary": findings.summary,
    }
    files.write_json(folder / f"{study}.json", record)
    resumed = f", after {text.duration(earlier)} in earlier runs" if earlier else ""
    title = f"{study}: {text.duration(seconds)}{resumed}"
    console.show(as_text([Section(title, findings.summary)]) + "\n")


def _save(findings: Findings, folder: Path, source: str | None) -> list[str]:
    tables = {folder / f"{name}.csv": rows for name, rows in findings.tables.items()}
    figures = {folder / f"{name}.png": draw for name, draw in findings.figures.items()}
    check_targets([*tables, *figures], folder, source)
    for path, rows in tables.items():
        files.write_files({path: files.csv_bytes(files.columns_of(rows))})
    for path, draw in figures.items():
        write_picture(path, draw)
    return [path.name for path in (*tables, *figures)]
