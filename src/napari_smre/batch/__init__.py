"""Carrying the settings found on one crop over to whole recordings, and to folders of them."""

from napari_smre.api.axes import Layout, guess_axes
from napari_smre.batch.files import deconvolve_files
from napari_smre.pipeline.eager import apply_settings
from napari_smre.pipeline.outcome import Outcome
from napari_smre.pipeline.psf_kinds import (
    Automatic,
    ConfocalOptics,
    GaussianPixels,
    GaussianWidths,
    Unchanged,
    WidefieldOptics,
)
from napari_smre.pipeline.saving import output_paths, save_outcome
from napari_smre.pipeline.settings import Channel, Settings
from napari_smre.pipeline.workers import Cancelled

__all__ = [
    "Automatic",
    "Cancelled",
    "Channel",
    "ConfocalOptics",
    "GaussianPixels",
    "GaussianWidths",
    "Layout",
    "Outcome",
    "Settings",
    "Unchanged",
    "WidefieldOptics",
    "apply_settings",
    "deconvolve_files",
    "guess_axes",
    "output_paths",
    "save_outcome",
]
