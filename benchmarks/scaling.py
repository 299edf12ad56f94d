"""Print time and memory by size: ``python -m benchmarks.scaling [SECTION ...]``, on Linux.

Times are warm medians. Memory is the peak resident set beyond the input, in a fresh process.
The House votes run needs LBMFAST_DATA, the folder that holds house-votes-84.data.
"""

import argparse
import statistics
import warnings
from functools import partial

import lbmfast as lbm

from . import processes
from .races import draw, seconds
from .tables import add_shapes, print_header, print_row, size

SHAPES = ((300, 225), (1200, 900), (3000, 2250), (10_000, 7500))
TALL = (50_000, 12)
FAMILIES = ("gaussian", "bernoulli")
# Past the sizes at which the library turns to threads and to centroids, so that those paths load.
WARM_UP, TALL_WARM_UP = (1800, 1350), (12_000, 12)
ROUNDS, MOST_ROUNDS, BUDGET = 7, 51, 3.0


def labelled_test(drawn, workers):
    labels = drawn.row_labels, drawn.column_labels
    return lbm.gof_test(drawn.matrix, labels=labels, workers=workers)


def selection(drawn, workers):
    return lbm.select_clusters(drawn.matrix, workers=workers)


def tree(drawn, workers):
    return lbm.ward(drawn.matrix, workers=workers)


def measure(job, family, shape, workers):
    """Seconds, peak bytes beyond the input, and the result. Rounds repeat for BUDGET seconds."""
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    job(draw(family, TALL_WARM_UP if shape == TALL else min(shape, WARM_UP)), workers)
    drawn, results, times = draw(family, shape), {}, []

    def timed():
        times.append(seconds(lambda: results.update(last=job(drawn, workers))))

    peak = processes.extra_memory(timed)
    while sum(times) < BUDGET and len(times) < MOST_ROUNDS:
        timed()
    return statistics.median(times), peak, results["last"]


def report(job, family, shape, workers, *, describe=lambda result: ()):
    time, peak, result = processes.in_fresh_process(measure, job, family, shape, workers)
    milliseconds = f"{1e3 * time:,.{2 if time < 0.01 else 1 if time < 0.1 else 0}f}"
    memory = f"{peak / 2**20:,.1f}", f"{peak / (8 * shape[0] * shape[1]):.2f}"
    print_row(size(shape), family.title(), str(workers), milliseconds, *memory, *describe(result))


def header(title, *extra):
    print(f"\n{title}\n")
    print_header("Shape", "Family", "Cores", "Time, ms", "Memory, MiB", "/ input", *extra, text=2)


def test(shapes):
    header("`gof_test` with given labels")
    for shape in shapes:
        for family in FAMILIES:
            report(labelled_test, family, shape, 1)


def select(shapes):
    def answer(result):
        return str(result.n_clusters), str(len(result.trail))

    header("`select_clusters`", "Answer", "Pairs tried")
    for shape in shapes:
        for family in FAMILIES:
            for workers in (1, 2):
                report(selection, family, shape, workers, describe=answer)


def tall(_):
    header("`ward` on a tall matrix")
    report(tree, "gaussian", TALL, 1)


def startup(_):
    peer, demo = "`import scipy.stats`", ("-m", "lbmfast", "demo")
    runs = {
        "`import lbmfast`": partial(processes.python, "-c", "import lbmfast"),
        peer: partial(processes.python, "-c", "import scipy.stats"),
        "`lbmfast demo`, warm": partial(processes.python, *demo),
    }
    if votes := processes.house_votes():
        runs["House votes command, warm"] = partial(processes.python, *votes)
    rounds = [[seconds(run) for run in runs.values()] for _ in range(1 + ROUNDS)]
    times = dict(zip(runs, map(statistics.median, zip(*rounds[1:], strict=True)), strict=True))
    times["`lbmfast demo`, empty cache"] = processes.cold_seconds(*demo)

    print("\nStart-up, the interpreter's own included\n")
    print_header("Command", "Time, s", f"/ {peer}")
    for name, time in times.items():
        print_row(name, f"{time:.3f}", f"{time / times[peer]:.2f}")
    if not votes:
        print("\nSet LBMFAST_DATA to time the House votes command too.")


def main():
    sections = {section.__name__: section for section in (test, select, tall, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)}")
    add_shapes(parser, SHAPES)
    arguments = parser.parse_args()
    names = arguments.names or list(sections)
    if unknown := [name for name in names if name not in sections]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(sections)}")
    if set(names) != {"startup"} and not processes.MEASURES_MEMORY:
        parser.error("measuring memory needs Linux's /proc/self/clear_refs; try 'startup' alone")
    for name in names:
        sections[name](arguments.shapes)


if __name__ == "__main__":
    main()
