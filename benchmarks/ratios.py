"""Print our ratio to each peer: ``python -m benchmarks.ratios [WORD ...]``, on an idle machine."""

import sys

import numpy as np

from .races import FAMILIES, TABLE


def report(name, family, shape, ours, peer, target):
    verdict = "" if target is None else f"{target:g}" + ("" if peer / ours >= target else " MISSED")
    size = f"{shape[0]} x {shape[1]}"
    print(
        f"{name:28} {family:10} {size:12} {1e3 * ours:9.3f} {1e3 * peer:9.3f} "
        f"{peer / ours:6.2f}  {verdict}",
        flush=True,
    )


def main(words):
    print(f"{'job':28} {'family':10} {'shape':12} {'ours, ms':>9} {'peer, ms':>9}  ratio  target")
    for name, (job, shape, target) in TABLE.items():
        if words and not any(word in name for word in words):
            continue
        rounds = 3 if name.startswith(("spectral", "simulate")) else 11
        if isinstance(target, tuple):
            for family, own in zip(FAMILIES, target, strict=True):
                if own is not None:
                    report(name, family, shape, *job(family, shape).run(rounds), own)
            continue
        times = [job(family, shape).run(rounds) for family in FAMILIES]
        for family, pair in zip(FAMILIES, times, strict=True):
            report(name, family, shape, *pair, None)
        report(name, "mean", shape, *np.mean(times, axis=0), target)


if __name__ == "__main__":
    main(sys.argv[1:])
