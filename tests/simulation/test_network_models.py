import numpy as np
import pytest
from scipy import special

import lbmfast as lbm

MEANS = {"undirected": [[0.6, 0.1], [0.1, 0.3]], "directed": [[0.6, 0.1], [0.4, 0.3]]}
EXTRAS = {"gaussian": {"stds": 0.5}, "negative-binomial": {"dispersion": 0.5}}


@pytest.mark.parametrize("network", MEANS)
@pytest.mark.parametrize("family", ["bernoulli", "poisson", "gaussian", "negative-binomial"])
def test_a_network_has_one_set_of_labels_and_its_blocks_means(family, network):
    options = {"row_weights": [3, 1], "network": network, **EXTRAS.get(family, {})}
    sample = lbm.BlockModel(family, MEANS[network], **options).sample((1200, 1200), rng=0)
    A, labels = sample.matrix, sample.row_labels
    assert np.array_equal(labels, sample.column_labels)
    assert labels.mean() == pytest.approx(0.25, abs=0.04)
    assert not A.diagonal().any()
    assert np.array_equal(A, A.T) == (network == "undirected")
    members = np.eye(2)[labels]
    pairs = members.T @ (1 - np.eye(1200)) @ members
    assert members.T @ A @ members / pairs == pytest.approx(np.array(MEANS[network]), abs=0.012)


def test_an_undirected_pair_gets_the_effects_of_both_nodes():
    model = lbm.BlockModel("gaussian", [[0]], 0, row_spread=2, network="undirected")
    A = model.sample((600, 600), rng=1).matrix
    effects = (A.sum(axis=1) - A.sum() / (2 * 599)) / 598
    assert effects.std() == pytest.approx(2, rel=0.1)
    assert np.allclose(A, (effects[:, None] + effects) * (1 - np.eye(600)))


def test_directed_hubs_send_and_receive_apart():
    spreads = {"row_spread": 1, "column_spread": 0.3}
    model = lbm.BlockModel("bernoulli", [[0.2]], **spreads, network="directed")
    A = model.sample((800, 800), rng=2).matrix
    sending, receiving = special.logit(A.mean(axis=1)), special.logit(A.mean(axis=0))
    assert sending.std() == pytest.approx(1, rel=0.1)
    assert receiving.std() == pytest.approx(0.27, rel=0.15)
    assert abs(np.corrcoef(sending, receiving)[0, 1]) < 0.12


@pytest.mark.parametrize(
    ("means", "options", "cause"),
    [
        ([[1, 2]], {"network": "directed"}, "must be square"),
        ([[1, 2], [3, 1]], {}, r"symmetric, but means\[0, 1\] is 2.0"),
        (np.eye(2), {"row_weights": [1, 2], "column_weights": [2, 1]}, "one set of labels"),
        ([[1]], {"row_spread": 1, "column_spread": 2}, "one effect"),
        ([[1]], {"network": "bipartite"}, "network must be one of"),
    ],
)
def test_a_model_that_is_no_network_is_refused(means, options, cause):
    with pytest.raises(ValueError, match=cause):
        lbm.BlockModel("poisson", means, **{"network": "undirected"} | options)


def test_a_network_is_square():
    with pytest.raises(ValueError, match=r"must be \(n, n\); got \(5, 6\)"):
        lbm.BlockModel("poisson", [[1]], network="directed").sample((5, 6))
