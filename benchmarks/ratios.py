"""Print our ratio to each peer: ``python -m benchmarks.ratios [--avx2] [WORD ...]``.

Use an idle machine. With --avx2, both sides run as they would on a CPU without AVX-512.
"""

import argparse
import os
import subprocess
import sys
import warnings

AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi2,+popcnt",
    "OPENBLAS_CORETYPE": "Haswell",
}


def report(name, family, shape, ours, peer, target):
    verdict = "" if target is None else f"{target:g}" + ("" if peer / ours >= target else " MISSED")
    size = f"{shape[0]} x {shape[1]}"
    print(
        f"{name:38} {family:10} {size:12} {1e3 * ours:9.3f} {1e3 * peer:9.3f} "
        f"{peer / ours:6.2f}  {verdict}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs whose names hold one")
    parser.add_argument("--avx2", action="store_true")
    arguments = parser.parse_args()
    if arguments.avx2 and not AVX2.items() <= os.environ.items():
        # The libraries read these as they load.
        command = [sys.executable, "-m", __spec__.name, *sys.argv[1:]]
        sys.exit(subprocess.run(command, env=os.environ | AVX2).returncode)

    import lbmfast as lbm

    from .races import FAMILIES, TABLE

    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    print(f"{'job':38} {'family':10} {'shape':12} {'ours, ms':>9} {'peer, ms':>9}  ratio  target")
    for name, row in TABLE.items():
        if arguments.words and not any(word in name for word in arguments.words):
            continue
        targets = (row.avx2_targets or [None] * len(FAMILIES)) if arguments.avx2 else row.targets
        for family, native, target in zip(FAMILIES, row.targets, targets, strict=True):
            if native is not None:
                report(name, family, row.shape, *row.job(family, row.shape).run(row.rounds), target)


if __name__ == "__main__":
    main()
