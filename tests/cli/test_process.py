"""What only a real process shows: signals, pipes, terminals, encodings and imports."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

COMMAND = [sys.executable, "-m", "lbmfast"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def finish(command, folder, **environment):
    return subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )


def without(packages, script):
    """A command that runs a script where these packages cannot be imported."""
    start = f"import sys; sys.modules.update(dict.fromkeys({packages.split()}))"
    return [sys.executable, "-c", f"{start}\nfrom lbmfast._cli import main\n{script}"]


def test_help_needs_nothing_slow(tmp_path):
    script = "sys.exit(main(['--help']) + main(['select', '--help']))"
    done = finish(without("numba scipy matplotlib tqdm", script), tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
def test_only_the_required_packages(tmp_path):
    optional = "matplotlib openpyxl pandas sklearn dask distributed scipy.stats"
    commands = [
        "demo --out results",
        "demo --plot a.png",
        "reproduce --quick --out paper",
        "simulate select gaussian --shape 9 9 --scheduler tcp://127.0.0.1:0",
    ]
    script = f"print([main(command.split()) for command in {commands}])"
    done = finish(without(optional, script), tmp_path)
    assert done.stdout.endswith("[0, 2, 2, 2]\n")
    assert done.stderr.count("pip install matplotlib") == 2
    assert done.stderr.count('pip install "dask[distributed]"') == 1
    assert os.listdir(tmp_path) == ["results"]


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(table, tmp_path):
    # The mistake ends the run after its first kernel.
    command = [*COMMAND, "select", "table.csv", "--family", "bernoulli"]
    cache = str(tmp_path / "cache")
    first, second = (finish(command, tmp_path, NUMBA_CACHE_DIR=cache) for _ in range(2))
    assert first.stderr.count("is compiling") == 1 and "compiling" not in second.stderr


@pytest.mark.slow
def test_an_ascii_terminal(save, counts, tmp_path):
    save(counts[:2], ["Épervière", "松"])
    done = finish([*COMMAND, "test", "table.csv", "2", "2"], tmp_path, PYTHONIOENCODING="ascii")
    assert done.returncode == 0 and r"\u677e" in done.stdout


@posix
@pytest.mark.slow
def test_a_closed_pipe_is_silent_and_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "demo", "--out", "results"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141 and "rror" not in done.stderr
    assert json.loads((tmp_path / "results/result.json").read_text())["n_clusters"] == [4, 3]


@posix
@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_work(tmp_path):
    import pty
    import re
    import select
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    words = "simulate select gaussian --shape 80 60 --trials 5000000 --workers 1 --json"
    process = subprocess.Popen(
        [*COMMAND, *words.split(), "--checkpoint", "run.npz"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=theirs,
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def seen():
        return os.read(ours, 2**16) if select.select([ours], [], [], 0.1)[0] else b""

    try:
        screen, deadline = b"", time.monotonic() + 300
        while not re.search(rb" [1-9]\d*/5000000", screen):
            assert process.poll() is None and time.monotonic() < deadline, screen
            screen += seen()
        process.send_signal(signal.SIGINT)
        record = json.loads(process.communicate(timeout=60)[0])
        while more := seen():
            screen += more
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)
    assert process.returncode == 130
    assert b"resumes from run.npz" in screen and b"Traceback" not in screen
    assert record["complete"] is False and len(record["n_clusters"]) == record["trials"] > 0
