"""Work off the GUI thread. Only `worker` knows of Qt."""
