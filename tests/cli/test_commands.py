import csv
import socket
from pathlib import Path

import distributed
import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

import napari_smre as smre
from napari_smre import simulation
from napari_smre.batch import Channel, GaussianWidths, Settings, files
from napari_smre.cli import main
from napari_smre.cli.flags import settings_from
from napari_smre.cli.parser import build_parser
from napari_smre.pipeline import saving, workers

PSF = smre.GaussianPSF(fwhm_nm=150, pixel_size_nm=50)
RUN = "deconvolve in --fwhm-nm 150 --output out"


def smre_(line):
    return main(line.split())


def save(name, shape=(40, 48), axes="YX", seed=0):
    rng = np.random.default_rng(seed)
    truth = np.broadcast_to(simulation.microtubules(shape[-2:], rng), shape)
    data = rng.poisson(gaussian_filter(truth, PSF.sigma_px, axes=(-2, -1))).astype("u2")
    metadata = {"axes": axes, "unit": "um", "spacing": 0.2}
    tifffile.imwrite(name, data, imagej=True, resolution=(20, 20), metadata=metadata)
    return data


def table(name="out/smre_summary.csv"):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture
def solved(monkeypatch):
    """The shapes of the recordings that were really deconvolved."""
    shapes, apply = [], files.outcome_of

    def counting(source, *args, **kwargs):
        shapes.append(source.data.shape)
        return apply(source, *args, **kwargs)

    monkeypatch.setattr(files, "outcome_of", counting)
    return shapes


def test_a_broken_file_does_not_stop_the_others(capsys):
    data = save("in/Zelle ä.TIF")
    save("in/=c.tif", (2, 2, 24, 24), "ZCYX")
    Path("in/broken.tif").write_bytes(Path("in/=c.tif").read_bytes()[:400])
    before = contents("in")
    assert smre_(RUN) == 1
    assert "Cannot read broken.tif" in capsys.readouterr().err
    assert contents("in") == before
    result, stack = (smre.read_image(f"out/{name}_smre.ome.tif") for name in ("Zelle ä", "=c"))
    assert np.array_equal(result.data, smre.deconvolve(data, PSF).image)
    assert (stack.axes, stack.dtype) == ("ZCYX", np.float32)
    assert stack.pixel_size_nm == {"X": 50, "Y": 50, "Z": 200}
    assert smre.read_image("out/=c_smre_mask.ome.tif").shape == stack.shape
    assert [row["status"] for row in table()] == ["done", "done", "done", "failed"]
    assert table()[0]["result"] == "'=c_smre.ome.tif"


