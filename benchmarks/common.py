"""What the benchmarks share: the yardstick, and writing their tables into the manual."""

import argparse
import platform
import re
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from skimage.restoration import richardson_lucy

from napari_smre.compute.threads import CORES
from napari_smre.model.psf import PSF

REFERENCE = Path(__file__).resolve().parent.parent / "docs" / "reference"
IMAGES = REFERENCE.parent / "images"


def chosen_parts(parser: argparse.ArgumentParser, names: Collection[str]) -> argparse.Namespace:
    """The command line, whose `parts` are those that it names, or else all."""
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(names):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    given.parts = given.parts or list(names)
    return given


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    value = job()
    return time.perf_counter() - start, value


def yardstick(data: np.ndarray, psf: PSF, repeats: int = 3) -> float:
    """Seconds for 50 iterations of scikit-image's Richardson-Lucy in float32, at best."""
    image, kernel = data.astype(np.float32), psf.kernel.astype(np.float32)
    runs = (timed(lambda: richardson_lucy(image, kernel, 50, clip=False)) for _ in range(repeats))
    return min(seconds for seconds, _ in runs)


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """In dB, with the truth's maximum as the peak."""
    error = np.mean((estimate.astype(float) - truth) ** 2)
    return float(10 * np.log10(float(truth.max()) ** 2 / error))


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{CORES} cores, {found[1] if found else platform.processor()}"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_section(page_name: str, section: str, markdown: str) -> None:
    """Replace what stands between `<!-- section -->` and `<!-- /section -->` in a page."""
    page = REFERENCE / (page_name.removesuffix(".md") + ".md")
    opening, closing = f"<!-- {section} -->", f"<!-- /{section} -->"
    before, found, rest = page.read_text(encoding="utf-8").partition(opening)
    _, closed, after = rest.partition(closing)
    if not (found and closed):
        raise ValueError(f"{page.name} has no place between {opening} and {closing}.")
    page.write_text(f"{before}{opening}\n{markdown}\n{closing}{after}", encoding="utf-8")
    print(markdown, end="\n\n", flush=True)
