"""The widget "Deconvolve": its head, and a file for each folded section."""

from napari_smre.widgets.deconvolve.widget import DeconvolveWidget

__all__ = ["DeconvolveWidget"]
