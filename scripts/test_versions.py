"""Run the core's tests at both ends of what pyproject.toml allows. It needs uv.

    uv run python scripts/test_versions.py lowest
    uv run python scripts/test_versions.py newest tests/io -x

"lowest" is the oldest Python with every dependency at its lower bound. "newest" is the newest
Python that the installed napari supports, with the newest releases. Further arguments go to pytest.
"""

import argparse
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CORE = ["src", "tests", "--ignore=src/napari_smre/widgets", "--ignore=tests/widgets"]


def newest_python() -> str:
    classifiers = "\n".join(metadata("napari").get_all("Classifier") or ())
    return f"3.{max(map(int, re.findall(r'Python :: 3[.]([0-9]+)', classifiers)))}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("end", choices=("lowest", "newest"))
    parser.add_argument("pytest_arguments", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project, lowest = pyproject["project"], given.end == "lowest"
    version = project["requires-python"].removeprefix(">=") if lowest else newest_python()

    def others(requirements: list[str]) -> list[str]:
        return [each for each in requirements if not each.startswith(project["name"])]

    extras = [each for extra in project["optional-dependencies"].values() for each in extra]
    folder = ROOT / ".pytest_cache" / f"versions-{given.end}"
    python = folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    install = ["uv", "pip", "install", "--quiet", "--python", str(python)]
    subprocess.run(
        ["uv", "venv", "--quiet", "--clear", "--python", version, folder / "venv"], check=True
    )
    declared = list(project["dependencies"])
    for library in others(extras):
        trial = [*install, "--dry-run", "--no-deps", "--only-binary", ":all:", library]
        if subprocess.run(trial, capture_output=True, check=False).returncode:
            print(f"Left out, as it has no wheel for Python {version}: {library}")
        else:
            declared.append(library)
    resolution = "lowest-direct" if lowest else "highest"
    subprocess.run([*install, "--resolution", resolution, *declared], check=True)
    # The tools for testing have no bounds, and must not move what is installed.
    held = folder / "installed.txt"
    held.write_bytes(subprocess.check_output(["uv", "pip", "freeze", "--python", python]))
    tools = others(pyproject["dependency-groups"]["dev"])
    subprocess.run([*install, "--constraint", held, "--editable", ROOT, *tools], check=True)
    print(f"Python {version}. The versions are listed in {held}.", flush=True)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}
    # Old libraries call what the newest releases of their own dependencies deprecate.
    lenient = ["-W", "ignore::DeprecationWarning"] if lowest else []
    command = [python, "-m", "pytest", *lenient, *(given.pytest_arguments or CORE)]
    return subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
