"""A line profile on matplotlib axes, of any style."""

from typing import TYPE_CHECKING, Any

from napari_smre.figures.colours import CONFIRMED, GAP, UNCONFIRMED

if TYPE_CHECKING:
    from napari_smre.api.line_profile import Profile

_GREY = "#909090"  # shows on light and on dark


def draw_profile(axes: Any, profile: "Profile") -> None:
    """The raw photons with their band, the picture, the picture blurred again, and the marks."""
    x, ink = profile.distance, axes.xaxis.label.get_color()
    band = f"raw, with its {100 * profile.alpha:.4g} % band"
    axes.fill_between(x, profile.low, profile.high, color=_GREY, alpha=0.3, lw=0, label=band)
    axes.plot(x, profile.raw, ".", color=_GREY, markersize=3)
    name = "picture, rescaled" if profile.rescaled else "picture"
    axes.plot(x, profile.picture, color=ink, lw=1.4, label=name)
    axes.plot(x, profile.blurred, color=ink, lw=1, ls="--", label="blurred again")
    for samples, marker, colour, label in (
        (profile.peaks, "o", CONFIRMED, "confirmed peak"),
        (profile.unconfirmed_peaks, "X", UNCONFIRMED, "not confirmed"),
        (profile.gaps, "^", GAP, "confirmed gap"),
    ):
        if len(samples):
            style = {"color": colour, "mec": "black", "mew": 0.5, "ms": 8, "label": label}
            axes.plot(x[samples], profile.picture[samples], marker, **style)
    axes.set(xlabel=f"distance ({profile.unit})", ylabel=profile.value_unit, xlim=(x[0], x[-1]))
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.4 * (high - low))  # room for the legend
    axes.legend(loc="upper center", ncols=2, fontsize="x-small", frameon=False, labelcolor=ink)
