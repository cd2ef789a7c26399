"""Run `python -m benchmarks.quality [TABLE ...]` to rebuild the figures of refinement.md."""

import argparse

import napari_smre as smre
from benchmarks.common import chosen_parts
from benchmarks.quality import comparison, honesty, light, speed
from benchmarks.quality.scenes import SCENES

TABLES = {
    "comparison": comparison.compare,
    "wide-psf": comparison.compare_with_wide_psf,
    "invention": honesty.measure_invention,
    "resolution": honesty.measure_resolution,
    "crowds": honesty.measure_crowds,
    "spot-light": light.measure_spots,
    "flash": light.measure_flash,
    "speed": speed.measure,
}

tables = chosen_parts(argparse.ArgumentParser(description=__doc__), TABLES).parts

scene = SCENES["Rings"]
smre.refine(smre.deconvolve(scene.record((48, 48), 0)[1], scene.psf()))  # compiles
for name in tables:
    TABLES[name]()
