"""The solver's speed and memory beside scikit-image's Richardson-Lucy. Writes speed.md.

Run it on an idle machine: `python -m benchmarks.speed [times] [growth] [bright] [lanes]`.
"""

import os
import subprocess
import sys
import tempfile
from functools import cache, partial

import numpy as np
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from benchmarks.common import hardware, table, timed, write_section, yardstick
from benchmarks.lanes import sweep_seconds
from napari_smre.io.samples import CONFOCAL, PIXEL_SIZE_NM, STED, Sample
from napari_smre.simulation import microtubules, record

PHOTONS = smre.PoissonNoise()
BARE = smre.Options(boundary="wrap", light=False, relax=False)

_FRESH_PROCESS = """
import sys, time
from benchmarks.peak_memory import peak_bytes
start = time.perf_counter()
import numpy as np, napari_smre as smre
image, psf = np.load(sys.argv[1]), smre.GaussianPSF(70, 22.56)
smre.deconvolve(image[:128, :128], psf)
ready, before = time.perf_counter(), peak_bytes()
if repeats := int(sys.argv[2]):
    image = np.tile(image, (repeats, repeats))
    assert smre.deconvolve(image, psf).converged
grown = peak_bytes() - before
print(ready - start, time.perf_counter() - ready, grown / image.size)
"""


def best_of_two(job: partial[smre.Result]) -> tuple[float, smre.Result]:
    seconds, result = min(timed(job), timed(job), key=lambda run: run[0])
    if not result.converged:
        raise RuntimeError("A solve did not converge, so its time means nothing.")
    return seconds, result


def transforms_alone(result: smre.Result) -> float:
    """Seconds for the two FFTs of each of the result's iterations, on one core."""
    solution = result.solutions[0]
    grid = solution.problem.grid
    pair = min(timed(lambda: grid.transform_back(grid.transform(solution.u)))[0] for _ in range(20))
    return pair * result.iterations


@cache
def yardstick_of(sample: Sample) -> float:
    return yardstick(sample.recording(), smre.GaussianPSF(sample.fwhm_nm, PIXEL_SIZE_NM))


def sample_column(sample: Sample) -> list[str]:
    image, psf = sample.recording(), smre.GaussianPSF(sample.fwhm_nm, PIXEL_SIZE_NM)
    unit = yardstick_of(sample)
    # The paper's problem is periodic, so it gets a periodic recording of the same object.
    blurred = gaussian_filter(sample.truth().astype(float), psf.sigma_px, mode="wrap")
    periodic = np.random.default_rng(0).poisson(blurred * image.mean() / blurred.mean())
    bare = best_of_two(partial(smre.deconvolve, periodic, psf, noise=PHOTONS, options=BARE))
    click = best_of_two(partial(smre.deconvolve, image, psf))
    cold = best_of_two(partial(smre.deconvolve, image, psf, alpha=0.7))
    warm = best_of_two(partial(smre.deconvolve, image, psf, alpha=0.7, start=click[1]))
    narrower = smre.GaussianPSF(0.95 * sample.fwhm_nm, PIXEL_SIZE_NM)
    refocused = best_of_two(partial(smre.deconvolve, image, narrower, start=click[1]))
    report = smre.check(image, click[1], psf, alpha=smre.OVERLAY_ALPHA)
    overlay = min(timed(lambda: report.at(0.5, sides=(1, 12)).mask)[0] for _ in range(3))

    def cell(seconds: float, result: smre.Result) -> str:
        return f"{seconds / unit:.2f} ({seconds:.1f} s, {result.iterations} iterations)"

    return [
        f"1 ({unit:.1f} s)",
        cell(*bare),
        cell(*click),
        f"{transforms_alone(click[1]) / unit:.2f}",
        f"{cell(*warm)}; {warm[0] / cold[0]:.0%} of a cold solve",
        f"{cell(*refocused)}; {refocused[0] / click[0]:.0%} of a cold solve",
        f"{overlay / unit:.2f} ({overlay:.2f} s)",
    ]


