"""`smre demo`: deconvolve a sample in napari, or into a picture where no window can open."""

import os
import subprocess
import sys
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

from napari_smre import extras
from napari_smre.io import samples

# Qt aborts the process if it finds no display, so another process has to try.
_PROBE = """
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
application = QApplication([])
if application.platformName() in ("offscreen", "minimal"):
    raise SystemExit("Qt is set to draw off screen")
if not QOpenGLContext().create():
    raise SystemExit("the display offers no OpenGL")
"""
_PROBE_PATIENCE_S = 60


def run_demo() -> int:
    """Returns the exit code."""
    if not (obstacle := why_no_window()):
        import napari

        open_demo(napari.Viewer(title="SMRE deconvolution of a simulated recording"))
        napari.run()
        return 0
    print(f"No window can open here: {obstacle}.")
    print("Deconvolving the simulated STED sample into a picture instead.", flush=True)
    picture = _demo_picture()
    names = (Path(f"smre_demo{f'_{n}' * (n > 1)}.png") for n in count(1))
    path = next(name for name in names if not name.exists()).resolve()
    try:
        picture.save(path)
    except OSError as error:
        print(f"Could not write {path}: {error.strerror}. Try another folder.", file=sys.stderr)
        return 1
    print(f"Wrote {path}")
    return 0


def _demo_picture() -> Any:
    from napari_smre.batch import Channel, GaussianWidths, Settings, apply_settings
    from napari_smre.pipeline.confirming import figure

    settings = Settings(
        channels=[Channel(GaussianWidths(samples.STED.fwhm_nm))],
        pixel_size_nm={"X": samples.PIXEL_SIZE_NM},
        refine=True,
        confirm=True,
    )
    outcome = apply_settings(samples.STED.recording(), "YX", settings)
    print(*outcome.confirmed, *outcome.notes, sep="\n")
    return figure(outcome.made(["Simulated STED recording"]))


def open_demo(viewer: Any) -> Any:
    """Open the STED sample and the widget in a viewer, click Run, and return the widget."""
    _, widget = viewer.window.add_plugin_dock_widget("napari-smre", "Deconvolve")
    viewer.open_sample("napari-smre", "sted")
    viewer.canvas.overlays.scale_bar.visible = True
    widget.run()
    return widget


def why_no_window() -> str:
    """Nothing if napari can open one."""
    if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        return f"Qt is not installed ({extras.install_command('qt')} adds it)"
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in displays):
        return "there is no display"
    try:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_PATIENCE_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return "the display does not answer"
    if probe.returncode == 0:
        return ""
    lines = probe.stderr.strip().splitlines() or ["Qt failed to start"]
    # An abort starts with its cause, and a Python error ends with it.
    return (lines[-1] if probe.returncode == 1 else lines[0]).rstrip(". ")
