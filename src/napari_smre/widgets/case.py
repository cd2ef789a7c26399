"""One image layer with the user's choices for it, and the jobs that follow from them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_smre.api.memory import bytes_available, bytes_needed
from napari_smre.api.options import Options
from napari_smre.batch import Layout, Settings
from napari_smre.model.noise_estimation import NoiseAnalysis
from napari_smre.model.psf import PSF
from napari_smre.pipeline.source import Source
from napari_smre.widgets import geometry
from napari_smre.widgets.choices import ChannelChoices, Choices, Incomplete
from napari_smre.widgets.facts import facts_of
from napari_smre.widgets.job import Job, Pixels
from napari_smre.widgets.part import Part
from napari_smre.widgets.savable import Savable

LARGE_PIXELS = 1_500_000  # from here on, what is in view is solved first
_PREVIEW_SHARE = 1 / 3  # a larger preview would only delay the whole
_LATTICE = 16  # a crop that starts on it has the same test windows as the whole
_TOO_LARGE = (
    "The whole image does not fit in memory, so this is the middle of what is in view. "
    "“Apply to all” solves everything, in tiles."
)


class Case:
    """`ignored` is a Labels layer whose painted pixels are left out."""

    def __init__(self, viewer: ViewerModel, layer: Image) -> None:
        self._viewer, self.layer = viewer, layer
        self.facts = facts_of(layer)
        self.choices = Choices()
        self.choices.volume = self._is_known_volume()
        self.ignored: Labels | None = None
        self.analyses: dict[int, NoiseAnalysis] = {}
        self.estimated_sigma = 0.0
        self.savable: dict[bool, Savable] = {}  # by whether it is of all slices
        self._is_new = True
        self._last_part: Part | None = None
        self._psf: tuple[object, PSF | None] | None = None
        self._pixels: Pixels | None = None
        self._analysers: dict[Any, Callable[[], NoiseAnalysis]] = {}
        self.choices.channels[0].fwhm_nm = float(layer.metadata.get("fwhm_nm", 0.0))

    def reread(self) -> None:
        """Forget all that was read from the layer, which may have changed."""
        self.facts = facts_of(self.layer, self.choices.axes)
        if self.choices.axes != self.facts.axes:
            self.choices.axes = None
        self.choices.volume &= self.can_be_volume
        if len(self.choices.channels) > 1:
            self.choices.separate_channels(self.layout.channel_count)
        self._pixels = None
        self._analysers.clear()
        self.analyses.clear()

    def adopt(self, settings: Settings) -> None:
        """Take over saved settings, or leave all as it is if they do not fit this image."""
        own = facts_of(self.layer)
        layout = settings.layout(own.shape, own.axes, own.pixel_size_nm)
        self.choices = Choices.of(settings, volume=len(layout.solved) == 3)
        self.reread()

    def inherit(self, previous: "Case") -> None:
        """An image without a FWHM starts from what was typed for the one before."""
        if self._is_new and not self.channel.fwhm_nm and "fwhm_nm" not in previous.layer.metadata:
            typed = previous.choices.channels[0]
            self.channel.fwhm_nm, self.channel.fwhm_z_nm = typed.fwhm_nm, typed.fwhm_z_nm
        self._is_new = False

    def overrule_noise(self) -> None:
        """Typing over one channel's estimate leaves the other channels' alone."""
        if self.channel.noise_kind == "estimate":
            self.per_channel = True
            self.channel.noise_kind = "poisson"

    def _is_known_volume(self) -> bool:
        facts = self.facts
        return self.can_be_volume and "Z" in facts.pixel_size_nm and not facts.axes_are_guessed

    # The axes

    @property
    def layout(self) -> Layout:
        return self._layout(self.choices.volume)

    @property
    def can_be_volume(self) -> bool:
        return len(self._layout(deep=True).solved) == 3

    @property
    def needs_depth(self) -> bool:
        return "Z" in self.layout.solved

    @property
    def part(self) -> Part:
        """The slice or volume that the viewer's sliders select."""
        layout = self.layout
        solved = tuple(layout.axes.index(letter) for letter in layout.solved)
        return geometry.current_part(self._viewer, self.layer, solved)

    @property
    def has_several_parts(self) -> bool:
        part = self.part
        return not part.is_whole or 3 * bytes_needed(part.shape, None) > bytes_available()

    def has_moved(self) -> bool:
        """Whether the sliders select another part than at the last call."""
        last, self._last_part = self._last_part, self.part
        return last != self._last_part

    @property
    def channel_index(self) -> int:
        axis = self.layout.channel_axis
        return 0 if axis is None else self.part.origin[axis]

    @property
    def channel(self) -> ChannelChoices:
        return self.choices.channel(self.channel_index)

    @property
    def per_channel(self) -> bool:
        return len(self.choices.channels) > 1

    @per_channel.setter
    def per_channel(self, separate: bool) -> None:
        if separate:
            self.choices.separate_channels(self.layout.channel_count)
        else:
            self.choices.channels = [self.channel]

    def _layout(self, deep: bool) -> Layout:
        sizes = self.facts.pixel_size_nm | self.choices.pixel_size_nm
        return Layout.of(self.facts.shape, self.facts.axes, sizes, deep)

    # The pixel sizes, as the fields show them: 0 is unknown, or for y the same as x.

    @property
    def pixel_size_nm(self) -> float:
        return self.layout.pixel_size_nm.get("X", 0.0)

    @pixel_size_nm.setter
    def pixel_size_nm(self, size: float) -> None:
        self._type_sizes(X=size, Y=size and (self.pixel_size_y_nm or size))

    @property
    def pixel_size_y_nm(self) -> float:
        size = self.layout.pixel_size_nm.get("Y", 0.0)
        return 0.0 if abs(size - self.pixel_size_nm) < 0.005 else size

    @pixel_size_y_nm.setter
    def pixel_size_y_nm(self, size: float) -> None:
        self._type_sizes(X=self.pixel_size_nm, Y=size or self.pixel_size_nm)

    @property
    def pixel_size_z_nm(self) -> float:
        return self.layout.pixel_size_nm.get("Z", 0.0)

    @pixel_size_z_nm.setter
    def pixel_size_z_nm(self, size: float) -> None:
        self._type_sizes(Z=size)

    def _type_sizes(self, **sizes: float) -> None:
        typed = self.choices.pixel_size_nm | sizes
        self.choices.pixel_size_nm = {letter: size for letter, size in typed.items() if size}

    # What follows from the choices. Each raises a ValueError that tells the user what is amiss.

    def settings(self, *, all_channels: bool = False) -> Settings:
        self._refuse_colour()
        return self.choices.settings(self.needs_depth, None if all_channels else self.channel_index)

    def psf(self) -> PSF | None:
        settings, channel = self.settings(), self.channel
        spacing = channel.measured and channel.measured.spacing_nm
        on_own_pixels = channel.psf_kind == "measured" and not spacing
        if channel.psf_kind != "none" and not on_own_pixels:
            if not self.pixel_size_nm:
                raise Incomplete("Type the pixel size: neither the layer nor its file knows it.")
            if self.needs_depth and not self.pixel_size_z_nm:
                raise Incomplete("Type the z step: neither the layer nor its file knows it.")
        # A PSF from optics or beads takes a moment, and this is called at each move of a slider.
        recipe = settings.channels, settings.volume, self.layout
        if self._psf is None or self._psf[0] != recipe:
            self._psf = recipe, settings.psf_for(self.layout)
        return self._psf[1]

    def ignored_pixels(self) -> Any:
        if self.ignored is None:
            return None
        shape, whole = geometry.shape(self.ignored), self.facts.shape
        if shape != whole[-len(shape) :]:
            raise ValueError(
                f"The layer of pixels to ignore has the shape {shape}, but the image has {whole}. "
                "Click “Paint” to get one that fits."
            )
        return geometry.pixels(self.ignored)

    def job(self) -> Job:
        """The current slice, or as much of it as fits in memory."""
        settings, psf, whole = self.settings(), self.psf(), self.part
        view = {
            axis: ((start // _LATTICE - 1) * _LATTICE, stop + _LATTICE)
            for axis, (start, stop) in geometry.visible_ranges(self._viewer, self.layer).items()
        }
        part = _affordable(whole, view, psf, settings.options)
        if self._pixels is None or self._pixels.part != part:
            self._pixels = Pixels(geometry.pixels(self.layer), part, self.ignored_pixels())
        in_view = part.cropped(view, max(part.shape))
        preview = part.size >= LARGE_PIXELS and in_view.size <= _PREVIEW_SHARE * part.size
        return Job(
            pixels=self._pixels,
            psf=psf,
            noise=settings.channel(0).noise,
            alpha=settings.alpha,
            options=settings.options,
            refine=settings.refine,
            pixel_size_nm=self.pixel_size_nm or None,
            preview=in_view if preview else None,
            analyse=self._analyser(part),
            notes=(_TOO_LARGE,) if part != whole else (),
        )

    def noise_sources(self) -> tuple[Pixels, Callable[[], NoiseAnalysis] | None]:
        """What the noise is measured on. That needs no PSF."""
        self._refuse_colour()
        part = _affordable(self.part, {}, None, Options())
        pixels = Pixels(geometry.pixels(self.layer), part, self.ignored_pixels())
        return pixels, self._analyser(part)

    def in_force(self, settings: Settings) -> Settings:
        """The settings with the axes and pixel sizes spelt out, as results record them."""
        layout = self.layout
        return replace(settings, axes=layout.axes, pixel_size_nm=layout.pixel_size_nm)

    def _refuse_colour(self) -> None:
        if self.layer.rgb:
            raise ValueError(
                f"“{self.layer.name}” is a colour picture (RGB), not a raw recording. Open the "
                "microscope's own file, or right-click the layer and choose Split RGB."
            )

    def _analyser(self, part: Part) -> Callable[[], NoiseAnalysis] | None:
        """One estimate serves all frames of a channel, the same as in “Apply to all”."""
        layout, channel = self.layout, self.channel_index
        if part.size * layout.channel_count == np.prod(layout.shape):
            return None
        data = geometry.pixels(self.layer)
        measure = cache(partial(_analyse, data, self.ignored_pixels(), layout, channel))
        return self._analysers.setdefault((layout.solved, channel), measure)


def _analyse(data: Any, ignored: Any, layout: Layout, channel: int) -> NoiseAnalysis:
    observed = None if ignored is None else np.broadcast_to(np.asarray(ignored) == 0, layout.shape)
    analysis = Source(data, layout.axes, observed=observed).noise(layout, channel)[1]
    assert analysis is not None
    return analysis


def _affordable(
    whole: Part, view: dict[int, tuple[int, int]], psf: PSF | None, options: Options
) -> Part:
    available = bytes_available() / 2  # the refinement and the cache need room too
    if bytes_needed(whole.shape, psf, options) <= available:
        return whole
    longest = 1024 if len(whole.solved) == 2 else 256
    while longest > 32:
        if bytes_needed(whole.cropped(view, longest).shape, psf, options) <= available:
            break
        longest //= 2
    return whole.cropped(view, longest)
