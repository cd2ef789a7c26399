"""The fast solver: its projection works only on the few windows that bind."""

from napari_smre.solvers.fast.course import solve

__all__ = ["solve"]
