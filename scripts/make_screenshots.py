"""Take the pictures of the window in docs/images/, from simulated recordings.

Run: uv run python scripts/make_screenshots.py [views slider profile inspector stack sections]
Without a display, put xvfb-run -s "-screen 0 1600x1000x24" in front.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QEventLoop, QPoint, QTimer
from qtpy.QtWidgets import QWidget
from scipy.ndimage import gaussian_filter
from skimage.restoration import richardson_lucy

import napari_smre as smre
from napari_smre import simulation
from napari_smre.io import samples, write_image
from napari_smre.io.napari_reader import read_layers
from napari_smre.widgets.background.worker import Worker

IMAGES = Path(__file__).parents[1] / "docs" / "images"
WINDOW = 1440, 900
CENTRE_PX = 330, 330
LINE_PX = (333, 327), (349, 327)
ALPHAS = 0.1, 0.5, 0.75, 0.9, 0.99


class Studio:
    def __init__(self) -> None:
        self.viewer = napari.Viewer()
        self.viewer.theme = "dark"
        self.viewer.window.resize(*WINDOW)
        self.viewer.canvas.overlays.scale_bar.visible = True
        _, self.widget = self.viewer.window.add_plugin_dock_widget("napari-smre", "Deconvolve")
        self.window: Any = self.widget.window()

    def sted(self) -> None:
        if samples.STED.name not in self.viewer.layers:
            self.viewer.layers.clear()
            self.viewer.open_sample("napari-smre", "sted")
            self.click("run")

    def control(self, name: str, dock: Any = None) -> Any:
        return (dock or self.widget).findChild(QWidget, name)

    def click(self, name: str) -> None:
        self.control(name).click()
        self.wait()

    def show(self, view: str, marks: bool) -> None:
        self.click(f"show_{view}")
        self.control("show_overlay").setChecked(marks)

    def wait(self) -> None:
        owners = self.window, self.widget.session
        while True:
            loop = QEventLoop()
            QTimer.singleShot(300, loop.quit)
            loop.exec()
            if not any(worker.busy for x in owners for worker in x.findChildren(Worker)):
                return

    def zoom(self, pixels_across: float, centre: Any = CENTRE_PX) -> None:
        camera = self.viewer.scene.camera
        camera.center = tuple(np.multiply(centre, samples.PIXEL_SIZE_NM))
        camera.zoom = self.viewer.canvas.size[1] / (pixels_across * samples.PIXEL_SIZE_NM)

    def photograph(self, canvas_only: bool = False) -> Image.Image:
        self.wait()
        pixels = self.viewer.screenshot(canvas_only=canvas_only, flash=False)
        return Image.fromarray(pixels).convert("RGB")

    def canvas_and_dock(self, height: int = WINDOW[1] - 24) -> Image.Image:
        left = self.widget.mapTo(self.window, QPoint()).x() - self.viewer.canvas.size[1] - 13
        return self.photograph().crop((left, 22, WINDOW[0], height))


def _save(picture: Image.Image, name: str) -> None:
    picture.save(IMAGES / name, optimize=True, quality=88)


def _side_by_side(pictures: list[Image.Image], gap: int = 6) -> Image.Image:
    size = sum(picture.width + gap for picture in pictures) - gap, max(p.height for p in pictures)
    sheet, left = Image.new("RGB", size, "#23242c"), 0
    for picture in pictures:
        sheet.paste(picture, (left, 0))
        left += picture.width + gap
    return sheet


def views(studio: Studio) -> None:
    """The views of one crop, and the whole window."""
    studio.sted()
    studio.zoom(200)
    crops, text = [], studio.viewer.canvas.overlays.text
    text.visible, text.font_size, text.color = True, 28, "white"
    for title, view, marks in (
        ("Raw", "raw", False),
        ("SMRE", "reconstruction", True),
        ("Refined", "refined", False),
        ("Is it real?", "refined", True),
    ):
        studio.show(view, marks)
        text.text = title
        crops.append(studio.photograph(canvas_only=True))
    text.visible = False
    _save(_side_by_side([c.resize((360, 360 * c.height // c.width)) for c in crops]), "views.jpg")
    studio.zoom(260)
    _save(studio.photograph(), "screenshot.png")


def slider(studio: Studio) -> None:
    studio.sted()
    studio.zoom(420, (480, 400))
    studio.show("reconstruction", True)
    frames = []
    for alpha in ALPHAS:
        studio.control("alpha").setValue(alpha)
        frames.append(studio.canvas_and_dock(height=460))
    palette = _side_by_side(frames[::2]).quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in frames)
    durations = [1000, *[700] * (len(rest) - 1), 1500]
    first.save(IMAGES / "alpha.gif", save_all=True, append_images=rest, duration=durations, loop=0)
    studio.control("alpha").setValue(0.9)
    studio.wait()


def profile(studio: Studio) -> None:
    studio.sted()
    studio.show("refined", False)
    studio.click("draw_line")
    studio.viewer.layers["line"].add_lines(np.array(LINE_PX))
    studio.viewer.layers["line"].mode = "pan_zoom"
    studio.zoom(90, np.mean(LINE_PX, axis=0))
    _save(studio.canvas_and_dock(height=720), "profile.png")
    studio.viewer.layers.remove("line")
    studio.control("profile_fold").collapse()


def inspector(studio: Studio) -> None:
    studio.sted()
    kernel = smre.GaussianPSF(samples.STED.fwhm_nm, samples.PIXEL_SIZE_NM).kernel
    theirs = richardson_lucy(samples.STED.recording().astype("f4"), kernel, 50, clip=False)
    limits = 0, float(np.percentile(theirs, 99.8))
    studio.viewer.add_image(theirs, name="Richardson-Lucy", units="nm", contrast_limits=limits)
    dock, panel = studio.viewer.window.add_plugin_dock_widget("napari-smre", "Inspect")
    studio.control("judged", panel).setCurrentText("Richardson-Lucy")
    studio.wait()
    studio.zoom(160)
    _save(studio.canvas_and_dock(), "inspect.png")
    studio.viewer.window.remove_dock_widget(dock)


def _open_stack(studio: Studio) -> None:
    """Filaments and spots in two colours, as a widefield microscope's file would hold them."""
    if "simulated cell GFP" in studio.viewer.layers:
        return
    rng, shape, sizes = np.random.default_rng(0), (16, 128, 128), {"Z": 250, "Y": 90, "X": 90}
    spots = np.zeros(shape)
    spots[tuple(rng.integers(2, np.subtract(shape, 2), (120, 3)).T)] = 40_000
    filaments = simulation.microtubules((4, *shape[1:]), rng, brightness=2500, background=0)
    truths = np.pad(filaments, [(6, 6), (0, 0), (0, 0)]), gaussian_filter(spots, 1)
    optics = [smre.Optics("widefield", 1.4, 1.515, emission_nm=nm) for nm in (520, 600)]
    camera = smre.PoissonNoise(gain=2.2, offset=100, read_noise=2.5)
    psfs = [smre.WidefieldPSF(1.4, x.emission_nm, 1.515, tuple(sizes.values())) for x in optics]
    means = (simulation.hazy(*pair, shape[0]) + 10 for pair in zip(truths, psfs, strict=True))
    data = [simulation.record(mean, None, rng, camera) for mean in means]
    studio.viewer.layers.clear()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated cell.tif"
        about = {"pixel_size_nm": sizes, "optics": optics, "channel_names": ("GFP", "RFP")}
        write_image(path, np.round(data).astype("u2"), "CZYX", **about)
        for pixels, settings, _ in read_layers(str(path)):
            studio.viewer.add_image(pixels, **settings)


def stack(studio: Studio) -> None:
    _open_stack(studio)
    studio.click("run")
    studio.control("psf_fold").expand()
    _save(studio.photograph(), "stack.png")
    studio.control("psf_fold").collapse()


def sections(studio: Studio) -> None:
    _open_stack(studio)
    pictures = []
    for name in ("psf", "noise", "method"):
        fold = studio.control(f"{name}_fold")
        fold.expand()
        studio.wait()
        pictures.append(Image.fromqpixmap(fold.grab()).convert("RGB"))
        fold.collapse()
    _save(_side_by_side(pictures, gap=24), "sections.png")


def main() -> None:
    scenes = {
        scene.__name__: scene for scene in (views, slider, profile, inspector, stack, sections)
    }
    studio = Studio()
    for name in sys.argv[1:] or scenes:
        scenes[name](studio)
    studio.viewer.close()


if __name__ == "__main__":
    main()
