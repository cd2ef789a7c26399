"""Settings as JSON: versioned, forgiving of how an editor saved it, strict about its keys."""

import base64
import dataclasses
import difflib
import hashlib
import json
import math
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre import arguments
from napari_smre.api.axes import Layout
from napari_smre.api.options import Options
from napari_smre.batch.psfs import GaussianWidths, PSFSetting, WidefieldOptics
from napari_smre.batch.settings import Channel, Settings
from napari_smre.io import read_image
from napari_smre.io.atomic import atomically
from napari_smre.model.measured_psf import MeasuredPSF
from napari_smre.model.noise import GaussianNoise, Noise, PoissonNoise

VERSION = 1
LARGEST_FILE = 2**28  # bytes, with measured PSFs inside
_LARGEST_KERNEL = 2**25  # voxels
_PSF_KINDS: dict[str, Any] = {"gaussian": GaussianWidths, "widefield": WidefieldOptics}
_NOISE_KINDS: dict[str, Any] = {"poisson": PoissonNoise, "gaussian": GaussianNoise}


def save(settings: Settings, path: Path) -> None:
    with atomically(path, overwrite=True) as draft:
        draft.write_text(json.dumps(to_dict(settings), indent=2) + "\n", encoding="utf-8")


def load(path: Path) -> Settings:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise ValueError("It is far too large to be one. Choose the .json file.")
        return from_dict(_parsed(path.read_bytes()), path.parent)
    except OSError as error:
        raise ValueError(f"Cannot read the settings file {path}: {error.strerror}.") from error
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot use the settings file {path.name}. {error}") from error


def _parsed(content: bytes) -> Any:
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # A Windows code page. Only a file name can hold such letters, and a wrong one is reported.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a\0")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1].strip()[:60]
        raise ValueError(
            f"It is not valid JSON in line {error.lineno} ({line!r}): {error.msg}. Use straight "
            "double quotes and decimal points, no comments, and no comma before a closing bracket."
        ) from error
    except RecursionError as error:
        raise ValueError("It is nested far too deeply to be one.") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"The key {key!r} stands twice. Remove one.")
        entries[key] = value
    return entries


def to_dict(settings: Settings, *, kernels: bool = True) -> dict[str, Any]:
    """Without `kernels`, a measured PSF appears by its checksum only."""
    return {
        "version": VERSION,
        "alpha": settings.alpha,
        "channels": [
            {"psf": _psf_entry(channel.psf, kernels), "noise": noise_entry(channel.noise)}
            for channel in settings.channels
        ],
        "volume": settings.volume,
        "axes": settings.axes,
        "pixel_size_nm": dict(settings.pixel_size_nm),
        "refine": settings.refine,
        "options": dataclasses.asdict(settings.options),
    }


def noise_entry(noise: Noise | None) -> dict[str, Any] | None:
    return None if noise is None else _entry(noise, _NOISE_KINDS)


def _entry(value: Any, kinds: Mapping[str, type]) -> dict[str, Any]:
    kind = next(name for name, class_ in kinds.items() if isinstance(value, class_))
    return {"kind": kind} | json.loads(json.dumps(dataclasses.asdict(value)))


def _psf_entry(psf: PSFSetting, kernels: bool) -> dict[str, Any] | None:
    if not isinstance(psf, MeasuredPSF):
        return None if psf is None else _entry(psf, _PSF_KINDS)
    weights = psf.kernel.astype("<f8").tobytes()
    entry = {
        "kind": "measured",
        "pixel_size_nm": psf.spacing_nm and list(psf.spacing_nm),
        "shape": list(psf.kernel.shape),
    }
    if kernels:
        return entry | {"kernel": base64.b64encode(zlib.compress(weights)).decode()}
    return entry | {"sha256": hashlib.sha256(weights).hexdigest()}


