"""The option ``network`` of the test and the search."""

from collections import Counter

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import lbmfast as lbm
from lbmfast._data.networks import as_network
from lbmfast._kernels.random.permutation import allocate_placement, place_values
from lbmfast._kernels.random.streams import allocate_stream
from lbmfast._model.blocks import measure_blocks
from lbmfast._model.permutations import block_contents
from tests.matrices import planted_network

KINDS = ("undirected", "directed")
quiet = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_the_undirected_test_is_leis(storage):
    A, labels = planted_network(120, [[0.6, 0.3], [0.3, 0.5]])
    Z = np.zeros((120, 120))
    for k, h in np.ndindex(2, 2):
        cells = np.outer(labels == k, labels == h) & ~np.eye(120, dtype=bool)
        Z[cells] = (A[cells] - A[cells].mean()) / A[cells].std()
    T = 120 ** (2 / 3) * (abs(np.linalg.eigvalsh(Z)).max() / np.sqrt(119) - 2)
    result = lbm.gof_test(storage(A), labels=labels, network="undirected", alpha=0.05)
    assert result.statistic == pytest.approx(T, abs=1e-5)
    assert result.pvalue == pytest.approx(min(1, 2 * lbm.tracy_widom.sf(T, 1)), rel=1e-4)
    assert result.critical_value == pytest.approx(lbm.tracy_widom.isf(0.025, 1))


@pytest.mark.parametrize("network", KINDS)
def test_a_graph_that_is_tested_as_a_table_gets_a_warning(network):
    A = planted_network(30, [[0.5]], network)[0]
    graph, advice = (
        (networkx.Graph, networkx.DiGraph)[KINDS.index(network)](A),
        f'network="{network}"',
    )
    with pytest.warns(lbm.ReliabilityWarning, match=f"is a graph.*{advice}"):
        lbm.gof_test(graph, (1, 1))
    with pytest.warns(lbm.ReliabilityWarning, match=f"is a graph.*{advice}"):
        lbm.select_clusters(graph, max_clusters=(2, 2))
    with pytest.warns(lbm.ReliabilityWarning, match=advice):
        lbm.gof_test_many([graph], (1, 1), workers=1)
    with pytest.raises(TypeError, match="unless you give network"):
        lbm.gof_test(graph, 1)
    with pytest.raises(ValueError, match="If it lists edges"):
        lbm.gof_test(list(graph.edges), 1, network=network)


def test_leis_test_warns_on_a_sparse_network():
    A, labels = planted_network(200, [[0.08, 0.02], [0.02, 0.08]])
    with pytest.warns(lbm.ReliabilityWarning, match="too sparse.*auto"):
        lbm.gof_test(A, labels=labels, network="undirected")


@quiet
@pytest.mark.parametrize("network", KINDS)
@pytest.mark.parametrize("effects", [None, "both"])
@pytest.mark.parametrize("calibration", ["tracy-widom", "normal-scores", "permutation", "auto"])
def test_neither_the_diagonal_nor_the_storage_matters(network, effects, calibration):
    A, labels = planted_network(40, [[0.6, 0.2], [0.2, 0.5]], network)
    A[3, 7] = A[7, 3] = np.nan
    options = {"network": network, "effects": effects, "calibration": calibration, "rng": 0}
    options |= {"labels": labels, "nan_policy": "omit", "resamples": 19, "alpha": 0.05}
    result = lbm.gof_test(A, **options)
    np.fill_diagonal(A, [7.5, np.nan, np.inf])
    other = lbm.gof_test(sparse.csr_array(A), **options)
    assert (other.statistic, other.pvalue) == pytest.approx((result.statistic, result.pvalue), 1e-4)


@pytest.mark.parametrize("network", KINDS)
def test_a_search_tries_shared_labels(network):
    A, labels = planted_network(90, 0.15 + 0.7 * np.eye(3), network)
    selection = lbm.select_clusters(A, network=network, max_clusters=6)
    assert [row[:2] for row in selection.trail.tolist()] == [(1, 1), (2, 2), (3, 3)]
    np.testing.assert_array_equal(selection.fit.row_labels, labels)
    np.testing.assert_array_equal(selection.fit.column_labels, labels)
    for K, _, _, pvalue in selection.trail.tolist():
        assert lbm.gof_test(A, K, network=network).pvalue == pytest.approx(pvalue)


