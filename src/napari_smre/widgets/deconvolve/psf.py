"""The kind of PSF and its numbers. The fields follow from the pipeline's `KINDS`."""

from functools import partial
from typing import Any

import numpy as np

from napari_smre.model.psf import PSF
from napari_smre.pipeline.psf_kinds import KINDS
from napari_smre.pipeline.psf_kinds.kind import Parameter
from napari_smre.widgets.deconvolve.beads import BeadsSection
from napari_smre.widgets.deconvolve.essentials import found_widths, type_size
from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.draft import (
    AUTOMATIC,
    GAUSSIAN,
    MEASURED,
    NO_PSF,
    PSF_KINDS,
    Values,
    psf_values,
)
from napari_smre.widgets.qt.fields import Choice, Length, Number
from napari_smre.widgets.qt.plot import Plot
from napari_smre.widgets.qt.text import Text
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_IN_THE_HEAD = ("fwhm_nm", "axial_fwhm_nm")
_KIND = (
    "The point spread function: what your microscope makes of a point of light. A Gaussian suits "
    "confocal and STED images. A widefield stack needs its optics, or beads."
)
_GAMMA = 0.3  # shows the faint cone


class PsfSection(Section):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        kinds = sorted(KINDS, key=lambda kind: kind.name != AUTOMATIC)
        titles = {kind.title: kind.name for kind in kinds} | {"None: only denoise": NO_PSF}
        self._kind = self.add("Kind", self.follow(Choice("psf_kind", _KIND, titles), _choose_kind))
        self._plot = self.add("", Plot("psf_section", height=150))
        self._source = self.add("", Text("psf_source"))
        self._fields: dict[str, Number] = {}
        for parameter in (parameter for kind in kinds for parameter in kind.parameters):
            if (name := parameter.name) not in (*self._fields, *_IN_THE_HEAD):
                field = self.follow(_field_for(parameter), partial(_type, name))
                unit = f" ({parameter.unit})" * (parameter.unit not in ("nm", ""))
                self._fields[name] = self.add(parameter.label + unit, field)
        tooltip = "Only if the blur is not round. The FWHM at the top is then that along x."
        self._fwhm_y = self.bind("FWHM in y", Length("fwhm_y_nm", tooltip, "as in x"), _in_psf)
        tooltip = "Only if the pixels are not square. The size at the top is then that along x."
        self._size_y = Length("pixel_size_y_nm", tooltip, "as in x")
        self.add("Pixel in y", self.follow(self._size_y, partial(type_size, "Y")))
        self.beads = self.add("", BeadsSection(session))
        self._drawn: PSF | None = None

    def describe(self, recording: OpenRecording) -> None:
        typed, sizes = recording.channel.psf, recording.layout.pixel_size_nm
        kind = typed["psf_kind"]
        self._kind.put(kind)
        self._source.say(recording.psf_source if kind == AUTOMATIC else "")
        parameters = {x.name: x for x in PSF_KINDS[kind].parameters} if kind != NO_PSF else {}
        known = _known(recording) if kind == AUTOMATIC else {}
        for name, field in self._fields.items():
            self.reveal(field, name in parameters)
            if name in parameters:
                default = None if parameters[name].is_required else parameters[name].default
                is_typed = typed.get(name) is not None
                field.put(typed[name] if is_typed else known.get(name, default), is_typed)
        self.reveal(self._fwhm_y, kind == GAUSSIAN)
        self._size_y.put(sizes.get("Y") if sizes.get("Y") != sizes.get("X") else None)
        self.reveal(self.beads, kind == MEASURED)
        psf = recording.psf
        self.reveal(self._plot, psf is not None and psf.ndim == 3)
        if psf is not None and psf.ndim == 3 and psf is not self._drawn:
            self._drawn = psf
            self._plot.draw(partial(_draw_section, psf))


def _field_for(parameter: Parameter) -> Number:
    tooltip = f"{parameter.label}: {parameter.help}. For instance {parameter.typical:g}."
    if parameter.unit == "nm":
        return Length(parameter.name, tooltip, "not set")
    return Number(parameter.name, tooltip, unset="not set")


def _in_psf(recording: OpenRecording) -> Values:
    return recording.channel.psf


def _type(name: str, recording: OpenRecording, value: float | None) -> None:
    recording.channel.psf[name] = value


def _known(recording: OpenRecording) -> Values:
    """What the file says of this channel's optics."""
    optics, channel = recording.raw.acquisition["optics"], recording.display.channel
    known = vars(optics[channel]) if channel < len(optics) else {}
    return known | {"wavelength_nm": known.get("emission_nm")}


def _choose_kind(recording: OpenRecording, kind: str) -> None:
    """A kind starts from what the file knows, and from the PSF that was in force."""
    values: Values = {}
    if kind != AUTOMATIC:
        widths, resolved = found_widths(recording), recording.resolved
        found = resolved and psf_values(resolved.settings.channel(recording.display.channel).psf)
        measured = {"fwhm_nm": widths["X"], "axial_fwhm_nm": widths["Z"]}
        for source in (_known(recording), measured, found or {}, recording.channel.psf):
            values |= {name: value for name, value in source.items() if value is not None}
    recording.channel.psf = values | {"psf_kind": kind}


def _draw_section(psf: PSF, axes: Any) -> None:
    section = np.maximum(psf.xz_section(), 0) ** _GAMMA
    depth, _, width = np.divide(psf.spacing_nm, 1000) if psf.spacing_nm else (1, 1, 1)
    z, x = np.multiply(section.shape, (depth, width)) / 2
    axes.imshow(section, cmap="magma", extent=(-x, x, z, -z), interpolation="bilinear")
    unit = "µm" if psf.spacing_nm else "pixels"
    axes.set(xlabel=f"x ({unit})", ylabel=f"z ({unit})")
