"""Tables of variables give the same codes from any container, under any names and in any units."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from lbmfast import LabelledMatrix, ReliabilityWarning
from lbmfast._data.variables import as_variables, coded_like, has_categories

NAN = np.nan
SIZES = pd.CategoricalDtype(["tiny", "small", "medium", "large"], ordered=True)
FRAME = pd.DataFrame(
    {
        "colour": ["red", "blue", None, "red", "green", "blue"],
        "size": pd.Series(["large", "small", "medium", None, "small", "large"], dtype=SIZES),
        "smokes": pd.array([True, False, False, None, True, True]),
        "stars": [5, 1, 3, 3, 1, 5],
        "mass": [61.5, 80.0, NAN, 72.25, 55.0, 90.5],
    }
)
KINDS = ("nominal", "ordinal", "nominal", "ordinal", "real")
LEVELS = (
    ("red", "blue", "green"),
    ("small", "medium", "large"),
    ("True", "False"),
    ("1", "3", "5"),
    None,
)
CODES = np.transpose(
    [
        [0, 1, NAN, 0, 2, 1],
        [2, 0, 1, NAN, 0, 2],
        [0, 1, 1, NAN, 0, 0],
        [2, 0, 1, 1, 0, 2],
        FRAME["mass"],
    ]
)


def as_polars(frame):
    polars = pytest.importorskip("polars")
    return polars.from_pandas(frame).cast({"size": polars.Enum(list(SIZES.categories))})


@pytest.mark.parametrize("container", [pd.DataFrame, pa.Table.from_pandas, as_polars, as_variables])
def test_each_container_gives_the_same_codes(container):
    table = as_variables(container(FRAME))
    assert_array_equal(table.values, CODES)
    assert (table.kinds, table.levels, table.column_names) == (KINDS, LEVELS, tuple(FRAME))
    assert has_categories(container(FRAME))


@pytest.mark.parametrize("container", [np.asarray, lambda frame: frame.to_numpy().tolist()])
def test_arrays_and_lists_may_hold_words(container):
    table = as_variables(container(FRAME.drop(columns="size")))
    assert_array_equal(table.values, np.delete(CODES, 1, axis=1))
    assert (table.row_names, table.column_names) == (None, None)


def test_names_and_units_change_no_code_and_no_kind():
    other = FRAME.assign(
        colour=FRAME["colour"].map({"red": "z", "blue": "a", "green": "m"}).astype("category"),
        size=FRAME["size"].cat.rename_categories([9, 7, 8, 1]),
        smokes=[0, 1, 1, NAN, 0, 0],
        stars=FRAME["stars"] * 2.54 - 40,
        mass=FRAME["mass"] * 1000,
    )
    table = as_variables(other)
    assert table.kinds == KINDS
    assert_array_equal(table.values, CODES * [1, 1, 1, 1, 1000])


def test_stated_kinds_overrule_the_guesses():
    table = as_variables(FRAME, {"stars": "count", 4: "ordinal", "size": "nominal", 2: "real"})
    assert table.kinds == ("nominal", "nominal", "real", "count", "ordinal")
    assert_array_equal(table.values[0], [0, 0, 1, 5, 1])
    assert table.levels[4] == ("55", "61.5", "72.25", "80", "90.5")


@pytest.mark.parametrize("words", [("Disagree", "Neutral", "Strongly agree"), ("2", "9", "10")])
def test_words_called_ordinal_take_their_usual_order(words):
    table = as_variables([[words[i]] for i in (2, 0, 1, 0)], {0: "ordinal"})
    assert (table.levels, table.values.ravel().tolist()) == ((words,), [2, 0, 1, 0])


def test_a_first_column_of_names_names_the_rows():
    frame = pd.concat([pd.Series(list("uvwxyz"), name="who"), FRAME], axis=1)
    for A in frame, pa.Table.from_pandas(frame), frame.set_index("who"):
        table = as_variables(A)
        assert (table.row_names, table.kinds) == (tuple("uvwxyz"), KINDS)
    assert not has_categories(pa.Table.from_pandas(frame[["who", "smokes", "mass"]]))
    assert as_variables(frame, {"who": "nominal"}).shape == (6, 6)


def test_numbers_in_any_storage():
    values = np.array([[0, 1.5], [7, 0], [0, 2.5], [7, 9]])
    expected = [[0, 1.5], [1, 0], [0, 2.5], [1, 9]]
    for A in values, sparse.csr_array(values), values.tolist(), values.astype(str):
        assert_array_equal(as_variables(A).values, expected)
    assert np.isnan(as_variables(np.ma.masked_equal(values, 9)).values[3, 1])
    assert not has_categories(values) and not has_categories(pd.DataFrame(values))


@pytest.mark.parametrize(
    ("A", "kinds", "message"),
    [
        (FRAME.assign(mass=[1, 2.5, "3,1", 4, 5, 6]), "auto", "'3,1' among .*'mass', at row 2"),
        (FRAME.assign(stars=list("12l455")), "auto", "'l' among the numbers of column 'stars'"),
        (FRAME.assign(mass=np.inf), "auto", "infinite value at row 0, column 'mass'"),
        (FRAME.assign(day=pd.Timestamp(0)), "auto", "words or numbers, but column 'day'"),
        ([[1, f"note {i}"] for i in range(20)], "auto", "20 different words in column 1"),
        ([["nd"]] * 30 + [[i] for i in range(20)], "auto", "'nd' among the numbers"),
        (FRAME, {"colour": "real"}, "holds 'red', which is not a number"),
        (FRAME, {"colour": "ordinal"}, "the order of 'red', 'blue', 'green' is unknown"),
        (FRAME, {"mass": "count"}, "a count, but it holds 61.5"),
        (FRAME, {"weight": "real"}, "names 'weight', which is not a column"),
        (FRAME, {"mass": "numeric"}, "must be one of 'nominal'"),
        (FRAME, "nominal", "must be 'auto' or a mapping"),
        (LabelledMatrix(np.eye(2) * 2, levels=(("a", "b"), None)), "auto", "2, which is no code"),
        (LabelledMatrix(np.eye(2), kinds=("real",)), "auto", "not as many kinds"),
    ],
)
def test_faults_are_named(A, kinds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_variables(A, kinds)


def test_new_rows_take_the_codes_of_the_fitted_table():
    rows = FRAME.iloc[[5, 4, 1], ::-1].assign(colour=["blue", "pink", "blue"], stars=[5.0, 1, 1])
    with pytest.warns(ReliabilityWarning, match="'pink' in column 'colour'"):
        coded = coded_like(rows, KINDS, LEVELS, tuple(FRAME))
    expected = CODES[[5, 4, 1]]
    expected[1, 0] = NAN
    assert_array_equal(coded.values, expected)
    one_row = coded_like([["green", "small", False, 3, 70]], KINDS, LEVELS, tuple(FRAME))
    assert one_row.values.tolist() == [[2, 0, 1, 1, 70]]


def test_arrow_columns_keep_their_categories():
    sizes = pa.DictionaryArray.from_arrays([1, 0, 2, None], ["low", "mid", "high"], ordered=True)
    table = pa.table({"age": [3.5, 1, 2, 9], "size": sizes, "empty": pa.nulls(4)})
    coded = as_variables(table.to_pandas(types_mapper=pd.ArrowDtype))
    assert coded.kinds[1] == "ordinal" and coded.levels[1:] == (("low", "mid", "high"), ())


def test_a_column_that_numbers_the_rows_is_doubted():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(18, 90, 50), "id": 1001 + rng.permutation(60)[:50]})
    with pytest.warns(ReliabilityWarning, match="column 'id' seems to number the rows"):
        as_variables(frame)
    assert as_variables(frame, {"id": "real"}).kinds == ("real", "real")
