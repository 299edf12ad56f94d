import numpy as np
import pytest

from lbmfast._kernels.rules import deciding, goal_for, statistic
from lbmfast._kernels.spectrum import krylov, lanczos
from lbmfast._kernels.spectrum.stopping import SCORE_RESIDUAL, Goal


class Explicit:
    """Z as an operator. Its float32 steps may be those of another matrix."""

    int16_error = 0.0

    def __init__(self, Z, in_float32=None):
        self.Z, self.in_float32, self.steps = Z, Z if in_float32 is None else in_float32, 0

    def multiply(self, space, step, precision):
        Z, k = self.in_float32 if precision == krylov.FLOAT32_STEP else self.Z, 2 * step
        left = Z @ space.basis[k : k + 2, : space.p].T
        space.basis[k + 2 : k + 4] = 0
        space.basis[k + 2 : k + 4, : space.p], space.left[:] = left.T @ Z, left[:, 0]
        self.steps += precision != krylov.RAYLEIGH


class WithInt16(Explicit):
    """Its int16 steps are noisy, and too large by the share `bias`."""

    int16_error, bias = 1e-3, 0.0

    def multiply(self, space, step, precision):
        assert precision != krylov.SPLIT_INT16_STEP or not space.basis[2 * step + 1].any()
        super().multiply(space, step, precision)
        if precision == krylov.INT16_STEP:
            products = space.basis[2 * step + 2 : 2 * step + 4, : space.p]
            products *= np.random.default_rng(self.steps).normal(
                1 + self.bias, 5e-5, products.shape
            )


def search(operator, goal):
    space = krylov.allocate_krylov(*operator.Z.shape)
    return lanczos.top_eigenvalue.py_func(operator, space, goal), space.basis[0, : space.p]


def with_eigenvalues(values, seed=0):
    """A matrix Z such that Z'Z has these eigenvalues."""
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    return np.sqrt(values)[:, None] * rotation


@pytest.mark.parametrize("outliers", [[], [1.1], [3], [50], [90, 40, 2], [90, 80, 30, 20, 9]])
@pytest.mark.parametrize("kind", [Explicit, WithInt16])
def test_the_value_and_the_vector_meet_the_goal(outliers, kind):
    for seed in range(10):
        values = np.r_[outliers, np.random.default_rng(seed).beta(0.7, 1.5, 120)]
        Z = with_eigenvalues(values, seed)
        found, v = search(kind(Z), Goal(1e-6, 1.0, 0.02, np.inf))
        assert found == pytest.approx(values.max(), abs=1e-6 * max(0.02, values.max() - 1))
        assert np.linalg.norm(Z.T @ (Z @ v) / found - v) <= SCORE_RESIDUAL


def test_a_gap_ends_the_search_before_the_residual_alone_would():
    Z = np.random.default_rng(1).normal(size=(400, 300))
    by_gap, by_residual = Explicit(Z), Explicit(Z)
    one, _ = search(by_gap, Goal(1e-9, 0.0, 0.0, np.inf))
    other, v = search(by_residual, Goal(1e-9, 0.0, 0.0, np.inf, residual=0.0))
    assert by_gap.steps < by_residual.steps
    assert one == pytest.approx(other, rel=1e-9)
    assert np.linalg.norm(Z.T @ (Z @ v) / other - v) <= 1e-9


def test_a_late_restart_keeps_the_gap_and_so_costs_few_steps():
    goal, extra = Goal(1e-8, 0.0, 0.0, np.inf), []
    for seed in range(10):
        Z = np.random.default_rng(seed).normal(size=(200, 150))
        whole, restarted, space = Explicit(Z), Explicit(Z), krylov.allocate_krylov(200, 150)
        search(whole, goal)
        short = space._replace(basis=space.basis[: 2 * (whole.steps - 2) + 3])
        found = lanczos.top_eigenvalue.py_func(restarted, short, goal)
        assert found == pytest.approx(np.linalg.norm(Z, 2) ** 2, rel=1e-8)
        extra.append(restarted.steps - whole.steps)
    assert np.median(extra) <= 4


