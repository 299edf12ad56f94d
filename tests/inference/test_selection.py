import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._inference import selection as searching
from lbmfast._inference import small
from tests import oracles
from tests.matrices import FAMILIES, planted, with_missing

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def tried(selection):
    return selection.trail[["row_clusters", "column_clusters"]].tolist()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_test_up_to_the_first_acceptance_is_in_the_trail(form, family):
    A = planted(family, (160, 120))[0]
    selection = lbm.select_clusters(form(A))
    assert selection.n_clusters == selection.fit.n_clusters == (4, 3)
    assert tried(selection) == oracles.pairs(30, 30)[:19]
    expected = [oracles.statistic(A, *oracles.ward_labels(A, *pair)) for pair in tried(selection)]
    np.testing.assert_allclose(selection.trail["statistic"], expected, rtol=1e-6, atol=1e-6)
    assert selection.trail["pvalue"][:-1].max() <= 0.01 < selection.closest.pvalue


@pytest.mark.parametrize("limits", [(1, 1), (1, 9), (9, 1), (3, 11), (18, 2)])
def test_nothing_accepted_is_said_and_the_closest_pair_kept(limits):
    A = planted("gaussian", (80, 60))[0]
    selection = lbm.select_clusters(A, max_clusters=limits)
    assert selection.n_clusters is selection.fit is None
    assert "nothing accepted" in repr(selection)
    assert tried(selection) == oracles.pairs(*limits)
    expected = [oracles.statistic(A, *oracles.ward_labels(A, *pair)) for pair in tried(selection)]
    np.testing.assert_allclose(selection.trail["statistic"], expected, rtol=1e-6)
    assert selection.closest.fit.n_clusters == tried(selection)[np.argmin(expected)]


@pytest.mark.parametrize("shape", [(300, 220), (220, 300)])
@pytest.mark.parametrize("family", FAMILIES)
def test_threads_do_not_change_the_trail(family, shape):
    A = planted(family, shape)[0]
    np.testing.assert_array_equal(*(lbm.select_clusters(A, workers=w).trail for w in (1, 2)))


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_full_icl_search_matches_the_oracle(family, holes):
    A = planted(family, (11, 8))[0]
    A = with_missing(A, most=0.15) if holes else A
    selection = lbm.select_clusters(A, criterion="icl", max_clusters=None, nan_policy="omit")
    assert tried(selection) == oracles.pairs(11, 8)
    fits = [lbm.gof_test(A, pair, nan_policy="omit").fit for pair in tried(selection)]
    expected = [oracles.icl(A, fit.row_labels, fit.column_labels, family) for fit in fits]
    np.testing.assert_allclose(selection.trail["icl"], expected, rtol=1e-9, atol=1e-9)
    assert selection.n_clusters == tried(selection)[np.argmax(expected)]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_full_icl_search_finds_the_model(family):
    A = planted(family, (200, 150))[0]
    assert lbm.select_clusters(A, criterion="icl", max_clusters=None).n_clusters == (4, 3)


def test_counts_too_large_for_the_poisson_likelihood_are_gaussian():
    A = np.random.default_rng(0).poisson(1e13, (200, 150))
    assert lbm.select_clusters(A, criterion="icl").n_clusters == (1, 1)
    with pytest.raises(ValueError, match="use family='gaussian'"):
        lbm.select_clusters(A, criterion="icl", family="poisson")


def test_noiseless_blocks():
    A = np.kron([[0.1, 0.7], [0.3, 0.2], [0.9, 0.4]], np.ones((8, 8)))
    assert lbm.select_clusters(A, criterion="icl", max_clusters=None).n_clusters == (3, 2)


