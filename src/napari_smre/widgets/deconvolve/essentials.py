"""The blur's width, the pixel size and alpha, and one line on where the numbers came from."""

import re
from functools import partial

from napari_smre.widgets.background.content import CONFIRMATION, RECONSTRUCTION
from napari_smre.widgets.deconvolve.section import Section
from napari_smre.widgets.draft import AUTOMATIC, GAUSSIAN, MEASURED
from napari_smre.widgets.qt.fields import Choice, Length, Probability, Tick
from napari_smre.widgets.qt.layouts import row
from napari_smre.widgets.qt.text import Text, explain
from napari_smre.widgets.recording import OpenRecording
from napari_smre.widgets.session import Session

_TOOLTIPS = {
    "image": "The raw recording, as the microscope saved it. Its channels run together.",
    "channel": "The channel whose settings and marks are shown.",
    "alike": "Use this channel's settings for all channels.",
    "volume": "In 3D, light is also moved back between the planes of a stack. That is better if "
    "the z step is smaller than the blur's depth, but takes longer.",
    "fwhm_nm": "The full width at half maximum of your microscope's blur: how wide a tiny bead "
    "looks. If in doubt, go lower. Empty it to have it found from the file or the image.",
    "fwhm_z_nm": "How long a tiny bead looks along the optical axis.",
    "pixel_size_nm": "The distance between neighbouring pixels in the sample.",
    "pixel_size_z_nm": "The distance between the planes of the stack.",
    "alpha": "How sure you want to be. With this probability, every confirmed detail is real, and "
    "the SMRE is in total no rougher than the object. After a run, just drag it.",
}
_PSF_SOURCES = {GAUSSIAN: "The given FWHM", MEASURED: "The beads' PSF"}


class Essentials(Section):
    """Inspect has a copy without the choice of the image."""

    def __init__(self, session: Session, *, with_image: bool = True) -> None:
        super().__init__(session)
        self._images = Choice("image", _TOOLTIPS["image"])
        self._images.edited.connect(session.choose)
        if with_image:
            self.add("Image", self._images)
        self._channel = Choice("channel", _TOOLTIPS["channel"])
        self._channel.edited.connect(session.show_channel)
        self._alike = self.follow(Tick("alike", "all alike", _TOOLTIPS["alike"]), _make_alike)
        self._channels = self.add("Channel", row(self._channel, self._alike))
        ways = Choice("volume", _TOOLTIPS["volume"], {"plane by plane": False, "in 3D": True})
        self._volume = self.add("Solve", self.follow(ways, _choose_volume))
        self._widths = {
            "X": self.follow(_length("fwhm_nm", "automatic"), partial(_type_width, "fwhm_nm")),
            "Z": self.follow(_length("fwhm_z_nm", "in z"), partial(_type_width, "axial_fwhm_nm")),
        }
        self._sizes = {
            "X": self.follow(_length("pixel_size_nm", "unknown"), partial(type_size, "X")),
            "Z": self.follow(_length("pixel_size_z_nm", "z step"), partial(type_size, "Z")),
        }
        for label, pair in (("FWHM", self._widths), ("Pixel size", self._sizes)):
            pair["Z"].setPrefix("z ")
            pair["Z"].hide()
            self.add(label, row(*pair.values()))
        self._advice = self.add("", Text("advice"))
        self._alpha = Probability("alpha", _TOOLTIPS["alpha"])
        self._alpha.put(0.9)
        self.add("Alpha", self.follow(self._alpha, _drag_alpha))
        self.reveal(self._channels, False)
        self.reveal(self._volume, False)

    def refresh(self) -> None:
        self._images.offer(self.session.names)
        self._images.put(self.session.chosen)
        super().refresh()
        if self.session.chosen is None:
            self._advice.say("")

    def describe(self, recording: OpenRecording) -> None:
        layout, draft, psf = recording.layout, recording.draft, recording.channel.psf
        names = recording.raw.acquisition["channel_names"]
        labels = [f"{k + 1} {''.join(names[k : k + 1])}" for k in range(layout.channel_count)]
        self._channel.offer({label: index for index, label in enumerate(labels)})
        self._channel.put(recording.display.channel)
        self._alike.put(len(draft.channels) == 1)
        self.reveal(self._channels, layout.channel_count > 1)
        is_stack = len(recording.layout_if(deep=True).solved) == 3
        self._volume.put(len(layout.solved) == 3)
        self.reveal(self._volume, is_stack)
        is_typed = psf["psf_kind"] == GAUSSIAN
        typed = {"X": psf.get("fwhm_nm"), "Z": psf.get("axial_fwhm_nm")}
        for axis, width in (typed if is_typed else found_widths(recording)).items():
            self._widths[axis].put(width, is_typed)
        for axis, field in self._sizes.items():
            field.put(layout.pixel_size_nm.get(axis), axis in draft.pixel_size_nm)
        self._widths["Z"].setVisible("Z" in layout.solved)
        self._sizes["Z"].setVisible(is_stack or "Z" in layout.solved)
        self._alpha.put(draft.alpha)
        if not recording.refusal:
            self._advice.say(_sources(recording))
        elif recording.refusal != self.session.runner.status.text:
            self._advice.say(recording.refusal, warning=True)
        else:
            self._advice.say("")
        explain(self._advice, recording.psf_source)


