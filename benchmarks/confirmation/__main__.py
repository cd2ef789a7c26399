"""Run `python -m benchmarks.confirmation [SECTION ...]` to rebuild confirmation.md's figures."""

import argparse

from benchmarks.common import chosen_parts
from benchmarks.confirmation import false_marks, pictures, power, speed

SECTIONS = {
    "false-marks": false_marks.measure,
    "power": power.measure,
    "speed": speed.measure,
    "pictures": pictures.draw,
}

for section in chosen_parts(argparse.ArgumentParser(description=__doc__), SECTIONS).parts:
    SECTIONS[section]()