def test_an_interrupted_batch_resumes(monkeypatch, solved):
    save("in/a.tif", (24, 24))
    save("in/b.tif", (25, 25))
    write = saving.write_image

    def interrupted(path, *args, **kwargs):
        if path.name == "b_smre.ome.tif":  # its mask is there already
            raise KeyboardInterrupt
        write(path, *args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr(saving, "write_image", interrupted)
        assert smre_(RUN) == 130
    assert smre_(RUN) == 0
    assert solved == [(24, 24), (25, 25), (25, 25)]
    rows = table()
    Path("out/smre_summary.csv").unlink()
    assert smre_(RUN) == 0
    assert (len(solved), len(rows), table()) == (3, 2, rows)
    assert not list(Path("out").glob(".*"))


@pytest.mark.parametrize("change", ["settings", "recording", "foreign file"])
def test_nothing_is_overwritten_or_taken_for_done_unasked(change, capsys):
    save("in/a.tif", (24, 24))
    smre_(RUN)
    result, line = Path("out/a_smre.ome.tif"), RUN + " --alpha 0.5" * (change == "settings")
    if change == "recording":
        save("in/a.tif", (24, 24), seed=1)
    if change == "foreign file":
        result.write_text("precious")
    before = result.read_bytes()
    assert smre_(line) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert result.read_bytes() == before
    assert smre_(line + " --overwrite") == 0
    assert result.read_bytes() != before
    assert [row["status"] for row in table()] == ["done"]


def test_an_input_is_safe_even_from_overwrite():
    save("in/a.tif", (24, 24))
    save("in/a_smre.ome.tif", (24, 24))
    before = contents("in")
    assert smre_("deconvolve in/a.tif in/a_smre.ome.tif --fwhm-nm 150 -o in --overwrite") == 1
    assert before.items() <= contents("in").items()


def test_the_table_keeps_earlier_runs_and_spares_a_foreign_one():
    Path("out").mkdir()
    Path("out/smre_summary.csv").write_text("my;own;notes")
    for name in "ab":
        save(f"in/{name}.tif", (24, 24))
        smre_(f"deconvolve in/{name}.tif --fwhm-nm 150 -o out")
    assert Path("out/smre_summary.csv").read_text() == "my;own;notes"
    assert len(table("out/smre_summary_2.csv")) == 2


def test_settings_file_refinement_tiles_and_zarr():
    data = save("in/a.tif", (40, 80))
    Settings(channels=[Channel(GaussianWidths(150), smre.PoissonNoise())]).save("s.json")
    assert smre_("deconvolve in --settings s.json --refine --tile 40 --format ome-zarr -o out") == 0
    image, refined = (
        smre.read_image(f"out/a_smre{name}.ome.zarr").data.compute() for name in ("", "_refined")
    )
    assert refined.sum() == pytest.approx(data.sum(), rel=0.05)
    assert not np.allclose(image, refined, rtol=0.1)


def test_an_unconverged_result_is_not_passed_off(capsys):
    save("in/a.tif")
    for _ in range(2):  # also when it is found done
        assert smre_(RUN + " --max-iterations 2 --quiet") == 3
        assert "converge" in capsys.readouterr().out
        assert table()[0]["status"] == "not converged"


def test_options_overrule_the_settings_file():
    saved = Channel(GaussianWidths(150), smre.PoissonNoise(2))
    Settings(channels=[saved], alpha=0.5, refine=True, pixel_size_nm={"X": 40}).save("s.json")
    line = "deconvolve -o out --settings s.json --fwhm-nm 200 --fwhm-nm 250 in --no-refine"
    line += " --axial-fwhm-nm 600 --z-step-nm 300"
    assert settings_from(build_parser().parse_args(line.split())) == Settings(
        channels=[Channel(GaussianWidths(width, 600), saved.noise) for width in (200, 250)],
        alpha=0.5,
        pixel_size_nm={"X": 40, "Z": 300},
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--fwhm-nm 150 --wavelength-nm 520", "different kinds"),
        ("--fwhm-nm 150 --no-psf", "only one of"),
        ("--fwhm-nm 150 --alpha 90", "is a probability"),
        ("--fwhm-nm 150 --fwhm-nm 160 --gain 1 --gain 2 --gain 3", "2 and 3 channels"),
        ("--fwhm-nm 150 --offset 100", "--offset needs --gain"),
        ("--wavelength-nm 520", "needs --numerical-aperture"),
        ("--fwhm-nm 150 --series 0", "--series"),
        ("--settings gone.json", "gone.json"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(capsys, options, cause):
    save("in/a.tif")
    assert smre_(f"deconvolve in -o out {options}") == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_missing_pixel_size_names_its_option(capsys):
    tifffile.imwrite("in/a.tif", np.ones((9, 9), "u1"), resolution=(72, 72), resolutionunit="INCH")
    assert smre_(RUN) == 1
    assert "--pixel-size-nm" in capsys.readouterr().err


def test_check_passes_our_result_and_marks_a_smeared_one(capsys):
    data = save("in/a.tif", (2, 40, 48), "CYX")
    smre_(RUN + " --gain 1 --alpha 0.5")
    assert smre_("check in --estimate out --fwhm-nm 150 --gain 1 --alpha 0.99") == 0
    Path("other").mkdir()
    tifffile.imwrite("other/a-decon.tif", gaussian_filter(data.astype("f4"), (0, 5, 5)))
    assert smre_("check in --estimate other --fwhm-nm 150 -o checks") == 3
    assert [row["status"] for row in table("checks/smre_check.csv")] == ["not passed"] * 2
    assert smre.read_image("checks/a_check_mask.ome.tif").data.any(axis=(1, 2)).all()
    tifffile.imwrite("small.tif", data[0, :9])
    assert smre_("check in/a.tif --estimate small.tif --fwhm-nm 150") == 1
    assert "(9, 48)" in capsys.readouterr().err


def test_info_shows_how_a_file_is_read(capsys):
    save("in/a.tif", (5, 2, 24, 24), "ZCYX")
    assert smre_("info in") == 0
    shown = capsys.readouterr().out
    assert "2 channels, each a volume of 5 × 24 × 24" in shown
    assert "X 50 nm, Y 50 nm, Z 200 nm" in shown


def test_a_cluster_gives_the_same_files():
    save("in/a.tif", (2, 40, 80), "TYX")
    save("in/b.tif")
    smre_(RUN + " --tile 40")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert smre_(f"{RUN}_cluster --tile 40 --scheduler {cluster.scheduler_address}") == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 2 * 2 + 1
    for name in ("a_smre.ome.tif", "b_smre.ome.tif"):
        assert np.array_equal(*(tifffile.imread(f"{out}/{name}") for out in ("out", "out_cluster")))


def test_a_scheduler_that_does_not_answer_is_reported(monkeypatch, capsys):
    save("in/a.tif")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        assert smre_(f"{RUN} --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}") == 2
    assert "No dask scheduler" in capsys.readouterr().err
