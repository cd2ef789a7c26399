"""Run `python -m benchmarks.quality [PART ...]` to rebuild the figures of refinement.md."""

import argparse

import napari_smre as smre
from benchmarks.quality import comparison, honesty, speed
from benchmarks.quality.scenes import SCENES

PARTS = {
    "comparison": comparison.compare,
    "wide-psf": comparison.compare_with_wide_psf,
    "invention": honesty.measure_invention,
    "resolution": honesty.measure_resolution,
    "speed": speed.measure,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
parts = parser.parse_args().parts or list(PARTS)
if unknown := set(parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(sorted(unknown))}")

scene = SCENES["Rings"]
smre.refine(smre.deconvolve(scene.record((48, 48), 0)[1], scene.psf()))  # compiles
for part in parts:
    PARTS[part]()
