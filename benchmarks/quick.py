"""Run every asv benchmark once, at its smallest size: ``python -m benchmarks.quick``.

It uses the installed package, and fails if a benchmark does. Arguments go on to ``asv run``.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def main(arguments):
    with tempfile.TemporaryDirectory() as folder:
        # asv would replace the stored list of benchmarks with the trimmed one, and write to $HOME.
        settings = json.loads((HERE / "asv.conf.json").read_text())
        settings |= {
            key: str((HERE / settings[key]).resolve()) for key in ("repo", "benchmark_dir")
        }
        settings |= {key: key for key in ("env_dir", "results_dir", "html_dir")}
        if sys.platform == "linux":  # Imports then happen once, and not for each benchmark.
            settings["launch_method"] = "forkserver"
        Path(folder, "asv.conf.json").write_text(json.dumps(settings))
        environment = os.environ | {"HOME": folder, "USERPROFILE": folder, "LBMFAST_QUICK": "1"}

        def asv(*words, **options):
            command = [sys.executable, "-m", "asv", *words]
            options |= {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL}
            return subprocess.run(command, **options).returncode

        return asv("machine", "--yes", stdout=subprocess.DEVNULL) or asv(
            "run", "--quick", "--python=same", "--show-stderr", *arguments
        )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
