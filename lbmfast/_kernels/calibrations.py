"""Judging a residual's top eigenvalue by the Tracy-Widom law."""

import math
from typing import Any, NamedTuple

import numpy as np

from .blocks.workspace import Blocks, DenseWorkspace, Workspace, residual_eigenvalue
from .compiler.jit import Array, implements, inner
from .rules import deciding, goal_for, statistic
from .spectrum.lanczos import closed_eigenvalue
from .spectrum.residual import DenseResidual
from .spectrum.rounded_residual import RoundedResidual, RoundedSpace, round_residual
from .spectrum.stopping import Goal
from .storage.dense import UINT8

# A calibration has `judge`, and `reject_above`: a T beyond which only the rejection is of interest.
Calibration = Any


class Verdict(NamedTuple):
    """Where only the decision was asked for, the numbers may be 0 or infinite."""

    eigenvalue: float
    statistic: float
    rejected: bool


@inner
def proved_rejection() -> Verdict:
    return Verdict(math.inf, math.inf, True)


@inner
def write_verdict(verdict: Verdict, out: Array) -> None:
    out[0], out[1], out[2] = verdict


def judge(calibration: Calibration, workspace: Workspace, blocks: Blocks) -> Verdict:
    return calibration.judge(workspace, blocks)


class TracyWidom(NamedTuple):
    """`reject_above` is the critical value if only decisions are wanted, and otherwise infinity."""

    critical_value: float
    reject_above: float

    def judge(self, workspace: Workspace, blocks: Blocks) -> Verdict:
        goal = deciding(goal_for(*workspace.effective_shape, self.reject_above))
        return _by_law(self, residual_eigenvalue(workspace, blocks, goal), goal)


@inner
def _by_law(rule: TracyWidom, eigenvalue: float, goal: Goal) -> Verdict:
    T = statistic(eigenvalue, goal)
    return Verdict(eigenvalue, T, rule.critical_value <= T)


class OnlyTest(NamedTuple):
    """`rule` in kernels, for the one test of a matrix whose shape `rounding_pays`."""

    rule: TracyWidom
    room: RoundedSpace


@implements(judge, OnlyTest)
def _judge_only_test(test: OnlyTest, workspace: DenseWorkspace, blocks: Blocks) -> Verdict:
    cells, (rough, space), buffers = workspace.cells, test.room, workspace.buffers
    if cells.storage.kind != UINT8:
        rows = np.int64(0), len(cells.values)
        round_residual(
            cells.values, blocks.standardizer, rows, buffers.doubles, rough.copy, space.left
        )
        residual = DenseResidual(cells, blocks.standardizer, buffers, math.inf, 0.0, False)
        goal = goal_for(*workspace.effective_shape, math.inf)
        eigenvalue = closed_eigenvalue(RoundedResidual(residual, rough), space, goal)
        if not math.isnan(eigenvalue):
            return _by_law(test.rule, eigenvalue, goal)
    return judge(test.rule, workspace, blocks)


implements(judge, TracyWidom)(TracyWidom.judge)
