"""Finding a channel's PSF with nothing typed: from the file's optics, or else from the image."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace

from napari_smre.api.axes import Layout
from napari_smre.model.acquisition import Optics
from napari_smre.model.notes import Level, Note
from napari_smre.model.optics import suggest_fwhm
from napari_smre.model.psf import PSF
from napari_smre.pipeline.psf_kinds import (
    Automatic,
    ConfocalOptics,
    GaussianPixels,
    GaussianWidths,
    PSFSetting,
    Unchanged,
    WidefieldOptics,
    has_depth,
)
from napari_smre.pipeline.psf_kinds.kind import lacking
from napari_smre.pipeline.settings import Settings
from napari_smre.pipeline.source import Source

_USUAL_EMISSION_NM = 500  # on the short side, since too narrow a PSF only sharpens less
_STOKES = 1.07  # emission over excitation, for common dyes
_IMMERSIONS = ((0.97, 1.0), (1.28, 1.333), (1.515, 1.515))  # up to this aperture, that index
_DISAGREEMENT = 2.2  # the width that an image shows is at least half of the true one


def resolved(
    source: Source, settings: Settings, widths_px: Mapping[int, float] | None = None
) -> Settings:
    """The settings with a PSF, and a sentence on its origin, in place of each `Automatic`.

    `widths_px` gives some channels' FWHM, to be used in place of what this image alone shows.
    """
    if not any(isinstance(channel.psf, Automatic) for channel in settings.channels):
        return settings
    layout = source.layout(settings)
    channels, measured = [], needs_image(source, settings)
    for index in range(layout.channel_count):
        channel = settings.channel(index)
        if isinstance(channel.psf, Automatic):
            optical = _from_optics(source, layout, index, channel.psf)
            psf, origin = optical or _from_image(source, layout, index, widths_px or {}, measured)
            channel = replace(channel, psf=psf, psf_source=origin)
        channels.append(channel)
    found = replace(settings, channels=channels)
    deep = all(has_depth(c.psf) or isinstance(c.psf, Unchanged) for c in channels)
    if settings.volume is None and not (deep and "Z" in layout.pixel_size_nm):
        return replace(found, volume=False)
    return found


def needs_image(source: Source, settings: Settings) -> list[int]:
    """The channels whose width has to come from the image."""
    layout = source.layout(settings)
    return [
        index
        for index in range(layout.channel_count)
        if isinstance(psf := settings.channel(index).psf, Automatic)
        and not _from_optics(source, layout, index, psf)
    ]


def _from_optics(
    source: Source, layout: Layout, channel: int, asked: Automatic
) -> tuple[PSFSetting, str] | None:
    recorded = source.optics[channel] if len(source.optics) == layout.channel_count else Optics()
    given = {name: value for name, value in vars(asked).items() if value is not None}
    own = {field.name: given[field.name] for field in fields(Optics) if field.name in given}
    known = vars(recorded) | own
    modality, aperture = known["modality"], known["numerical_aperture"]
    if modality == "transmitted":
        return Unchanged(), Note("This is transmitted light, so it is left as it is.", Level.INFO)
    excitation, emission = known["excitation_nm"], known["emission_nm"]
    # Without a wavelength a plane is better measured, but a stack would lose its third dimension.
    if not (
        aperture and "X" in layout.pixel_size_nm and (excitation or emission or layout.is_stack)
    ):
        return None

    assumed = []

    def or_assumed(name: str, value: float, words: str) -> float:
        if known[name] is None:
            assumed.append(words.format(value))
        return known[name] or value

    usual = next((index for most, index in _IMMERSIONS if aperture <= most), aperture)
    index = or_assumed("refractive_index", usual, "an immersion of index {:g}")
    sample = {name: given[name] for name in ("sample_index", "depth_nm") if name in given}
    psf: PSFSetting
    if modality == "two-photon" and excitation:
        psf = GaussianWidths(*map(round, suggest_fwhm(modality, aperture, excitation, index)))
    elif modality in ("widefield", "confocal", "spinning disk"):
        likely = round(excitation * _STOKES) if excitation else _USUAL_EMISSION_NM
        light = or_assumed("emission_nm", likely, "emission at {} nm")
        if modality == "widefield":
            psf = WidefieldOptics(aperture, light, index, **sample)
        else:
            laser = or_assumed("excitation_nm", round(light / _STOKES), "excitation at {} nm")
            pinhole = or_assumed("pinhole_au", 1, "a pinhole of {} AU")
            psf = ConfocalOptics(aperture, laser, light, index, pinhole, **sample)
    else:  # no file knows the width of STED, or the thickness of a light sheet
        return None
    origin = "the file's optics and the given numbers" if given else "the file's optics"
    assuming = f", assuming {' and '.join(assumed)}" if assumed else ""
    sentence = f"The PSF was computed from {origin} ({Optics(**known)}){assuming}."
    return psf, Note(sentence, Level.ADVICE if assumed else Level.INFO)


def _from_image(
    source: Source, layout: Layout, channel: int, shared: Mapping[int, float], others: Sequence[int]
) -> tuple[PSFSetting, str]:
    """A channel that does not tell takes the narrowest width of the `others`: the safe side."""
    level = Level.INFO
    try:
        pixels = shared.get(channel) or source.fwhm_px(layout, channel)
        origin = "the images of this batch that are like it" if channel in shared else "the image"
    except ValueError as error:
        told = {}
        for other in others:
            with suppress(ValueError):
                told[shared.get(other) or source.fwhm_px(layout, other)] = other
        if not told:
            raise lacking(f"The file does not give the PSF. {error}", "--fwhm-nm") from error
        pixels, level = min(told), Level.ADVICE
        origin = f"channel {told[pixels] + 1}, because this channel does not show its own"
    size = layout.pixel_size_nm.get("X")
    width = float(f"{pixels * (size or 1):.3g}")
    sentence = f"The FWHM of {width:g} {'nm' if size else 'pixels'} was measured from {origin}."
    return GaussianWidths(width) if size else GaussianPixels(width), Note(sentence, level)


def second_opinion(source: Source, layout: Layout, channel: int, psf: PSF | None) -> list[Note]:
    """Whether the image is much sharper than a typed or computed PSF allows.

    A blurrier image proves nothing: the object may be smooth.
    """
    if psf is None or not layout.solved.endswith("YX"):
        return []
    try:
        measured = source.fwhm_px(layout, channel)
    except ValueError:
        return []
    given = psf.fwhm_px[-1]
    if given < _DISAGREEMENT * measured:
        return []
    size, unit = (psf.spacing_nm[-1], "nm") if psf.spacing_nm else (1, "pixels")
    text = (
        f"The image itself suggests a FWHM of about {measured * size:.3g} {unit}, and the PSF has "
        f"{given * size:.3g} {unit}. Check the PSF and the pixel size."
    )
    return [Note(text, Level.WARNING)]