def fresh_process(image: np.ndarray, repeats: int, **environment: str) -> list[float]:
    """Seconds to a first small result, seconds for the image, and its peak bytes a pixel."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/image.npy", image)
        command = [sys.executable, "-c", _FRESH_PROCESS, path, str(repeats)]
        output = subprocess.check_output(command, env=os.environ | environment, text=True)
    return [float(word) for word in output.split()]


def growth_and_start() -> str:
    image = STED.recording()
    unit = yardstick_of(STED)
    (_, small, _), (_, large, per_pixel) = fresh_process(image, 1), fresh_process(image, 3)
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "XDG_CACHE_HOME": empty}
        first, later = (fresh_process(image, 0, **caches)[0] for _ in range(2))
    rows = [
        ("Nine times the pixels (2394 × 2394)", f"{large / small:.1f} times the time"),
        ("Peak memory at that size", f"{per_pixel:.0f} bytes a pixel"),
        ("First start after installing", f"{first / unit:.1f} yardsticks ({first:.0f} s)"),
        ("Every later start", f"{later / unit:.1f} yardsticks ({later:.1f} s)"),
    ]
    return table(("STED sample", "Measured"), rows)


def bright_images() -> str:
    """Iterations on filaments: as they are, with four very bright spots, and on black."""
    rows = []
    for fwhm_px in (3, 8):
        psf, rng = smre.GaussianPSF(fwhm_px, 1), np.random.default_rng(0)
        filaments, spots = microtubules((192, 192), rng, background=0), np.zeros((192, 192))
        for y, x in rng.integers(10, 180, (4, 2)):
            spots[y : y + 2, x : x + 2] = 1e6 / 4
        on_black = filaments * (3e4 / gaussian_filter(filaments, psf.sigma_px).max())
        results = [
            smre.deconvolve(record(truth, psf, rng), psf, noise=PHOTONS, warn=False)
            for truth in (filaments + 2, filaments + 2 + spots, on_black)
        ]
        cells = (f"{r.iterations}{'' if r.converged else ', not converged'}" for r in results)
        rows.append((f"{fwhm_px} pixels", *cells))
    header = "FWHM", "Dim", "With four spots of 10⁶ photons", "30,000 photons a pixel, on black"
    return table(header, rows)


def lanes() -> str:
    rows = []
    for name, sample in (("Confocal sample", CONFOCAL), ("STED sample", STED)):
        psf = smre.GaussianPSF(sample.fwhm_nm, PIXEL_SIZE_NM)
        seconds = sweep_seconds(smre.deconvolve(sample.recording(), psf))
        rows.append((name, *(f"{s / seconds[0]:.1f} ({s * 1e3:.1f} ms)" for s in seconds)))
    return table(("One sweep", "With lanes", "Plain loops", "Plain loops, sums reordered"), rows)


def times() -> str:
    jobs = (
        "Richardson-Lucy, 50 iterations: the yardstick",
        "The paper's problem: energy test alone, periodic, noise given",
        "Every default on: noise estimate, defects, misfit, both tests, open borders",
        "The FFTs of those iterations alone, on one core",
        "From alpha 0.9 to 0.7",
        "To a FWHM that is 5 % smaller",
        "The overlay at a new level",
    )
    rows = zip(jobs, sample_column(CONFOCAL), sample_column(STED), strict=True)
    text = table(("798 × 798, in yardsticks", "Confocal sample", "STED sample"), rows)
    return f"{text}\n\nMeasured on {hardware()}."


def main() -> None:
    sections = {"times": times, "growth": growth_and_start, "bright": bright_images, "lanes": lanes}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section: {', '.join(unknown)}. Choose from {', '.join(sections)}.")
    smre.warm_up()
    for name in sys.argv[1:] or sections:
        write_section("speed", name, sections[name]())


if __name__ == "__main__":
    main()
