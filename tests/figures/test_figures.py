from itertools import combinations

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import ImageColor
from skimage.color import rgb2lab

import napari_smre as smre
from napari_smre.figures.colours import MARK_COLOURS
from napari_smre.figures.lab_book import lab_book_figure
from napari_smre.figures.panels import Flattened
from napari_smre.figures.profile_plot import draw_profile
from napari_smre.simulation import record

# Approximations of the three kinds of dichromacy, on linear RGB.
EYES = {
    "typical": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def painted(figure, label):
    return (np.asarray(figure) == ImageColor.getrgb(MARK_COLOURS[label])).all(-1)


@pytest.mark.parametrize("eye", EYES)
def test_the_marks_stay_apart_for_the_colour_blind(eye):
    linear = (np.array([ImageColor.getrgb(c) for c in MARK_COLOURS.values()]) / 255) ** 2.2
    seen = rgb2lab(np.clip(linear @ np.transpose(EYES[eye]), 0, 1) ** (1 / 2.2))
    assert min(np.linalg.norm(a - b) for a, b in combinations(seen, 2)) > 25


def test_marks_lie_on_their_pixels_and_the_scale_bar_is_true():
    picture, labels = np.zeros((2, 100, 200))
    picture[40:50, 60:80], labels[40:50, 60:80] = 1, 1
    figure = lab_book_figure(picture, picture, labels, pixel_size_nm=20, title="<µ & é>")
    plain = lab_book_figure(picture, picture, 0 * labels, pixel_size_nm=20, title="<µ & é>")
    marked = painted(figure, 1) & ~painted(plain, 1)
    assert marked.sum() == 3**2 * labels.sum()
    assert (np.asarray(plain)[marked] == 204).all()  # the picture's white, dimmed
    ink = (np.asarray(figure)[:, :190] == 32).all(-1)
    assert ink.sum(1).max() == pytest.approx(3 * 1000 / 20, abs=3)


def test_a_vertical_section_is_stretched_to_its_true_shape():
    section = np.random.default_rng(0).random((50, 200))
    flat, true = (lab_book_figure(section, section, pixel_size_nm=p) for p in (50, (200, 50)))
    assert true.height - flat.height == 3 * (200 - 50)


def test_a_projection_hides_the_marks_of_what_it_hides_and_a_large_lazy_frame_is_reduced():
    picture, labels = np.zeros((2, 3, 2400, 900), "u1")
    picture[0, 30], labels[0, 30] = 200, 1
    picture[2, 30], labels[2, 30] = 20, 2
    frame = Flattened.of(*map(da.from_array, (picture, picture, labels)), longest=1000)
    assert frame.picture.shape == (800, 300)
    assert frame.marks[0, 10] == pytest.approx(1 / 3)
    assert not frame.marks[1].any()


def test_frames_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="shapes"):
        lab_book_figure(np.ones((9, 9)), np.ones((9, 8)))


def test_a_profile_is_drawn_with_its_gap():
    psf, truth = smre.GaussianPSF(fwhm_nm=200, pixel_size_nm=50), np.ones((40, 40))
    truth[20, [16, 24]] = 3000
    data = record(truth, psf, np.random.default_rng(0))
    profile = smre.confirm(data, truth, psf, noise=smre.PoissonNoise()).profile((20, 5), (20, 35))
    axes = Figure().subplots()
    draw_profile(axes, profile)
    drawn = {line.get_label(): line.get_xdata().tolist() for line in axes.lines}
    assert drawn["confirmed peak"] == [550, 950]
    assert drawn["confirmed gap"] == [750]