@pytest.mark.parametrize("criterion", ["test", "icl"])
def test_own_clusterer_is_asked_once_for_each_pair(criterion):
    A, asked = planted("poisson", (60, 45))[0], []

    def clusterer(values, pair):
        asked.append(pair)
        return oracles.ward_labels(values, *pair)

    options = {"criterion": criterion, "max_clusters": (5, 5)}
    own, built_in = (
        lbm.select_clusters(A, clusterer=clusterer, **options),
        lbm.select_clusters(A, **options),
    )
    assert asked == tried(own)
    np.testing.assert_allclose(own.trail.tolist(), built_in.trail.tolist(), atol=1e-9)


@pytest.mark.parametrize("criterion", ["test", "icl"])
@pytest.mark.parametrize("limits", [(2, 2), (30, 30)])
@pytest.mark.parametrize("family", FAMILIES)
def test_compiled_and_general_searches_give_the_same_bits(family, limits, criterion, monkeypatch):
    matrices = [planted(family, (40, 30), seed=seed)[0] for seed in range(3)]
    options = {"criterion": criterion, "max_clusters": limits}
    with monkeypatch.context() as patch:
        patch.setattr(searching, "search_by_test", None)
        patch.setattr(searching, "search_by_score", None)
        # All are made before any is read, so a result that shared the buffers would be wrong.
        compiled = [lbm.select_clusters(A, progress=True, **options) for A in matrices]
    monkeypatch.setattr(small, "_MOST_CELLS", 0)
    for A, ours in zip(matrices, compiled, strict=True):
        general = lbm.select_clusters(A, **options)
        assert ours.n_clusters == general.n_clusters
        np.testing.assert_array_equal(ours.trail, general.trail)
        assert repr(ours.closest) == repr(general.closest)
        assert ours.closest.pvalue == general.closest.pvalue
        for name in ("row_labels", "column_labels", "means", "stds", "counts"):
            np.testing.assert_allclose(
                *(getattr(s.closest.fit, name) for s in (ours, general)), 1e-13
            )
        np.testing.assert_allclose(ours.closest.row_scores, general.closest.row_scores, atol=1e-6)


@pytest.mark.parametrize("criterion", ["test", "icl"])
def test_ctrl_c_keeps_the_trail_so_far(criterion):
    A = planted("poisson", (60, 45))[0]

    def clusterer(values, pair):
        if pair == (2, 2):
            raise KeyboardInterrupt
        return oracles.ward_labels(values, *pair)

    with pytest.raises(KeyboardInterrupt) as caught:
        lbm.select_clusters(A, criterion=criterion, clusterer=clusterer)
    so_far, whole = caught.value.partial, lbm.select_clusters(A, criterion=criterion)
    assert so_far.n_clusters is so_far.fit is None
    np.testing.assert_allclose(so_far.trail.tolist(), whole.trail[:4].tolist(), atol=1e-9)
    assert so_far.closest.fit.n_clusters in tried(so_far)


def test_progress_goes_to_standard_error(capsys):
    lbm.select_clusters(planted("gaussian", (40, 30))[0], progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "pair" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "bic"}, "criterion must be one of"),
        ({"family": "normal"}, "family must be one of"),
        ({"max_clusters": (3, 0)}, r"max_clusters\[1\] must be at least 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        lbm.select_clusters(np.eye(3), **options)


def test_house_votes(house_votes):
    selection = lbm.select_clusters(house_votes)
    assert (selection.n_clusters, len(selection.trail)) == ((9, 14), 219)
    assert selection.closest.statistic == pytest.approx(1.844740, abs=1e-6)
    selection = lbm.select_clusters(house_votes, criterion="icl", max_clusters=None)
    assert selection.n_clusters == (3, 13)
    assert selection.trail["icl"].max() == pytest.approx(-3760.428450, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("townships.csv", (3, 3)),
        ("fungus_tree.csv", (15, 6)),
        ("pbmc.mtx", None),
        ("senate109.csv", None),
    ],
)
def test_known_answers(data_dir, name, answer):
    A = lbm.read_matrix(data_dir / name, fill_missing=0)
    assert lbm.select_clusters(A, max_clusters=(20, 20)).n_clusters == answer
