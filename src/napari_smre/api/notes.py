"""What the user should know about a result, in plain sentences."""

from collections.abc import Iterable, Sequence

from napari_smre.model.notes import Note, level_of, ranked


def by_channel(notes: Sequence[Iterable[str]]) -> tuple[Note, ...]:
    """The notes of all channels, ranked and each once. One that holds for only some names them.

    >>> by_channel([["Dim.", "Hot."], ["Dim."]])
    ('Dim.', 'Channel 1: Hot.')
    """
    numbers: dict[str, list[str]] = {}
    for number, own in enumerate(notes, 1):
        for note in dict.fromkeys(own):
            numbers.setdefault(note, []).append(str(number))
    return ranked(
        note
        if len(which) == len(notes)
        else Note(f"Channel {', '.join(which)}: {note}", level_of(note))
        for note, which in numbers.items()
    )
