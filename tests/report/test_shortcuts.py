"""The report's quick ways, against the plain ones."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from support import short
from toyvar.report import standby
from toyvar.report.style import panels, save_png, styled


def example():
    figure, (curve, image) = panels(1, 2)
    curve.plot([0, 3e7])
    curve.set(title="Title", xlabel="x")
    figure.colorbar(image.pcolormesh(np.eye(3)), cax=image.inset_axes((1.02, 0, 0.03, 1)))
    return figure


def test_one_draw_gives_the_pixels_of_savefig():
    with styled():
        save_png(example(), quick := io.BytesIO())
        example().savefig(plain := io.BytesIO(), format="png")
    images = [imread(io.BytesIO(file.getvalue())) for file in (quick, plain)]
    np.testing.assert_array_equal(*images)


def test_the_factor_of_an_axis_is_clear_of_the_title():
    with styled():
        panel = example().axes[0]
        title, factor = panel.set_title("Title"), panel.yaxis.get_offset_text()
        panel.figure.draw_without_rendering()
    assert factor.get_text() == "1e7"
    assert 0 < factor.get_window_extent().x0 < factor.get_window_extent().x1
    assert factor.get_window_extent().x1 < title.get_window_extent().x0 - 5


@pytest.fixture
def started(monkeypatch):
    """Make a second process worth starting, and give a list of those that are started."""
    processes, start = [], subprocess.Popen

    def listed(*words, **keywords):
        processes.append(start(*words, **keywords))
        return processes[-1]

    monkeypatch.setattr(standby, "_worthwhile", lambda: True)
    monkeypatch.setattr(standby.subprocess, "Popen", listed)
    return processes


@pytest.mark.slow
def test_the_second_process_writes_the_same_report_and_passes_on_its_warnings(started, caplog):
    for name in ("json.py", "toyvar/__init__.py"):  # a student's, in the working directory
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("raise SystemExit(3)")
    with standby.report_writer(ahead=True) as write:
        result = short("l96-3dvar", 3, out="prévu")
        (result.out / "scores.png").write_text("the user's")
        page = write(result).read_bytes()
    assert started[0].returncode == 0
    (warning,) = (text for text in caplog.messages if "scores.png" in text)
    assert "prévu" in warning
    with standby.report_writer(ahead=False) as write:
        assert write(result).read_bytes() == page


@pytest.mark.parametrize("fault", ["killed", "not started", "matplotlib loaded here"])
def test_the_report_is_written_without_the_second_process(started, monkeypatch, fault):
    monkeypatch.setattr("toyvar.report.page.write_report", lambda result: "written here")
    if fault == "not started":
        monkeypatch.setattr(sys, "executable", "no such program")
    with standby.report_writer(ahead=True) as write:
        if fault == "killed":
            started[0].kill()
        if fault == "matplotlib loaded here":  # as by a plugin that chooses a font
            monkeypatch.setattr(standby, "_worthwhile", lambda: False)
        assert write(short("l96-3dvar", 3)) == "written here"


def test_a_failed_run_leaves_no_process(started):
    with pytest.raises(ZeroDivisionError), standby.report_writer(ahead=True):
        raise ZeroDivisionError
    assert started[0].returncode is not None
