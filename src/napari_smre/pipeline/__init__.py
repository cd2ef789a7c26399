"""From settings and a recording to outputs: the one way for the window, the command and dask."""
