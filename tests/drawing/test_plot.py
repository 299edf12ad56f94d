import io
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import lbmfast as lbm
from lbmfast import plot

TEST_TRAIL = [
    ("row_clusters", int),
    ("column_clusters", int),
    ("statistic", float),
    ("pvalue", float),
]
ICL_TRAIL = [("row_clusters", int), ("column_clusters", int), ("icl", float)]


@pytest.fixture(autouse=True)
def headless():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def new_axes(inches=4, dpi=100):
    return Figure(figsize=(inches, inches), dpi=dpi).add_subplot()


def naive_residual(A, fit):
    means, stds = (m[np.ix_(fit.row_labels, fit.column_labels)] for m in (fit.means, fit.stds))
    return (A - means) / np.where(stds > 0, stds, 1)


def naive_result(A, rows, columns):
    rows, columns = np.asarray(rows), np.asarray(columns)
    means, stds, counts = np.full((3, rows.max() + 1, columns.max() + 1), np.nan)
    for k, h in np.ndindex(means.shape):
        block = A[np.ix_(rows == k, columns == h)]
        block = block[~np.isnan(block)]
        counts[k, h] = block.size
        if block.size:
            means[k, h], stds[k, h] = block.mean(), block.std()
    fit = lbm.BlockFit(means.shape, rows, columns, means, stds, counts.astype(int))
    u, s, vt = np.linalg.svd(np.nan_to_num(naive_residual(A, fit)), full_matrices=False)
    return lbm.GofResult(5000.0, 0.0, -235710.6, 2.02, True, s[0] ** 2, fit, u[:, 0], vt[0])


def example(n=24, p=15):
    """Counts with missing cells, a constant block and a block with no data."""
    rng = np.random.default_rng(n)
    rows, columns = rng.permutation(n) % 3, rng.permutation(p) % 2
    A = rng.poisson(1 + rows[:, None] + columns).astype(float)
    A[rng.random((n, p)) < 0.1] = np.nan
    A[np.ix_(rows == 0, columns == 0)] = 2
    A[np.ix_(rows == 2, columns == 1)] = np.nan
    return A, naive_result(A, rows, columns)


def selection_of(rows, dtype, chosen, closest=None):
    result = example()[1]
    result = replace(result, fit=replace(result.fit, n_clusters=chosen or closest))
    return lbm.Selection(chosen, result.fit if chosen else None, result, np.array(rows, dtype))


def image_of(ax):
    return ax.images[0].get_array().filled(np.nan)


def texts(labels):
    return [label.get_text() for label in labels]


def in_order(A, fit):
    return A[np.ix_(fit.row_order, fit.column_order)]


def sorted_residual(A, result):
    fit, orders = result.fit, []
    sides = (fit.row_labels, fit.row_order), (fit.column_labels, fit.column_order)
    for (labels, order), scores in zip(
        sides, (result.row_scores, result.column_scores), strict=True
    ):
        clusters = list(dict.fromkeys(labels[order]))
        orders.append(sorted(order, key=lambda i: (clusters.index(labels[i]), scores[i], i)))
    return naive_residual(A, fit)[np.ix_(*orders)]


def naive_bins(cells, ax, reduce):
    """Reduce the observed cells that lie under each pixel of the axes' image."""
    image = ax.images[0]
    left, right, bottom, top = image.get_extent()
    binned = np.full(image.get_array().shape, np.nan)
    tall, wide = int((bottom - top) / binned.shape[0]), int((right - left) / binned.shape[1])
    assert min(tall, wide) > 1
    for i, j in np.ndindex(binned.shape):
        under = cells[i * tall : (i + 1) * tall, j * wide : (j + 1) * wide]
        if (observed := under[~np.isnan(under)]).size:
            binned[i, j] = reduce(observed)
    return binned


