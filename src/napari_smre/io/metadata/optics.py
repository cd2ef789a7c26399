"""From what a file states about a channel to `Optics`. Placeholders become unknown."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from napari_smre.io.units import number
from napari_smre.model.acquisition import Modality, Optics

# The first match counts. Techniques whose blur is none of ours must not pass for a similar one.
_MODALITY_WORDS: tuple[tuple[str, Modality | None], ...] = (
    (
        r"transmi|bright ?field|dark ?field|phase|\bdic\b|dicontrast|hoffman|oblique|\btl\b",
        "transmitted",
    ),
    (r"\bsted", "sted"),
    (r"(multi|two|2).?photon|second.?harmonic|\bnlo\b", "two-photon"),
    (r"\bspim\b|light.?sheet", "light sheet"),
    (r"\bi?sim\b|structured|airy.?scan|\bsora\b|\blivesr\b|\brcm\b|\bvcs\b|palm|storm", None),
    (r"spinning|nipkow|multi.?point", "spinning disk"),
    (r"slit|swept|\bdsd", None),
    (r"confocal|laser.?scan|\blsm\b", "confocal"),
    (r"wide.?field|\btirf|total.?internal", "widefield"),
)
_IMMERSIONS = (
    (r"\bsil(icone?)?\b", 1.406),
    (r"gly[ck]?(erol|erine?)?\b", 1.46),
    (r"(\b|\d)oil\b|\dx ?o\b", 1.518),
    (r"water|\bwi?\b|\dx ?w\b", 1.333),
    (r"\bair\b|\bdry\b", 1.0),
)
_TRANSMITTED_NAME = re.compile(
    r"(tl[-_ ])?(t[-_ ]?pmt|pmt trans|esid|td|chd|tl|trans|transmission|transmitted( light)?|bf"
    r"|bright[-_ ]?field|dic|phase([-_ ]?contrast)?)([-_ ]?t?\d{1,2})?",
    re.IGNORECASE,
)
_INFRARED_NM = 690  # where the lasers for two-photon excitation begin
_DEPLETION_NM = 775


def stated_optics(
    modality: Modality | None = None,
    *,
    aperture: Any = None,
    index: Any = None,
    objective: Any = "",
    excitation: Any = None,
    emission: Any = None,
    pinhole: Any = None,
) -> Optics:
    """The believable ones among these numbers or texts. Wavelengths are in nm, the pinhole in AU.

    `objective` holds its name or its immersion, and fills in for `aperture` and `index`.

    >>> print(stated_optics("widefield", index=1, objective="Apo 63x/1.4 Oil", pinhole=1))
    widefield, NA 1.4, immersion 1.518
    """
    objective = str(objective or "").lower()
    named = re.search(r"(?:\dx ?/? ?|\d/|\bna[ :=]*)([01][.,]\d+)", objective)
    aperture = _within(aperture, 0.02, 1.7) or _within(named and named[1], 0.02, 1.7)
    medium = next((n for words, n in _IMMERSIONS if re.search(words, objective)), None)
    # Programs write 1 where nobody told them the immersion.
    indices = [_within(index, 1.0, 1.9), medium]
    if indices[0] == 1 and (medium or not aperture):
        del indices[0]
    index = next((n for n in indices if n and n > (aperture or 0)), None)
    if modality == "transmitted":
        return Optics(modality, aperture, index)
    excitation, emission = _within(excitation, 200, 1800), _within(emission, 300, 1700)
    if excitation and emission and excitation > emission + 10 and modality != "two-photon":
        if modality == "confocal" and excitation >= _INFRARED_NM and excitation != _DEPLETION_NM:
            modality = "two-photon"
        else:
            excitation = None
    has_pinhole = modality in ("confocal", "spinning disk", "sted")
    pinhole = _within(pinhole, 0.05, 30) if has_pinhole else None
    return Optics(modality, aperture, index, excitation, emission, pinhole)


def modality_named(*words: Any) -> Modality | None:
    """
    >>> modality_named("Widefield Fluorescence, Laser Scan Confocal"), modality_named("Other", None)
    ('confocal', None)
    """
    text = " ".join(str(word) for word in words if word).lower()
    return next((kind for pattern, kind in _MODALITY_WORDS if re.search(pattern, text)), None)


def band_middle(*edges: Any) -> float | None:
    """
    >>> band_middle("500", 550), band_middle(0, 550)
    (525.0, None)
    """
    known = [nm for edge in edges if (nm := _within(edge, 200, 1800))]
    return (min(known) + max(known)) / 2 if len(known) == len(edges) > 0 else None


def exciting_line(lines: Iterable[Any], emission: float | None) -> float | None:
    """Of the lasers that were on, the nearest below the emission, or else an infrared one."""
    lit = sorted({nm for line in lines if (nm := _within(line, 200, 1800))})
    if emission is None:
        return lit[0] if len(lit) == 1 else None
    below = [nm for nm in lit if nm <= emission]
    return below[-1] if below else next((nm for nm in lit if nm >= _INFRARED_NM), None)


def airy_units(diameter_um: Any, magnification: Any, aperture: Any, emission: Any) -> float | None:
    """A pinhole in the intermediate image, over the Airy disc there: M 1.22 λ / NA."""
    diameter, zoom, na, nm = map(number, (diameter_um, magnification, aperture, emission))
    return 1e3 * diameter * na / (1.22 * nm * zoom) if diameter and zoom and na and nm else None


def for_channels(stated: Sequence[Optics], count: int, names: Sequence[str]) -> tuple[Optics, ...]:
    """One for each channel. If the file lists another number, only what all its entries share."""
    if len(stated) != count:
        stated = [shared(stated)] * count
    return tuple(
        replace(optics, modality="transmitted", excitation_nm=None, pinhole_au=None)
        if optics.emission_nm is None and _TRANSMITTED_NAME.fullmatch(name.strip())
        else optics
        for optics, name in zip(stated, names or [""] * count, strict=True)
    )


def shared(stated: Sequence[Optics]) -> Optics:
    """What may be said of any channel. Wavelengths may not, and STED never passes for confocal."""
    agreed: dict[str, Any] = {
        name: values.pop()
        for name in ("modality", "numerical_aperture", "refractive_index", "pinhole_au")
        if len(values := {getattr(each, name) for each in stated}) == 1
    }
    if any(each.modality == "sted" for each in stated):
        agreed["modality"] = "sted"
    return Optics(**agreed)


def _within(value: Any, least: float, most: float) -> float | None:
    found = number(value)
    return float(f"{found:.6g}") if found is not None and least <= found <= most else None
