"""A PSF from an image of beads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napari_smre.api.axes import Layout
from napari_smre.io import read_image
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.pipeline import settings_file
from napari_smre.pipeline.psf_kinds.kind import central_plane, spacing


def read_psf(path: Path, pixel_size_nm: Any = None) -> MeasuredPSF:
    """A PSF from a file with one image or stack of beads."""
    beads = read_image(path)
    layout = Layout.of(beads.shape, beads.axes, beads.pixel_size_nm, deep=True)
    if layout.channel_count * layout.frame_count > 1:
        raise ValueError(
            f"{path.name} holds {layout.describe()}. Save the beads of each channel as one image "
            "or stack in a file of its own."
        )
    if pixel_size_nm is None and all(axis in beads.pixel_size_nm for axis in layout.solved):
        pixel_size_nm = spacing(layout)
    return MeasuredPSF(layout.take(beads.data, next(layout.frames(0))), pixel_size_nm)


def on_pixels(psf: MeasuredPSF, layout: Layout, by_plane: bool) -> MeasuredPSF:
    """Only with `by_plane` is a stack of beads cut down to a plane."""
    if psf.ndim == 3 and len(layout.solved) == 2 and by_plane:
        psf = central_plane(psf, layout.solved)
    if psf.ndim != len(layout.solved):
        remedy = "work plane by plane" + (" with its focal plane" if psf.ndim == 3 else "")
        raise ValueError(
            f"The PSF has the shape {psf.kernel.shape}, but the image of shape {layout.shape} is "
            f"{layout.describe()}. Give a {len(layout.solved)}D PSF, correct the axes, or {remedy}."
        )
    if psf.spacing_nm is not None:
        return psf.resampled(spacing(layout))
    if all(axis in layout.pixel_size_nm for axis in layout.solved):  # for the voxels' shape
        return MeasuredPSF.from_kernel(psf.kernel, spacing(layout))
    return psf


def to_entry(psf: MeasuredPSF, arrays: bool) -> dict[str, Any]:
    size = psf.spacing_nm and list(psf.spacing_nm)
    return {"pixel_size_nm": size} | settings_file.packed(psf.kernel, "kernel", arrays)


def from_entry(entry: Mapping[str, Any], place: str, folder: Path) -> MeasuredPSF:
    settings_file.checked_keys(entry, place, ["file", "pixel_size_nm", "shape", "kernel", "sha256"])
    size = entry.get("pixel_size_nm")
    if "kernel" not in entry or "file" in entry:
        return read_psf(settings_file.named_file(entry, place, folder), size)
    return MeasuredPSF.from_kernel(settings_file.unpacked(entry, "kernel", place), size)