FORMS = {
    "array": np.asfortranarray,
    "lists": np.ndarray.tolist,
    "masked": lambda A: np.ma.array(np.nan_to_num(A, nan=99), mask=np.isnan(A)),
    "frame": pd.DataFrame,
    "labelled": lambda A: lbm.LabelledMatrix(sparse.csc_array(A)),
    "csr": sparse.csr_array,
    "coo": sparse.coo_matrix,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_input_is_drawn_cell_for_cell(form):
    A, result = example()
    fit, given = result.fit, form(A)
    expected = in_order(A, fit)
    assert_array_equal(image_of(plot.blocks(given, fit, ax=new_axes())), expected)
    drawn = image_of(plot.residual(given, result, ax=new_axes()))
    assert_allclose(drawn, sorted_residual(A, result), atol=1e-12)
    assert_array_equal(A, example()[0])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_matrix_larger_than_the_axes_is_binned(form, monkeypatch):
    monkeypatch.setattr("lbmfast._drawing.pixels._CHUNK_CELLS", 1000)
    A, result = example(203, 131)
    fit = result.fit
    ax = plot.blocks(form(A), fit, ax=new_axes(dpi=15))
    cells = in_order(A, fit)
    assert_allclose(image_of(ax), naive_bins(cells, ax, np.mean))
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.5, 130.5), (202.5, -0.5))
    ax = plot.residual(form(A), result, ax=new_axes(dpi=15))
    expected = naive_bins(sorted_residual(A, result), ax, lambda z: z.sum() / np.sqrt(z.size))
    assert_allclose(image_of(ax), expected, atol=1e-12)


@pytest.mark.parametrize(("form", "unit"), [(np.asarray, 1e-200), (sparse.csr_array, 1e200)])
def test_extreme_units_are_drawn_as_given(form, unit):
    A, result = example()
    fit = replace(result.fit, means=result.fit.means * unit, stds=result.fit.stds * unit)
    ax = plot.blocks(form(A * unit), fit, ax=new_axes())
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert_allclose(image_of(ax) / unit, in_order(A, fit))
    ax = plot.residual(form(A * unit), replace(result, fit=fit), ax=new_axes())
    assert_allclose(image_of(ax), sorted_residual(A, result), atol=1e-12)


