import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array

BODY = "bee,rose,2\nant,sage,1.5\nbee,sage,NA\nfly,rose,0\nfly,sage,4\n"


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        "insect,plant,visits\n" + BODY,
        "insect,plant,n\n" + BODY,
        "insect,plant,0\n" + BODY,
        "Visits\n\ninsect;plant;visits\n" + BODY.replace(",", ";").replace(".", ","),
        BODY.replace(",", " "),
        ",i,p,v\n" + "".join(f"{i},{line}\n" for i, line in enumerate(BODY.split())),
    ],
)
def test_triplets(read, text):
    matrix, account = read(text, long=True)
    assert isinstance(matrix.values, csr_array)
    assert_array_equal(matrix.values.toarray(), [[2, np.nan], [0, 1.5], [0, 4]])
    assert (matrix.row_names, matrix.column_names) == (("bee", "ant", "fly"), ("rose", "sage"))
    assert "Not listed, and so 0: 1 cell." in account.notes


def test_whole_numbers_are_names_in_numeric_order(read):
    matrix, _ = read("10 2 5\n9 1 6\n900000000000 1 7\n", long=True)
    assert matrix.row_names == ("9", "10", "900000000000")
    assert_array_equal(matrix.values.toarray(), [[6, 0], [0, 5], [7, 0]])


def test_filling_keeps_the_matrix_sparse(read):
    matrix, account = read(BODY, long=True, fill_missing=0)
    assert (matrix.values.nnz, account.missing_cells) == (3, 1)


def test_name_typed_in_two_ways_is_pointed_out(read):
    assert "'bee' and 'Bee'" in read(BODY + "Bee,mint,1\n", long=True)[1].doubts[0]


def test_triplets_read_as_a_wide_table_get_a_hint(read):
    assert "--long" in read(BODY)[1].doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY + "ant,sage,3\n", "line 6 repeats the pair 'ant', 'sage' of line 2"),
        (BODY + "ant,,3\n", "line 6, column 2 has no name"),
        (BODY + "ant,rose,many\n", "line 6, column 3: 'many' is not a number"),
        ("a,b,1,2\nc,d,3,4\n", "needs 3 columns .* has 4"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, long=True)
