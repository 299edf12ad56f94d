"""LatentBlockModel against scikit-learn's checks, SpectralBiclustering and our own functions."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

pytest.importorskip("sklearn")

from sklearn.cluster import SpectralBiclustering
from sklearn.datasets import make_checkerboard
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import consensus_score
from sklearn.utils.validation import check_is_fitted

import lbmfast as lbm
from lbmfast.estimator import LatentBlockModel

# scikit-learn 1.6 cannot import its checks without this, if anndata has brought array-api-compat.
with pytest.MonkeyPatch.context() as patch:
    patch.setenv("SCIPY_ARRAY_API", "1")
    from sklearn.utils.estimator_checks import parametrize_with_checks

X, *TRUTH = make_checkerboard((90, 60), (4, 3), noise=3, random_state=0)
INCOMPLETE = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)


def assert_describes(model, result):
    assert model.pvalue_ == result.pvalue
    assert model.result_.statistic == result.statistic
    assert_array_equal(model.row_labels_, result.fit.row_labels)
    assert_array_equal(model.column_labels_, result.fit.column_labels)


# No check is excused. Their matrices are too small for the asymptotic law, and some of them set
# n_components on whatever has it, hence the filters.
@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:LatentBlockModel ignores SpectralBiclustering's n_components")
@parametrize_with_checks(
    [
        LatentBlockModel(),
        LatentBlockModel(criterion="icl", nan_policy="omit"),
        LatentBlockModel(2, clusterer="spectral", calibration="permutation", resamples=99),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_finds_the_biclusters_that_the_peer_must_be_told_of():
    ours, peer = LatentBlockModel().fit(X), SpectralBiclustering((4, 3), random_state=0).fit(X)
    assert ours.n_clusters_ == (4, 3)
    assert consensus_score(ours.biclusters_, tuple(TRUTH)) == 1
    assert consensus_score(ours.biclusters_, peer.biclusters_) == 1


@pytest.mark.parametrize(("n_clusters", "pair"), [(3, (3, 3)), ((2, 5), (2, 5))])
def test_attributes_are_laid_out_as_the_peers(n_clusters, pair):
    ours, peer = (
        kind(n_clusters, random_state=0).fit(X) for kind in (LatentBlockModel, SpectralBiclustering)
    )
    assert (ours.n_clusters_, ours.selection_) == (pair, None)
    assert_describes(ours, lbm.gof_test(X, pair))
    for model in (ours, peer):
        assert model.rows_.dtype == model.columns_.dtype == bool
        assert len(model.rows_) == len(model.columns_) == pair[0] * pair[1]
        for i, (k, h) in enumerate(np.ndindex(pair)):
            block = X[model.row_labels_ == k][:, model.column_labels_ == h]
            assert_array_equal(model.get_submatrix(i, X), block)
            assert model.get_shape(i) == block.shape


def test_it_takes_every_option_of_the_search_with_its_default():
    options = inspect.signature(lbm.select_clusters).parameters
    expected = {name: option.default for name, option in options.items() if name != "A"}
    expected["random_state"] = expected.pop("rng")
    assert expected.items() <= LatentBlockModel().get_params().items()


def stripes(A, pair):
    return [np.arange(size) % count for size, count in zip(A.shape, pair, strict=True)]


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {"alpha": 0.2, "workers": 1}),
        (X.round().clip(0), {"criterion": "icl", "family": "gaussian", "max_clusters": (5, 5)}),
        (X, {"clusterer": "spectral"}),
        (X, {"clusterer": stripes, "criterion": "icl", "max_clusters": (2, 2)}),
        (X, {"calibration": "permutation", "resamples": 19, "alpha": 0.05}),
        (INCOMPLETE, {"nan_policy": "omit"}),
        (np.ma.array(X, mask=np.isnan(INCOMPLETE)), {"nan_policy": "omit"}),
        (scipy.sparse.coo_array(X), {}),
    ],
)
def test_options_reach_the_search(data, options):
    model = LatentBlockModel(random_state=7, **options).fit(data)
    selection = lbm.select_clusters(data, rng=7, **options)
    assert model.n_clusters_ == selection.n_clusters
    assert_array_equal(model.selection_.trail, selection.trail)
    assert_describes(model, selection.closest)
    assert model.result_.critical_value == selection.closest.critical_value


def test_progress_is_shown_on_request(capsys):
    LatentBlockModel(progress=True).fit(X)
    assert "pair" in capsys.readouterr().err


@pytest.mark.parametrize("source", [int, np.random.RandomState, np.random.default_rng])
def test_random_state_decides_the_permutations(source):
    def critical_value(seed):
        model = LatentBlockModel(2, calibration="permutation", resamples=99)
        return model.set_params(random_state=source(seed)).fit(X).result_.critical_value

    assert critical_value(1) == critical_value(1) != critical_value(2)


def test_the_closest_pair_is_not_passed_off_as_an_answer():
    with pytest.warns(ConvergenceWarning, match=r'No block model was accepted.*criterion="icl"'):
        model = LatentBlockModel(max_clusters=(3, 2)).fit(X)
    assert model.n_clusters_ is None
    assert model.result_.rejected
    assert_describes(model, lbm.select_clusters(X, max_clusters=(3, 2)).closest)
    assert len(model.rows_) == np.prod(model.result_.fit.n_clusters)


def test_a_doubtful_pvalue_warns():
    with pytest.warns(lbm.ReliabilityWarning, match="heavy-tailed"):
        LatentBlockModel(1).fit(np.random.default_rng(0).random((90, 60)) < 0.02)


def test_the_peers_tuning_is_accepted_with_a_warning():
    arguments = SpectralBiclustering((4, 3), method="log", n_svd_vecs=9).get_params()
    with pytest.warns(UserWarning, match="ignores SpectralBiclustering's method, .*n_init"):
        model = LatentBlockModel(**arguments).fit(X)
    assert_describes(model, lbm.gof_test(X, (4, 3)))


def test_names_are_kept():
    pandas = pytest.importorskip("pandas")
    rows, columns = (tuple(f"name {i}" for i in range(size)) for size in X.shape)
    for data in (lbm.LabelledMatrix(X, rows, columns), pandas.DataFrame(X, rows, columns)):
        model = LatentBlockModel((4, 3)).fit(data)
        assert (model.result_.fit.row_names, model.result_.fit.column_names) == (rows, columns)
        assert_array_equal(model.get_submatrix(5, data), model.get_submatrix(5, X))
    assert tuple(model.feature_names_in_) == columns


def test_submatrices_keep_their_missing_cells_and_their_sparsity():
    model = LatentBlockModel((4, 3), nan_policy="omit").fit(INCOMPLETE)
    block = INCOMPLETE[model.rows_[4]][:, model.columns_[4]]
    assert np.isnan(block).any()
    assert_array_equal(model.get_submatrix(4, INCOMPLETE), block)
    assert_array_equal(
        model.get_submatrix(4, np.ma.masked_invalid(INCOMPLETE)).mask, np.isnan(block)
    )
    assert_array_equal(model.get_submatrix(4, scipy.sparse.coo_array(INCOMPLETE)).toarray(), block)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (X, {"n_clusters": 0}, ValueError, "n_clusters must be at least 1"),
        (X, {"n_clusters": 61}, ValueError, "only 60 columns"),
        (X, {"n_clusters": (1, 2, 3)}, ValueError, "n_clusters must be a pair"),
        (X, {"n_clusters": 2.5}, TypeError, "n_clusters must be None, an integer or a pair"),
        (X, {"n_clusters": 2, "criterion": "bic"}, ValueError, "criterion must be one of"),
        (X, {"random_state": "seed"}, TypeError, "random_state must be an integer"),
        (INCOMPLETE, {}, ValueError, r"NaN.*row 0, column 2.*nan_policy"),
        (np.ma.masked_greater(X, 50), {}, ValueError, "masked cell"),
    ],
)
def test_mistakes_are_named_and_leave_it_unfitted(data, options, error, message):
    model = LatentBlockModel(**options)
    with pytest.raises(error, match=message):
        model.fit(data)
    with pytest.raises(NotFittedError, match="not fitted"):
        check_is_fitted(model)


@pytest.mark.slow
def test_scikit_learn_is_optional():
    program = (
        "import sys; sys.modules['sklearn'] = None\n"
        "import lbmfast.compat; print('compat')\n"
        "import lbmfast.estimator"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "compat\n"
    assert "pip install scikit-learn" in run.stderr.splitlines()[-1]


def test_predict_matches_columns_by_name():
    frame = pd.DataFrame(X, columns=[f"c{j}" for j in range(X.shape[1])])
    model = LatentBlockModel((4, 3)).fit(frame)
    assert model.predict(frame.sort_index(axis=1)).tolist() == model.row_labels_.tolist()
    with pytest.raises(ValueError, match="nothing for the column 'c3'"):
        model.predict(frame.drop(columns="c3"))
