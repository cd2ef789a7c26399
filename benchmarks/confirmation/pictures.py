"""A simulated sample in which Richardson-Lucy invents beads, and a line through a close pair."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

import napari_smre as smre
from benchmarks.common import IMAGES, write_section
from benchmarks.confirmation import samples
from benchmarks.confirmation.samples import FWHM, PHOTONS, PSF
from napari_smre.figures.colours import CONFIRMED, MARK_COLOURS, MARK_NAMES, UNCONFIRMED
from napari_smre.figures.profile_plot import draw_profile

SHAPE, ITERATIONS = (128, 128), 150
SPOTS = np.array([(10, 34), (40, 92), (46, 14), (47, 56), (82, 20), (88, 108), (119, 96.0)])
_WAVES = ((24, -0.02, 7, 22, 0.3), (58, 0.06, 6, 26, 0.2), (104, -0.04, 7, 24, 3.0))


def _sample() -> np.ndarray:
    """Three perfectly even filaments, and the spots."""
    y, x = np.indices(SHAPE)
    light = 350 * samples.blurred(samples.points(SPOTS, SHAPE), PSF.scaled(0.4))
    for start, slope, swing, length, phase in _WAVES:
        middle = start + slope * x + swing * np.sin(x / length + phase)
        light += 24 * samples.filaments((y - middle) / np.hypot(1, np.gradient(middle, axis=1)))
    return light


def _show(axes: Axes, values: np.ndarray, title: str, white: float = 1.0) -> None:
    axes.imshow(values, "gray", vmin=0, vmax=np.percentile(values, 99.6) / white)
    axes.set_title(title, fontsize=12)
    axes.set_axis_off()


def _invented_beads() -> None:
    truth = _sample()
    data = np.random.default_rng(0).poisson(samples.blurred(truth) + 0.3)
    picture = samples.richardson_lucy(data, ITERATIONS)
    found = smre.confirm(data, picture, PSF, noise=PHOTONS)

    figure = Figure((13, 4), dpi=130)
    figure.subplots_adjust(0.004, 0.11, 0.996, 0.92, wspace=0.02)
    panels = figure.subplots(1, 4)
    _show(panels[0], truth, "The sample: even filaments, 7 spots")
    _show(panels[1], data, "What the microscope records")
    _show(panels[2], picture, "Richardson-Lucy invents beads")
    _show(panels[3], picture, "What the photons confirm", 0.85)
    colours = to_rgba_array(["none", *MARK_COLOURS.values()])
    panels[3].imshow(colours[found.labels], interpolation="nearest")
    ring = {"marker": "o", "ls": "", "mfc": "none", "ms": 10, "mew": 1.2}
    panels[3].plot(*found.unconfirmed_spots.T[::-1], color=UNCONFIRMED, **ring)
    panels[3].plot(*found.spots.T[::-1], color=CONFIRMED, **ring | {"ms": 15, "mew": 1.8})
    panels[0].plot([8, 28], [122, 122], color="white", lw=3, solid_capstyle="butt")
    panels[0].text(18, 119, "1 µm", color="white", ha="center")
    keys = [Line2D([], [], color=MARK_COLOURS[label], **ring | {"ls": "-"}) for label in (1, 2)]
    figure.legend(keys, [MARK_NAMES[1], MARK_NAMES[2]], loc="lower right", ncols=2, frameon=False)
    figure.text(0.006, 0.04, f"Simulated. {found.summary}", fontsize=12)
    figure.savefig(IMAGES / "confirmation.png")

    real = int((KDTree(SPOTS).query(found.spots)[0] < FWHM / 2).sum())
    text = (
        f"The sample is simulated, and has {len(SPOTS)} spots. After {ITERATIONS} iterations "
        f"Richardson-Lucy shows {len(found.spots) + len(found.unconfirmed_spots)}. "
        f"{len(found.spots)} are confirmed, and {real} of those are real."
    )
    write_section("confirmation", "beads", text)


def _two_or_one() -> None:
    """The same picture, of two spots, is held against a pair and against a rod."""
    shape, rng = (41, 41), np.random.default_rng(0)
    pair = 3500 * samples.points([(20, 16.7), (20, 23.3)], shape)
    rod = 7000 / 13 * samples.points([(20, x) for x in range(14, 27)], shape)
    picture = samples.blurred(pair, PSF.scaled(0.5)) + samples.BACKGROUND
    figure = Figure((11, 3.4), dpi=110, layout="constrained")
    for axes, truth, name in zip(
        figure.subplots(1, 2), (pair, rod), ("two spots", "one rod"), strict=True
    ):
        data = rng.poisson(samples.blurred(truth) + samples.BACKGROUND)
        profile = smre.confirm(data, picture, PSF, noise=PHOTONS).profile((20, 6), (20, 34))
        draw_profile(axes, profile)
        axes.set_title(f"Simulated: {name}.\n{profile.verdict}", fontsize=8.5)
    figure.savefig(IMAGES / "two-or-one.png")


def draw() -> None:
    _invented_beads()
    _two_or_one()
