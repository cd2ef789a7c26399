"""Between napari's layers and the pipeline: recordings in, outputs out."""