def from_dict(entries: Any, folder: Path) -> Settings:
    """`folder` is where a relative path to a measured PSF starts."""
    version = entries.get("version", VERSION) if isinstance(entries, Mapping) else VERSION
    if arguments.whole("The version", version, 1) > VERSION:
        raise ValueError(
            f"It has version {version}, and this napari-smre reads up to {VERSION}. Update it."
        )
    names = ["version", *(field.name for field in dataclasses.fields(Settings))]
    given = _keys(entries, "the settings", names, required=["version", "channels"])
    del given["version"]
    if not isinstance(given["channels"], list) or not given["channels"]:
        raise ValueError('"channels" must be a list, with one entry for all channels or for each.')
    given["channels"] = [
        _channel(entry, f"channel {number}", folder)
        for number, entry in enumerate(given["channels"], 1)
    ]
    given["options"] = _built(Options, given.get("options", {}), "the options")
    return Settings(**given)


def _keys(
    entries: Any, place: str, known: Collection[str], required: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise ValueError(f"Expected keys and values in curly brackets for {place}.")
    for key in entries:
        if key not in known:
            alike = difflib.get_close_matches(str(key).lower(), known, 1)
            hint = f"Did you mean {alike[0]!r}?" if alike else f"Known are {', '.join(known)}."
            raise ValueError(f"The key {key!r} in {place} is unknown. {hint}")
    for key in required:
        if key not in entries:
            raise ValueError(f"The key {key!r} is missing in {place}. Add it.")
    return dict(entries)


def _built(class_: Any, entries: Any, place: str) -> Any:
    fields = dataclasses.fields(class_)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    return class_(**_keys(entries, place, [field.name for field in fields], required))


def _kind(entry: Any, place: str, kinds: Collection[str]) -> tuple[str, dict[str, Any]]:
    if not isinstance(entry, Mapping) or "kind" not in entry:
        found = ", ".join(map(repr, entry)) if isinstance(entry, Mapping) else repr(entry)
        raise ValueError(f"The key 'kind' ({' or '.join(kinds)}) is missing in {place}: {found}.")
    arguments.one_of(f"The kind of {place}", entry["kind"], tuple(kinds))
    return entry["kind"], {key: value for key, value in entry.items() if key != "kind"}


def _channel(entry: Any, place: str, folder: Path) -> Channel:
    given = _keys(entry, place, ["psf", "noise"], required=["psf"])
    psf = noise = None
    if given["psf"] is not None:
        where = f"the PSF of {place}"
        kind, rest = _kind(given["psf"], where, [*_PSF_KINDS, "measured"])
        measured = kind == "measured"
        psf = _measured(rest, where, folder) if measured else _built(_PSF_KINDS[kind], rest, where)
    if given.get("noise") is not None:
        where = f"the noise of {place}"
        kind, rest = _kind(given["noise"], where, _NOISE_KINDS)
        noise = _built(_NOISE_KINDS[kind], rest, where)
    return Channel(psf, noise)


def _measured(entry: dict[str, Any], place: str, folder: Path) -> MeasuredPSF:
    _keys(entry, place, ["file", "pixel_size_nm", "shape", "kernel", "sha256"])
    pixel_size = entry.get("pixel_size_nm")
    if "file" in entry:
        return read_psf(folder / str(entry["file"]), pixel_size)
    if "kernel" not in entry:
        raise ValueError(f"The key 'file' is missing in {place}. Add the path of the bead image.")
    try:
        size = min(math.prod(map(int, entry["shape"])), _LARGEST_KERNEL)
        weights = zlib.decompressobj().decompress(base64.b64decode(entry["kernel"]), 8 * size + 8)
        kernel = np.frombuffer(weights, "<f8").reshape(entry["shape"])
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"The kernel in {place} is damaged. Save the settings again.") from error
    return MeasuredPSF.from_kernel(kernel, pixel_size)


def read_psf(path: Path, pixel_size_nm: Any = None) -> MeasuredPSF:
    """A PSF from a file with one image or stack of beads."""
    beads = read_image(path)
    layout = Layout.of(beads.shape, beads.axes, beads.pixel_size_nm, deep=True)
    if layout.channel_count * layout.frame_count > 1:
        raise ValueError(
            f"{path.name} holds {layout.describe()}. Save the beads of each channel as one image "
            "or stack in a file of its own."
        )
    pixels = layout.take(beads.data, next(layout.frames(0)), [slice(None)] * len(layout.solved))
    if pixel_size_nm is None and all(axis in beads.pixel_size_nm for axis in layout.solved):
        pixel_size_nm = tuple(beads.pixel_size_nm[axis] for axis in layout.solved)
    return MeasuredPSF(pixels, pixel_size_nm)
