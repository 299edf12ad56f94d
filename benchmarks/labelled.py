"""`analyze` on real tables, beside the usual peers: ``python -m benchmarks.labelled [GROUP ...]``.

It reads the folder ``labelled`` of LBMFAST_DATA. Every tool chooses its own number of clusters, on
one core, and the known classes only score the answers. StepMix and graph-tool are run if they are
installed.
"""

import argparse
import importlib.util
import math
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.neighbors import kneighbors_graph
from threadpoolctl import threadpool_limits

import lbmfast as lbm

from . import graph_tool_peer
from .tables import print_header, print_row, size


def ours(table, axis):
    fit = lbm.analyze(table, workers=1).fit
    return (fit.row_labels, fit.column_labels)[axis]


def k_means(table, axis):
    """On z-scores and indicators, with the K up to 20 that has the widest silhouette."""
    X = pd.get_dummies(pd.DataFrame(table)).astype(float)
    X = ((X - X.mean()) / X.std()).fillna(0).to_numpy()
    X = X.T if axis else X
    fits = [KMeans(K, random_state=0).fit_predict(X) for K in range(2, min(21, len(X)))]
    return max(fits, key=partial(silhouette_score, X))


def leiden(counts, axis):
    """Logarithms of scaled counts, 50 components, 15 neighbours, and Leiden's communities."""
    import igraph

    depths = counts.sum(axis=1, keepdims=True).clip(1)
    logs = np.log1p(counts * (np.median(depths) / depths))
    scores = PCA(min(50, min(logs.shape) - 1), random_state=0).fit_transform(logs)
    edges = np.transpose(kneighbors_graph(scores, 15).nonzero())
    graph = igraph.Graph(len(scores), edges).simplify()
    return np.array(graph.community_leiden("modularity", n_iterations=2).membership)


def stepmix(table, axis):
    """A latent class model, with the K up to 12 that has the best BIC. It clusters no columns."""
    from stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    if axis:
        return None
    table = pd.DataFrame(table).rename(columns=str)
    few = [name for name in table if table[name].nunique() <= 10]
    coded = table.assign(**{name: table[name].astype("category").cat.codes for name in few})
    parts = {"categorical_nan": few, "continuous_nan": [x for x in table if x not in few]}
    used = {kind: names for kind, names in parts.items() if names}
    X, descriptor = get_mixed_descriptor(coded.where(table.notna()).astype(float), **used)
    options = {"measurement": descriptor, "random_state": 0, "progress_bar": 0, "max_iter": 100}
    fits = (StepMix(K, **options).fit(X) for K in range(1, 13))
    return min(fits, key=lambda fit: fit.bic(X)).predict(X)


def graph_tool(network, axis):
    """It runs in a process of its own, so it gives the seconds of its fit beside the labels."""
    if not graph_tool_peer.is_installed():
        return None
    A = network.values
    labels, seconds = graph_tool_peer.fit_network(A, directed=(A != A.T).nnz > 0)
    return np.array(labels), seconds


# Each group's peers, and its targets: the mean index, and the first peer's time over ours.
GROUPS = {
    "mixed": ([k_means, stepmix], 0.52, None),
    "measurements": ([k_means], 0.68, 1),
    "counts": ([leiden], 0.58, 0.5),
    "networks": ([graph_tool], 0.60, 10),
}


def as_users_hold_it(data):
    """A frame with words in the nominal columns, if there are any, and otherwise an array."""
    matrix = data["matrix"].astype(float)
    if "nominal" not in (kinds := list(data.get("column_kinds", ()))):
        return matrix
    frame = pd.DataFrame(matrix)
    for j in (j for j, kind in enumerate(kinds) if kind == "nominal"):
        frame[j] = frame[j].map("level {:g}".format, na_action="ignore")
    return frame


def as_network(matrix):
    names = tuple(f"node {i}" for i in range(len(matrix)))
    return lbm.LabelledMatrix(sparse.csr_array(matrix), names, names)


def measure(tool, table, axis, classes, rounds):
    """The number of clusters, the index, and the least seconds. The first call may compile."""
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        labels = tool(table, axis)
        times.append(time.perf_counter() - started)
    if labels is None:
        return math.nan, math.nan, math.nan
    if isinstance(labels, tuple):
        labels, *times = labels
    known = classes >= 0
    return len(set(labels)), adjusted_rand_score(classes[known], labels[known]), min(times)


def run(group, with_stepmix):
    peers, index_target, speed_target = GROUPS[group]
    tools = [ours, *(peer for peer in peers if with_stepmix or peer is not stepmix)]
    titles = (f"{tool.__name__}: {x}" for tool in tools for x in ("K", "index", "seconds"))
    print_header(group, "Shape", *titles)
    figures = []
    for file in sorted(Path(os.environ["LBMFAST_DATA"], "labelled", group).glob("*.npz")):
        with np.load(file) as data:
            axis = int("row_classes" not in data or data["row_classes"].max() < 0)
            table, classes = as_users_hold_it(data), data[("row_classes", "column_classes")[axis]]
        table = as_network(table) if group == "networks" else table
        rounds = (2 if x is ours or (speed_target and x is not graph_tool) else 1 for x in tools)
        row = [
            measure(tool, table, axis, classes, n) for tool, n in zip(tools, rounds, strict=True)
        ]
        cells = (text for K, *rest in row for text in (f"{K:g}", *map("{:.2f}".format, rest)))
        print_row(file.stem, size(table.shape), *cells)
        figures.append(row)
    _, indices, seconds = np.transpose(figures)
    means = (f"{t.__name__} {np.nanmean(x):.2f}" for t, x in zip(tools, indices, strict=True))
    print(f"\nMean index: {', '.join(means)}. Our target is {index_target}.")
    if speed_target:
        ratio = seconds[1].sum() / seconds[0].sum()
        print(f"The peer's time over ours: {ratio:.2f}. The target is {speed_target}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--no-stepmix", action="store_true", help="leave out the slowest peer")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with_stepmix = not arguments.no_stepmix and importlib.util.find_spec("stepmix") is not None
    with threadpool_limits(1):
        for group in arguments.groups or GROUPS:
            run(group, with_stepmix)
            print()


if __name__ == "__main__":
    main()
