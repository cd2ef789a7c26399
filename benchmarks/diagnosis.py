"""The true cause of a fault against the one that is named: the table of noise.md."""

import sys
from collections import Counter

import numpy as np

import napari_smre as smre
from benchmarks.common import table, write_section
from benchmarks.diagnosis_faults import FAULTS, Recording

RECORDINGS = 10
_FLAWS = {"scan lines": "scan lines", "correlated": "processing", "bent": "processing"}


def named_causes(recording: Recording) -> set[str]:
    """All that the user is told of. It is settled before the solver's first iteration."""
    options = smre.Options(max_iterations=1)
    result = smre.deconvolve(
        recording.image, recording.psf, noise=recording.noise, options=options, warn=False
    )
    named = {correction.cause for correction in result.corrections}
    if (result.defects == smre.Defect.EMPTY).any():
        named.add("empty region")
    if result.noise_analysis is not None:
        named |= {_FLAWS[flaw] for flaw in result.noise_analysis.flaws if flaw in _FLAWS}
    if result.diagnosis is not None:
        named.add(result.diagnosis.cause)
    return named or {"nothing"}


def main(seed: int) -> None:
    rows = []
    for number, (fault, (expected, record)) in enumerate(FAULTS.items()):
        rng = np.random.default_rng([seed, number])
        named = Counter(cause for _ in range(RECORDINGS) for cause in named_causes(record(rng)))
        right = named.pop(expected, 0)
        others = ", ".join(f"{cause} {count}" for cause, count in named.most_common())
        rows.append((fault, expected, f"{right} of {RECORDINGS}", others))
    header = ("True cause", "Should be named", "Named so", "Named besides, or instead")
    write_section("noise", "causes", table(header, rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
