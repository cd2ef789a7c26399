"""The environment of the tests, and of the examples in docstrings."""

import os
import shutil
import sys
from pathlib import Path

from hypothesis import settings

# Without a display Qt aborts the process. Offscreen has no OpenGL, so real viewers are skipped.
if sys.platform == "linux" and not (shutil.which("Xvfb") or os.environ.get("DISPLAY")):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# The layer under which a parallel kernel of ours would abort the process.
os.environ.setdefault("NUMBA_THREADING_LAYER", "workqueue")
# The user's own cache and napari's settings are neither read nor written.
_CACHE = Path(__file__).parent / ".pytest_cache"
os.environ["NAPARI_SMRE_CACHE"] = str(_CACHE / "calibration")
os.environ["XDG_CACHE_HOME"] = str(_CACHE / "cache")
os.environ["NAPARI_CONFIG"] = str(_CACHE / "napari.yaml")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
