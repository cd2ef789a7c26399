"""A seeded walk over the controls, the sliders and the layer list, often with no time to finish."""

import numpy as np
import pytest
from napari.layers import Image
from qtpy.QtWidgets import QApplication

from napari_smre import simulation

STEPS = 60
ON_ALPHA = ("reconstruction", "violations", "confirmation", "spots")


def lies_at_the_sliders(layer, dims):
    low, high = layer.extent.world
    missing = dims.ndim - layer.ndim
    return all(
        high[axis - missing] > low[axis - missing]
        if axis in dims.displayed
        else low[axis - missing] - 1e-6 <= dims.point[axis] <= high[axis - missing] + 1e-6
        for axis in range(missing, dims.ndim)
    )


def require_order(user, raws):
    viewer, draft = user.viewer, user.recording.draft
    for raw in raws:
        own = [x for x in viewer.layers if isinstance(x, Image) and x.name.startswith(raw.name)]
        shown = [layer for layer in own if layer.visible]
        assert len(shown) == 1, user.visible
        assert lies_at_the_sliders(shown[0], viewer.dims), (shown[0].translate, viewer.dims.point)
    for layer in viewer.layers:
        if (made := layer.metadata.get("smre")) and "(outdated)" not in layer.name:
            index = min(made["channel"], len(made["channels"]) - 1)
            width = made["channels"][index]["psf"]["fwhm_nm"]
            assert width == draft.channel(made["channel"]).psf["fwhm_nm"], layer.name
            assert made["role"] not in ON_ALPHA or made["alpha"] == draft.alpha, layer.name
        elif made and layer.visible:
            assert user.runner.busy, layer.name


@pytest.mark.parametrize(("seed", "channel_axis"), [(0, 0), (1, None)])
def test_each_channel_stays_visible_and_nothing_is_stale_unsaid(
    user, inspector, viewer, psf, seed, channel_axis
):
    rng = np.random.default_rng(seed)
    truth = simulation.microtubules((2 * 2 * 3 * 24, 28), rng, brightness=60, background=2)
    data = simulation.record(truth, psf, rng).reshape(2, 2, 3, 24, 28)
    split = channel_axis is not None
    raws = viewer.add_image(
        data,
        channel_axis=channel_axis,
        name=["a green", "a red"] if split else "both",
        axis_labels=tuple("ctzyx"[split:]),
        scale=(1, 1, 150, 50, 50)[split:],
        units=("pixel", "pixel", "nm", "nm", "nm")[split:],
    )
    raws = raws if split else [raws]
    user.set(fwhm_nm=150, fwhm_z_nm=300, volume="plane by plane", noise_kind="Poisson, my values")
    user.set(tolerance=0.1, max_iterations=30)
    user.run()

    def pick(options):
        return options[rng.integers(len(options))]

    def outputs():
        return [layer for layer in viewer.layers if layer not in raws]

    def choose_any(control):
        control.setCurrentIndex(int(rng.integers(control.count())))

    def slide():
        axis = pick(viewer.dims.not_displayed)
        viewer.dims.set_current_step(axis, int(rng.integers(viewer.dims.nsteps[axis])))

    def click_an_eye():
        """Switching a channel off is the one way to lose it, so that is undone."""
        layer = pick(list(viewer.layers))
        layer.visible = not layer.visible
        for raw in user.recording.display.hidden & set(raws):
            raw.visible = True

    steps = [
        *[slide] * 4,
        *[click_an_eye] * 2,
        *[user.wait] * 2,
        *[lambda: user[f"show_{pick(['raw', 'reconstruction', 'refined'])}"].click()] * 2,
        lambda: user.set(alpha=pick([0.3, 0.9, 0.99])),
        lambda: user.set(fwhm_nm=pick([120, 150])),
        lambda: user[pick(["run", "run", "cancel", "apply_all", "suggestion"])].click(),
        lambda: user[pick(["refine", "confirm", "alike", "show_overlay"])].click(),
        lambda: choose_any(user[pick(["channel", "volume"])]),
        lambda: choose_any(inspector[pick(["judged", "marks"])]),
        lambda: setattr(viewer.dims, "ndisplay", pick([2, 2, 3])),
        lambda: outputs() and viewer.layers.remove(pick(outputs())),
        lambda: viewer.layers.move(*rng.integers(len(viewer.layers), size=2).tolist()),
    ]
    for _ in range(STEPS):
        pick(steps)()
        require_order(user, raws)
        QApplication.processEvents()
        require_order(user, raws)
        assert "report it" not in user["status"].text() + inspector["verdict"].text()
    user.runner.cancel()
    require_order(user, raws)
