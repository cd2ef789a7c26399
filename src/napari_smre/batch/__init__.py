"""Carrying the settings found on one crop over to whole recordings, and to folders of them."""

from napari_smre.api.axes import Layout, guess_axes
from napari_smre.batch.apply import apply_settings
from napari_smre.batch.outcome import Outcome
from napari_smre.batch.psfs import GaussianWidths, WidefieldOptics
from napari_smre.batch.saving import output_paths, save_outcome
from napari_smre.batch.settings import Channel, Settings
from napari_smre.batch.workers import Cancelled

__all__ = [
    "Cancelled",
    "Channel",
    "GaussianWidths",
    "Layout",
    "Outcome",
    "Settings",
    "WidefieldOptics",
    "apply_settings",
    "guess_axes",
    "output_paths",
    "save_outcome",
]
