"""Run `python -m benchmarks.confirmation [SECTION ...]` to rebuild confirmation.md's figures."""

import argparse

from benchmarks.confirmation import false_marks, pictures, power, speed

SECTIONS = {
    "false-marks": false_marks.measure,
    "power": power.measure,
    "speed": speed.measure,
    "pictures": pictures.draw,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
sections = parser.parse_args().sections or list(SECTIONS)
if unknown := set(sections) - set(SECTIONS):
    parser.error(f"no such section: {', '.join(sorted(unknown))}")
for section in sections:
    SECTIONS[section]()
