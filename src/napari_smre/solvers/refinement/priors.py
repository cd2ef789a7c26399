"""What each fit assumes about the object, and every constant that a search found.

`python -m benchmarks.quality.tuning` is that search. Lengths are pixels under a PSF of sigma 2.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """One order of derivative in the penalty: `steering.py` has the formula."""

    strength: float
    power: float
    reach: float
    floor: float


@dataclass(frozen=True)
class Prior:
    """A penalty, and the object that it is laid on (`fit.py`).

    With an `alignment` the penalty follows directions, and without one it is the same in all.
    `favour` and `favour_on_lines` are the prior's head start in the blend (`blend.py`).
    """

    slope: Term | None
    bend: Term | None
    grain: float
    rounds: int
    alignment: float | None = None
    haze: float = 0.0
    favour: float = 0.0
    favour_on_lines: float = 0.0

    def steps(self, shape: tuple[int, ...]) -> int:
        """On a patch of that shape. In a volume a step costs far more, so a round has fewer."""
        return self.rounds * (20 if shape[0] == 1 else 14)


# Objects that vary smoothly, and texture too fine to be resolved. The others start from this fit.
SMOOTH = Prior(None, Term(0.003, 0.6, 4.6, 0.02), grain=0.7, rounds=2)
# Filled bodies, and tangles of lines.
EDGES = Prior(
    Term(0.018, 0.92, 0.85, 0.007),
    Term(0.00014, 0.58, 4, 0.046),
    grain=0.47,
    rounds=4,
    alignment=0.13,
    favour=0.76,
    favour_on_lines=3.4,
)
# Thin lines on a smooth background.
LINES = Prior(
    Term(0.0034, 0.89, 1.5, 0.007),
    Term(5.3e-06, 0.44, 4, 0.046),
    grain=0.75,
    rounds=4,
    alignment=0.68,
    haze=0.8,
    favour=0.94,
    favour_on_lines=4,
)
# Small spots on a smooth background.
SPOTS = Prior(
    None,
    Term(0.003, 0.74, 0.62, 0.014),
    grain=1,
    rounds=5,
    haze=0.91,
    favour=3.6,
    favour_on_lines=-6,
)

PRIORS = (SMOOTH, EDGES, LINES, SPOTS)

# Compares widths of the PSF. It is cheap, and on the sharp side: a fit that blurs the object would
# make a narrower PSF look better than it is.
PROBE = Prior(Term(0.007, 0.75, 0.7, 0.014), None, grain=0.5, rounds=2, alignment=0.014, haze=0.2)

DIRECTION_REACH = 1.6
FIRST_ISOTROPY, ISOTROPY = 0.22, 0.016
DAMPING = 0.78  # of the momentum. Nesterov's 3 takes twice the steps on bright images
HAZE_SIDE = 32.0  # what is narrower is no haze

# In the blend:
SHARE_WEIGHT = 1.9
CLEAR_EXCESS = 22.0  # of chi-squared
RESIDUAL_REACH, LINE_REACH = 8.0, 4.3
