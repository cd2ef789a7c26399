"""What a kind of PSF must say about itself."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_smre.api.axes import Layout
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.psf import PSF
from napari_smre.pipeline import settings_file


@dataclass(frozen=True)
class Parameter:
    """A number that describes a PSF. Its flag is its name with dashes.

    `default` is `dataclasses.MISSING` if it must be given. `typical` is a value to start from.
    """

    name: str
    label: str
    unit: str
    help: str
    typical: float
    default: Any

    @property
    def is_required(self) -> bool:
        return self.default is dataclasses.MISSING


def parameter(
    label: str, unit: str, help: str, typical: float, default: Any = dataclasses.MISSING
) -> Any:
    """A field of a description, from which its flag and its control follow."""
    metadata = {"label": label, "unit": unit, "help": help, "typical": typical}
    return dataclasses.field(default=default, metadata=metadata)


class PSFDescription:
    """A PSF without a pixel size, as a frozen dataclass of `parameter` fields."""

    @property
    def has_depth(self) -> bool:
        """Whether it says how light spreads along z."""
        return False

    def on_pixels(self, layout: Layout) -> PSF | None:
        """The PSF along the solved axes."""
        raise NotImplementedError


def _plain_entry(description: Any, arrays: bool) -> dict[str, Any]:
    return settings_file.entry_of(description)


@dataclass(frozen=True)
class PSFKind:
    """`name` stands in the settings file, and `title` in the window.

    The functions are for a kind that is more than a few numbers.
    """

    name: str
    title: str
    type: Any
    to_entry: Callable[[Any, bool], dict[str, Any]] = _plain_entry
    from_entry: Callable[[Mapping[str, Any], str, Path], Any] | None = None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        fields = dataclasses.fields(self.type) if issubclass(self.type, PSFDescription) else ()
        return tuple(
            Parameter(name=field.name, default=field.default, **field.metadata)
            for field in sorted(fields, key=lambda field: field.kw_only is True)
            if field.metadata
        )


def lacking(message: str, option: str) -> ValueError:
    """The command line shows an error's notes, and the window does not."""
    error = ValueError(message)
    error.add_note(f"Use {option}.")
    return error


def spacing(layout: Layout) -> tuple[float, ...]:
    """The pixel size along the solved axes."""
    known, axes = layout.pixel_size_nm, layout.solved
    if any(axis not in known for axis in axes if axis != "Z"):
        raise lacking("The pixel size is not known. Give it in nanometres.", "--pixel-size-nm")
    if "Z" in axes and "Z" not in known:
        raise lacking(
            "The z step is not known. Give it in nanometres, or deconvolve plane by plane.",
            "--z-step-nm or --planes",
        )
    return tuple(known[axis] for axis in axes)


def central_plane(psf: PSF, axes: str) -> MeasuredPSF:
    across = next(index for index, axis in enumerate("ZYX") if axis not in axes)
    plane = psf.kernel.take(psf.kernel.shape[across] // 2, across)
    steps = psf.spacing_nm and psf.spacing_nm[:across] + psf.spacing_nm[across + 1 :]
    return MeasuredPSF.from_kernel(plane / plane.sum(), steps)
