"""The formats that are read. A new one is a module beside this, and a row here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    """`signatures` are the ways in which such a file starts. They outrank its name."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    left_to_napari: bool = False  # it has a reader of its own, and would ask which to use


TABLE = (
    Format(
        "TIFF, LSM",
        "tiff",
        (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".stk", ".lsm"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        left_to_napari=True,
    ),
    Format("CZI", "czi", (".czi",), (b"ZISRAWFILE",)),
    Format("LIF", "lif", (".lif",)),
    Format("ND2", "nd2", (".nd2",)),
    Format("MSR", "msr", (".msr", ".obf")),
    Format("DeltaVision", "dv", (".dv", ".r3d")),
    Format("OIB, OIF", "olympus", (".oib", ".oif")),
    Format("Imaris", "imaris", (".ims",)),
    Format("ICS", "ics", (".ics",)),
    Format("PTU", "ptu", (".ptu",), (b"PQTTTR",)),
    Format("OME-Zarr", "ome_zarr", (".zarr",), left_to_napari=True),
    Format(
        "PNG, JPEG",
        "picture",
        (".png", ".jpg", ".jpeg"),
        (b"\x89PNG", b"\xff\xd8\xff"),
        left_to_napari=True,
    ),
)
FORMATS = {suffix: row for row in TABLE for suffix in row.suffixes}
