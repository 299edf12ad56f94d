"""What a model of networks must satisfy."""

from typing import Any

import numpy as np

from .._data.networks import as_network_kind
from .._runtime.messages import Message, Option


def check_network_model(fields: dict[str, Any]) -> None:
    """`fields` are those of a `BlockModel`, and are valid for an ordinary one."""
    network = as_network_kind(fields["network"])
    K, H = fields["means"].shape
    if K != H:
        raise ValueError(f"means of a network must be square; got shape {(K, H)}")
    if not np.allclose(fields["row_weights"], fields["column_weights"], rtol=1e-12, atol=0):
        raise ValueError("a network's nodes have one set of labels; give row_weights alone")
    if network == "directed":
        return
    if fields["row_spread"] != fields["column_spread"]:
        raise ValueError("an undirected network's nodes have one effect; give row_spread alone")
    for name in "means", "stds", "dispersion":
        if (table := fields[name]) is None:
            continue
        for k, h in np.argwhere(~np.isclose(table, table.T, rtol=1e-9, atol=0))[:1]:
            raise ValueError(
                f"{name} of an undirected network must be symmetric, but {name}[{k}, {h}] is "
                f"{table[k, h]} and {name}[{h}, {k}] is {table[h, k]}"
            )


def check_square(shape: tuple[int, int]) -> None:
    if shape[0] != shape[1]:
        raise ValueError(Message(Option("shape"), f" of a network must be (n, n); got {shape}"))
