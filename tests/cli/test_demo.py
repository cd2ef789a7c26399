import sys

import numpy as np
import pytest
from PIL import Image

from napari_smre.cli import demo, main
from napari_smre.io import samples


def test_without_a_window_the_demo_says_why_and_writes_a_picture(tmp_path, monkeypatch, capsys):
    crop = samples.STED.recording()[300:380, 300:380]
    monkeypatch.setattr(samples.Sample, "recording", lambda self: crop)
    monkeypatch.setattr(demo, "why_no_window", lambda: "there is no display")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "smre_demo.png").write_text("mine")
    assert main(["demo"]) == 0
    said = capsys.readouterr().out
    assert "there is no display" in said and "smre_demo_2.png" in said
    assert (tmp_path / "smre_demo.png").read_text() == "mine"
    with Image.open(tmp_path / "smre_demo_2.png") as picture:
        raw_panel = np.asarray(picture)[:, 18:658:8, 0]  # 8 times enlarged, below the headings
    fits = [
        np.corrcoef(raw_panel[top : top + 640 : 8].ravel(), crop.ravel())[0, 1]
        for top in range(120)
    ]
    assert max(fits) > 0.95


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize(("platform", "reason"), [("", "no display"), ("offscreen", "off screen")])
def test_the_obstacle_is_named(monkeypatch, platform, reason):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", platform)
    assert reason in demo.why_no_window()


def test_a_qt_that_aborts_does_not_take_the_demo_with_it(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonsense")
    assert "nonsense" in demo.why_no_window()


def test_a_missing_qt_is_named(monkeypatch):
    monkeypatch.setattr(demo, "find_spec", lambda name: None)
    assert 'pip install "PySide6-Essentials'.lower() in demo.why_no_window().lower()
