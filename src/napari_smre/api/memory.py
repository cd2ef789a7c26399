"""How much memory a solve needs, and how much there is."""

import contextlib
import math
from pathlib import Path

import psutil

from napari_smre.api.axes import Layout
from napari_smre.api.options import Options
from napari_smre.model.grid import Grid
from napari_smre.model.psf import PSF

_WORKING_BYTES = {"fast": 130, "paper": 400}  # per pixel of the grid, while its frame is solved
_KEPT_BYTES = 36  # per pixel of the grid, for each finished frame


def bytes_needed(shape: tuple[int, ...], psf: PSF | None, options: Options | None = None) -> int:
    """The peak memory of `deconvolve` on an image of that shape, slightly overestimated."""
    layout = Layout.trailing(shape, 2 if psf is None else psf.ndim)
    options = options or Options()
    grid = Grid.around(layout.volume_shape, psf, options.boundary == "wrap")
    matrices = grid.shape[0] // 2 if grid.slabs else 0  # a cone's: a triangle for four frequencies
    each = _WORKING_BYTES[options.solver] + matrices + _KEPT_BYTES * layout.frame_count
    return math.prod(grid.shape) * each


def bytes_available() -> int:
    """Free memory, within the limit of a container if there is one."""
    available = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def require_memory(shape: tuple[int, ...], psfs: tuple[PSF | None, ...], options: Options) -> None:
    needed = max(bytes_needed(shape, psf, options) for psf in psfs)
    if needed > (available := bytes_available()):
        raise ValueError(
            f"An image of the shape {shape} needs about {needed / 1e9:.1f} GB of memory, and "
            f"{available / 1e9:.1f} GB are free. Crop it, or work in tiles, as deconvolve_tiled "
            "and the command `smre deconvolve` do."
        )
