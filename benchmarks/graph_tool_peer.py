"""graph-tool's block model, as a peer. It comes with the system's Python, so it runs apart.

On Debian: ``apt install python3-graph-tool``. LBMFAST_GRAPH_TOOL_PYTHON names another interpreter.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

_PYTHON = os.environ.get("LBMFAST_GRAPH_TOOL_PYTHON", "/usr/bin/python3")


@cache
def is_installed():
    try:
        return not subprocess.run(
            [_PYTHON, "-Ic", "import graph_tool"], capture_output=True
        ).returncode
    except OSError:
        return False


def fit(A, *, degree_corrected):
    """The row labels, the column labels and the seconds of one fit, on one core."""
    return _run(A, "corrected" if degree_corrected else "plain")


def fit_network(A, *, directed):
    """The labels and the seconds of one fit with graph-tool's defaults, on one core."""
    return _run(A, "directed" if directed else "undirected")


def _run(A, model):
    from scipy.sparse import coo_array

    cells = coo_array(A)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "cells.npz")
        np.savez(
            file, shape=cells.shape, edges=np.stack([cells.row, cells.col, cells.data], axis=1)
        )
        command = [_PYTHON, "-I", __file__, file, model]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def _fit_here(file, model):
    import graph_tool.all as graph_tool

    graph_tool.openmp_set_num_threads(1)
    with np.load(file) as cells:
        (n, p), edges = cells["shape"], cells["edges"].astype(np.int64)
    if model.endswith("directed"):
        _fit_network(graph_tool, n, edges, model == "directed")
    else:
        _fit_table(graph_tool, n, p, edges, model == "corrected")


def _fit_network(graph_tool, n, edges, directed):
    graph = graph_tool.Graph(directed=directed)
    graph.add_vertex(int(n))
    counts = graph.new_edge_property("int")
    graph.add_edge_list(edges if directed else edges[edges[:, 0] < edges[:, 1]], eprops=[counts])
    graph_tool.seed_rng(1)
    started = time.process_time()
    state = graph_tool.minimize_blockmodel_dl(graph, state_args={"eweight": counts})
    print(json.dumps([state.get_blocks().a.tolist(), time.process_time() - started]))


def _fit_table(graph_tool, n, p, edges, degree_corrected):
    graph = graph_tool.Graph(directed=False)
    graph.add_vertex(int(n + p))
    counts = graph.new_edge_property("int")
    graph.add_edge_list(edges + np.array([0, n, 0]), eprops=[counts])
    sides = graph.new_vertex_property("int", vals=np.arange(n + p) >= n)
    state = {"deg_corr": degree_corrected, "eweight": counts, "pclabel": sides, "clabel": sides}
    options = {} if counts.a.max() > 1 or degree_corrected else _SIMPLE_GRAPH
    started = time.perf_counter()
    fitted = graph_tool.minimize_blockmodel_dl(graph, state_args=state, **options)
    labels = fitted.get_blocks().a.tolist()
    print(json.dumps([labels[:n], labels[n:], time.perf_counter() - started]))


# Bernoulli's likelihood, in place of the Poisson one that suits sparse graphs.
_SIMPLE_GRAPH = {"multilevel_mcmc_args": {"entropy_args": {"dense": True, "multigraph": False}}}

if __name__ == "__main__":
    _fit_here(sys.argv[1], sys.argv[2])