@pytest.mark.slow
def test_a_huge_sparse_matrix_is_not_made_dense():
    n, p, rng = 100_000, 20_000, np.random.default_rng(0)
    cells = 2 * rng.integers(n // 2, size=200_000), 2 * rng.integers(p // 2, size=200_000)
    A = sparse.coo_array((np.ones(200_000), cells), shape=(n, p))
    means = np.array([[4e-4, 0], [0, 0]])
    fit = lbm.BlockFit((2, 2), np.arange(n) % 2, np.arange(p) % 2, means, np.sqrt(means), means)
    result = replace(example()[1], fit=fit, row_scores=rng.random(n), column_scores=rng.random(p))
    tracemalloc.start()
    try:
        blocks, residual = image_of(plot.blocks(A, fit)), image_of(plot.residual(A, result))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200e6
    assert_allclose(blocks[:200, :200].mean(), 4e-4, rtol=0.02)
    assert_allclose(residual[:200, :200].std(), 1, rtol=0.05)
    assert not blocks[-200:].any()
    assert not residual[-200:].any()


def test_boundaries_and_cluster_numbers_lie_on_the_clusters():
    A = np.arange(20.0).reshape(5, 4)
    ax = plot.blocks(A, naive_result(A, [0, 1, 0, 2, 1], [0, 1, 1, 1]).fit)
    across, down = (lines.get_segments() for lines in ax.collections)
    assert [segment[0, 1] for segment in across] == [1.5, 3.5]
    assert [segment[0, 0] for segment in down] == [0.5]
    assert_array_equal(ax.get_yticks(minor=True), [0.5, 2.5, 4])
    assert texts(ax.get_yticklabels(minor=True)) == ["0", "1", "2"]


def test_names_follow_their_rows_and_stay_text():
    names = ["$x$", r"$\broken{$", "=A1", "two\nlines"]
    frame = pd.DataFrame(np.eye(4)[:, :2], index=names, columns=["a" * 200 + "end", 7])
    ax = plot.blocks(frame, naive_result(frame.to_numpy(), [0, 1, 0, 1], [0, 1]).fit)
    svg = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert ">$x$<" in svg.getvalue()
    assert texts(ax.get_yticklabels()) == ["$x$", "=A1", r"$\broken{$", "two lines"]
    long, number = texts(ax.get_xticklabels())
    assert (len(long), long[-3:], number) == (32, "end", "7")


@pytest.mark.parametrize("fonts", ["none", "path"])
def test_an_svg_is_well_formed_whatever_the_users_text(fonts):
    forbidden = [*range(9), 11, 12, *range(14, 32), 0xD800, 0xDFFF, 0xFFFE, 0xFFFF]
    names = (*(f"a{chr(code)}b" for code in forbidden), "<!-- & ]]> -->")
    odd = "x\x01\ud800\ufffe"
    A, result = example(len(names), 8)
    matrix = lbm.LabelledMatrix(A, names, (odd, "y") * 4)  # Repeated names become a legend.
    left, right = Figure(figsize=(12, 6)).subplots(1, 2)
    classes = {"row_classes": {odd: [odd] * len(A)}, "column_classes": {odd: [odd] * 8}}
    plot.blocks(matrix, result.fit, ax=left, **classes)
    plot.residual(matrix, result, ax=right)
    svg = io.BytesIO()
    with pyplot.rc_context({"svg.fonttype": fonts}):
        left.figure.savefig(svg, format="svg")
    drawn = set(ElementTree.fromstring(svg.getvalue()).itertext())
    if fonts == "none":
        assert {r"a\ufffeb", r"a\x00b", r"x\x01\ud800\ufffe", names[-1]} <= drawn


@pytest.mark.parametrize(("n", "p"), [(160, 3), (3, 160), (30, 30)])
@pytest.mark.slow
def test_a_new_figure_has_room_for_the_names(n, p):
    A, result = example(n, p)
    names = [tuple(f"a rather long name {i}" for i in range(count)) for count in (n, p)]
    ax = plot.blocks(A, replace(result.fit, row_names=names[0], column_names=names[1]))
    ax.figure.draw_without_rendering()
    for labels, count in (ax.get_yticklabels(), n), (ax.get_xticklabels(), p):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) == count
        assert not boxes[0].overlaps(boxes[1])


def test_names_that_do_not_fit_give_way_to_a_count_and_a_sample():
    A, result = example(300, 4)
    ax = plot.blocks(lbm.LabelledMatrix(A, tuple(map(str, range(300))), tuple("abcd")), result.fit)
    ax.figure.draw_without_rendering()
    labels, places = ax.get_yticklabels(), ax.get_yticks().astype(int)
    assert ax.get_ylabel() == "300 rows, some named" and len(labels) > 20
    assert texts(labels) == list(map(str, result.fit.row_order[places]))
    assert not labels[0].get_window_extent().overlaps(labels[1].get_window_extent())
    unnamed = plot.blocks(A, result.fit)
    assert (unnamed.get_yticklabels(), unnamed.get_ylabel()) == ([], "300 rows")
    assert sorted(texts(ax.get_xticklabels())) == list("abcd")


def test_an_outlier_does_not_wash_out_the_colours():
    A = np.random.default_rng(0).random((30, 20))
    A[3, 4] = 1e9
    image = plot.blocks(A, naive_result(A, [0] * 30, [0] * 20).fit).images[0]
    assert image.get_clim()[1] < 1
    assert image.colorbar.extend == "both"


@pytest.mark.parametrize("A", [np.zeros((3, 2)), np.full((1, 1), 7.0), np.arange(5.0)[None]])
def test_degenerate_matrices_render(A):
    result = naive_result(A, [0] * A.shape[0], [0] * A.shape[1])
    for ax in plot.blocks(A, result.fit), plot.residual(A, result):
        ax.figure.savefig(io.BytesIO(), dpi=30)
        low, high = ax.images[0].get_clim()
        assert low <= image_of(ax).min() <= image_of(ax).max() <= high


