import numpy as np
import pytest
from scipy import fft, integrate, special

from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.optics import (
    MODALITIES,
    ConfocalPSF,
    WidefieldPSF,
    nyquist_nm,
    psf_advice,
    suggest_fwhm,
)
from napari_smre.model.psf import GaussianPSF

OBJECTIVES = [(0.3, 1.0), (0.95, 1.0), (1.2, 1.33), (1.4, 1.515), (1.515, 1.515)]
K = 2 * np.pi / 520


def airy(aperture, radii):
    v = K * aperture * np.maximum(radii, 1e-9)
    return (2 * special.j1(v) / v) ** 2


@pytest.mark.parametrize(("aperture", "index"), OBJECTIVES)
def test_the_focal_plane_is_the_airy_pattern(aperture, index):
    radii = np.linspace(0, 6000, 300)
    (found,) = WidefieldPSF(aperture, 520, index, 100).intensity(radii, [0])
    np.testing.assert_allclose(found, airy(aperture, radii), atol=1e-9)


@pytest.mark.parametrize(("aperture", "index"), OBJECTIVES)
def test_the_axis_follows_its_closed_form(aperture, index):
    # With w = sqrt(n^2 - s^2), the amplitude on the axis is the integral of w exp(i k z w) dw.
    depths, lowest = np.linspace(10, 20000, 300), np.sqrt(index**2 - aperture**2)
    a = 1j * K * depths
    upper, lower = (np.exp(a * w) * (w / a - 1 / a**2) for w in (index, lowest))
    found = WidefieldPSF(aperture, 520, index, 100).intensity([0], depths)[:, 0]
    np.testing.assert_allclose(found, np.abs(2 * (upper - lower) / aperture**2) ** 2, atol=1e-8)


def test_at_a_low_aperture_the_axis_is_the_textbook_sinc():
    depths = np.linspace(0, 3e5, 100)
    found = WidefieldPSF(0.1, 520, 1.0, 500).intensity([0], depths)[:, 0]
    np.testing.assert_allclose(found, np.sinc(0.1**2 * depths / (2 * 520)) ** 2, atol=5e-3)


@pytest.mark.parametrize("pixel", [(30, 30), (65, 110), (400, 400)])
def test_the_kernel_is_the_airy_pattern_gathered_by_each_pixel(pixel):
    kernel = WidefieldPSF(1.4, 520, 1.515, pixel).kernel
    y, x = (
        (np.arange(15 * size) - (15 * size - 1) / 2) * step / 15
        for size, step in zip(kernel.shape, pixel, strict=True)
    )
    expected = airy(1.4, np.hypot(y[:, None], x)).reshape(len(kernel), 15, -1, 15).sum((1, 3))
    np.testing.assert_allclose(kernel, expected / expected.sum(), atol=0.01 * kernel.max())


def test_the_stack_has_the_stated_widths_and_keeps_the_light_near_focus():
    psf = WidefieldPSF(1.2, 520, 1.33, (100, 40, 40))
    assert MeasuredPSF.from_kernel(psf.kernel).fwhm_px == pytest.approx(psf.fwhm_px, rel=0.03)
    light = psf.kernel.sum((1, 2))
    middle = len(light) // 2
    assert light[middle - 10 : middle + 11] == pytest.approx(light[middle], rel=0.02)
    assert psf.scaled(0.8).fwhm_px == pytest.approx(np.multiply(psf.fwhm_px, 0.8))


@pytest.mark.parametrize(("aperture", "index"), OBJECTIVES[:4])
def test_the_suggested_widths_are_those_of_the_computed_psf(aperture, index):
    axial, lateral, _ = np.multiply(WidefieldPSF(aperture, 520, index, (400,) * 3).fwhm_px, 400)
    assert airy(aperture, lateral / 2) == pytest.approx(0.5, abs=1e-3)
    assert suggest_fwhm("widefield", aperture, 520, index) == pytest.approx((lateral, axial), 0.06)
    for modality in MODALITIES:
        assert suggest_fwhm(modality, aperture, 520, index)[0] <= lateral * 1.001


def test_a_closed_pinhole_squares_the_psf():
    lateral, _ = suggest_fwhm("confocal, closed pinhole", 1.4, 520)
    assert airy(1.4, lateral / 2) ** 2 == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("sample", "depth"), [(1.33, 300), (1.33, 8000), (1.45, 20000), (1.6, 5000)]
)
def test_below_the_coverslip_it_is_the_integral_of_gibson_and_lanni(sample, depth):
    psf = WidefieldPSF(1.4, 520, 1.515, (200, 65, 65), sample_index=sample, depth_nm=depth)

    def direct(r, z):
        def wave(s):
            focus = psf.pupils[0].focus_nm + z
            path = depth * np.emath.sqrt(sample**2 - s**2) - focus * np.sqrt(1.515**2 - s**2)
            return special.j0(K * s * r) * np.exp(1j * K * path) * s

        kink = [min(sample, 1.39)]
        return abs(integrate.quad(wave, 0, 1.4, points=kink, limit=500, complex_func=True)[0]) ** 2

    radii, depths = [0, 150, 2000], [-3000, -400, 0, 400, 3000]
    expected = np.array([[direct(r, z) for r in radii] for z in depths]) / direct(0, 0)
    np.testing.assert_allclose(psf.intensity(radii, depths), expected, atol=1e-6)
    assert psf.intensity([0], np.linspace(-9000, 9000, 500)).max() <= 1 + 1e-6


