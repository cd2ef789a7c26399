"""Sentences for the user, each with how much it matters."""

from collections.abc import Iterable
from enum import IntEnum


class Level(IntEnum):
    """How much a note matters."""

    INFO = 0  # says what was done, and asks for nothing
    ADVICE = 1  # the picture is sound, but could be better
    WARNING = 2  # parts of the picture, or the promise of alpha, are affected
    SERIOUS = 3  # the picture should not be used as it is


class Note(str):
    """A string with a `level`.

    >>> Note("It did not converge.", Level.SERIOUS).prefixed("Channel 1: ").level
    <Level.SERIOUS: 3>
    """

    level: Level

    def __new__(cls, text: str, level: Level = Level.ADVICE) -> "Note":
        note = super().__new__(cls, text)
        note.level = level
        return note

    def prefixed(self, prefix: str) -> "Note":
        return Note(prefix + self, self.level)


def level_of(note: str) -> Level:
    """A plain string counts as advice."""
    return note.level if isinstance(note, Note) else Level.ADVICE


def ranked(notes: Iterable[str]) -> tuple[Note, ...]:
    """The most serious first, else in the given order, and each only once.

    >>> ranked([Note("done", Level.INFO), "try this", Note("done", Level.INFO)])
    ('try this', 'done')
    """
    ordered = sorted((Note(note, level_of(note)) for note in notes), key=level_of, reverse=True)
    return tuple(dict.fromkeys(ordered))
