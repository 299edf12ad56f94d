"""Coarser levels of a fit, against SciPy, scikit-learn and planted classes."""

from types import SimpleNamespace

import numpy as np
import pytest
from lbmfast._clustering.variational.profiles import Profiles
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import adjusted_rand_score, silhouette_score

import lbmfast as lbm
from lbmfast._runtime.threads import ThreadPool

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def profiles_of(points, fine):
    profiles = Profiles(SimpleNamespace(labels=(fine,)), 0, ThreadPool())
    profiles.points = points
    return profiles


@pytest.mark.parametrize("seed", range(3))
def test_fine_clusters_join_as_their_copies_would_by_wards_method(seed):
    rng = np.random.default_rng(seed)
    fine = np.r_[np.arange(12), rng.integers(12, size=40)]
    points = rng.normal(size=(12, 4))[fine]
    for count, groups in profiles_of(points, fine)._joined.items():
        expected = fcluster(linkage(points, "ward"), count, "maxclust")
        assert adjusted_rand_score(groups[fine], expected) == 1


@pytest.mark.parametrize("count", [2, 3, 7])
def test_labels_are_nearest_to_their_centres_and_have_scikit_learns_silhouette(count):
    rng = np.random.default_rng(count)
    points = np.r_[rng.normal(size=(99, 3)), [[40, 0, 0]]]
    profiles = profiles_of(points, np.r_[np.arange(99) % 11, 11])
    labels = profiles.labels(count)
    centres = np.array([points[labels == k].mean(axis=0) for k in range(count)])
    assert labels.tolist() == np.linalg.norm(points[:, None] - centres, axis=2).argmin(1).tolist()
    assert labels.tolist() == profiles.memberships(count).argmax(axis=0).tolist()
    expected = silhouette_score(points, labels, metric="sqeuclidean")
    assert profiles._silhouette(labels) == pytest.approx(expected)


def samples_in_classes(seed, classes):
    """Each row has its own mean in each class, and each column shows it at its own strength."""
    rng = np.random.default_rng(seed)
    truth = np.arange(80) % classes
    signal = rng.normal(size=(500, classes))[:, truth] * rng.lognormal(0, 0.5, 80)
    return signal + rng.normal(size=(500, 1)) + rng.normal(size=80) + rng.normal(
        size=(500, 80)
    ), truth


@pytest.mark.parametrize("classes", [2, 3, pytest.param(5, marks=pytest.mark.slow)])
def test_the_overview_finds_classes_whose_rows_form_no_clusters(classes):
    A, truth = samples_in_classes(classes, classes)
    result = lbm.analyze(A, max_clusters=(15, 15))
    assert result.test.rejected and result.n_clusters[1] == classes
    assert adjusted_rand_score(result.fit.column_labels, truth) > 0.95
    assert result.n_clusters in [step[:2] for step in result.trail.tolist()]
    assert adjusted_rand_score(result.at(1, classes).column_labels, truth) > 0.95


def test_the_overview_does_not_depend_on_the_order_of_the_rows():
    A, order = samples_in_classes(0, 3)[0], np.random.default_rng(1).permutation(500)
    one, other = (lbm.analyze(B, max_clusters=(10, 10)).fit for B in (A, A[order]))
    assert adjusted_rand_score(one.row_labels[order], other.row_labels) == 1
    assert one.column_labels.tolist() == other.column_labels.tolist()
