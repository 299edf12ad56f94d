import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import norm, rankdata

from lbmfast._data.input import as_matrix
from lbmfast._data.ranks import score_table
from lbmfast._inference.choices import chosen_transform

A = np.array([[0, 1, 3, 0], [7, 0, np.nan, 1]])


def transformed(values, name):
    matrix = as_matrix(values, nan_policy="omit")
    return chosen_transform(matrix, name).apply(matrix).values


def test_each_transform():
    np.testing.assert_allclose(transformed(A, "log"), np.log1p(A))
    np.testing.assert_allclose(transformed(A + 2, "log"), np.log(A + 2))
    np.testing.assert_array_equal(transformed(-A, "presence"), [[0, 1, 1, 0], [1, 0, np.nan, 1]])
    X = np.random.default_rng(0).standard_cauchy((100, 80))
    expected = norm.ppf((rankdata(X) - 0.5) / X.size).reshape(X.shape)
    np.testing.assert_allclose(transformed(X, "ranks"), expected, atol=0.02)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_ties_share_their_middle_rank_and_sparse_zeros_stay_zeros(form):
    seen = np.sort(A[A == A])
    expected = np.unique(norm.ppf((rankdata(seen) - 0.5) / seen.size))
    values, scores = score_table(as_matrix(form(A), nan_policy="omit"))
    assert values.tolist() == [0, 1, 3, 7]
    np.testing.assert_allclose(scores, expected - expected[0] * (form is csr_array))


@pytest.mark.parametrize("name", ["log", "ranks", "presence"])
def test_sparse_stays_sparse(name):
    sparse, dense = transformed(csr_array(A), name), transformed(A, name)
    assert sparse.nnz == 5
    np.testing.assert_allclose(sparse.toarray(), dense - dense[0, 0])


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        (lambda rng, shape: rng.normal(10, 1, shape), None),
        (lambda rng, shape: rng.geometric(0.1, shape) - 1, None),
        (lambda rng, shape: rng.lognormal(0, 1, shape), "log"),
        (lambda rng, shape: rng.lognormal(3, 1.5, shape).round().clip(10), "log"),
        (lambda rng, shape: rng.standard_t(2, shape), "ranks"),
    ],
)
def test_the_automatic_choice(draw, expected):
    chosen = chosen_transform(as_matrix(draw(np.random.default_rng(0), (60, 50))), "auto")
    assert (chosen and chosen.name) == expected


def test_a_negative_value_has_no_logarithm():
    with pytest.raises(ValueError, match=r"needs values of at least 0.*row 0, column 1.*ranks"):
        transformed(-A, "log")
