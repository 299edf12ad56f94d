"""What a study's result says of its trials."""

import numpy as np
import pytest

import lbmfast as lbm

pytestmark = pytest.mark.filterwarnings("error::lbmfast.ReliabilityWarning")
SPARSE = lbm.BlockModel("bernoulli", [[0.02, 0.5], [0.5, 0.02]])


def skewed(shape, rng):
    return rng.lognormal(size=shape)


def rare_ones(shape, rng):
    return (rng.random(shape) < 0.1) * rng.integers(1, 9, shape)


@pytest.mark.parametrize(("calibration", "least"), [("auto", 0.008), ("permutation", 0.005)])
def test_a_level_below_the_least_pvalue_gets_a_warning(calibration, least):
    study = lbm.simulate_test(
        SPARSE, (40, 20), (1, 1), 5, calibration=calibration, resamples=199, rng=0
    )
    assert study.rejection_rate(least) == 1
    for summary in study.rejection_rate, study.rejection_interval:
        with pytest.warns(lbm.ReliabilityWarning, match=f"below {least}.*alpha=0.004.* 249 res"):
            summary(0.004)
    options = {"calibration": calibration, "alpha": 0.004, "resamples": 249, "rng": 0}
    assert lbm.simulate_test(SPARSE, (40, 20), (1, 1), 5, **options).rejection_rate() == 1


def test_any_level_serves_where_no_trial_resampled():
    study = lbm.simulate_test(
        lbm.reference_model("gaussian"), (60, 45), (1, 1), 5, calibration="auto", rng=0
    )
    assert study.rejection_rate(1e-6) == 1


@pytest.mark.parametrize(("calibration", "model"), [("permutation", skewed), ("auto", rare_ones)])
def test_kstest_passes_a_valid_resampling_study_and_fails_a_wrong_model(calibration, model):
    options = {"calibration": calibration, "resamples": 9, "alpha": 0.1, "rng": 0}
    valid = lbm.simulate_test(model, (16, 12), (1, 1), 500, **options)
    assert len(np.unique(valid.pvalues)) <= 10  # As they stand, these are far from uniform.
    assert valid.kstest().pvalue > 0.01
    assert lbm.simulate_test(SPARSE, (16, 12), (1, 1), 50, **options).kstest().pvalue < 1e-6
