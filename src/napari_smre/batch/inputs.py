"""From the paths that a user gave to a list of images, each with a name of its own."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from napari_smre.io import Recording, read_header, read_image, series_names
from napari_smre.io.reading import FORMATS, is_zarr
from napari_smre.pipeline.outputs import OUTPUTS

_SUFFIXES = "|".join(re.escape(output.suffix) for output in OUTPUTS if output.suffix is not None)
_OUR_OUTPUT = re.compile(rf"_(smre|check(?=_))({_SUFFIXES})(\.ome\.(tif|zarr))?$")
_LARGEST_EAGER_FILE = 2**28  # bytes
_LONGEST_NAME = 220  # bytes: file systems allow 255, and the endings need the rest
_BLOCK, _BLOCKS = 2**20, 64


@dataclass(frozen=True)
class Input:
    """One series of one file. `name` is the stem of its outputs, and may include subfolders."""

    path: Path
    name: str
    series: int = 0
    is_one_of_several: bool = False

    @property
    def label(self) -> str:
        return (
            f"{self.path}, series {self.series + 1}" if self.is_one_of_several else str(self.path)
        )

    def read(self) -> Recording:
        lazy = self.path.exists() and self.path.stat().st_size > _LARGEST_EAGER_FILE
        return read_image(self.path, series=self.series, lazy=lazy)

    def identity(self) -> dict[str, Any]:
        """The same for a copy of the file, and different for another recording of that name."""
        digest = hashlib.sha256()
        files = sorted(filter(Path.is_file, self.path.rglob("*"))) if self.path.is_dir() else []
        if self.path.is_file() and self.path.suffix.lower() not in (".tif", ".tiff"):
            files = sorted(read_header(self.path, series=self.series).files)  # beside a mere header
        for file in files[:: max(len(files) // _BLOCKS, 1)] or [self.path]:
            size = file.stat().st_size
            digest.update(str(size).encode())
            with file.open("rb") as handle:  # a large file is only sampled
                for start in range(0, size, size + 1 if files else max(size // _BLOCKS, _BLOCK)):
                    handle.seek(start)
                    digest.update(handle.read(_BLOCK))
        return {"series": self.series, "fingerprint": digest.hexdigest()}


def find_inputs(
    paths: Sequence[Path], *, recursive: bool = False, series: int | None = None
) -> list[Input]:
    """Every series, or only `series`, of the given files and of the images in the given folders.

    A file that cannot be read stays in the list, so that it fails with its reason in its turn.
    """
    found: dict[Path, tuple[Path, Path]] = {}
    for given in chain.from_iterable(map(_matching, paths)):
        for path, subfolder in _expanded(given, recursive):
            found.setdefault(path.resolve(), (path, subfolder))
    if not found:
        raise ValueError(
            f"No images were found in {', '.join(map(str, paths))}. Add --recursive to look in "
            "subfolders too."
        )
    inputs, spread = [], set()
    for (path, _), name in zip(found.values(), _names(list(found.values())), strict=True):
        count, files = 1, frozenset[Path]()
        with suppress(ValueError):  # one unreadable series must not hide the others
            count = len(series_names(path))
            files = read_header(path).files
        for index in range(count) if series is None else [series]:
            # Each file of a multi-file OME-TIFF opens the whole set, which is needed only once.
            if files and (files, index) in spread:
                continue
            spread.add((files, index))
            own = f"{name}_series{index + 1}" if count > 1 else name
            inputs.append(Input(path, own, index, count > 1))
    names = _numbered([each.name for each in inputs])
    return [replace(each, name=n) for each, n in zip(inputs, names, strict=True)]


def stem(path: Path) -> str:
    """
    >>> stem(Path("day 1.5/cell.2.ome.TIF"))
    'cell.2'
    """
    return re.sub(r"\.ome$", "", path.stem or path.resolve().stem, flags=re.IGNORECASE)


def images_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        image = is_zarr(path) if path.is_dir() else path.suffix.lower() in FORMATS
        if image and not path.name.startswith("."):
            yield path


def _matching(pattern: Path) -> list[Path]:
    """The shells of Windows leave "*.tif" to the program."""
    if pattern.exists() or "*" not in pattern.name:
        return [pattern]
    return sorted(pattern.parent.glob(pattern.name)) or [pattern]


def _expanded(given: Path, recursive: bool, below: Path = Path()) -> Iterator[tuple[Path, Path]]:
    """Each image with its subfolder. Results of earlier runs are not taken for recordings."""
    if not given.is_dir() or is_zarr(given):
        yield given, below
        return
    yield from ((path, below) for path in images_in(given) if not _OUR_OUTPUT.search(path.name))
    for folder in sorted(given.iterdir()) if recursive else ():
        plain = folder.is_dir() and not folder.is_symlink() and not is_zarr(folder)
        if plain and not folder.name.startswith(".") and not folder.name.endswith(".oif.files"):
            yield from _expanded(folder, recursive, below / folder.name)


def _names(files: Sequence[tuple[Path, Path]]) -> list[str]:
    """The stem, and where that is not enough the folder's name, the file's ending, or both."""

    def candidates(path: Path, subfolder: Path) -> Iterator[str]:
        folder, ending = path.resolve().parent.name, path.suffix.lstrip(".")
        for parts in ([stem(path)], [stem(path), ending], [folder, stem(path)]):
            yield (subfolder / _shortened("_".join(parts))).as_posix()
        yield (subfolder / _shortened(f"{folder}_{stem(path)}_{ending}")).as_posix()

    choices = [list(candidates(*file)) for file in files]
    counts = [Counter(map(_folded, level)) for level in zip(*choices, strict=True)]
    return [
        next((n for n, seen in zip(names, counts, strict=True) if seen[_folded(n)] == 1), names[0])
        for names in choices
    ]


def _numbered(names: Iterable[str]) -> Iterator[str]:
    """The last resort for names that are still alike."""
    taken: set[str] = set()
    for name in names:
        free, number = name, 1
        while _folded(free) in taken:
            number += 1
            free = f"{name}_{number}"
        taken.add(_folded(free))
        yield free


def _folded(name: str) -> str:
    """Windows and macOS do not tell these apart."""
    return unicodedata.normalize("NFC", name).casefold()


def _shortened(name: str) -> str:
    while len(os.fsencode(name)) > _LONGEST_NAME:
        name = name[:-1]
    return name
