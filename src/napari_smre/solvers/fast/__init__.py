"""The fast solver: ADMM whose projection works only on the few windows that bind."""

from napari_smre.solvers.fast.admm import solve

__all__ = ["solve"]
