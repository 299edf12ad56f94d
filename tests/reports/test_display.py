"""Reports, the notebook's display, and data frames."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._reports.document import Section, Table, as_text

RELEASED = Path(__file__).parent / "format_1"


@pytest.fixture
def table():
    return lbm.read_matrix(RELEASED / "table.csv")


def test_a_report_in_python_advises_arguments_and_keeps_the_warning(table):
    with pytest.warns(lbm.ReliabilityWarning) as caught:
        result = lbm.gof_test(table, labels=(range(10), [0] * 8), alpha=0.2)
    words = " ".join(result.report().split())
    assert words.endswith(f"Warning {caught[0].message}")
    assert "At level 0.2," in words and "--" not in words
    nothing = lbm.select_clusters(table, max_clusters=(1, 1))
    assert 'add criterion="icl"' in nothing.report() and "lbmfast.analyze" in nothing.report()
    assert nothing.closest.report().startswith("Rejected: (K, H) = (1, 1)")
    assert repr(nothing.report()) == nothing.report()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.json")), ids=lambda path: path.stem)
def test_the_notebook_shows_every_word_of_the_report(path):
    result = lbm.load(path)
    shown = " ".join(ElementTree.fromstring(result._repr_html_()).itertext())
    assert shown.split() == result.report().split()


def test_names_and_warnings_are_escaped():
    test, name = lbm.load(RELEASED / "nothing.json").closest, "<script>a&b</script>"
    fit = replace(test.fit, row_names=(name,) * 10)
    page = replace(test, fit=fit, _call=replace(test._call, warnings=(name,)))._repr_html_()
    assert "<script" not in page
    assert "".join(ElementTree.fromstring(page).itertext()).count(name) == 7


def test_a_wide_table_continues_below_with_its_first_column():
    rows = [["", *range(20)], ["x", *(f"{j}.12345" for j in range(20))]]
    lines = as_text([Section("Means", [Table(rows)])]).splitlines()
    assert max(map(len, lines)) <= 88
    assert [cell for line in lines if "x" in line for cell in line.split()[1:]] == rows[1][1:]


def test_frames_are_indexed_by_name(table):
    pd = pytest.importorskip("pandas")
    index = pd.MultiIndex.from_product([["a", "b"], range(5)])
    A = pd.DataFrame(table.values, index, table.column_names)
    result = lbm.select_clusters(A, effects="rows")
    rows, columns, blocks, trail = result.to_frames().values()
    assert rows.index.equals(index) and columns.index.equals(A.columns)
    np.testing.assert_array_equal(rows["effect"], result.fit.row_effects)
    assert "effect" not in columns
    assert rows.sort_values("position").index.equals(index[result.fit.row_order])
    for block in blocks.itertuples():
        cells = A.loc[rows.cluster == block.row_cluster, columns.cluster == block.column_cluster]
        assert block.mean == pytest.approx(cells.to_numpy().mean())
    assert trail.to_records(index=False).tolist() == result.trail.tolist()


def test_frames_do_not_pass_the_closest_pair_off_as_an_answer():
    pytest.importorskip("pandas")
    rows = lbm.load(RELEASED / "nothing.json").to_frames()["rows"]
    assert "closest_cluster" in rows and "cluster" not in rows


@pytest.mark.parametrize(
    ("options", "stated"),
    [
        ({"calibration": "auto"}, "p ≤ 0.008 "),
        ({"calibration": "permutation", "resamples": 199}, "p ≤ 0.005 "),
        ({}, "p < 1e-300 "),
    ],
)
@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
def test_a_pvalue_at_its_floor_is_stated_as_a_bound(options, stated):
    A = lbm.BlockModel("bernoulli", [[0.01, 0.9], [0.9, 0.01]]).sample((400, 20), rng=0).matrix
    assert stated in lbm.gof_test(A, (1, 1), rng=0, **options).report()
    labels = np.random.default_rng(0).integers(2, size=400), np.zeros(20)
    noise = np.random.default_rng(1).random(A.shape) < 0.1
    assert "p = 0." in lbm.gof_test(noise, labels=labels, rng=0, **options).report()
    if options:
        trail = lbm.select_clusters(A, rng=0, **options).report().split("Trail")[1]
        assert stated[2:] in trail
