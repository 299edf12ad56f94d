import warnings

import numpy as np
import pandas as pd
import pytest

import lbmfast as lbm
from tests.matrices import planted

VALUES, ROWS, COLUMNS = planted("poisson", (60, 45))
A = pd.DataFrame(VALUES, [f"g{i}" for i in range(60)], [f"s{j}" for j in range(45)])
BY_ROW, BY_COLUMN = pd.Series(ROWS, A.index), pd.Series(COLUMNS, A.columns)


@pytest.fixture(autouse=True)
def no_warning_unless_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def means(matrix, rows, columns=COLUMNS):
    return lbm.fit_blocks(matrix, rows, columns).means.tolist()


def test_labels_in_another_order_are_matched_by_name():
    expected = lbm.gof_test(VALUES, labels=(ROWS, COLUMNS)).statistic
    shuffled = BY_ROW.sort_index(), BY_COLUMN.sample(frac=1, random_state=0)
    assert lbm.gof_test(A, labels=shuffled).statistic == expected
    assert lbm.gof_test(A, (4, 3), clusterer=lambda *_: shuffled).statistic == expected
    assert means(A, *shuffled) == means(VALUES, ROWS)


def test_labels_may_cover_more_names_and_give_them_as_numbers():
    more = pd.concat([pd.Series({"other": 9}), BY_ROW])
    assert means(A, more) == means(VALUES, ROWS)
    named = lbm.LabelledMatrix(VALUES, tuple(str(100 + i) for i in range(60)))
    assert means(named, pd.Series(ROWS, range(100, 160))[::-1]) == means(VALUES, ROWS)


def test_a_coordinate_is_a_name():
    xarray = pytest.importorskip("xarray")
    assert means(A, xarray.DataArray(BY_ROW.sort_index())) == means(VALUES, ROWS)
    assert means(A, xarray.DataArray(ROWS)) == means(VALUES, ROWS)


def test_a_default_index_is_no_name():
    expected = means(VALUES, ROWS)
    assert means(A, pd.Series(ROWS)) == means(pd.DataFrame(VALUES), BY_ROW) == expected
    assert means(pd.DataFrame(VALUES, range(59, -1, -1)), pd.Series(ROWS)) == expected


@pytest.mark.parametrize(
    ("matrix", "index"),
    [(A, [f"x{i}" for i in range(60)]), (pd.DataFrame(VALUES), range(59, -1, -1))],
)
def test_names_that_settle_nothing_go_by_position_with_a_warning(matrix, index):
    with pytest.warns(lbm.ReliabilityWarning, match="by position") as caught:
        found = means(matrix, pd.Series(ROWS, index))
    assert found == means(VALUES, ROWS)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (BY_ROW.sort_index().rename({"g7": "g7b"}), "'g10' where the matrix has the row 'g2'"),
        (BY_ROW.drop("g7"), "nothing for the row 'g7'"),
        (pd.concat([BY_ROW, BY_ROW[:1]]), "a name is repeated"),
    ],
)
def test_names_that_cannot_be_matched_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        means(A, labels)


def test_repeated_names_need_the_same_order():
    twice = A.rename({"g1": "g0"})
    labels = pd.Series(ROWS, twice.index)
    assert means(twice, labels) == means(VALUES, ROWS)
    with pytest.raises(ValueError, match="a name is repeated"):
        means(twice, labels[::-1])


def test_a_fit_follows_the_matrix_into_another_order():
    fit, other = lbm.fit_blocks(A, ROWS, COLUMNS), A.sort_index().sort_index(axis=1)
    expected = pd.DataFrame(lbm.standardize(A, fit), A.index, A.columns)
    np.testing.assert_array_equal(
        lbm.standardize(other, fit), expected.loc[other.index, other.columns]
    )
    assert lbm.icl(other, fit) == pytest.approx(lbm.icl(A, fit), rel=1e-12)
    with pytest.raises(ValueError, match="cannot be matched by name"):
        lbm.icl(other.rename({"g7": "new"}), fit)
    with pytest.warns(lbm.ReliabilityWarning, match="out of order"):
        lbm.icl(pd.DataFrame(VALUES)[::-1], lbm.fit_blocks(pd.DataFrame(VALUES), ROWS, COLUMNS))
