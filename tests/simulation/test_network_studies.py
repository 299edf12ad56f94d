import json

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._cli import main
from lbmfast._simulation.trials import Worker

quiet = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
MODELS = {
    "bernoulli": {"means": [[0.5, 0.15], [0.15, 0.4]]},
    "poisson": {"means": [[300, 290], [290, 310]]},
    "gaussian": {"means": [[51, 50], [50, 50.5]], "stds": 1},
}


def model_of(network, family="bernoulli"):
    return lbm.BlockModel(family, **MODELS[family], network=network)


@quiet
@pytest.mark.parametrize("network", ["undirected", "directed"])
@pytest.mark.parametrize("family", MODELS)
def test_compiled_trials_are_single_calls(family, network, monkeypatch):
    monkeypatch.delattr(Worker, "_run_one")
    model, options = model_of(network, family), {"network": network, "workers": 1, "alpha": 0.1}
    for K in 1, 2, 5, None:
        study = lbm.simulate_test(model, (40, 40), K, 4, rng=0, **options)
        for trial in range(4):
            sample = study.sample(trial)
            labels = None if K else sample.row_labels
            single = lbm.gof_test(sample.matrix, K, labels=labels, **options)
            found = study.statistics[trial], study.pvalues[trial]
            assert found == pytest.approx((single.statistic, single.pvalue), abs=1e-6)
    study = lbm.simulate_selection(model, (40, 40), 6, max_clusters=2, rng=0, **options)
    for trial, pair in enumerate(study.n_clusters.tolist()):
        single = lbm.select_clusters(study.sample(trial).matrix, max_clusters=2, **options)
        assert tuple(pair) == (single.n_clusters or (0, 0))


@quiet
def test_networks_that_kernels_cannot_serve_take_the_general_route():
    A = model_of("undirected").sample((30, 30), rng=0).matrix
    holed, looped = A.copy(), A + np.diag(np.full(30, 0.5))
    holed[1, 2] = holed[2, 1] = np.nan
    stack = [A, holed, looped, sparse.csr_array(A), 0.3 * A, 1e200 * A, A[:20, :20], 0 * A]
    options = {"network": "undirected", "nan_policy": "omit", "workers": 1}
    singles = [lbm.gof_test(each, 2, **options).statistic for each in stack]
    assert lbm.gof_test_many(stack, 2, **options).statistics == pytest.approx(singles, abs=1e-4)
    with pytest.raises(ValueError, match=r"in matrix 1.*symmetric"):
        lbm.gof_test_many([A, np.triu(A)], 2, **options)


def test_leis_statistic_follows_its_law():
    model = lbm.BlockModel("gaussian", np.eye(2), 1, network="undirected")
    study = lbm.simulate_test(model, (150, 150), 2, 200, network="undirected", rng=0, workers=1)
    assert study.rejection_rate(0.05) < 0.08 and study.kstest().statistic < 0.25


def test_a_study_of_networks_without_the_option_warns():
    model = model_of("undirected")
    for source in model, lambda shape, rng: model.sample(shape, rng=rng).matrix:
        with pytest.warns(lbm.ReliabilityWarning, match='symmetric.*network="undirected"'):
            lbm.simulate_test(source, (30, 30), (2, 2), 1, workers=1)
    with pytest.warns(lbm.ReliabilityWarning, match='network="directed"'):
        lbm.simulate_selection(model_of("directed"), (30, 30), 1, workers=1)
    with pytest.raises(ValueError, match="needs a model that draws networks"):
        lbm.simulate_test(model_of(None), (30, 30), 2, 1, network="directed")


@quiet
@pytest.mark.parametrize("family", MODELS)
def test_a_fit_with_hubs_gives_a_model_of_networks(family):
    model = lbm.BlockModel(family, **MODELS[family], row_spread=0.7, network="undirected")
    sample = model.sample((150, 150), rng=0)
    options = {"labels": sample.row_labels, "effects": "both", "network": "undirected"}
    again = lbm.BlockModel.from_fit(lbm.gof_test(sample.matrix, **options).fit, family)
    assert again.network == "undirected" and again.row_spread == pytest.approx(0.7, abs=0.12)


def test_the_command_studies_a_model_file_of_networks(tmp_path, capsys):
    file = tmp_path / "model.json"
    file.write_text(json.dumps({"family": "poisson", "network": "directed", "means": [[5, 1]] * 2}))
    common = [str(file), "--shape", "40", "40", "--trials", "20", "--seed", "0"]
    main(["simulate", "select", *common, "--network", "directed"])
    assert "100% of trials chose (2, 2)" in capsys.readouterr().out
    main(["simulate", "test", *common])
    assert "--network directed" in capsys.readouterr().err
