"""The napari widgets: controls become `Settings`, and outputs become layers."""