def found_widths(recording: OpenRecording) -> dict[str, float | None]:
    """The FWHM of the PSF in force, by axis."""
    psf, widths = recording.psf, {}
    if psf is not None and psf.spacing_nm and recording.resolved is not None:
        along = zip(recording.resolved.layout.solved, psf.fwhm_px, psf.spacing_nm, strict=True)
        widths = {axis: float(f"{pixels * size:.3g}") for axis, pixels, size in along}
    return {axis: widths.get(axis) for axis in "XZ"}


def type_size(axis: str, recording: OpenRecording, size: float | None) -> None:
    """Square pixels stay square."""
    sizes, typed = recording.layout.pixel_size_nm, recording.draft.pixel_size_nm
    changes = {axis: size}
    if axis == "X":
        changes["Y"] = size if size is None or sizes.get("Y") == sizes.get("X") else sizes["Y"]
    elif axis == "Y":
        changes = {"X": sizes.get("X", size), "Y": size or sizes.get("X")}
    recording.draft.pixel_size_nm = {k: v for k, v in (typed | changes).items() if v}


def _length(name: str, unset: str) -> Length:
    return Length(name, _TOOLTIPS[name], unset)


def _type_width(name: str, recording: OpenRecording, width: float | None) -> None:
    """Typing over a PSF that was found makes it a Gaussian, which keeps the other width."""
    channel = recording.channel
    if width is None and name == "fwhm_nm":
        channel.psf = {"psf_kind": AUTOMATIC}
        return
    if channel.psf["psf_kind"] != GAUSSIAN:
        found = found_widths(recording)
        channel.psf = {"psf_kind": GAUSSIAN, "fwhm_nm": found["X"], "axial_fwhm_nm": found["Z"]}
    channel.psf[name] = width


def _make_alike(recording: OpenRecording, alike: bool) -> None:
    if alike:
        recording.draft.channels = [recording.channel]
    else:
        recording.draft.separate_channels(recording.layout.channel_count)


def _choose_volume(recording: OpenRecording, volume: bool) -> None:
    recording.draft.volume = volume


def _drag_alpha(recording: OpenRecording, alpha: float) -> None:
    """Alpha changes the SMRE and the confirmation, so one of them must be in sight."""
    recording.draft.alpha, display = alpha, recording.display
    view = display.view_on_screen
    if display.marks_for_view(CONFIRMATION) is not None and view != RECONSTRUCTION:
        display.marks[view] = CONFIRMATION
    elif display.contents and view == display.view and not display.busy:
        display.choose_view(RECONSTRUCTION)


def _sources(recording: OpenRecording) -> str:
    """One line on where the numbers came from."""
    kind, psf = recording.channel.psf["psf_kind"], recording.psf
    if recording.resolved is None or recording.display.channel not in recording.resolved.psfs:
        return "Looking for the PSF…"
    if kind == AUTOMATIC:
        blur = re.sub(r" \(.*\)", "", recording.psf_source)  # the optics stand under “PSF”
    elif psf is None:
        return "No PSF: nothing is sharpened."
    else:
        blur = f"{_PSF_SOURCES.get(kind, 'The computed PSF')} is {psf.fwhm_px[-1]:.1f} pixels."
    if "X" in recording.draft.pixel_size_nm or "X" not in recording.layout.pixel_size_nm:
        return blur
    return f"{blur} Pixel size from the {recording.raw.description.size_source}."
