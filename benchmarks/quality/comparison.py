"""The refined picture beside its peers, under the right PSF and one that is too wide."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.figure import Figure
from skimage.metrics import structural_similarity

import napari_smre as smre
from benchmarks.common import IMAGES, hardware, psnr, table, write_section
from benchmarks.quality import peers
from benchmarks.quality.scenes import MIXED_SCENES, SCENES, STACK
from napari_smre.model.psf import PSF

SHAPE, STACK_SHAPE, SEED = (160, 160), (16, 64, 64), 2026
WIDENING = 1.2
SHOWN = (
    "Filaments, STED",
    "Points",
    "Lines and spots",
    "Membranes in haze",
    "Organelles",
    "Crowded points",
)
BEST_RL, REFINED = "Best RL", "Refined"
PEERS = ("Wiener", "scikit-image RL", BEST_RL, "Best RL-TV", "Best Spitfire")


@dataclass(frozen=True)
class Run:
    image: np.ndarray
    seconds: float


def _run(job: Callable[[], np.ndarray]) -> Run:
    start = time.process_time()
    image = job()
    return Run(image, time.process_time() - start)


def _best_richardson_lucy(
    data: np.ndarray, psf: PSF, truth: np.ndarray, tv_weights: tuple[float, ...]
) -> Run:
    """Timed at the best setting alone: the search for it is free."""
    iterates = partial(peers.richardson_lucy, data, psf)
    tried = {weight: peers.best_iterate(iterates(weight), truth) for weight in tv_weights}
    weight = max(tried, key=lambda weight: psnr(tried[weight][0], truth))
    return _run(lambda: next(islice(iterates(weight), tried[weight][1] - 1, None)))


def run_all(truth: np.ndarray, data: np.ndarray, psf: PSF) -> dict[str, Run]:
    balance = max(peers.WIENER_BALANCES, key=lambda b: psnr(peers.wiener(data, psf, b), truth))
    start = time.process_time()
    result = smre.deconvolve(data, psf, noise=smre.PoissonNoise(), warn=False)
    solved = Run(result.image, time.process_time() - start)
    runs = {
        "Raw": Run(data.astype(np.float32), 0.0),
        "Wiener": _run(lambda: peers.wiener(data, psf, balance)),
        "scikit-image RL": _run(lambda: peers.default_richardson_lucy(data, psf)),
        BEST_RL: _best_richardson_lucy(data, psf, truth, (0.0,)),
        "Best RL-TV": _best_richardson_lucy(data, psf, truth, peers.TV_WEIGHTS),
    }
    if data.ndim == 2:
        weights = peers.best_spitfire_weights(data, psf, truth)
        runs["Best Spitfire"] = _run(lambda: peers.spitfire(data, psf, *weights))
    return runs | {"SMRE": solved, REFINED: _run(lambda: smre.refine(result).image)}


def _scores(run: Run, truth: np.ndarray) -> tuple[float, ...]:
    similarity = structural_similarity(run.image.astype(float), truth, data_range=truth.max())
    return psnr(run.image, truth), similarity, run.image.sum(dtype=float) / truth.sum(), run.seconds


def compare() -> None:
    truths, runs = {}, {}
    for number, (name, scene) in enumerate((SCENES | {"Stack (3D)": STACK} | MIXED_SCENES).items()):
        shape = STACK_SHAPE if scene is STACK else SHAPE
        truths[name], data = scene.record(shape, SEED + number)
        runs[name] = run_all(truths[name], data, scene.psf())

    rows = []
    for method in runs[SHOWN[0]]:
        scores = np.array([_scores(runs[name][method], truths[name]) for name in SCENES])
        decibels, similarity, _, seconds = scores.mean(axis=0)
        light = f"{100 * scores[:, 2].min():.0f} to {100 * scores[:, 2].max():.0f} %"
        rows.append([method, f"{decibels:.1f}", f"{similarity:.3f}", light, f"{seconds:.2f}"])
    header = ["Method", "PSNR (dB)", "SSIM", "Light kept", "CPU time (s)"]
    write_section("refinement", "methods", f"{table(header, rows)}\n\nMeasured on {hardware()}.")

    def leads(name: str) -> list[float]:
        decibels = {method: psnr(run.image, truths[name]) for method, run in runs[name].items()}
        return [decibels[REFINED] - decibels.get(peer, np.nan) for peer in PEERS]

    by_scene = {name: leads(name) for name in SCENES}
    by_scene["**Mean of the above**"] = np.mean(list(by_scene.values()), axis=0).tolist()
    by_scene |= {name: leads(name) for name in (*MIXED_SCENES, "Stack (3D)")}
    rows = [[name, *map(_lead, values)] for name, values in by_scene.items()]
    write_section("refinement", "scenes", table(["Scene", *PEERS], rows))
    _draw(truths, runs)


def compare_with_wide_psf() -> None:
    rows = []
    for number, (name, scene) in enumerate((SCENES | MIXED_SCENES).items()):
        truth, data = scene.record(SHAPE, SEED + number)
        psf = scene.psf(WIDENING)
        refined = smre.refine(smre.deconvolve(data, psf, noise=smre.PoissonNoise(), warn=False))
        best, _ = peers.best_iterate(peers.richardson_lucy(data, psf), truth)
        lead = psnr(refined.image, truth) - psnr(best, truth)
        used = f"{refined.fwhm_factor * WIDENING:.2f}"
        rows.append([name, used, "yes" if refined.psf_too_wide else "no", _lead(lead)])
    header = ["Scene", "FWHM used / true", "Reported", "Lead over best RL (dB)"]
    write_section("refinement", "wide-psf", table(header, rows))


def _lead(decibels: float) -> str:
    text = "" if np.isnan(decibels) else f"{decibels:+.1f}"
    return f"**{text}**" if round(decibels, 1) < 0 else text


def _draw(truths: dict[str, np.ndarray], runs: dict[str, dict[str, Run]]) -> None:
    figure = Figure(figsize=(13.9, 9.4), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.01, h_pad=0.01, wspace=0, hspace=0)
    crop = np.s_[40:120, 40:120]
    for axes, name in zip(figure.subplots(len(SHOWN), 9), SHOWN, strict=True):
        pictures = {method: run.image for method, run in runs[name].items()}
        for axis, (title, image) in zip(
            axes, (pictures | {"Truth": truths[name]}).items(), strict=True
        ):
            axis.imshow(image[crop], cmap="magma", vmin=0, vmax=0.8 * truths[name][crop].max())
            axis.set(xticks=[], yticks=[], title=title if name == SHOWN[0] else "")
        axes[0].set_ylabel(name)
    figure.savefig(IMAGES / "refinement-comparison.jpg", dpi=100, pil_kwargs={"quality": 88})
