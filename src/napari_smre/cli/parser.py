"""The options of `smre` and their help."""

import argparse
from importlib.metadata import version
from pathlib import Path

from napari_smre.pipeline.psf_kinds import PARAMETERS

_DECONVOLVE = """\
examples:
  smre deconvolve cell.czi --output results
  smre deconvolve cell.tif --fwhm-nm 230 --refine --confirm --output results
  smre deconvolve stacks --fwhm-nm 210 --fwhm-nm 250 --axial-fwhm-nm 600 --output results
  smre deconvolve recordings --settings settings.json --output results

Open NAME_smre_refined: it is the best estimate of the object, and the one to measure on.
NAME_smre is the smoothest picture that fits the data, too flat to measure on.
--refine and --confirm are on unless you describe the PSF or give --settings.

Exit code: 0 done, 1 a file failed, 2 bad options, 3 a result did not converge."""

_CHECK = """\
example:
  smre check cell.tif --estimate cell_deconvolved.tif --fwhm-nm 230 --output checks

Exit code: 0 all pass, 1 a file failed, 2 bad options, 3 an estimate does not pass."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smre", description="Deconvolution with one setting, which has a statistical meaning."
    )
    parser.add_argument("--version", action="version", version=f"smre {version('napari-smre')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    deconvolve = command("deconvolve", "deconvolve files and folders", _DECONVOLVE)
    add = deconvolve.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the results")
    add(
        "--refine",
        action=argparse.BooleanOptionalAction,
        help="write the refined picture, the one to look at and to measure on",
    )
    _add_shared(deconvolve)
    add = deconvolve.add_argument_group("large jobs").add_argument
    add("--tile", type=int, metavar="PIXELS", help="force tiles of this side (default: if needed)")
    add("--max-iterations", type=int, metavar="N", help="give up on a frame or tile after so many")
    add("--scheduler", metavar="ADDRESS", help="solve on this dask cluster, as in tcp://HOST:8786")

    check = command("check", "test any program's result against the recording", _CHECK)
    add = check.add_argument
    add(
        "--estimate",
        type=Path,
        required=True,
        metavar="PATH",
        help="the result to test, or a folder of results named like their recordings",
    )
    add("--fit-scale", action="store_true", help="for a result that was rescaled or normalised")
    add("-o", "--output", type=Path, metavar="FOLDER", help="write masks and a table there")
    _add_shared(check)

    inspect = command("info", "show the axes, pixel sizes and optics that are read from files")
    _add_inputs(inspect)
    command("demo", "open napari with a sample image and the widget")
    return parser


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", type=Path, nargs="+", metavar="FILE", help="recordings, or folders of them")
    add("--recursive", action="store_true", help="look in subfolders too")
    add("--series", type=int, metavar="N", help="only this image of each file, counted from 1")


def _add_shared(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser)
    add = parser.add_argument
    add("--settings", type=Path, metavar="FILE", help="as saved by the widget; options overrule it")
    add("--alpha", type=float, metavar="A", help="the confidence level (default: 0.9)")
    add(
        "--confirm",
        action=argparse.BooleanOptionalAction,
        help="mark the details that the photons confirm, list the spots, and draw a PNG",
    )
    add("--format", choices=("ome-tiff", "ome-zarr"), default="ome-tiff", help="of the outputs")
    add("--overwrite", action="store_true", help="replace results that exist")
    add("-q", "--quiet", action="store_true", help="print only failures")

    def per_channel(group: argparse._ArgumentGroup, flag: str, metavar: str, text: str) -> None:
        kind = Path if metavar == "FILE" else float
        group.add_argument(flag, type=kind, action="append", metavar=metavar, help=text)

    psf = parser.add_argument_group(
        "PSF (default: from the file's optics, or else from the image)",
        "Give an option once for all channels, or once for each.",
    )
    for name, parameter in PARAMETERS.items():
        per_channel(psf, f"--{name}".replace("_", "-"), parameter.unit.upper(), parameter.help)
    per_channel(psf, "--psf", "FILE", "a measured PSF: an image or stack of beads")
    psf.add_argument("--no-psf", action="store_true", help="denoise only")

    noise = parser.add_argument_group("noise (default: estimated for each file and channel)")
    per_channel(noise, "--gain", "G", "grey levels per photon")
    per_channel(noise, "--offset", "O", "the grey level of darkness; needs --gain")
    per_channel(noise, "--read-noise", "R", "its standard deviation in grey levels; needs --gain")
    per_channel(noise, "--sigma", "S", "Gaussian noise of this standard deviation instead")
    per_channel(noise, "--flat", "FILE", "a flat field: the mean picture of an even sample")
    per_channel(noise, "--dark", "FILE", "the mean of dark frames")
    per_channel(noise, "--gain-map", "FILE", "each pixel's grey levels per photon")
    per_channel(noise, "--variance-map", "FILE", "each pixel's variance in dark frames")

    add = parser.add_argument_group("geometry (default: as the file says)").add_argument
    add("--pixel-size-nm", type=float, metavar="NM", help="along x and y")
    add("--z-step-nm", type=float, metavar="NM", help="the distance between planes")
    add("--axes", metavar="LETTERS", help="such as ZCYX: T time, C channel, Z, Y, X space")
    add("--planes", action="store_true", help="solve stacks plane by plane, whatever the PSF")
