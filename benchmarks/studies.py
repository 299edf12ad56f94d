"""Time the paper's studies beside a git revision: ``python -m benchmarks.studies REVISION``.

A few trials of every setting run on both sides in turn, on one core, and each time is scaled up to
the paper's number of trials. The two sides must also give the same answers.
"""

import argparse
import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
# Each line in is a call, and each line out its seconds and its outcomes.
WORKER = """
import json, sys, time
import lbmfast as lbm
for line in sys.stdin:
    family, contrast, options = json.loads(line)
    simulate = lbm.simulate_test if "n_clusters" in options else lbm.simulate_selection
    started = time.perf_counter()
    result = simulate(lbm.reference_model(family, contrast), rng=0, workers=1, **options)
    seconds = time.perf_counter() - started
    outcomes = result.statistics if "n_clusters" in options else result.n_clusters
    print(json.dumps([seconds, outcomes.tolist()]), flush=True)
"""


def settings():
    """Each setting's study, family, contrast, shape, trials and further options."""
    from lbmfast._experiments.designs import FULL
    from lbmfast._experiments.too_few_clusters import PAIRS
    from lbmfast._simulation.models import PAPER_FAMILIES

    variants = {
        "null-law": [{"n_clusters": (4, 3)}],
        "too-few-clusters": [{"n_clusters": pair} for pair in PAIRS],
        "accuracy": [{}],
        "icl-comparison": [{"criterion": name, "max_clusters": None} for name in ("test", "icl")],
    }
    for study, design in FULL.items():
        families = ["bernoulli"] if study == "icl-comparison" else PAPER_FAMILIES
        each = itertools.product(families, design.contrasts, design.shapes, variants[study])
        for family, contrast, shape, options in each:
            yield study, family, contrast, shape, design.trials, options


def start(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, env=environment, **pipes)


def ask(worker, *call):
    print(json.dumps(call), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def compare(workers, cells):
    seconds, warmed, different = [Counter(), Counter()], set(), 0
    for study, family, contrast, shape, trials, options in settings():
        count = min(trials, max(2, cells // math.prod(shape)))
        call = options | {"shape": shape, "trials": count}
        answers = []
        for worker, total in zip(workers, seconds, strict=True):
            if (kind := (worker.pid, family, str(options), shape[0] > 400)) not in warmed:
                ask(worker, family, contrast, call)
                warmed.add(kind)
            took, outcomes = ask(worker, family, contrast, call)
            total[study, family] += took * trials / count
            answers.append(outcomes)
        different += not np.allclose(*answers, rtol=2e-6, atol=2e-6)
    return seconds, different


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("--cells", type=int, default=500_000, help="to draw for each setting")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", arguments.revision], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with start(ROOT) as ours, start(folder) as theirs:
            (now, before), different = compare([ours, theirs], arguments.cells)
    print(f"{'study':18} {'family':10} {'now, min':>9} {'before':>9}  ratio")
    rows = [(*key, now[key], before[key]) for key in now] + [
        ("all", "", now.total(), before.total())
    ]
    for study, family, ours, theirs in rows:
        print(f"{study:18} {family:10} {ours / 60:9.2f} {theirs / 60:9.2f} {theirs / ours:6.2f}")
    print(f"Settings whose answers differ: {different}")
    return bool(different)


if __name__ == "__main__":
    sys.exit(main())
