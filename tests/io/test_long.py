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
    matrix, log = read(text, long=True)
    assert isinstance(matrix.values, csr_array)
    assert_array_equal(matrix.values.toarray(), [[2, np.nan], [0, 1.5], [0, 4]])
    assert (matrix.row_names, matrix.column_names) == (("bee", "ant", "fly"), ("rose", "sage"))
    assert "Not listed, and so 0: 1 cell." in str(log)


def test_whole_numbers_are_names_in_numeric_order(read):
    matrix, _ = read("10 2 5\n9 1 6\n900000000000 1 7\n", long=True)
    assert matrix.row_names == ("9", "10", "900000000000")
    assert_array_equal(matrix.values.toarray(), [[6, 0], [0, 5], [7, 0]])


def test_filling_keeps_the_matrix_sparse(read):
    matrix, log = read(BODY, long=True, fill_missing=0)
    assert (matrix.values.nnz, log.missing_cells) == (3, 1)


def test_name_typed_in_two_ways_is_pointed_out(read):
    assert "'bee' and 'Bee'" in read(BODY + "Bee,mint,1\n", long=True)[1].doubts[0]
    assert "'bee' and 'bee.'" in read(BODY + "bee.,mint,1\n", long=True)[1].doubts[0]


def test_triplets_read_as_a_wide_table_get_a_hint(read):
    assert "long=True" in read(BODY)[1].doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY + "ant,sage,3\n", "line 6 repeats the pair 'ant', 'sage' of line 2"),
        ("i,p,n\nant,mint,about 2\n" + BODY, "line 2, column 3: 'about 2' is not a number"),
        (BODY + "ant,,3\n", "line 6, column 2 has no name"),
        (BODY + "ant,rose,many\n", "line 6, column 3: 'many' is not a number"),
        ("a,b,1,2\nc,d,3,4\n", "needs 3 columns .* has 4"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, long=True)


EDGES = "bee,rose\nbee,sage\nant,sage\nant,rose\nfly,mint\nfly,sage\nbee,mint\n"
VISITED = [[1, 1, 1], [1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    "text",
    [
        EDGES,
        "insect,plant\n" + EDGES,
        "Visits\n\n# checked\nSource,Target\n" + EDGES,
        EDGES.replace(",", " "),
        EDGES.replace("bee", "bee 1").replace("sage", "sage 2").replace("ant", "ant 3"),
        EDGES.replace("sage", "NO").replace("ant", "NA"),
        EDGES.replace("rose", "7").replace("sage", "8").replace("mint", "9"),
        "% bip unweighted\n% 7 3 3\n1 1\n1 2\n2 2\n2 1\n3 3\n3 2\n1 3\n",
        "% bip\n% 3 3\n1 1 1\n1 2 1\n2 2 1\n2 1 1\n3 3 1\n3 2 1\n1 3 1\n",
        ",insect,plant\n" + "".join(f"{i},{line}\n" for i, line in enumerate(EDGES.split())),
    ],
)
def test_pairs(read, text):
    matrix, log = read(text, long=True)
    assert_array_equal(matrix.values.toarray(), VISITED)
    assert not log.doubts


def test_name_that_begins_like_a_comment(read):
    matrix, _ = read(EDGES.replace("ant", "#ant"), long=True)
    assert_array_equal(matrix.values.toarray(), VISITED)


def test_pairs_chosen_among_text(read):
    text = "day,plant,insect\nmon,rose,bee\ntue,sage,ant\nwed,rose,ant\n"
    matrix, _ = read(text, long=True, columns=["insect", "plant"])
    assert (matrix.row_names, matrix.column_names) == (("bee", "ant"), ("rose", "sage"))
    assert_array_equal(matrix.values.toarray(), [[1, 0], [1, 1]])


def test_unlisted_pairs_can_be_missing_and_a_listed_zero_stays(read):
    matrix, log = read(BODY, long=True, absent="missing")
    assert_array_equal(matrix.values, [[2, np.nan], [np.nan, 1.5], [0, 4]])
    assert log.missing_cells == 2


def test_marks_of_missing_are_found_before_repeats_are_merged(read):
    text = "a,x,9\na,x,1\nb,x,4\nb,x,5\n"
    assert_array_equal(read(text, long="sum", missing=9)[0].values.toarray(), [[np.nan], [9]])


def test_only_the_values_decide_the_decimal_mark(read):
    text = 'price,user,item,stars\n"1,5",a,x,2.5\n"2,5",b,x,3\n'
    assert_array_equal(read(text, long=True, drop="price")[0].values.toarray(), [[2.5], [3]])


@pytest.mark.parametrize("text", ["2,3,9\n0,0,2\n1,2,1\n1,1,5\n", "2 4 3\n1 1 2\n2 3 1\n2 2 5\n"])
def test_size_line(read, text):
    matrix, log = read(text, long=True)
    assert_array_equal(matrix.values.toarray(), [[2, 0, 0], [0, 5, 1]])
    assert "as the matrix's size" in log.doubts[0]
    assert read(text, long=True, header=False)[0].values.nnz == 4


def test_pairs_are_noticed_among_other_columns(read):
    votes = np.random.default_rng(0).choice([1, 6], (8, 10))
    lines = [
        f"3,Senate,{j + 1},{500 + 7 * i},{vote},{50.5 + j}\n"
        for (i, j), vote in np.ndenumerate(votes)
    ]
    text = "congress,chamber,roll,member,cast,prob\n" + "".join(lines)
    hint = "give long=True, and choose columns 3 ('roll'), 4 ('member') and the values"
    assert hint in " ".join(read(text)[1].doubts)
    matrix, _ = read(text, long=True, columns=["member", "roll", "cast"], recode={"1": 1, "6": 0})
    assert_array_equal(matrix.values.toarray(), votes == 1)


@pytest.mark.parametrize("seed", range(4))
def test_long_tables_are_noticed_and_matrices_are_not(read, seed):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(np.argwhere(rng.random((30, 20)) < 0.3))
    stars, times = rng.integers(1, 6, len(cells)), rng.integers(8e8, 9e8, len(cells))

    def doubts(*columns):
        text = "\n".join("\t".join(map(str, row)) for row in np.column_stack(columns).tolist())
        return " ".join(read(text, header=False)[1].doubts)

    names = np.char.add("u", cells.astype(str))
    for columns in ([cells], [cells, stars], [cells, stars, times], [names, stars, times]):
        assert "long=True" in doubts(*columns)
    for mean in (0.5, 5, 300):
        assert "long=True" not in doubts(rng.poisson(mean, (60, 4)))
    assert "long=True" not in doubts(rng.normal(size=(60, 3)))
    assert "long=True" not in doubts(rng.integers(0, 2, (60, 3)))
