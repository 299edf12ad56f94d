"""The report of a result, for someone who has not seen the paper."""

from .._kernels.compiler.jit import Array
from .._runtime.messages import Message, Option, Routine
from . import blocks
from .document import Section
from .evidence import MEANING, SCORES, of_trail, outcome, score_of
from .protocols import Result, Selected, Test
from .text import counted

_ANALYZE, _SELECT = Routine("analyze", "analyze"), Routine("select_clusters", "select")
_DESCRIBE = Message("For a description, even where no block model fits, use ", _ANALYZE, ".")


def narrate(result: Result) -> list[Section]:
    """The answer first, and the warnings last."""
    (answer, opening), *rest = result._sections()
    if (transform := result._test.fit._transform) and transform.option:
        replaced = f"Each value was replaced by {transform.description}, in the means too."
        opening = [*opening, replaced]
    if warnings := result._call.warnings:
        plural = "s" * (len(warnings) > 1)
        opening = [*opening, f"See the warning{plural} at the end."]
        rest.append(Section(f"Warning{plural}", warnings))
    return [Section(answer, opening), *rest]


def of_test(test: Test) -> list[Section]:
    verdict, whole = (
        "Rejected" if test.rejected else "Not rejected",
        "network" if test.fit._network else "matrix",
    )
    are = "is" if test.fit._network and test.fit.n_clusters[0] == 1 else "are"
    meaning = f"{are} not enough" if test.rejected else "may be enough"
    known = test._call.input or {}
    given = "With the given labels, " if known.keys() & {"row_labels", "column_labels"} else ""
    sections = [
        Section(
            f"{verdict}: {blocks.numbers_of(test.fit)}",
            [f"{given}{blocks.clusters_of(test.fit)} {meaning} for this {whole}."],
        ),
        Section("Evidence", [outcome(test), MEANING]),
        *blocks.of_fit(test.fit, known),
    ]
    if not test.rejected:
        return sections
    advice = Message("Try more clusters, or let ", _SELECT, " choose them.")
    return [*sections, blocks.of_misfit(test), Section("What to try", [advice, _DESCRIBE])]


def of_selection(selection: Selected) -> list[Section]:
    if not selection._call.complete:
        return _of_interruption(selection)
    if selection.fit is None:
        return _of_nothing(selection)
    evidence = _by_score(selection) if score_of(selection.trail) else _by_test(selection)
    answer = Section(
        f"Selected {blocks.numbers_of(selection.fit)}: {blocks.clusters_of(selection.fit)}"
    )
    return [answer, *evidence, *blocks.of_fit(selection.fit, {})]


def _by_test(selection: Selected) -> list[Section]:
    pairs = "Pairs (K, K)" if selection.closest.fit._network else "Pairs (K, H)"
    how = (
        f"{pairs} were tested from the simplest up, and {selection.n_clusters} is the first "
        f"that is not rejected, after {counted(len(selection.trail), 'test')}."
    )
    return [Section("Evidence", [how, outcome(selection.closest), MEANING]), of_trail(selection)]


def _by_score(selection: Selected) -> list[Section]:
    trail, test, family = selection.trail, selection.closest, selection._call.family
    name, meaning = SCORES[score_of(trail) or ""]
    meaning += f", here {family.capitalize().replace('-', ' ')}" if family else ""
    how = (
        f"{selection.n_clusters} has the largest {name} of {counted(len(trail), 'pair')} up to "
        f"{_largest(trail)}. The {name} ({meaning}) "
        "weighs how well blocks describe the matrix against how many there are."
    )
    verdict = "does not reject this pair"
    if test.rejected:
        verdict = "rejects this pair, so the blocks sum the matrix up but leave a pattern in it"
    tested = f"The goodness-of-fit test {verdict}: {outcome(test)}"
    return [Section("Evidence", [how, tested]), of_trail(selection)]


def _of_nothing(selection: Selected) -> list[Section]:
    closest, trail, options = selection.closest, selection.trail, selection._call.options
    how = (
        f"The closest of {counted(len(trail), 'test')} was {closest.fit.n_clusters}, which is not "
        f"an answer. {outcome(closest)}"
    )
    members = "nodes" if closest.fit._network else "rows and columns"
    advice = [
        f"This is common with real data, where {members} differ within any cluster.",
        _DESCRIBE,
        Message("For the pair that best sums the matrix up, add ", Option("criterion", "icl"), "."),
    ]
    if closest.fit._network and not any(closest.fit._sides):
        advice.append(Message("If some nodes are hubs, add ", Option("effects", "both"), "."))
    if options.get("calibration") == "tracy-widom":
        advice.append(
            Message("For sparse or skewed data, add ", Option("calibration", "auto"), ".")
        )
    sizes = len(closest.row_scores), len(closest.column_scores)
    sides = zip(_largest(trail), options.get("max_clusters") or sizes, sizes, strict=True)
    if any(count == limit < size for count, limit, size in sides):
        advice.append(Message("To search further, raise ", Option("max_clusters"), "."))
    return [
        Section(f"Nothing accepted: every pair (K, H) up to {_largest(trail)} is rejected"),
        Section("Evidence", [how, MEANING]),
        blocks.of_misfit(closest),
        Section("What to try", advice),
    ]


def _of_interruption(selection: Selected) -> list[Section]:
    closest, trail = selection.closest, selection.trail
    how = (
        f"The {'best' if score_of(trail) else 'closest'} so far was {closest.fit.n_clusters}, "
        f"which is not an answer. {outcome(closest)}"
    )
    answer = (
        f"Interrupted: nothing chosen after {counted(len(trail), 'pair')} up to {_largest(trail)}"
    )
    return [Section(answer), Section("Evidence", [how, MEANING]), of_trail(selection)]


def _largest(trail: Array) -> tuple[int, int]:
    return int(trail["row_clusters"].max()), int(trail["column_clusters"].max())
