"""The sentences that say why `analyze` picked a matrix's transform, family and effects."""

from .._data.transforms import Transform
from .._inference.choices import Choice, Law
from .._inference.settings import Settings
from .._kernels.families import FAMILY_NAMES

_EFFECTS = {
    None: "No effects: within clusters, neither rows nor columns differ in level beyond chance.",
    "rows": "Row effects: rows differ in level in a way that clusters do not explain.",
    "columns": "Column effects: columns differ in level in a way that clusters do not explain.",
    "both": "Row and column effects: both differ in level in a way that clusters do not explain.",
}


def reasons_for(
    choice: Choice, transform: Transform | None, asked: Settings, asked_transform: str | None
) -> tuple[str, ...]:
    reasons = []
    if asked_transform == "auto":
        reasons.append(_of_transform(transform))
    if asked.family is None:
        reasons.append(_of_family(choice))
    if asked.effects == "auto":
        centred = " Rows or columns that were centred or scaled to one sum count too."
        reasons.append(_EFFECTS[choice.effects] + centred * choice.is_centred)
    return tuple(reasons)


def _of_transform(transform: Transform | None) -> str:
    if transform is None:
        return "No transform: none describes the values better."
    if transform.name == "steps":
        start = f" from {transform.offset:g}" if transform.offset else ""
        return f"No transform: the values are counted in steps of {transform.unit:g}{start}."
    if transform.name == "presence":
        return "Presence: blocks show more clearly in where the zeros lie than in the values."
    if transform.name == "positive log":
        return "Logarithms, with zeros left out: blocks show most clearly in the other values."
    of = f" of 1 + x / {transform.unit:g}" if transform.name == "log" and transform.offset else ""
    return f"{transform.noun.capitalize()}s{of}: blocks describe them better than the plain values."


def _of_family(choice: Choice) -> str:
    opening = f"{FAMILY_NAMES[choice.law.family].capitalize()} family"
    if choice.rival is None:
        return f"{opening}: no other suits these values."
    return (
        f"{opening}: it describes the cells best. Next is {_named(choice.rival)}, whose "
        f"log-likelihood is lower by {choice.lead:.2g} a cell."
    )


def _named(law: Law) -> str:
    name = FAMILY_NAMES[law.family].replace("gaussian", "Gaussian").replace("poisson", "Poisson")
    return f"the {name}" + (
        f" on {law.transform.noun}s" if law.transform and law.is_transformed else ""
    )
