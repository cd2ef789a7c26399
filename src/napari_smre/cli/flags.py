"""Settings from a settings file and the options that overrule it."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any

from napari_smre.model.camera import CameraMaps
from napari_smre.model.noise import GaussianNoise, PoissonNoise
from napari_smre.pipeline.camera_file import read_map
from napari_smre.pipeline.psf_kinds import KINDS, PARAMETERS, Automatic, kind_of
from napari_smre.pipeline.psf_kinds.kind import PSFKind
from napari_smre.pipeline.psf_kinds.measured import read_psf
from napari_smre.pipeline.settings import Channel, Settings

_MAP_OPTIONS = {"flat": "flat", "dark": "dark", "gain": "gain_map", "variance": "variance_map"}


def settings_from(given: Namespace) -> Settings:
    base = Settings.load(given.settings) if given.settings else None
    earlier = base.channels if base else [Channel(Automatic())]
    psfs = _psfs(given, [channel.psf for channel in earlier])
    noises = _noises(given) or [channel.noise for channel in earlier]
    cameras = _cameras(given) or [channel.camera for channel in earlier]
    channels = list(starmap(Channel, _by_channel(psfs, noises, cameras)))
    # Whoever describes no PSF gets everything; a command that does gets only what it asks for.
    everything = isinstance(psfs[0], Automatic) and given.command == "deconvolve"
    settings = base or Settings(channels=channels, refine=everything, confirm=everything)
    sizes = {"X": given.pixel_size_nm, "Y": given.pixel_size_nm, "Z": given.z_step_nm}
    limit = _given({"max_iterations": getattr(given, "max_iterations", None)})
    changes = {
        "channels": channels,
        "options": replace(settings.options, **limit),
        "alpha": given.alpha,
        "axes": given.axes,
        "refine": getattr(given, "refine", None),
        "confirm": given.confirm,
        "volume": False if given.planes else None,
        "pixel_size_nm": {**settings.pixel_size_nm, **_given(sizes)},
    }
    return replace(settings, **_given(changes))


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _by_channel(*lists: Sequence[Any]) -> list[tuple[Any, ...]]:
    count = max(map(len, lists))
    if any(len(values) not in (1, count) for values in lists):
        lengths = " and ".join(map(str, sorted({len(values) for values in lists} - {1})))
        raise ValueError(
            f"There are values for {lengths} channels. Give each option once for all channels, "
            "or once for each."
        )
    return list(zip(*(list(values) * (count // len(values)) for values in lists), strict=True))


def _flags(names: Any) -> str:
    return " and ".join(f"--{name}".replace("_", "-") for name in names)


def _psfs(given: Namespace, earlier: Sequence[Any]) -> list[Any]:
    """Numbers that describe a PSF in full replace the earlier ones. Fewer amend them."""
    numbers = _given({name: getattr(given, name) for name in PARAMETERS})
    if sum(map(bool, (numbers, given.psf, given.no_psf))) > 1:
        raise ValueError("Give only one of --psf, --no-psf and the numbers that describe a PSF.")
    if given.psf or given.no_psf:
        return [None] if given.no_psf else [read_psf(path) for path in given.psf]
    if not numbers:
        return list(earlier)

    def takes_them(kind: PSFKind) -> bool:
        return numbers.keys() <= {parameter.name for parameter in kind.parameters}

    def lacks(kind: PSFKind) -> list[str]:
        return [p.name for p in kind.parameters if p.is_required and p.name not in numbers]

    def named(values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(numbers, values, strict=True))

    fitting = list(filter(takes_them, KINDS))
    for kind in fitting:
        if kind.type is not Automatic and not lacks(kind):
            return [kind.type(**named(own)) for own in _by_channel(*numbers.values())]
    if all(psf is not None and takes_them(kind_of(psf)) for psf in earlier):
        return [replace(psf, **named(own)) for psf, *own in _by_channel(earlier, *numbers.values())]
    if not fitting:
        raise ValueError(
            f"{_flags(numbers)} describe different kinds of PSF: give only one of them."
        )
    raise ValueError(f"{_flags(numbers)} needs {_flags(lacks(fitting[0]))} as well.")


def _noises(given: Namespace) -> list[Any]:
    if given.gain and given.sigma:
        raise ValueError("Give either --gain for photon noise or --sigma for Gaussian noise.")
    for name in ("offset", "read_noise"):
        if getattr(given, name) and not given.gain:
            raise ValueError(f"{_flags([name])} needs --gain as well.")
    if given.gain:
        models = _by_channel(given.gain, given.offset or [0], given.read_noise or [0])
        return list(starmap(PoissonNoise, models))
    return [GaussianNoise(sigma) for sigma in given.sigma or ()]


def _cameras(given: Namespace) -> list[CameraMaps | None]:
    files = _given({name: getattr(given, option) for name, option in _MAP_OPTIONS.items()})
    channels = _by_channel(*files.values()) if files else []
    return [CameraMaps(**dict(zip(files, map(read_map, own), strict=True))) for own in channels]  # type: ignore[arg-type]
