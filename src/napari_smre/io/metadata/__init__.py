"""What files say beside their pixels, one module for each dialect.

A parser returns `Fields`: keyword arguments for `Header`. It states only what the file does.
"""

from collections.abc import Callable
from typing import Any

from napari_smre.model.notes import Level, Note

Fields = dict[str, Any]

UNREADABLE_METADATA = "Some of the file's metadata could not be read, such as its optics."
LOSSY = Note("JPEG compression has changed the noise. Use the raw file.", Level.WARNING)
PERHAPS_LOSSY = (
    "The file's kind of compression can change the noise, unless it was set to lossless."
)


def attempted(parse: Callable[..., Fields], *arguments: Any) -> Fields:
    """Odd metadata cost a note, and not the pixels."""
    try:
        return parse(*arguments)
    except Exception:
        return {"notes": (UNREADABLE_METADATA,)}


def merged(*sources: Fields) -> Fields:
    """Each field from the first source that knows it, and the notes of all."""
    fields: Fields = {}
    for source in reversed(sources):
        fields |= {name: value for name, value in source.items() if _is_known(value)}
    notes = (note for source in sources for note in source.get("notes", ()))
    return fields | {"notes": tuple(dict.fromkeys(notes))}


def _is_known(value: Any) -> bool:
    return any(value) if isinstance(value, tuple) else bool(value)