def test_only_a_mismatch_below_the_coverslip_makes_it_lopsided():
    optics = (1.4, 520, 1.515, (250, 108, 108))
    plain = WidefieldPSF(*optics)
    for same in ({"depth_nm": 20000}, {"sample_index": 1.33}):
        assert not WidefieldPSF(*optics, **same).lopsided
        np.testing.assert_allclose(WidefieldPSF(*optics, **same).kernel, plain.kernel, atol=1e-8)
    deep = WidefieldPSF(*optics, sample_index=1.41, depth_nm=15000)
    assert deep.lopsided
    assert deep.fwhm_px[0] > 2 * plain.fwhm_px[0]
    np.testing.assert_allclose(deep.directed("towards coverslip").kernel, deep.kernel[::-1])
    assert deep.scaled(0.8).fwhm_px == pytest.approx(np.multiply(deep.fwhm_px, 0.8), rel=1e-4)
    section = deep.xz_section()
    assert section[len(section) // 2, section.shape[1] // 2] == 1


def test_every_plane_of_a_stack_gets_all_the_light():
    light = WidefieldPSF(0.75, 520, 1.0, (500, 200, 200)).kernel_for((20, 160, 160)).sum((1, 2))
    assert len(light) == 39
    assert light == pytest.approx(light[19], rel=0.01)


@pytest.mark.parametrize("pinhole", [0.3, 1.0, 2.5])
def test_the_confocal_psf_is_the_laser_times_the_light_through_the_pinhole(pinhole):
    psf = ConfocalPSF(1.2, 488, 560, 1.33, pinhole_au=pinhole, pixel_size_nm=(100, 40, 40))
    laser, dye = (WidefieldPSF(1.2, nm, 1.33, 40) for nm in (488, 560))
    radii, depths = np.array([0, 100, 250, 600]), [0, 300, 900]
    spokes = (np.arange(60) + 0.5) / 60 * pinhole * 0.61 * 560 / 1.2
    points = np.outer(spokes, np.exp(1j * np.pi * (np.arange(40) + 0.5) / 40))
    passed = [dye.intensity(abs(points - r).ravel(), depths) @ abs(points).ravel() for r in radii]
    expected = laser.intensity(radii, depths) * np.transpose(passed)
    np.testing.assert_allclose(psf.intensity(radii, depths), expected / expected[0, 0], atol=1e-3)
    assert MeasuredPSF.from_kernel(psf.kernel).fwhm_px == pytest.approx(psf.fwhm_px, rel=0.04)


def test_the_pinhole_leads_from_the_product_of_two_psfs_to_the_laser_alone():
    radii = np.linspace(0, 500, 20)
    closed, wide = (
        ConfocalPSF(1.4, 520, 520, 1.515, pinhole_au=au, pixel_size_nm=40).intensity(radii, [0])[0]
        for au in (0.01, 50)
    )
    np.testing.assert_allclose(closed, airy(1.4, radii) ** 2, atol=1e-3)
    np.testing.assert_allclose(wide, airy(1.4, radii), atol=1e-3)


def test_no_detail_is_finer_than_the_nyquist_steps_record():
    pixel, step = nyquist_nm(WidefieldPSF(1.2, 520, 1.33, 50))
    kernel = WidefieldPSF(1.2, 520, 1.33, (step / 2, pixel / 2, pixel / 2)).kernel
    for line in (kernel.sum((0, 1)), kernel[:, kernel.shape[1] // 2, kernel.shape[2] // 2]):
        spectrum = abs(fft.rfft(line * np.hanning(len(line)), 400))  # the limit is at index 100
        assert spectrum[120:].max() < 1e-3 * spectrum[0] < spectrum[85]
    closed = ConfocalPSF(1.2, 520, 520, 1.33, pinhole_au=0.2, pixel_size_nm=50)
    assert nyquist_nm(closed) == pytest.approx((pixel / 2, step / 2))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"pinhole_au": 60}, "micrometres"),
        ({"sample_index": 0.5}, "sample's refractive index"),
        ({"depth_nm": -1}, "zero or more"),
        ({"depth_nm": 2e6}, "1 mm"),
        ({"z_direction": "up"}, "into sample"),
    ],
)
def test_impossible_samples_and_pinholes_are_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        ConfocalPSF(1.4, 488, 520, 1.515, pixel_size_nm=50, **keywords)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1.4, 0.52, 1.515, 65), "nanometres"),
        ((1.4, 520, 1.0, 65), "impossible"),
        ((1.4, 520, 15.15, 65), "between 1 and 2"),
        ((0, 520, 1.515, 65), "greater than zero"),
        ((1.4, 520, 1.515, 0.065), "nanometres"),
        ((1.4, 520, 1.515, (5, 5, 5)), "limit"),
    ],
)
def test_impossible_optics_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        WidefieldPSF(*arguments)


@pytest.mark.parametrize(
    ("fwhm", "pixel", "words"),
    [
        (250, 361, "pixels of 125 nm or less"),
        (0.25, 0.05, "micrometres"),
        (0.25, 10, "micrometres"),
        ((0.6, 250, 250), (0.2, 50, 50), "micrometres"),
        (70, 1, "not set"),
        (2500, 50, "50 pixels wide"),
        ((500, 250, 250), (1000, 50, 50), "z steps of 250 nm or less"),
    ],
)
def test_implausible_widths_draw_advice(fwhm, pixel, words):
    (advice,) = psf_advice(GaussianPSF(fwhm, pixel))
    assert words in advice


def test_usual_widths_draw_none():
    for psf in (None, GaussianPSF(55, 20), GaussianPSF(230, 22), WidefieldPSF(1.4, 520, 1.5, 65)):
        assert psf_advice(psf) == ()
