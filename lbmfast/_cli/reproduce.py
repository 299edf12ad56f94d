"""The command that runs the paper's studies."""

import argparse
import time
from pathlib import Path
from typing import Any, cast

from .._data.labelled import LabelledMatrix
from .._data.options import worker_count
from .._experiments import STUDIES
from .._experiments.designs import FULL, QUICK, Design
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
    check_targets(records, folder, _sources(arguments))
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


def _sources(arguments: argparse.Namespace) -> list[str]:
    return [arguments.house_votes] if arguments.house_votes else []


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
    started = time.perf_counter()
    with console.working(study) as relabel:
        runs = Runs(
            study,
            folder / "checkpoints",
            arguments.seed,
            arguments.workers,
            client,
            progress=console.shows_progress(),
        )
        earlier = runs.seconds
        findings = _findings(runs, (QUICK if arguments.quick else FULL).get(study), votes)
        relabel(f"{study}: drawing")
        written = _save(findings, folder, _sources(arguments))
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


def _findings(runs: Runs, design: Design | None, votes: LabelledMatrix | None) -> Findings:
    from .._experiments import accuracy, house_votes, null_law, too_few_clusters  # Need matplotlib.

    if design is None:
        return house_votes.run(cast(LabelledMatrix, votes), runs.workers)
    simulated = {
        "null-law": null_law.run,
        "too-few-clusters": too_few_clusters.run,
        "accuracy": accuracy.run,
        "icl-comparison": accuracy.compare_with_icl,
    }
    return simulated[runs.study](design, runs)


def _save(findings: Findings, folder: Path, sources: list[str]) -> list[str]:
    tables = {folder / f"{name}.csv": rows for name, rows in findings.tables.items()}
    figures = {folder / f"{name}.png": draw for name, draw in findings.figures.items()}
    check_targets([*tables, *figures], folder, sources)
    for path, rows in tables.items():
        files.write_files({path: files.csv_bytes(files.columns_of(rows))})
    for path, draw in figures.items():
        write_picture(path, draw)
    return [path.name for path in (*tables, *figures)]
