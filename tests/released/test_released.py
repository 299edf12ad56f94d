"""What a release stored opens whole, and is what the same call gives today."""

import json
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm
from tests.released.calls import RESULTS, STORED_TRIALS, STUDIES, stripes

FOLDER = Path(__file__).parent / "0.2.7"
pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def assert_holds(ours, theirs):
    """Every field of their JSON value is in ours, which may have more."""
    if isinstance(theirs, dict):
        for name in theirs.keys() - {"lbmfast_version"}:
            assert_holds(ours[name], theirs[name])
    elif isinstance(theirs, list) and theirs and isinstance(theirs[0], dict):
        for pair in zip(ours, theirs, strict=True):
            assert_holds(*pair)
    else:
        assert ours == theirs


@pytest.mark.parametrize("name", [*(f"{name}.json" for name in RESULTS), "command/result.json"])
def test_a_saved_result_loses_no_field(name, tmp_path):
    loaded = lbm.load(FOLDER / name)
    loaded.save(tmp_path / "again.json")
    assert_holds(
        *(json.loads(path.read_text()) for path in (tmp_path / "again.json", FOLDER / name))
    )
    assert "(K, H)" in loaded.report()
    assert len(loaded.to_frames()["rows"]) == json.loads((FOLDER / name).read_text())["shape"][0]


@pytest.mark.parametrize("name", [name for name in RESULTS if name.startswith("test")])
def test_a_saved_test_is_what_the_call_gives_today(name):
    matrix, call = RESULTS[name]
    loaded, today = lbm.load(FOLDER / f"{name}.json"), call(matrix())
    assert loaded.statistic == pytest.approx(today.statistic, rel=1e-4)
    assert loaded.pvalue == pytest.approx(today.pvalue, rel=1e-3)
    assert loaded.fit.row_names == today.fit.row_names
    np.testing.assert_array_equal(loaded.fit.row_order, today.fit.row_order)
    np.testing.assert_array_equal(loaded.fit.predict(matrix()), today.fit.predict(matrix()))


@pytest.mark.parametrize("name", [name for name in RESULTS if name.startswith("analysis")])
def test_a_saved_analysis_has_its_trails_fits_and_predicts(name):
    loaded, A = lbm.load(FOLDER / f"{name}.json"), RESULTS[name][0]()
    for K, H, _ in loaded.trail.tolist():
        fit = loaded.at(K, H)
        assert fit.n_clusters == (K, H)
        assert np.mean(fit.predict(A) == fit.row_labels) > 0.85


def outcomes(result):
    is_test = isinstance(result, lbm.SimulatedTests)
    return np.c_[result.statistics, result.pvalues] if is_test else result.n_clusters


@pytest.mark.parametrize("name", STUDIES)
def test_a_checkpoint_resumes_into_the_run_that_its_seed_gives_today(name, tmp_path):
    path = Path(shutil.copy(FOLDER / f"{name}.npz", tmp_path))
    with np.load(path) as stored:
        kept = stored["outcomes"][:, :2]
    resumed = outcomes(STUDIES[name](trials=9, checkpoint=path))
    np.testing.assert_array_equal(resumed[:STORED_TRIALS], kept)
    np.testing.assert_allclose(resumed, outcomes(STUDIES[name](trials=9, rng=5)), 1e-3, 1e-5)


@pytest.mark.parametrize("name", ["test-function", "selection-function"])
def test_a_checkpoint_without_fingerprints_is_compared_by_its_outcomes(name, tmp_path):
    path, study = shutil.copy(FOLDER / f"{name}.npz", tmp_path), STUDIES[name]
    with pytest.raises(ValueError, match=r"another model: .* different outcomes"):
        study.func(partial(stripes, contrast=0.0), *study.args[1:], trials=9, checkpoint=path)


def test_equal_cluster_numbers_do_not_vouch_for_a_renamed_function(tmp_path):
    path = shutil.copy(FOLDER / "selection-function.npz", tmp_path)
    with pytest.warns(lbm.ReliabilityWarning, match="only cluster numbers can be compared"):
        STUDIES["selection-function"](trials=9, checkpoint=path)
