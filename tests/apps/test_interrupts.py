"""Long work shows its progress, and stops when it is asked to."""

import signal
import subprocess
import sys
import time
from datetime import datetime

import numpy as np
import pytest

from toyvar.apps.runner import plan

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")


def interrupted(arguments, awaited):
    """Send Ctrl-C once a line shows the text. Return the exit status and the later messages."""
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as run:
        try:
            assert any(awaited in line for line in run.stderr)
            time.sleep(0.5)  # for the work that follows the line to begin
            run.send_signal(signal.SIGINT)
            return run.wait(timeout=30), run.stderr.read()
        finally:
            run.kill()


def test_a_spin_up_of_a_century_shows_progress_and_stops():
    settings = ["--set", "nature run.initial condition.date=1899-01-01T00:00:00Z"]
    status, said = interrupted(["-m", "toyvar", "run", "sw-3dvar", *settings], "Forecast to ")
    assert status == 130
    assert "--resume" in said
    assert "Traceback" not in said


def test_the_command_stops_inside_work_that_python_cannot_interrupt():
    script = """
import hashlib, sys, toyvar.cli
def endless(**arguments):
    print("begun", file=sys.stderr, flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
toyvar.cli.app = endless
toyvar.cli.main()
"""
    assert interrupted(["-c", script], "begun")[0] == 130


@pytest.mark.parametrize("name", ["l96-3dvar", "sw-galewsky"])
def test_a_forecast_in_pieces_is_the_forecast_in_one(name, monkeypatch):
    application = plan(name).prepare()
    model = getattr(application, "system", application).model
    state = getattr(application, "initial", None) or application.system.start().state
    begin = datetime(2010, 1, 1)
    monkeypatch.setattr("toyvar.models.base.STEPS_AT_ONCE", 3)
    pieces = model.forecast(state, begin, begin + 8 * model.step)
    np.testing.assert_array_equal(pieces.data, model.advance(state.data, 8))