def test_a_matrix_in_another_order_is_matched_by_name():
    A, result = example()
    frame = pd.DataFrame(A, [f"r{i}" for i in range(24)], [f"c{j}" for j in range(15)])
    fit = replace(result.fit, row_names=tuple(frame.index), column_names=tuple(frame.columns))
    turned, result = frame.iloc[::-1, ::-1], replace(result, fit=fit)
    ax = plot.blocks(turned, fit)
    assert_array_equal(image_of(ax), in_order(A, fit))
    assert texts(ax.get_yticklabels()) == list(frame.index[fit.row_order])
    assert_allclose(
        np.sort(image_of(plot.residual(turned, result)), None),
        np.sort(sorted_residual(A, result), None),
    )


def test_rows_without_names_get_their_numbers():
    A, result = example()
    ax = plot.blocks(A, result.fit)
    assert texts(ax.get_yticklabels()) == list(map(str, result.fit.row_order))


def test_skewed_counts_use_much_of_the_colour_scale():
    rng, rows = np.random.default_rng(0), np.arange(100) % 2
    A = rng.poisson(rng.lognormal(2 * rows[:, None], 2, (100, 60))).astype(float)
    image = plot.blocks(A, naive_result(A, rows, [0] * 60).fit).images[0]
    shades = np.asarray(image.norm(image.get_array()))
    assert np.median(shades[50:]) - np.median(shades[:50]) > 0.2


def test_the_colours_are_the_users_to_set():
    A, result = example()
    norm = Normalize(-7, 7)
    for ax in (
        plot.blocks(A, result.fit, cmap="magma", norm=norm),
        plot.residual(A, result, cmap="magma", norm=norm),
    ):
        assert (ax.images[0].cmap.name, ax.images[0].norm) == ("magma", norm)
    assert isinstance(plot.blocks(A + 1, result.fit, norm="log").images[0].norm, LogNorm)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_effects_are_taken_out(form):
    A, result = example()
    fit, depths = result.fit, np.nanmean(A, 1, keepdims=True)
    expected = depths * np.nanmean(A, 0) / np.nanmean(A)
    found = image_of(plot.blocks(form(A), fit, effects="both"))
    assert_allclose(found, in_order(A / expected, fit), atol=1e-12)
    fit = replace(fit, row_effects=np.zeros(24))
    found = image_of(plot.blocks(form(A / 3), fit))
    assert_allclose(found, in_order((A - depths) / 3, fit), atol=1e-12)


def test_block_means():
    A, result = example()
    ax, fit = plot.blocks(A, result.fit, means=True), result.fit
    assert_allclose(
        image_of(ax), in_order(fit.means[np.ix_(fit.row_labels, fit.column_labels)], fit)
    )
    assert sorted(texts(ax.texts)) == sorted(f"{x:.3g}" for x in fit.means.flat if x == x)


def test_known_classes_follow_their_rows_by_name():
    A, result = example()
    frame = pd.DataFrame(A, [f"r{i}" for i in range(24)])
    kinds = pd.Series(["gut", "skin", None] * 8, frame.index)
    ax = plot.blocks(frame, result.fit, row_classes=kinds[::-1], column_classes={"$a": [1] * 15})
    legend = ax.get_legend()
    assert texts(legend.get_texts()) == ["gut", "skin", "$a: 1"]
    key = [handle.get_facecolor()[:3] for handle in legend.legend_handles[:2]] + [(0.55,) * 3]
    drawn = ax.child_axes[0].images[0].get_array()[:, 0]
    assert_allclose(drawn, np.array(key)[result.fit.row_order % 3])
    ax.figure.savefig(io.BytesIO(), dpi=30)


def test_a_small_cluster_stays_visible():
    A, rows = np.zeros((5000, 40)), np.arange(5000) % 2
    A[rows == 1], A[7], rows[7] = 1, 5, 2
    image = image_of(plot.blocks(A, naive_result(A, rows, [0] * 40).fit))
    assert np.count_nonzero(image[:, 0] == 5) >= 5


def test_a_rejected_model_is_marked():
    A = np.random.default_rng(0).normal(size=(60, 40)) + 3 * (np.arange(60) % 2)[:, None]
    assert "rejected" in plot.blocks(A, lbm.gof_test(A, (1, 1)).fit).get_title()
    assert "rejected" not in plot.blocks(A, lbm.gof_test(A, (2, 1)).fit).get_title()


