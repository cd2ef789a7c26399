"""Writing so that a file is either complete or absent, and nothing is replaced unasked."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_smre.io.reading import is_zarr


def require_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already. Choose another name, or allow overwriting.")
    if path.is_dir() and not is_zarr(path):
        raise FileExistsError(f"{path} is a folder with other contents. Choose another name.")


@contextmanager
def atomically(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden place to write a file or folder, which moves to `path` if all goes well."""
    require_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not tempfile's: on Windows, what is made in its folders keeps their private rights.
    folder = path.parent / f".smre-partial-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    draft, old = folder / path.name, folder / f"old{path.suffix}.replaced"
    try:
        yield draft
        require_free(path, overwrite)  # it may have appeared meanwhile
        if path.exists() and (path.is_dir() or draft.is_dir()):
            path.rename(old)  # a folder cannot be replaced in one step
        try:
            draft.replace(path)
        except BaseException:
            if old.exists():
                shutil.move(old, path)
            raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
