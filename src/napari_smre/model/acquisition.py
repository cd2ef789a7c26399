"""The optics with which one channel was recorded, as far as they are known."""

from dataclasses import dataclass
from typing import Literal, get_args

from napari_smre import arguments

Modality = Literal[
    "widefield", "confocal", "spinning disk", "sted", "two-photon", "light sheet", "transmitted"
]
MODALITIES: tuple[Modality, ...] = get_args(Modality)


@dataclass(frozen=True)
class Optics:
    """What a file records about one channel. What it does not know is None.

    Attributes
    ----------
    modality
        One of `MODALITIES`. "transmitted" is any picture of light that passed through the sample:
        bright field, phase contrast, DIC.
    numerical_aperture
        That of the objective.
    refractive_index
        That of the immersion.
    excitation_nm, emission_nm
        In vacuum. Where a file gives a band, its middle.
    pinhole_au
        The pinhole's diameter in Airy units, at the emission wavelength if that is known.

    Examples
    --------
    >>> print(Optics("confocal", 1.4, 1.518, 488, 520, 1))
    confocal, NA 1.4, immersion 1.518, excitation 488 nm, emission 520 nm, pinhole 1 AU
    >>> print(Optics())
    not recorded
    """

    modality: Modality | None = None
    numerical_aperture: float | None = None
    refractive_index: float | None = None
    excitation_nm: float | None = None
    emission_nm: float | None = None
    pinhole_au: float | None = None

    def __post_init__(self) -> None:
        if self.modality is not None:
            arguments.one_of("modality", self.modality, MODALITIES)
        for name in _WORDS:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, arguments.positive(name, value))

    def __bool__(self) -> bool:
        """Whether anything is known."""
        return self != Optics()

    def __str__(self) -> str:
        known = [
            words.format(value)
            for name, words in _WORDS.items()
            if (value := getattr(self, name)) is not None
        ]
        modality = "STED" if self.modality == "sted" else self.modality
        return ", ".join([modality, *known] if modality else known) or "not recorded"


_WORDS = {
    "numerical_aperture": "NA {:.3g}",
    "refractive_index": "immersion {:.4g}",
    "excitation_nm": "excitation {:.0f} nm",
    "emission_nm": "emission {:.0f} nm",
    "pinhole_au": "pinhole {:.2g} AU",
}
