"""The refined picture: four penalised fits that start from the SMRE, blended place by place."""

from napari_smre.solvers.refinement.choice import Recipe, choose
from napari_smre.solvers.refinement.patch import Frame
from napari_smre.solvers.refinement.picture import refined_picture
from napari_smre.solvers.refinement.work import Cancelled, Work

__all__ = ["Cancelled", "Frame", "Recipe", "Work", "choose", "refined_picture"]
