"""`compat.patch`: unchanged code gets its own results from our kernels, until it is undone."""

import pickle
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from scipy.cluster.hierarchy import linkage
from scipy.cluster.hierarchy import linkage as under_another_name

from lbmfast import compat
from lbmfast._clustering.distances import OnDemand
from tests.compat.test_compat import counts, normal

X = counts(300, 20)


@pytest.fixture
def squares(monkeypatch):
    """A list that grows whenever our kernels fill a large square of distances."""
    made, allocate = [], OnDemand.distances.fget
    spy = property(lambda space: made.append(space.count) or allocate(space))
    monkeypatch.setattr(OnDemand, "distances", spy)
    return made


@pytest.mark.parametrize(
    "program",
    [
        lambda: linkage(X, "average", metric="cosine"),
        lambda: hierarchy.linkage(y=X),
        lambda: hierarchy.ward(X),
        lambda: hierarchy.complete(X),
        lambda: hierarchy.fclusterdata(X, 3, "maxclust", method="weighted"),
    ],
)
def test_scipys_functions(program, squares):
    with compat.patch():
        patched = program()
    assert squares == [300]
    assert_array_equal(patched, program())
    assert squares == [300]


def test_undoing_restores_every_name_after_the_last_patch(squares):
    before, finders = dict(vars(hierarchy)), list(sys.meta_path)
    first, second = compat.patch(), compat.patch()
    kept = hierarchy.linkage
    assert pickle.loads(pickle.dumps(kept)) is kept is linkage is not under_another_name
    first.close(), first.close()
    kept(X)
    second.close()
    kept(X)
    assert squares == [300]
    assert vars(hierarchy) == before
    assert linkage is under_another_name
    assert sys.meta_path == finders


def test_an_error_is_scipys_and_ends_the_block():
    with pytest.raises(ValueError, match="Invalid method"), compat.patch():
        hierarchy.linkage(X, "nearest")
    assert hierarchy.linkage is under_another_name


@pytest.mark.parametrize("data", [X, normal(300, 20)], ids=["tied", "real"])
@pytest.mark.parametrize(
    ("method", "metric"),
    [("ward", "euclidean"), ("average", "cosine"), ("complete", "l2"), ("single", "euclidean")],
)
def test_agglomerative_clustering(method, metric, data, squares):
    cluster = pytest.importorskip("sklearn.cluster")
    options = {"linkage": method, "metric": metric, "compute_distances": True}
    with compat.patch():
        ours = cluster.AgglomerativeClustering(5, **options).fit(data)
    theirs = cluster.AgglomerativeClustering(5, **options).fit(data)
    assert squares == [300]
    assert_array_equal(ours.children_, theirs.children_)
    assert_array_equal(ours.labels_, theirs.labels_)
    assert_allclose(ours.distances_, theirs.distances_, rtol=1e-9)


@pytest.mark.parametrize(("data", "metric"), [(X[:, :3], "euclidean"), (X, "manhattan")])
def test_scikit_learn_keeps_the_single_linkage_that_needs_no_square(data, metric, squares):
    cluster = pytest.importorskip("sklearn.cluster")
    with compat.patch():
        cluster.AgglomerativeClustering(linkage="single", metric=metric).fit(data)
    assert not squares


@pytest.mark.filterwarnings("ignore:Clustering large matrix")
def test_clustermap(squares):
    pytest.importorskip("matplotlib").use("Agg")
    seaborn, pyplot = pytest.importorskip("seaborn"), pytest.importorskip("matplotlib.pyplot")
    data = normal(300, 20)
    with compat.patch():
        grid = seaborn.clustermap(data, metric="correlation", yticklabels=False)
    pyplot.close(grid.figure)
    rows, columns = (
        hierarchy.leaves_list(linkage(side, "average", "correlation")) for side in (data, data.T)
    )
    assert_array_equal(grid.data2d, data[rows][:, columns])
    assert squares == [300]


def run(program, folder):
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()[-3000:]


@pytest.mark.slow
def test_libraries_that_are_imported_later_are_patched_and_restored(tmp_path):
    pytest.importorskip("seaborn"), pytest.importorskip("sklearn")
    program = """
import sys
from lbmfast import compat

def homes():
    functions = (
        sklearn.cluster._hierarchical_fast.mst_linkage_core,
        seaborn.matrix._DendrogramPlotter._calculate_linkage_fastcluster,
    )
    return [function.__module__.split(".")[0] for function in functions]

with compat.patch():
    assert not {"sklearn", "seaborn"} & sys.modules.keys()
    import seaborn, sklearn.cluster
    assert homes() == ["lbmfast", "lbmfast"]
assert homes() == ["sklearn", "seaborn"]
"""
    run(program, tmp_path)


@pytest.mark.slow
def test_scipys_own_tests_pass(tmp_path):
    # They look their functions up in a table of SciPy's, so the patch follows their collection.
    program = """
import pathlib, sys, pytest, scipy.cluster
from lbmfast import compat
from lbmfast._compat import hierarchy

trees, build = [], hierarchy.small_linkage
hierarchy.small_linkage = lambda *args: trees.append(args[2]) or build(*args)

class Plugin:
    def pytest_collection_finish(self):
        compat.patch()

(tests,) = pathlib.Path(scipy.cluster.__file__).parent.rglob("test_hierarchy.py")
status = pytest.main(["-q", "-p", "no:cacheprovider", str(tests)], [Plugin()])
assert len(trees) > 50 and len(set(trees)) == 5
sys.exit(status)
"""
    run(program, tmp_path)
