"""The kinds of PSF. The settings file, the flags and the window's form follow from `KINDS`."""

from pathlib import Path
from typing import Any

from napari_smre.api.axes import Layout
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.psf import PSF
from napari_smre.pipeline import settings_file
from napari_smre.pipeline.psf_kinds import measured
from napari_smre.pipeline.psf_kinds.gaussian import GaussianPixels, GaussianWidths
from napari_smre.pipeline.psf_kinds.kind import PSFDescription, PSFKind
from napari_smre.pipeline.psf_kinds.optical import ConfocalOptics, WidefieldOptics
from napari_smre.pipeline.psf_kinds.undescribed import Automatic, Unchanged

KINDS = (
    PSFKind("gaussian", "Gaussian", GaussianWidths),
    PSFKind("widefield", "Widefield", WidefieldOptics),
    PSFKind("confocal", "Confocal", ConfocalOptics),
    PSFKind("measured", "Beads", MeasuredPSF, measured.to_entry, measured.from_entry),
    PSFKind("gaussian in pixels", "Gaussian, in pixels", GaussianPixels),
    PSFKind("automatic", "From file or image", Automatic),
    PSFKind("unchanged", "Leave this channel as it is", Unchanged),
)
PARAMETERS = {each.name: each for kind in KINDS for each in kind.parameters}

PSFSetting = PSFDescription | MeasuredPSF | None  # None only denoises


def kind_of(psf: PSFDescription | MeasuredPSF) -> PSFKind:
    return next(kind for kind in KINDS if isinstance(psf, kind.type))


def has_depth(psf: PSFSetting) -> bool:
    return psf.ndim == 3 if isinstance(psf, MeasuredPSF) else psf is not None and psf.has_depth


def on_pixels(psf: PSFSetting, layout: Layout, *, by_plane: bool) -> PSF | None:
    if isinstance(psf, MeasuredPSF):
        return measured.on_pixels(psf, layout, by_plane)
    if psf is None and len(layout.solved) == 3:
        raise ValueError("Denoising without a PSF works plane by plane only, not in 3D.")
    return None if psf is None else psf.on_pixels(layout)


def to_entry(psf: PSFSetting, arrays: bool) -> dict[str, Any] | None:
    if psf is None:
        return None
    kind = kind_of(psf)
    return {"kind": kind.name} | kind.to_entry(psf, arrays)


def from_entry(entry: Any, place: str, folder: Path) -> PSFSetting:
    if entry is None:
        return None
    kind, rest = settings_file.chosen_kind(entry, place, {kind.name: kind for kind in KINDS})
    if kind.from_entry:
        return kind.from_entry(rest, place, folder)
    return settings_file.built(kind.type, rest, place)