@pytest.mark.parametrize("fits", [True, False])
def test_an_analysis_shows_its_evidence_and_any_misfit(fits):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 150)) + 2 * np.outer(np.arange(200) % 2, np.arange(150) % 2)
    A += 0 if fits else rng.normal(size=(200, 12)) @ rng.normal(size=(12, 150)) / 4
    analysis = lbm.analyze(A)
    assert analysis.test.rejected != fits
    figure = plot.blocks(A, analysis).figure.figure
    titles = " ".join(ax.get_title() for ax in figure.axes)
    assert "Evidence" in titles
    assert ("Residual" in titles) == ("a description" in titles) != fits
    (K, H), chosen = analysis.n_clusters, plot.grid(analysis).lines[-1]
    assert chosen.get_label().split(":")[0] == ("chosen" if fits else "overview")
    assert chosen.get_xdata().tolist() == [K + H]
    gains = plot.grid(analysis).lines[1].get_ydata()
    assert np.all(np.diff(gains[: np.argmax(gains) + 1]) > 0)
    figure.savefig(io.BytesIO(), dpi=30)


def test_the_residuals_title_gives_a_pvalue_that_underflowed():
    assert "T = 5000.00, p < 1e-300: rejected" in plot.residual(*example()).get_title()


def test_grid_tells_apart_pvalues_that_underflowed():
    rows = [(1, 1, 5000.0, 0.0), (1, 2, 200.0, 0.0), (2, 1, 0.45, 0.1)]
    ax = plot.grid(selection_of(rows, TEST_TRAIL, (2, 1)))
    cells = ax.collections[0].get_array().filled(np.nan)
    assert_allclose(
        cells, np.array([[235710.607, 1891.551], [2.302585, np.nan]]) / np.log(10), 1e-6
    )
    assert texts(ax.texts) == ["< 1e-300", "< 1e-300", "0.1"]
    assert_array_equal(ax.patches[0].get_center(), (1, 2))
    assert ax.get_title() == "Chosen: (K, H) = (2, 1)"


def test_grid_shows_the_trails_own_pvalues():
    # A permutation p-value is not the Tracy-Widom tail of its statistic.
    ax = plot.grid(selection_of([(1, 1, 80.0, 0.001), (1, 2, 40.0, 1.0)], TEST_TRAIL, (1, 2)))
    assert_allclose(ax.collections[0].get_array(), [[3, 0]])
    assert texts(ax.texts) == ["0.001", "1"]


def test_grid_does_not_pass_off_the_closest_pair_as_chosen():
    rows = [(1, 1, 9.0, 1e-9), (1, 2, 5.0, 1e-4), (2, 1, 7.0, 1e-7)]
    ax = plot.grid(selection_of(rows, TEST_TRAIL, None, closest=(1, 2)))
    assert ax.get_title() == "Nothing accepted; closest: (K, H) = (1, 2)"
    assert ax.patches[0].get_linestyle() != "solid"


def test_grid_of_a_full_icl_search():
    pairs = [(k, h) for k in range(1, 436) for h in range(1, 17)]
    rows = [(k, h, -3760.0 - 10 * abs(k - 3) - abs(h - 13)) for k, h in pairs]
    rows[-1] = (435, 16, -np.inf)
    ax = plot.grid(selection_of(rows, ICL_TRAIL, (3, 13)))
    ax.figure.savefig(io.BytesIO(), dpi=30)
    cells = ax.collections[0].get_array()
    assert (cells[2, 12], cells[0, 0], cells[-1, -1]) == (0, 32, 4332)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert_array_equal(ax.patches[0].get_center(), (13, 3))


def test_qq_pairs_sorted_statistics_with_quantiles():
    statistics = np.random.default_rng(0).normal(size=50)
    for given in statistics, list(statistics), SimpleNamespace(statistics=statistics):
        x, y = plot.qq(given).lines[-1].get_data()
        assert_array_equal(y, np.sort(statistics))
        # The top plotting position of 50 is 0.99.
        assert_allclose(x[-1], 2.023449281380)


