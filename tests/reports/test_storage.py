"""Saving and loading."""

import csv
import dataclasses
import datetime
import decimal
import itertools
import json
import os
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._reports.tables import FILES

RELEASED = Path(__file__).parent / "format_1"
pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def assert_same(ours, theirs):
    assert type(ours) is type(theirs) or isinstance(theirs, str | float | np.bool_)
    if dataclasses.is_dataclass(ours):
        for field in dataclasses.fields(ours):
            if field.metadata.get("saved", True):
                assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, np.ndarray):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        for name in ours.dtype.names or [...]:
            np.testing.assert_array_equal(ours[name], theirs[name])
    elif isinstance(ours, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert ours is theirs or ours == theirs or (ours != ours and theirs != theirs)


@pytest.fixture
def again(tmp_path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def again(result):
        result.save(path := tmp_path / "saved")
        json.loads(path.read_text("ascii"), parse_constant=refuse)
        assert_same(loaded := lbm.load(path), result)
        assert loaded.report() == result.report()
        return loaded

    return again


@pytest.fixture(scope="module")
def table():
    return lbm.read_matrix(RELEASED / "table.csv")


@pytest.mark.parametrize(
    "call",
    [
        lambda A: lbm.gof_test(A, (2, 2)),
        lambda A: lbm.gof_test(A.values, (1, 2), calibration="auto", rng=3),
        lambda A: lbm.gof_test(A.values * (np.arange(10) > 0)[:, None], (2, 2), effects="both"),
        lambda A: lbm.select_clusters(A),
        lambda A: lbm.select_clusters(A, criterion="evidence", clusterer="variational"),
        lambda A: lbm.select_clusters(A).closest,
        lambda A: lbm.select_clusters(A, max_clusters=(1, 2)),
        lambda A: lbm.select_clusters(A, criterion="icl", max_clusters=None),
    ],
)
def test_every_field_comes_back(again, table, call):
    again(call(table))


@pytest.mark.parametrize("options", [{}, {"transform": "ranks", "effects": "both"}])
def test_an_analysis_comes_back_with_its_trails_fits(tmp_path, table, options):
    analysis = lbm.analyze(table, **options)
    analysis.save(tmp_path)
    loaded = lbm.load(tmp_path)
    assert_same(loaded, analysis._for_saving())
    assert (repr(loaded), loaded.report()) == (repr(analysis), analysis.report())
    for K, H, _ in analysis.trail.tolist():
        assert_same(loaded.at(K, H).means, analysis.at(K, H).means)
        assert loaded.at(K, H).row_names == table.row_names
    rows = loaded.to_frames()["rows"].filter(like="membership")
    np.testing.assert_array_equal(rows, analysis.fit.row_memberships)


def test_numbers_that_json_lacks_come_back(again):
    selection = lbm.load(RELEASED / "select.json")
    odd = np.array([[np.inf, -np.inf], [np.nan, 5e-324]])
    fit = replace(selection.fit, stds=odd, row_effects=np.resize(odd, 10))
    test = replace(selection.closest, fit=fit, critical_value=np.inf, eigenvalue=np.nan)
    selection.trail["statistic"][:2] = np.inf, np.nan
    again(replace(selection, fit=fit, closest=replace(test, log_pvalue=-np.inf)))


def renamed(*names):
    test = lbm.load(RELEASED / "test.json")
    return replace(test, fit=replace(test.fit, row_names=(*names, *range(10 - len(names)))))


def test_names_keep_their_types(again):
    again(renamed(1, "1", 1.0, True, None, np.nan, -np.inf, 2**70, "é\ud800", b"\xff"))
    again(renamed(("a", 1), ("a", (2.5, None)), frozenset("x"), decimal.Decimal("1.10"), 1j))
    moment = datetime.datetime(2020, 1, 2, 3, 4, 5, 6, datetime.UTC)
    again(renamed(moment, moment.date(), moment.time(), moment - moment, uuid.UUID(int=1)))
    again(renamed(np.datetime64("2020-01"), np.timedelta64(3, "h")))
    pd = pytest.importorskip("pandas")
    times = pd.Timestamp("2020-01-01 00:00:00.000000001"), pd.Timestamp(0, tz="Europe/Paris")
    spans = pd.Period("2020Q3"), pd.Interval(0.5, 2.0), pd.Timedelta(7)
    loaded = again(renamed(*times, *spans, pd.NA, pd.NaT))
    assert str(loaded.fit.row_names[1].tz) == "Europe/Paris"


def test_a_name_of_an_unknown_type_is_said_to_become_text(tmp_path):
    with pytest.warns(UserWarning, match="type .*Path are saved as text"):
        renamed(Path("a")).save(tmp_path / "saved")
    assert lbm.load(tmp_path / "saved").fit.row_names[:2] == ("a", 0)


def test_a_folder_gets_the_tables_too(tmp_path):
    result = lbm.load(RELEASED / "select.json")
    result.save(f"{tmp_path}/new/")
    assert {path.name for path in (tmp_path / "new").iterdir()} == {*FILES, "result.json"}
    assert_same(lbm.load(tmp_path / "new"), result)


def test_the_tables_have_each_rows_place_in_a_picture(tmp_path):
    result = lbm.load(RELEASED / "select.json")
    result.save(tmp_path)
    for axis in "row", "column":
        with open(tmp_path / f"{axis}_clusters.csv", encoding="utf-8-sig") as file:
            places = [int(row["position"]) for row in csv.DictReader(file)]
        assert np.argsort(places).tolist() == getattr(result.fit, f"{axis}_order").tolist()


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("successes", [0, 2, 4])
def test_a_save_that_fails_leaves_the_old_result_whole(
    tmp_path, monkeypatch, step, error, successes
):
    lbm.load(RELEASED / "select.json").save(tmp_path)
    (tmp_path / FILES[1]).unlink()
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    new, real, calls = lbm.load(RELEASED / "holes.json"), getattr(os, step), itertools.count()

    def failing_once(*arguments):
        if next(calls) == successes:
            raise error
        return real(*arguments)

    monkeypatch.setattr(os, step, failing_once)
    with pytest.raises(type(error), match=r"cannot write .*(csv|json): No space|^$"):
        new.save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_checkpoint_is_not_called_damaged():
    with pytest.raises(ValueError, match=r"is a study's checkpoint.*simulate_test"):
        lbm.load(RELEASED.parents[1] / "released" / "0.2.7" / "test-function.npz")


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.json")), ids=lambda path: path.stem)
def test_what_a_release_wrote_opens_whole(path, again, tmp_path):
    def assert_holds(ours, theirs):
        for name, value in theirs.items():
            if name == "closest":
                assert_holds(ours[name], value)
            elif name != "lbmfast_version":
                assert ours[name] == value

    again(lbm.load(path))
    assert_holds(json.loads((tmp_path / "saved").read_text()), json.loads(path.read_text()))


def test_a_released_result_is_what_the_call_gives_today(table):
    loaded, today = lbm.load(RELEASED / "select.json"), lbm.select_clusters(table)
    assert (loaded.n_clusters, loaded.fit.row_names) == ((2, 2), table.row_names)
    assert loaded.trail.dtype == today.trail.dtype
    np.testing.assert_allclose(loaded.trail["statistic"], today.trail["statistic"], atol=1e-6)
    np.testing.assert_allclose(
        lbm.standardize(table, loaded.fit), lbm.standardize(table, today.fit)
    )
    rejected = lbm.load(RELEASED / "nothing.json").closest.fit
    today = lbm.select_clusters(table, max_clusters=(1, 2)).closest.fit
    assert rejected._rejected and rejected.column_order.tolist() == today.column_order.tolist()
    assert lbm.load(RELEASED / "test.json").calibration == "permutation"
    assert np.isnan(lbm.load(RELEASED / "holes.json").fit.means).sum() == 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version 2: upgrade"),
        ({"row_labels": [0, 7] * 5}, "row_labels do not agree"),
        ({"row_labels": [0, 1.5] * 5}, "is damaged"),
        ({"row_names": ["a"]}, "row_names do not agree"),
        ({"column_scores": [1.0]}, "column_scores do not agree"),
        ({"means": [[1.0]]}, "block tables"),
        ({"n_clusters": None}, "is damaged"),
        ({"rejected": "no"}, "where a bool belongs"),
        ({"exact": {"pvalue": {"type": "eval", "value": "1"}}}, "is damaged"),
    ],
)
def test_a_damaged_record_is_refused(tmp_path, change, message):
    record = json.loads((RELEASED / "test.json").read_text())
    (path := tmp_path / "result.json").write_text(json.dumps(record | change))
    with pytest.raises(ValueError, match=message):
        lbm.load(path)


@pytest.mark.parametrize(
    "content", [b"", b"\xff\x00\x01", b"[1]", b'{"format_version": 1}', b"[" * 10**5], ids=len
)
def test_another_file_is_refused(tmp_path, content):
    (path := tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match="not a saved result"):
        lbm.load(path)


def test_a_selection_that_accepted_nothing_keeps_the_private_fields_of_its_closest_fit(tmp_path):
    A = lbm.reference_model("poisson").sample((60, 45), rng=0).matrix
    selection = lbm.select_clusters(A, max_clusters=(2, 1), effects="both")
    selection.save(tmp_path / "nothing.json")
    loaded = lbm.load(tmp_path / "nothing.json")
    assert loaded.n_clusters is None and loaded.closest.fit._family == "poisson"
    np.testing.assert_array_equal(loaded.closest.fit._typical, selection.closest.fit._typical)
