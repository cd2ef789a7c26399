"""The widget "Inspect", which judges any picture against the raw recording."""

from napari_smre.widgets.inspect.widget import InspectWidget

__all__ = ["InspectWidget"]
