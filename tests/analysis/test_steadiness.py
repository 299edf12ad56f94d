"""The answer follows the data alone, and says how far it can be trusted."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score

import lbmfast as lbm
from lbmfast._analysis.stability import _agreement

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def reference(family, seed=0, shape=(120, 90)):
    return lbm.reference_model(family).sample(shape, rng=seed).matrix


def samples_in_classes(seed, classes, shape=(500, 80)):
    """Each row has its own mean in each class, and each column shows it at its own strength."""
    rng, (n, p) = np.random.default_rng(seed), shape
    truth = np.arange(p) % classes
    signal = rng.normal(size=(n, classes))[:, truth] * rng.lognormal(0, 0.5, p)
    effects = rng.normal(size=(n, 1)) + rng.normal(size=p)
    return signal + effects + rng.normal(size=shape), truth


def assert_same_clusters(one, other):
    np.testing.assert_array_equal(one.fit.row_labels, other.fit.row_labels)
    np.testing.assert_array_equal(one.fit.column_labels, other.fit.column_labels)


@pytest.mark.parametrize(
    ("family", "unit", "start"),
    [("poisson", 10, 0), ("poisson", 0.1, 0), ("bernoulli", 10, 0), ("bernoulli", 2, -1)],
)
def test_values_that_come_in_steps_are_counted_and_reported_in_their_own_unit(
    family, unit, start, tmp_path
):
    A = reference(family)
    plain, scaled = lbm.analyze(A), lbm.analyze(unit * A + start)
    assert (scaled.n_clusters, scaled.family, scaled.transform) == ((4, 3), family, None)
    assert_same_clusters(plain, scaled)
    np.testing.assert_allclose(scaled.fit.means, unit * plain.fit.means + start, atol=1e-12)
    np.testing.assert_allclose(scaled.fit.stds, unit * plain.fit.stds)
    scaled.save(tmp_path / "result.json")
    for fit in (scaled.fit, lbm.load(tmp_path / "result.json").fit):
        np.testing.assert_array_equal(fit.predict(unit * A + start), plain.fit.predict(A))


def test_neither_seed_nor_unit_nor_order_changes_an_overview():
    A, order = samples_in_classes(0, 3)[0], np.random.default_rng(1).permutation(500)
    one = lbm.analyze(A)
    assert one._overview
    assert_same_clusters(one, lbm.analyze(A * 37.1, rng=5, alpha=0.5))
    other = lbm.analyze(A[order]).fit
    assert adjusted_rand_score(one.fit.row_labels[order], other.row_labels) == 1
    assert one.fit.column_labels.tolist() == other.column_labels.tolist()


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_the_overview_finds_classes_whose_rows_form_no_clusters(classes):
    A, truth = samples_in_classes(classes, classes)
    result = lbm.analyze(A)
    assert result.test.rejected and result.n_clusters[1] == classes
    assert adjusted_rand_score(result.fit.column_labels, truth) > 0.95
    assert result.n_clusters in [step[:2] for step in result.trail.tolist()]
    assert adjusted_rand_score(result.at(1, classes).column_labels, truth) > 0.95


def test_zeros_that_fall_at_random_do_not_hide_the_blocks_in_either_storage():
    rng = np.random.default_rng(7)
    A = np.exp(2 * reference("gaussian", 7, (200, 150)) + 0.5 * rng.normal(size=(200, 150)))
    A *= rng.random(A.shape) < 0.3
    dense, sparse = lbm.analyze(A), lbm.analyze(csr_array(A))
    assert dense.n_clusters == (4, 3) and "zeros left out" in dense.report()
    assert_same_clusters(dense, sparse)
    assert np.mean(dense.fit.predict(A) == dense.fit.row_labels) > 0.98


def test_amounts_that_are_noise_do_not_hide_where_species_occur():
    rng = np.random.default_rng(0)
    present = rng.random((30, 90)) < np.where(
        np.arange(30)[:, None] % 3 == np.arange(90) % 3, 0.55, 0.15
    )
    cover = present * rng.choice(
        [0.1, 1, 2, 5, 15, 40], present.shape, p=[0.42, 0.28, 0.12, 0.1, 0.05, 0.03]
    )
    assert adjusted_rand_score(lbm.analyze(cover).fit.row_labels, np.arange(30) % 3) == 1


def test_rounded_readings_at_three_levels_are_three_clusters():
    levels = np.array([100, 500, 900])[np.arange(90) % 3, None]
    A = np.random.default_rng(0).normal(levels, 25, (90, 60)).round()
    result = lbm.analyze(A)
    assert (result.n_clusters, result.family, result.effects) == ((3, 1), "gaussian", None)


def test_dropping_a_site_of_the_mites_changes_little(data_dir):
    counts = np.asarray(lbm.read_matrix(data_dir / "mite.txt"))
    whole = lbm.analyze(counts).fit.row_labels
    indices = [
        adjusted_rand_score(
            np.delete(whole, i), lbm.analyze(np.delete(counts, i, 0)).fit.row_labels
        )
        for i in range(0, 70, 10)
    ]
    assert np.median(indices) >= 0.8


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, t: rng.normal(0.6 * t),
        lambda rng, t: rng.logistic(1.5 * t) > 0,
        lambda rng, t: rng.poisson(4 * np.exp(0.3 * t)),
    ],
    ids=["real", "binary", "counts"],
)
def test_a_gradient_is_named(draw):
    rng = np.random.default_rng(0)
    result = lbm.analyze(draw(rng, np.outer(rng.normal(size=120), rng.normal(size=90))))
    assert result.gradient is True and result.rank in (1, 2)
    assert "on a gradient" in repr(result)
    assert "slices of a continuum" in " ".join(result.report().split())


@pytest.mark.parametrize(
    "shape",
    [lambda gap: np.cos(2 * np.pi * gap), lambda gap: 2 * np.exp(-10 * gap**2)],
    ids=["cycle", "niches"],
)
def test_a_gradient_that_curves_is_named(shape):
    rng = np.random.default_rng(0)
    result = lbm.analyze(rng.poisson(3 * np.exp(shape(rng.random((120, 1)) - rng.random(90)))))
    assert result.gradient is True and result.rank > 1


def test_many_blocks_in_wild_noise_are_the_answer_and_have_components():
    rng = np.random.default_rng(0)
    rows, columns = np.arange(200) % 9, np.arange(150) % 8
    means = rng.normal(0, 1.3, (9, 8))[rows][:, columns] + rng.normal(0, 0.5, (200, 1))
    result = lbm.analyze(means + rng.standard_cauchy(means.shape) / 2, effects="both")
    assert result.rank > 0 and adjusted_rand_score(rows, result.fit.row_labels) > 0.9


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson"])
def test_blocks_are_no_gradient(family):
    result = lbm.analyze(reference(family))
    assert result.gradient is False and "no sign of a gradient" in " ".join(result.report().split())


@pytest.mark.parametrize("rank", [0, 1, 7])
def test_the_rank_counts_the_components_in_uneven_noise(rank):
    rng = np.random.default_rng(rank)
    noise = rng.normal(size=(150, 100)) * rng.uniform(0.5, 2, (150, 1))
    A = rng.normal(size=(150, rank)) @ rng.normal(size=(rank, 100)) + noise
    assert lbm.analyze(A, effects=None, transform=None, max_clusters=(4, 4)).rank == rank


def test_clear_clusters_are_stable_and_slices_are_not():
    result = lbm.analyze(reference("gaussian", shape=(60, 45)))
    stability = result.stability(4, workers=2)
    assert stability.n_clusters.tolist() == [[4, 3]] * 4
    assert stability.row_clusters.tolist() == [1] * 4 and np.nanmin(stability.columns) == 1
    np.testing.assert_array_equal(stability.rows, result.stability(4, workers=1).rows)
    noise = lbm.analyze(np.random.default_rng(0).normal(size=(60, 45)), (4, 3)).stability(4)
    assert noise.n_clusters.tolist() == [[4, 3]] * 4 and noise.row_clusters.mean() < 0.6


def test_jaccard_indices_by_hand():
    labels = np.array([0, 0, 0, 1, 1, 2])
    parts = [np.array([0, 1, 2, 3, 4]), np.array([0, 1, 3])]
    answers = [np.array([0, 0, 1, 1, 1]), np.array([0, 0, 0])]
    indices, stays = _agreement(labels, parts, answers)
    np.testing.assert_allclose(indices, [2 / 3, (2 / 3 + 1 / 3) / 2, np.nan])
    np.testing.assert_allclose(stays, [1, 1, 0, 1, 1, np.nan])


def test_a_loaded_analysis_cannot_be_resampled(tmp_path):
    lbm.analyze(reference("poisson", shape=(40, 30))).save(tmp_path / "result.json")
    with pytest.raises(ValueError, match="lacks the matrix"):
        lbm.load(tmp_path / "result.json").stability()
