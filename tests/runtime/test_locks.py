import os

import pytest

from lbmfast._runtime.locks import locked


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_run_that_opened_the_lock_before_its_release_still_keeps_others_out(tmp_path):
    import fcntl

    path = tmp_path / "study.npz"
    with locked(path, "checkpoint"):
        (marker,) = tmp_path.iterdir()
        second_run = marker.open("r+")
    with second_run:
        fcntl.flock(second_run, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(BlockingIOError, match="in use"), locked(path, "checkpoint"):
            pass
    with locked(path, "checkpoint"):
        assert list(tmp_path.iterdir()) == [marker]
