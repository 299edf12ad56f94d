import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lbmfast as lbm
from lbmfast._kernels.families import FAMILY_NAMES, _registry
from lbmfast._kernels.families._family import Overall
from lbmfast._kernels.storage.dense import summarize

LAWS = {
    "bernoulli": lambda x: stats.bernoulli(x.mean()).logpmf,
    "poisson": lambda x: stats.poisson(x.mean()).logpmf,
    "gaussian": lambda x: stats.norm(x.mean(), x.std()).logpdf,
}


@pytest.mark.parametrize("name", LAWS)
def test_scores_are_log_likelihoods(name):
    x = lbm.reference_model(name).sample((1, 500), rng=0).matrix[0]
    code, exact = FAMILY_NAMES.index(name), LAWS[name](x)
    constant = _registry.FAMILIES[code].constant_score or (lambda values: 0.0)
    block = x.size * _registry.FAMILIES[code].block_score(x.mean(), x.var(), 0.0)
    assert block + constant(x) == pytest.approx(exact(x).sum())

    # Reassignment compares blocks, so its score may lack any term in the cell alone.
    overall, gaps = Overall(x.mean(), x.var(), 0.0, 0.0), []
    for part in (x[:100], x[100:]):
        a, b, c = _registry.cell_score(code, overall, part.size, part.sum(), part @ part)
        gaps.append(a + b * x + c * x**2 - LAWS[name](part)(x))
    np.testing.assert_allclose(*gaps, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "name"),
    [
        ([0, 1, np.nan], "bernoulli"),
        ([0, 2], "poisson"),
        ([-1, 1], "gaussian"),
        ([0, 0.5], "gaussian"),
        ([0, 1e14], "gaussian"),
    ],
)
def test_the_narrowest_family_is_inferred(values, name):
    assert FAMILY_NAMES[_registry.infer_family(summarize(np.array([values], float)))] == name


@pytest.mark.parametrize("code", [-1, len(FAMILY_NAMES)])
def test_an_unknown_code_reaches_no_family(code):
    with pytest.raises(ValueError, match="unknown family"):
        _registry.block_scores(code, [1.0], [1.0], 0.0, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda family: lbm.BlockModel(family, [[1.0]]),
        lambda family: lbm.BlockModel.from_fit(lbm.fit_blocks([[1]], [0], [0]), family),
        lambda family: lbm.reference_model(family),
        lambda family: lbm.gof_test(np.eye(3), (1, 1), family=family),
        lambda family: lbm.select_clusters(np.eye(3), family=family),
        lambda family: lbm.icl([[1]], lbm.fit_blocks([[1]], [0], [0]), family=family),
        lambda family: lbm.simulate_selection(
            lbm.reference_model("poisson"), (4, 4), 1, family=family
        ),
    ],
)
def test_an_unknown_name_is_an_error_everywhere(call):
    with pytest.raises(ValueError, match="family must be one of"):
        call("gamma")


def test_a_new_family_is_one_file(tmp_path, run_python):
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(lbm.__file__).parent, tmp_path / "lbmfast", ignore=ignore)
    (package / "_kernels" / "families" / "two_or_none.py").write_text(
        "import dataclasses\n"
        "import numpy as np\n"
        "from ..random.counts import count_sampler\n"
        "from . import poisson\n"
        "cdf = lambda mean: np.array([1 - mean / 2, 1 - mean / 2, 1])\n"
        "FAMILY = dataclasses.replace(\n"
        "    poisson.FAMILY, inferred=False, mean_range=(0, 2),\n"
        "    sampler=lambda means: count_sampler(means, cdf),\n"
        ")\n"
    )
    script = """
        import lbmfast as lbm
        from lbmfast._cli.parser import parse
        drawn = lbm.BlockModel("two-or-none", [[1.0]]).sample((9, 9), rng=0).matrix
        arguments = parse("select a --family two-or-none".split())
        print(sorted(set(drawn.ravel().tolist())), arguments.family)
    """
    assert run_python(script, PYTHONPATH=str(tmp_path)).strip() == "[0.0, 2.0] two-or-none"