def test_qq_band_of_one_trial_is_the_laws_central_interval():
    band = plot.qq([0.0]).collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], lbm.tracy_widom(1).interval(0.95))


def test_qq_thins_a_large_sample_but_keeps_its_tails():
    ranks = plot.qq(np.arange(100_000.0)).lines[-1].get_ydata()
    assert len(ranks) <= 2000
    assert_array_equal(ranks[:50], np.arange(50))
    assert_array_equal(ranks[-50:], np.arange(99_950, 100_000))
    assert np.diff(ranks).max() < 1000


def test_given_axes_are_used_and_pyplot_is_left_alone():
    A, result = example()
    selection = selection_of([(1, 1, -5.0)], ICL_TRAIL, (1, 1))
    figure = Figure(layout="constrained")
    first, second, third, fourth = figure.subplots(2, 2).flat
    assert plot.blocks(A, result.fit, ax=first) is first
    assert plot.residual(A, result, ax=second) is second
    assert plot.grid(selection, ax=third) is third
    assert plot.qq([0, 1], ax=fourth) is fourth
    figure.savefig(io.BytesIO(), format="pdf")
    assert pyplot.get_fignums() == []


def test_mistakes_are_named_and_leave_no_figure_behind():
    A, result = example()
    selection = selection_of([(1, 1, 9.0, 1e-9)], TEST_TRAIL, None, closest=(1, 1))
    names = tuple(f"r{i}" for i in range(24))
    with pytest.raises(TypeError, match=r"selection\.closest\.fit"):
        plot.blocks(A, selection.fit)
    with pytest.raises(TypeError, match=r"fit must be a BlockFit .* got GofResult"):
        plot.blocks(A, result)
    with pytest.raises(TypeError, match=r"result must be a GofResult .* got Selection"):
        plot.residual(A, selection)
    with pytest.raises(TypeError, match="selection must be a Selection"):
        plot.grid(result)
    with pytest.raises(ValueError, match=r"shape \(15, 24\), but the fit .* \(24, 15\)"):
        plot.residual(A.T, result)
    other = lbm.LabelledMatrix(A, ("new", *names[:0:-1]))
    with pytest.raises(ValueError, match="cannot be matched by name"):
        plot.blocks(other, replace(result.fit, row_names=names))
    with pytest.raises(ValueError, match="row_classes has length 3"):
        plot.blocks(A, result.fit, row_classes=["a", "b", "c"])
    with pytest.raises(ValueError, match="effects must be one of"):
        plot.blocks(A, result.fit, effects="depth")
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes, got ndarray"):
        plot.grid(selection, ax=Figure().subplots(2))
    with pytest.raises(TypeError, match=r"result of simulate_test .* got Selection"):
        plot.qq(selection)
    for bad in [], [[1.0, 2.0]], 3.0:
        with pytest.raises(ValueError, match="one statistic for each trial"):
            plot.qq(bad)
    for bad in [0, np.nan], np.ma.array([0, 1], mask=[False, True]):
        with pytest.raises(ValueError, match="statistic 1 is nan"):
            plot.qq(bad)
    assert pyplot.get_fignums() == []


@pytest.mark.slow
def test_a_missing_matplotlib_names_the_extra():
    code = "import sys; sys.modules['matplotlib'] = None; import lbmfast.plot"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install matplotlib" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("network", [None, "directed"])
def test_a_large_sparse_residual_with_effects_shows_its_largest_part(network):
    n, cells = 20_000, np.random.default_rng(0).integers(20_000, size=(2, 30_000))
    cells[:, :3000] %= 80
    A = sparse.coo_array((np.ones(30_000), cells), shape=(n, n)).tocsr() > 0
    options = {"effects": "both", "calibration": "auto", "network": network, "rng": 0}
    result = lbm.gof_test(A, labels=np.zeros((2, n), int), **options)
    title = plot.residual(A, result, ax=Figure().subplots()).get_title()
    assert "where it is largest" in title and title.endswith(": rejected")
