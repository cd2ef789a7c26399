"""What the widefield fits assume about the object. `penalty` says what each number does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prior:
    """Without `steering`, only `slope`, `axial` (its factor along z) and `bend` count."""

    slope: float
    axial: float = 1.0
    bend: float = 0.0
    steering: float = 0.0
    reach: float = 1.0  # of the local means, in lateral FWHMs
    floor: float = 0.001
    isotropy: float = 0.02
    yielding: float = 0.0
    darkness: float = 0.0
    dark_level: float = 0.4


# Next to no smoothing: it shows whether any object explains the data.
BARE = Prior(slope=0.01)
# The first picture, which steers the others.
PLAIN = Prior(slope=0.22, axial=1.3, bend=0.005)
# Filaments and spots in the dark.
LINES = Prior(
    slope=0.17,
    axial=1.5,
    bend=0.005,
    steering=2.0,
    reach=1.25,
    isotropy=0.014,
    yielding=0.1,
    darkness=2.6,
    dark_level=0.28,
)
# Nuclei, membranes and other bodies.
BODIES = Prior(
    slope=0.26, axial=1.5, bend=0.009, steering=2.5, isotropy=0.035, darkness=1.2, dark_level=0.3
)
