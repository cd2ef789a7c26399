"""Testing an estimate on disk, from any program, against the recording that it came from."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_smre.api.axes import Layout
from napari_smre.api.check import check
from napari_smre.api.tiled.sample import needs_estimate
from napari_smre.batch.files import Finished
from napari_smre.batch.inputs import Input, images_in, stem
from napari_smre.batch.settings import Settings
from napari_smre.batch.summary import NOISE_COLUMNS, noise_columns
from napari_smre.batch.survey import Source
from napari_smre.batch.workers import Cancelled, Progress
from napari_smre.io import Recording, read_image, write_image
from napari_smre.io.atomic import require_free
from napari_smre.io.reading import is_zarr
from napari_smre.io.writing import arranged, stored_axes

COLUMNS = (
    *("input", "estimate", "status", "channel", "alpha", "frames", "frames_passed"),
    *("statistic", "threshold", "marked_percent", *NOISE_COLUMNS, "notes"),
)


@dataclass(frozen=True, kw_only=True)
class Checker:
    """`estimate` is a file, or a folder with one for each input. `folder` receives the masks."""

    settings: Settings
    estimate: Path
    fit_scale: bool = False
    folder: Path | None = None
    ending: str = ".ome.tif"
    overwrite: bool = False
    protected: Collection[Path] = ()

    def check(self, source: Input, progress: Progress | None = None) -> Finished:
        recording = read_image(source.path, series=source.series)
        layout = self.settings.layout(recording.shape, recording.axes, recording.pixel_size_nm)
        path = self._estimate_for(source)
        estimate = _aligned(read_image(path), layout, path)
        target = self.folder and self.folder / f"{source.name}_check_mask{self.ending}"
        if target:
            require_free(target, self.overwrite and target.resolve() not in self.protected)
        mask, rows, notes = np.zeros(layout.shape, np.uint8), [], []
        for channel in range(layout.channel_count):

            def report(frames: int, before: int = channel * layout.frame_count) -> None:
                total = layout.channel_count * layout.frame_count
                if progress and progress((before + frames) / total):
                    raise Cancelled

            row = self._channel(recording.data, estimate, layout, channel, mask, report)
            rows.append({"estimate": str(path)} | row)
            notes.append(f"Channel {channel + 1}: " * (layout.channel_count > 1) + row["notes"])
        if target:
            sizes = layout.pixel_size_nm
            write_image(target, mask, layout.axes, pixel_size_nm=sizes, overwrite=self.overwrite)
        passed = all(row["status"] == "passed" for row in rows)
        return Finished(rows, f"{path} {'passes' if passed else 'does not pass'}", tuple(notes))

    def _channel(
        self, data: Any, estimate: Any, layout: Layout, channel: int, mask: np.ndarray, report: Any
    ) -> dict[str, Any]:
        """A channel's line in the table, which describes its worst frame. It fills in `mask`."""
        psf, noise = self.settings.psf_for(layout, channel), self.settings.channel(channel).noise
        analysis = None
        if noise is None or needs_estimate(noise):
            noise, analysis = Source(data, None, layout).noise(channel, noise)
        whole = [slice(None)] * len(layout.solved)
        worst, passed, marked = None, 0, 0.0
        for number, frame in enumerate(layout.frames(channel)):
            report(number)
            found = check(
                layout.take(data, frame, whole),
                layout.take(estimate, frame, whole),
                psf,
                alpha=self.settings.alpha,
                noise=noise,
                options=self.settings.options,
                fit_scale=self.fit_scale,
            )
            layout.put(mask, frame, whole, found.mask)
            passed += found.passed
            marked += np.mean(found.mask > 0)
            worst = max(worst or found, found, key=lambda r: (not r.passed, r.statistic))
        assert worst is not None
        frames, caveats = layout.frame_count, analysis.notes if analysis else ()
        tally = [f"{passed} of {frames} frames pass. The worst:"] if frames > 1 else []
        return {
            "status": "passed" if passed == frames else "not passed",
            "channel": channel + 1,
            "alpha": self.settings.alpha,
            "frames": frames,
            "frames_passed": passed,
            "statistic": round(float(worst.statistic), 3),
            "threshold": round(float(worst.threshold), 3),
            "marked_percent": round(float(100 * marked / frames), 2),
            **noise_columns(noise),
            "notes": " ".join([*tally, worst.verdict, *worst.notes, *caveats]),
        }

    def _estimate_for(self, source: Input) -> Path:
        """In a folder: our own result, else the same stem, else the stem with a suffix."""
        if not self.estimate.is_dir() or is_zarr(self.estimate):
            return self.estimate
        name = Path(source.name)
        folder = self.estimate / name.parent
        files = [f for f in images_in(folder) if not f.samefile(source.path)]
        for suffix in ("_smre", "", r"[_\-. ].*(?<!_mask)(?<!_misfit)"):
            found = [f for f in files if re.fullmatch(re.escape(name.name) + suffix, stem(f))]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"Its estimate could be {' or '.join(f.name for f in found[:5])}. "
                    "Give the one that you mean with --estimate."
                )
        raise ValueError(f"{folder} holds no image whose name starts with {name.name}.")


def _aligned(estimate: Recording, layout: Layout, path: Path) -> Any:
    """The estimate with the recording's axes. Files order them in their own ways."""

    def long(shape: tuple[int, ...], axes: str) -> dict[str, int]:
        return {axis: size for axis, size in zip(axes, shape, strict=True) if size > 1}

    own = long(estimate.shape, estimate.axes)
    data = estimate.data.reshape(tuple(own.values()))
    for names in (layout.axes, stored_axes(layout.axes, as_zarr=True)[0]):
        if long(layout.shape, names) == own:
            return arranged(data, "".join(own), names)
    if data.shape == tuple(long(layout.shape, layout.axes).values()):
        return data.reshape(layout.shape)
    raise ValueError(
        f"The estimate {path.name} has the shape {estimate.shape} ({estimate.axes}), and the "
        f"recording {layout.shape} ({layout.axes}). It must be on the recording's pixels."
    )
