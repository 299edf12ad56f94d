"""Matrices that the user holds, on the trial engine."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lbmfast as lbm
from tests.matrices import with_missing

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
MODEL = lbm.reference_model("poisson", 0.7)
SAMPLES = [MODEL.sample((24, 18), rng=i) for i in range(40)]
STACK = np.array([each.matrix for each in SAMPLES])
MIXED = [
    STACK[0],
    STACK[1, :9],
    STACK[2].T,
    pd.DataFrame(STACK[3]),
    sparse.csr_array(STACK[4]),
    with_missing(STACK[5]),
    STACK[6].tolist(),
    STACK[7] * 1e-200,
    STACK[8] > 4,
]
FORMS = {
    "array": STACK[:8],
    "strided float32": STACK.astype(np.float32)[::-5, :, ::2],
    "masked": np.ma.masked_equal(STACK[:4], 3),
    "mixed": MIXED,
    "series": pd.Series(list(STACK[:3]), index=[2, 1, 0]),
}


def assert_single_calls(matrices, pair=(3, 3), **options):
    tests = lbm.gof_test_many(matrices, pair, rng=4, **options)
    selections = lbm.select_clusters_many(matrices, max_clusters=(5, 4), rng=4, **options)
    for i, A in enumerate(matrices):
        single = lbm.gof_test(A, pair, rng=[4, i], **options)
        assert (tests.statistics[i], tests.pvalues[i]) == (single.statistic, single.pvalue)
        chosen = lbm.select_clusters(A, max_clusters=(5, 4), rng=[4, i], **options).n_clusters
        assert tuple(selections.n_clusters[i]) == (chosen or (0, 0))
    assert len(tests.pvalues) == len(selections.n_clusters) == len(matrices)


@pytest.mark.parametrize("form", FORMS)
def test_each_answer_is_the_single_calls(form):
    assert_single_calls(FORMS[form], nan_policy="omit")


@pytest.mark.parametrize(
    "options",
    [
        {"calibration": "normal-scores"},
        {"calibration": "permutation", "resamples": 19, "alpha": 0.1},
        {"effects": "both"},
        {"network": "directed", "calibration": "normal-scores"},
        {"calibration": "balanced", "resamples": 19, "alpha": 0.1},
    ],
    ids=lambda options: str(next(iter(options.values()))),
)
def test_options_reach_each_matrix(options):
    assert_single_calls(STACK[:3, :18], **options)


def test_compiled_networks_agree_to_the_statistics_tolerance():
    singles = [lbm.gof_test(A, 3, network="directed").statistic for A in STACK[:3, :18]]
    found = lbm.gof_test_many(STACK[:3, :18], 3, network="directed").statistics
    assert found == pytest.approx(singles, abs=1e-6)


def test_tables_of_variables(tmp_path):
    rng, options = np.random.default_rng(0), {"alpha": 0.1, "resamples": 19}
    words = pd.DataFrame({"a": rng.choice(list("xyz"), 30), "b": rng.random(30), "c": range(30)})
    words.to_csv(tmp_path / "words.csv", index=False)
    stated = lbm.read_matrix(tmp_path / "words.csv", kinds="auto")
    for table, own in (words, {"family": "mixed", "kinds": {"c": "real"}}), (stated, {}):
        lbm.gof_test_many([table] * 2, (2, 3), rng=1, **options, **own).save(tmp_path)
        single = lbm.gof_test(table, (2, 3), rng=[1, 1], **options, **own)
        assert lbm.load(tmp_path).statistics[1] == single.statistic


def test_a_large_sparse_matrix_is_not_made_dense():
    A = sparse.random_array((200_000, 100_000), density=1e-6, rng=0, format="csr")
    drawn = lbm.Sample(A, np.arange(200_000) % 2, np.arange(100_000) % 2)
    single = lbm.gof_test(A, labels=(drawn.row_labels, drawn.column_labels))
    assert lbm.gof_test_many([drawn, SAMPLES[0]], None).statistics[0] == single.statistic


def test_samples_bring_their_labels():
    tests = lbm.gof_test_many(SAMPLES, None, measure=lambda x, result: x.row_labels.sum())
    assert tests.measures["measure"].tolist() == [x.row_labels.sum() for x in SAMPLES]
    single = lbm.gof_test(STACK[9], labels=(SAMPLES[9].row_labels, SAMPLES[9].column_labels))
    assert tests.statistics[9] == single.statistic
    assert 0 < lbm.select_clusters_many(SAMPLES).accuracy < 1
    with pytest.raises(ValueError, match="each matrix must be a Sample"):
        lbm.select_clusters_many(STACK).accuracy_interval()


def test_a_mapped_stack_is_never_held_or_sent_whole(tmp_path):
    np.save(tmp_path / "stack.npy", np.tile(STACK.astype(np.uint8), (400, 1, 1)))
    mapped, sent = np.load(tmp_path / "stack.npy", mmap_mode="r"), []
    expected = np.tile(lbm.gof_test_many(STACK, (1, 1)).statistics, 400)
    tracemalloc.start()
    try:
        found = lbm.gof_test_many(mapped, (1, 1), workers=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < mapped.size * 8 / 4

    class Pickling(ThreadPoolExecutor):
        def submit(self, function, task):
            sent.append(len(data := pickle.dumps(task)))
            return super().submit(function, pickle.loads(data))

    with Pickling(2) as executor:
        remote = lbm.gof_test_many(mapped[:2000], (1, 1), executor=executor)
    assert mapped[:2000].size < sum(sent) < 1.1 * mapped[:2000].size
    np.testing.assert_array_equal(found.statistics, expected)
    np.testing.assert_array_equal(remote.statistics, expected[:2000])


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (np.full((24, 18), np.inf), ValueError, "the matrix has an infinite value"),
        (with_missing(STACK[0]), ValueError, "the matrix has a missing value"),
        (np.ones((2, 18)), ValueError, "n_clusters asks for 3 row clusters"),
        (np.ones((0, 18)), ValueError, "the matrix is empty"),
        (np.ones(5), ValueError, "the matrix must be two-dimensional"),
        ("a.csv", TypeError, "the matrix must be a matrix"),
    ],
)
@pytest.mark.parametrize("place", [0, 21])
def test_an_error_names_its_matrix(bad, error, message, place):
    matrices = [*STACK[:place], bad, *STACK[place:]]
    with pytest.raises(error, match=f"^in matrix {place}, {message}") as caught:
        lbm.gof_test_many(matrices, (3, 3))
    expected, skipped = lbm.gof_test_many(STACK, (3, 3)).statistics, {"on_error": "skip"}
    np.testing.assert_array_equal(caught.value.partial.statistics, expected[:place])
    result = lbm.gof_test_many(matrices, (3, 3), **skipped)
    np.testing.assert_array_equal(result.statistics, np.insert(expected, place, np.nan))
    assert result.failed.tolist() == [place] and result.sample(place).matrix is bad


def test_a_matrix_that_cannot_be_read_fails_alike_on_an_executor():
    class Files:
        def __len__(self):
            return 5

        def __getitem__(self, i):
            if i == 3:
                raise OSError("unreadable")
            return STACK[i]

    with ThreadPoolExecutor(2) as pool:
        for executor in None, pool:
            run = partial(lbm.gof_test_many, Files(), (1, 1), executor=executor)
            assert run(on_error="skip").failed.tolist() == [3]
            with pytest.raises(OSError, match="in matrix 3"):
                run()


@pytest.mark.parametrize(
    ("matrices", "error", "message"),
    [
        (STACK[0], ValueError, r"3-D array .* got shape \(24, 18\)"),
        (pd.DataFrame(STACK[0]), ValueError, "3-D array"),
        (iter(STACK), TypeError, "such as a list"),
        ({"a": STACK[0]}, TypeError, "got dict"),
        ([], ValueError, "is empty"),
    ],
)
def test_what_is_no_stack(matrices, error, message):
    with pytest.raises(error, match=message):
        lbm.select_clusters_many(matrices)


@pytest.mark.parametrize("selects", [False, True])
def test_a_checkpoint_grows_with_its_stack_and_sees_any_change(selects, tmp_path):
    run = lbm.select_clusters_many if selects else partial(lbm.gof_test_many, n_clusters=(3, 3))
    kept = partial(run, checkpoint=tmp_path / "run.npz", nan_policy="omit")
    kept(STACK[:30])
    longer = [*STACK, *MIXED]
    for _ in range(2):
        found = kept(longer).to_frames()["trials"]
        assert found.equals(run(longer, nan_policy="omit").to_frames()["trials"])
    for place in 37, 44:
        with pytest.raises(ValueError, match=f"another stack: matrix {place} differs"):
            kept([*longer[:place], longer[place] * 2, *longer[place + 1 :]])
    with pytest.raises(ValueError, match="has only 40"):
        kept(STACK)