def test_columns_are_matched_to_rows_by_name():
    A, labels = planted_network(30, [[0.7, 0.3], [0.3, 0.7]])
    names = [f"node {i}" for i in range(30)]
    frame = pd.DataFrame(A, names, names)
    results = [
        lbm.gof_test(each, labels=labels, network="undirected") for each in (A, frame[names[::-1]])
    ]
    assert results[0].statistic == results[1].statistic
    assert results[1].fit.column_names == tuple(names)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_what_is_no_network_is_refused(storage):
    A = planted_network(8, [[0.5]])[0]
    with pytest.raises(ValueError, match="is 8 x 7"):
        lbm.gof_test(storage(A[:, 1:]), 1, network="directed")
    with pytest.raises(ValueError, match=r"K or \(K, K\)"):
        lbm.gof_test(storage(A), (2, 1), network="directed")
    with pytest.raises(ValueError, match="each node has one label"):
        lbm.gof_test(storage(A), labels=([0, 1] * 4, [0] * 8), network="directed")
    with pytest.raises(ValueError, match="network must be one of"):
        lbm.gof_test(storage(A), 1, network="yes")
    for value in 1e-3, np.nan:
        A[2, 5], A[5, 2] = value, 0
        with pytest.raises(ValueError, match=r"row 2, column 5 differs.*directed"):
            lbm.gof_test(storage(A), 1, network="undirected", nan_policy="omit")
    with pytest.raises(ValueError, match=r"missing value \(NaN\) at row 2, column 5"):
        lbm.gof_test(storage(A), 1, network="directed")


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_rounding_is_no_asymmetry(storage):
    values = as_network(storage([[0, 0.3], [0.1 + 0.2, 0]]), "undirected").dense_values()
    assert values[0, 1] == values[1, 0] == pytest.approx(0.3)


def test_symmetric_permutations_are_uniform_within_blocks():
    A, labels = np.zeros((6, 6)), np.array([0, 1, 0, 0, 1, 0])
    A[0, 2], A[1, 3], A[3, 5], A[4, 0] = 1, 2, np.nan, np.nan
    matrix = as_network(A + A.T, "undirected", nan_policy="omit")
    contents = block_contents(measure_blocks(matrix, (labels, labels)), True)
    placement, stream, seen = allocate_placement(4, 1), allocate_stream(), Counter()
    for _ in range(2000):
        place_values(contents, 2, 2, stream, placement)
        drawn = np.zeros((6, 6))
        drawn[placement[:2]] = contents.values.members
        assert (drawn == drawn.T).all() and not drawn[np.isnan(matrix.values)].any()
        assert [sorted(labels[np.nonzero(drawn == x)[0]]) for x in (1, 2)] == [[0, 0], [0, 1]]
        seen[drawn.tobytes()] += 1
    assert len(seen) == 5 * 7 and stats.chisquare(list(seen.values())).pvalue > 0.001


@quiet
def test_a_trial_is_a_single_test():
    def model(shape, rng):
        A, labels = planted_network(shape[0], [[0.6, 0.3], [0.3, 0.5]], seed=rng)
        return lbm.Sample(A, labels, labels)

    study = lbm.simulate_test(model, (30, 30), 2, 2, network="undirected", rng=0, workers=1)
    single = lbm.gof_test(study.sample(1).matrix, 2, network="undirected")
    assert study.pvalues[1] == pytest.approx(single.pvalue)


@quiet
@pytest.mark.parametrize("network", KINDS)
def test_a_result_speaks_of_nodes_and_is_saved_whole(network, tmp_path):
    A, labels = planted_network(60, 0.1 + 0.6 * np.eye(3), network)
    options = {"network": network, "effects": "both", "calibration": "auto", "rng": 0}
    for result in lbm.gof_test(A, 2, **options), lbm.select_clusters(A, **options):
        report = result.report()
        assert "clusters of nodes" in report and "Node clusters" in report
        assert "row cluster" not in report.lower() and "column" not in report.lower()
        np.testing.assert_array_equal(result.fit.row_order, result.fit.column_order)
        result.save(tmp_path / "result.json")
        assert lbm.load(tmp_path / "result.json").report() == report
    np.testing.assert_array_equal(result.fit.predict(A[:9]), labels[:9])
