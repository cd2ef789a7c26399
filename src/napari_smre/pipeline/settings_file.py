"""The settings file as JSON: forgiving of how an editor saved it, strict about its keys.

This is its text and its versions. What the keys mean is for `Settings` and the kinds of PSF.
"""

import base64
import copy
import dataclasses
import difflib
import hashlib
import json
import math
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_smre import arguments
from napari_smre.io.atomic import atomically

VERSION = 2
LARGEST_FILE = 2**28  # bytes, with measured PSFs and the camera's maps inside
_LARGEST_ARRAY = 2**25  # values
_BACKSLASH = "A backslash in a path must be doubled, or be written as a forward slash."

Kind = TypeVar("Kind")


def write(entries: Mapping[str, Any], path: Path) -> None:
    text = json.dumps(entries, indent=2) + "\n"
    if len(text) > LARGEST_FILE:
        raise ValueError("With their PSFs and camera maps, these settings are too large to save.")
    with atomically(path, overwrite=True) as draft:
        draft.write_text(text, encoding="utf-8")


def read(path: Path) -> Any:
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError("It is far too large to be one. Choose the .json file.")
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # A Windows code page. Only a file name can hold such letters, and a wrong one is reported.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a\0")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1].strip()
        advice = (
            "Use straight double quotes and decimal points, no comments, and no comma before a "
            "closing bracket."
        )
        raise ValueError(
            f"It is not valid JSON in line {error.lineno} ({line[:60]!r}): {error.msg}. "
            + (_BACKSLASH if "\\" in line else advice)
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


def migrated(entries: Any) -> Any:
    """The entries of any version, as this version would write the same settings."""
    if not isinstance(entries, Mapping) or "version" not in entries:
        return entries  # the check of the keys says what is wrong
    version = arguments.whole("The version", entries["version"], 1)
    if version > VERSION:
        raise ValueError(
            f"It has version {version}, and this napari-smre reads up to {VERSION}. Update it."
        )
    return _from_version_1(entries) if version == 1 else entries


def _from_version_1(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Version 2 adds keys, whose defaults do what version 1 did."""
    entries = {"confirm": False} | copy.deepcopy(dict(entries)) | {"version": 2}
    channels = entries.get("channels")
    for channel in channels if isinstance(channels, list) else ():
        if isinstance(channel, dict):
            channel.setdefault("camera", None)
            psf = channel.get("psf")
            if isinstance(psf, dict) and psf.get("kind") == "widefield":
                channel["psf"] = {"sample_index": None, "depth_nm": 0.0} | psf
    return entries


def checked_keys(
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


def entry_of(value: Any) -> dict[str, Any]:
    """A dataclass as JSON would give it back, with lists for tuples."""
    return json.loads(json.dumps(dataclasses.asdict(value)))


def built(class_: Any, entries: Any, place: str) -> Any:
    """A dataclass from its entry. It checks the values itself."""
    fields = dataclasses.fields(class_)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    return class_(**checked_keys(entries, place, [field.name for field in fields], required))


def chosen_kind(entry: Any, place: str, kinds: Mapping[str, Kind]) -> tuple[Kind, dict[str, Any]]:
    """What the entry's "kind" names, and its other keys."""
    if not isinstance(entry, Mapping) or "kind" not in entry:
        found = ", ".join(map(repr, entry)) if isinstance(entry, Mapping) else repr(entry)
        raise ValueError(f"The key 'kind' ({' or '.join(kinds)}) is missing in {place}: {found}.")
    arguments.one_of(f"The kind of {place}", entry["kind"], tuple(kinds))
    return kinds[entry["kind"]], {key: value for key, value in entry.items() if key != "kind"}


def named_file(entry: Mapping[str, Any], place: str, folder: Path) -> Path:
    """The entry's "file". A relative path starts in `folder`."""
    if "file" not in entry:
        raise ValueError(f"The key 'file' is missing in {place}. Add the path of the image.")
    name = str(entry["file"])
    if set(name) & set("\b\f\n\r\t"):  # what JSON makes of \b, \f, \n, \r and \t
        raise ValueError(f"The path {json.dumps(name)} in {place} cannot be read. {_BACKSLASH}")
    path = folder / name
    return path if path.exists() else folder / name.replace("\\", "/")


def packed(array: np.ndarray, key: str, whole: bool) -> dict[str, Any]:
    """An array's shape, and its values under `key`, or only their checksum."""
    values = array.astype("<f8").tobytes()
    if whole:
        return {"shape": list(array.shape), key: base64.b64encode(zlib.compress(values)).decode()}
    return {"shape": list(array.shape), "sha256": hashlib.sha256(values).hexdigest()}


def unpacked(entry: Mapping[str, Any], key: str, place: str) -> np.ndarray:
    try:
        size = min(math.prod(map(int, entry["shape"])), _LARGEST_ARRAY)
        values = zlib.decompressobj().decompress(base64.b64decode(entry[key]), 8 * size + 8)
        return np.frombuffer(values, "<f8").reshape(entry["shape"])
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error) as error:
        raise ValueError(f"The {key} in {place} is damaged. Save the settings again.") from error
