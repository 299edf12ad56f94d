"""A trial's normal scores."""

from typing import NamedTuple

import numpy as np

from ..blocks.ranks import Clusters, RankSpace, allocate_ranks, score_ranks
from ..compiler.jit import Array, inner, kernel
from ..random.seeding import write_states
from ..random.streams import Stream
from ..storage.dense import summarize


class Noise(NamedTuple):
    """A trial's `key`, and a generator with a row of `states` for each block. `room` is scratch."""

    key: Array
    stream: Stream
    states: Array
    room: Array


class ScoreSpace(NamedTuple):
    clusters: tuple[Clusters, Clusters]
    ranks: RankSpace


def allocate_scores(n: int, p: int, K: int, H: int) -> ScoreSpace:
    rows, columns = (
        Clusters(np.empty(size, np.int64), np.empty(count + 2, np.int64))
        for size, count in ((n, K), (p, H))
    )
    return ScoreSpace((rows, columns), allocate_ranks(n * p))


@inner
def _sorted_by_cluster(labels: Array, count: int, room: Clusters) -> Clusters:
    members, starts = room
    for k in range(count + 2):
        starts[k] = 0
    for label in labels:
        starts[label + 2] += 1
    for k in range(count):
        starts[k + 2] += starts[k + 1]
    for i in range(labels.size):
        members[starts[labels[i] + 1]] = i
        starts[labels[i] + 1] += 1
    return Clusters(members, starts[: count + 1])


@kernel
def write_scores(
    values: Array,
    labels: tuple[Array, Array],
    pair: tuple[int, int],
    noise: Noise,
    space: ScoreSpace,
    out: Array,
) -> None:
    """Overwrite `out`, which may be `values`, with the normal scores within the blocks."""
    rows = _sorted_by_cluster(labels[0], pair[0], space.clusters[0])
    columns = _sorted_by_cluster(labels[1], pair[1], space.clusters[1])
    blocks, streams = (np.int64(0), pair[0] * pair[1]), (noise.stream, noise.states)
    write_states(noise.key, blocks[1], noise.room, noise.states)
    score_ranks(values, summarize(values), (rows, columns), blocks, streams, space.ranks, out)
