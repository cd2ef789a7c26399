"""What the user should know about a result, in plain sentences."""

from collections.abc import Iterable, Sequence


def by_channel(notes: Sequence[Iterable[str]]) -> tuple[str, ...]:
    """The notes of all channels, each once. One that holds for only some of them names them.

    >>> by_channel([["Dim.", "Hot."], ["Dim."]])
    ('Dim.', 'Channel 1: Hot.')
    """
    numbers: dict[str, list[str]] = {}
    for number, own in enumerate(notes, 1):
        for note in dict.fromkeys(own):
            numbers.setdefault(note, []).append(str(number))
    return tuple(
        note if len(which) == len(notes) else f"Channel {', '.join(which)}: {note}"
        for note, which in numbers.items()
    )