@pytest.mark.parametrize(("ratio", "expected"), [(0.99, np.inf), (1.001, 1.0)])
def test_a_proof_is_given_only_where_it_holds(ratio, expected):
    operator = Explicit(with_eigenvalues(np.linspace(0, 1, 90)))
    assert search(operator, Goal(1e-8, 0.0, 0.0, ratio))[0] == pytest.approx(expected)


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3])
def test_int16_steps_do_not_blur_a_near_tie(gap):
    for seed in range(10):
        operator = WithInt16(with_eigenvalues(np.r_[1, 1 - gap, np.linspace(0, 0.8, 118)], seed))
        assert search(operator, Goal(1e-8, 0.0, 0.0, np.inf))[0] == pytest.approx(1, rel=1e-8)


def test_int16_steps_that_fill_the_basis_still_lead_to_the_value():
    Z, space = np.random.default_rng(3).normal(size=(200, 150)), krylov.allocate_krylov(200, 150)
    short = space._replace(basis=space.basis[:27])
    found = lanczos.top_eigenvalue.py_func(WithInt16(Z), short, Goal(1e-8, 0.0, 0.0, np.inf))
    assert found == pytest.approx(np.linalg.norm(Z, 2) ** 2, rel=1e-8)


@pytest.mark.parametrize("sign", [-1, 1])
def test_no_decision_is_taken_within_the_int16_error(sign):
    operator = WithInt16(with_eigenvalues(np.r_[1, np.linspace(0, 0.5, 119)]))
    operator.bias, bound = sign * 8e-4, 1 + sign * 4e-4
    goal = Goal(1e-8, 0.0, 0.0, bound, bound, risk=1e-8)
    assert search(operator, goal)[0] == (pytest.approx(1) if sign > 0 else np.inf)


def test_a_floor_ends_the_search_only_above_the_spectrum():
    for seed in range(50):
        Z = with_eigenvalues(np.r_[1, np.linspace(0, 0.98, 59)], seed)
        below, above = Explicit(Z), Explicit(Z)
        assert search(below, Goal(1e-8, 0.0, 0.0, np.inf, 0.99, risk=5e-4))[0] == pytest.approx(1.0)
        assert search(above, Goal(1e-8, 0.0, 0.0, np.inf, 1.5, risk=5e-4))[0] == 0
        assert above.steps < below.steps / 2


def test_steps_that_disagree_with_the_rayleigh_quotient_are_done_again():
    Z = np.random.default_rng(7).normal(size=(40, 32))
    found, _ = search(Explicit(Z, Z.round(2)), Goal(1e-8, 0.0, 0.0, np.inf, residual=0.0))
    assert found == pytest.approx(np.linalg.norm(Z, 2) ** 2, rel=1e-12)


@pytest.mark.parametrize(
    "values",
    [0.81 ** np.arange(120), np.r_[np.linspace(1, 0.8, 119), 0], np.r_[1, 0.998, [1e-6] * 118]],
    ids=["falling", "one far below", "two far above"],
)
def test_the_basis_stays_orthogonal_while_other_values_converge(values):
    """The end of the spectrum that is found first is the one that creeps back in."""
    operator, space = Explicit(with_eigenvalues(values)), krylov.allocate_krylov(120, 120)
    never = Goal(1e-300, 0.0, 0.0, np.inf, residual=0.0)
    lanczos.start(space)
    for step in range(20):
        operator.multiply(space, step, krylov.FLOAT64_STEP)
        lanczos.extend(space, step, never, 0.0)
    np.testing.assert_allclose(space.basis[:42] @ space.basis[:42].T, np.eye(42), atol=1e-13)


@pytest.mark.parametrize("offset", [-1.0, -1e-2, -1e-4, 1e-4, 1e-2])
def test_an_early_decision_is_that_of_the_exact_statistic(offset):
    plain, fewer = goal_for(120, 90, 0.0), 0
    for seed in range(20):
        Z = np.random.default_rng(seed).normal(size=(120, 90))
        critical_value = statistic(np.linalg.norm(Z, 2) ** 2, plain) - offset
        early, whole, goal = Explicit(Z), Explicit(Z), goal_for(120, 90, critical_value)
        assert (statistic(search(early, deciding(goal))[0], goal) >= critical_value) == (offset > 0)
        search(whole, goal)
        fewer += whole.steps - early.steps
    assert fewer > 0 if offset == -1 else fewer >= 0
