"""Graph files, by way of igraph: GML, GraphML and Pajek."""

import html
import re
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._data.graphs import adjacency
from .._data.kinds import spelled
from .._data.labelled import LabelledMatrix
from .._runtime.extras import needing
from . import limits
from .log import ReadingLog, counted
from .options import ReadOptions
from .source import parsing

if TYPE_CHECKING:
    import igraph

_PAJEK_SECTION = re.compile(rb"(?im)^(?=[ \t]*\*(?:arcs|edges|matrix))")


def read_graph(data: bytes, form: str, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read a graph's adjacency matrix, or for two modes the matrix of one by the other."""
    options.allow_only(["encoding"], f"a {form} file")
    log.form, parts = form, [data]
    if form == "Pajek":
        # igraph would give all edges the direction of the last section, even of an empty one.
        vertices, *sections = _PAJEK_SECTION.split(data + b"\n")
        limits.check_shape([int(size) for size in re.findall(rb"(?i)\*vertices\s+(\d+)", vertices)])
        parts = [vertices + section for section in sections or [b""]]
    elif form == "GraphML":  # It is UTF-8 by now, whatever it declares.
        parts = [re.sub(rb"\A\s*<\?xml.*?>", b"", data)]
    graphs = [_parse(part, form) for part in parts]
    first, has_arcs = graphs[0], any(graph.is_directed() and graph.ecount() for graph in graphs)
    network = options.network or ("directed" if has_arcs else "undirected")

    nodes, edges = first.vcount(), sum(graph.ecount() for graph in graphs)
    values = adjacency(np.empty((2, 0), np.intp), np.empty(0), nodes, True)
    for graph in graphs:
        ends = np.array(graph.get_edgelist(), np.intp).reshape(-1, 2).T
        values += adjacency(ends, _weights(graph, log), nodes, graph.is_directed())
        if repeats := sum(graph.is_multiple()):
            log.doubt(f"Added up the weights of parallel edges ({counted(repeats, 'repeat')}).")
    if has_arcs and not options.network and re.search(rb"(?im)^\*matrix", data):
        network = "directed" if (values != values.T).nnz else "undirected"
    elif has_arcs and network == "undirected":
        log.notes.append("Joined the two directions of each pair by the larger weight.")
        values += values.T - values.T.multiply(values != 0)
        values = values.maximum(values.T)
    names = _names(first, log)
    if form == "Pajek" and "type" in first.vs.attributes() and not options.network:
        rows = first.vs["type"].count(False)
        log.notes.append(
            "The network has two modes: the first is the rows, the second the columns."
        )
        values = values[:rows, rows:] + (values[rows:, :rows].T if has_arcs else 0)
        return LabelledMatrix(values.tocsr(), names[:rows], names[rows:])
    log.notes.append(
        f"The network is {network}: {counted(nodes, 'node')}, {counted(edges, 'edge')}."
    )
    return LabelledMatrix(values, names, names, _network=network)


def _parse(data: bytes, form: str) -> "igraph.Graph":
    with needing("igraph", f"a {form} file"):
        import igraph
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern attributes, such as colours, or entities.
        (path := Path(folder, "graph")).write_bytes(data)  # igraph reads only real files.
        with parsing(f"{form} file"):
            return igraph.read(str(path), form.lower())


def _weights(graph: "igraph.Graph", log: ReadingLog) -> np.ndarray:
    """An edge without a weight counts as 1."""
    titles = {title.lower(): title for title in graph.es.attributes()}
    if not (title := titles.get("weight", titles.get("value"))):
        return np.ones(graph.ecount())
    if (note := f"Values: the edges' {title}.") not in log.notes:
        log.notes.append(note)
    try:
        weights = np.array([1 if w == "" else w for w in graph.es[title]], np.float64)
    except ValueError as error:
        raise ValueError(f"the edges' {title} must be numbers ({error})") from None
    return np.where(np.isnan(weights), 1, weights)


def _names(graph: "igraph.Graph", log: ReadingLog) -> tuple[str, ...]:
    """A node that has no name gets its number, counted from 1."""
    title = next((t for t in ("name", "label", "id") if t in graph.vs.attributes()), None)
    log.notes.insert(0, f"Names: the nodes' {title or 'numbers'}.")
    given = graph.vs[title] if title else [""] * graph.vcount()
    names = [spelled(name) or str(number) for number, name in enumerate(given, 1)]
    # igraph leaves numeric entities as they are in GML, and makes one of an ampersand in GraphML.
    return tuple(re.sub(r"&#\w+;", lambda entity: html.unescape(entity[0]), name) for name in names)
