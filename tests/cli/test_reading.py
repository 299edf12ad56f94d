"""How the commands read tables of words, and networks."""

from pathlib import Path

import pytest

RING = [(i, (i + step) % 12) for i in range(12) for step in (1, 2)]


def test_analyze_reads_words_unless_a_flag_asks_for_numbers(run):
    lines = (f"{i % 5},{'cat' if i % 2 else 'dog'},{i % 7},{i % 3},t{i % 4}\n" for i in range(30))
    Path("pets.csv").write_text("a,pet,b,c,town\n" + "".join(lines))
    words = run("analyze pets.csv")
    assert words.status == 0 and "Read as nominal ('cat', 'dog'): column 2 ('pet')." in words.err
    numbers = run("analyze pets.csv --family gaussian --clusters 2 1")
    assert numbers.status == 0 and "Read a 30 x 3 matrix" in numbers.err


def test_the_hint_for_an_edge_list_gives_one_set_of_nodes(run):
    Path("ring.txt").write_text("".join(f"n{i} n{j}\n" for i, j in RING))
    assert "--network undirected" in run("test ring.txt 1 1 --long").err
    followed = run("test ring.txt 1 1 --long --network undirected")
    assert followed.status == 0 and "Read a 12 x 12 matrix" in followed.err


def test_a_graph_file_that_is_tested_as_a_matrix_gets_a_warning(run):
    pytest.importorskip("igraph").Graph(RING, directed=True).write_gml("ring.gml")
    assert "add --network directed" in run("test ring.gml 1 1").err
    assert "add --network" not in run("test ring.gml 1 --network directed").err
