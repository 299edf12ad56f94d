"""The values of the option ``calibration``."""

from .asymptotic import ByNormalScores, ByTracyWidom
from .automatic import Automatic
from .balanced import ByBalancing
from .outcome import Calibration
from .resampling import ByResampling
from .stopping import StoppingRule, early_rule, full_rule, hits_to_accept

CALIBRATIONS = ("tracy-widom", "permutation", "normal-scores", "balanced", "auto")
# The probability of missing a hit where only a decision is wanted, which must be the full test's.
_DECISION_RISK = 1e-8
# That probability where the permutations stop early.
_MISSED_HIT = 5e-4


def stopping_rule(name: str, alpha: float, resamples: int) -> StoppingRule | None:
    """When this calibration stops drawing. None if it never resamples."""
    if name in ("balanced", "auto"):
        return early_rule(alpha, resamples)
    return full_rule(resamples) if name == "permutation" else None


def make_calibration(name: str, alpha: float, resamples: int, decision_only: bool) -> Calibration:
    """With `decision_only`, it does no more work than settles whether the model is rejected."""
    rule = stopping_rule(name, alpha, resamples)
    if rule is None:
        return (ByTracyWidom if name == "tracy-widom" else ByNormalScores)(alpha, decision_only)
    if name == "auto":
        return Automatic(alpha, rule, decision_only)
    if name == "balanced":
        return ByBalancing(alpha, rule)
    if not decision_only:
        return ByResampling(alpha, rule)
    return ByResampling(alpha, rule._replace(hits=hits_to_accept(alpha, rule) + 1), _DECISION_RISK)


def stopping_early(alpha: float, resamples: int) -> Calibration:
    """What "auto" comes to for a model that only its own null can calibrate."""
    return ByResampling(alpha, early_rule(alpha, resamples), _MISSED_HIT)
