"""Each dialect's optics, with the traps that real files hold."""

from xml.etree import ElementTree

import extra_vendor_files
import numpy as np
import pytest
import tifffile
import vendor_files

from napari_smre.io import Optics, read_header
from napari_smre.io.metadata import lsm, zeiss
from napari_smre.io.metadata.optics import modality_named, stated_optics

PIXELS = np.ones((2, 3, 6, 7), "u2")


@pytest.mark.parametrize(
    ("stated", "aperture", "index"),
    [
        ({"objective": "Plan-Apochromat 63x/1.40 Oil DIC M27"}, 1.4, 1.518),
        ({"objective": "C-Apochromat 40x/1.2 W Korr"}, 1.2, 1.333),
        ({"objective": "HCX PL APO 63.0x1.30 GLYC 37°C"}, 1.3, 1.46),
        ({"objective": "UPLSAPO 60X O NA:1.35"}, 1.35, 1.518),
        ({"objective": "EC Plan-Neofluar 10x/0.30 M27"}, 0.3, None),
        ({"aperture": 1.4, "index": 1}, 1.4, None),
        ({"aperture": 0.9, "index": 1, "objective": "Water"}, 0.9, 1.333),
        ({"aperture": "0,75", "index": 1}, 0.75, 1),
        ({"aperture": 0, "index": 1}, None, None),
        ({"aperture": 9999, "index": -1}, None, None),
    ],
)
def test_an_objective_is_known_or_not(stated, aperture, index):
    assert stated_optics(**stated) == Optics(None, aperture, index)


@pytest.mark.parametrize(
    ("words", "modality"),
    [
        ("SpinningDiskConfocal Epifluorescence", "spinning disk"),
        ("WideField Transmitted", "transmitted"),
        ("fluorescence laserScanConfocal multiphoton", "two-photon"),
        ("fluorescence spinningDiskConfocal sora", None),
        ("StructuredIllumination", None),
        ("Epifluorescence", None),
    ],
)
def test_a_modality_is_not_guessed(words, modality):
    assert modality_named(words) == modality


def test_a_laser_above_the_emission_is_two_photons_or_the_depletion():
    assert stated_optics("confocal", excitation=920, emission=520).modality == "two-photon"
    assert stated_optics("sted", excitation=775, emission=680).excitation_nm is None


MSR_XML = b"""<OME><Instrument><Objective ID="O" LensNA="1.4"/></Instrument><Image Name="other"/>
  <Image Name="STED"><Pixels><Channel EmissionWavelength="680"/><Channel/></Pixels></Image></OME>"""
ICS_SENSOR = (
    "type IncohConfMicr IncohWFMicr",
    "s_params Channels 2",
    "s_params NumAperture 1.22",
    "s_params RefrInxLensMedium 1.515",
    "s_states RefrInxLensMedium default",
    "s_params LambdaEm 500 600",
    "s_params PinholeRadius 250 250",
)


@pytest.mark.parametrize(
    ("write", "variation", "first", "second"),
    [
        (vendor_files.czi, {}, (), ()),
        (vendor_files.lif, {}, (), ()),
        (vendor_files.nd2, {}, (), ()),
        (vendor_files.msr, {}, ("sted",), ("sted",)),
        (vendor_files.msr, {"xml": MSR_XML}, ("sted", 1.4, None, None, 680), ("sted", 1.4)),
        (
            vendor_files.nd2,
            {"masks": (0x401, 0x102)},
            ("spinning disk", 1.4, 1.518),
            ("transmitted", 1.4, 1.518),
        ),
        (
            extra_vendor_files.dv,
            {"waves": (435, -50)},
            ("widefield", 1.42, 1.518, 390, 435),
            ("transmitted", 1.42, 1.518),
        ),
        (
            extra_vendor_files.dv,
            {"lens": 0},
            (None, None, None, 390, 435),
            (None, None, None, 475, 525),
        ),
        (
            extra_vendor_files.oib,
            {},
            ("confocal", 1.35, 1.518, 405, 461),
            ("transmitted", 1.35, 1.518),
        ),
        (
            extra_vendor_files.ims,
            {},
            ("confocal", 1.3, None, None, 450),
            ("confocal", 1.3, None, None, 525),
        ),
        (
            extra_vendor_files.ics,
            {"sensor": ICS_SENSOR},
            ("confocal", 1.22, None, None, 500, 1),
            ("widefield", 1.22, None, None, 600),
        ),
    ],
)
def test_each_channel_gets_its_own(tmp_path, write, variation, first, second):
    write(path := tmp_path / f"cell.{write.__name__}", PIXELS, **variation)
    assert read_header(path).optics == (Optics(*first), Optics(*second))


def leica_step(detector, laser, sted=0):
    kind = 'Name="PMT Trans" ScanType="TLD"' if detector == 100 else 'Name="HyD"'
    return (
        f'<ATLConfocalSettingDefinition IsSTEDActive="{sted}"><AotfList><Aotf>'
        f'<LaserLineSetting LaserLine="{laser}" IntensityDev="5"/>'
        '<LaserLineSetting LaserLine="495" IntensityDev="0"/></Aotf></AotfList><DetectorList>'
        f'<Detector Channel="2" IsActive="0"/><Detector Channel="{detector}" IsActive="1" {kind}/>'
        "</DetectorList></ATLConfocalSettingDefinition>"
    )


def leica_sequence(*steps):
    return (
        '<ATLConfocalSettingDefinition NumericalAperture="1.4" RefractionIndex="1.518" '
        'PinholeAiry="1"/><LDM_Block_Sequential><LDM_Block_Sequential_Master>'
        "<ATLConfocalSettingDefinition><Spectro>"
        '<MultiBand Channel="1" LeftWorld="560" RightWorld="600"/>'
        '<MultiBand Channel="3" LeftWorld="700" RightWorld="750"/>'
        "</Spectro></ATLConfocalSettingDefinition></LDM_Block_Sequential_Master>"
        f"<LDM_Block_Sequential_List>{''.join(steps)}</LDM_Block_Sequential_List>"
        "</LDM_Block_Sequential>"
    )


LEICA_CAMERA = (
    '<ATLCameraSettingDefinition NumericalAperture="1.4" Immersion="OIL"><Configurator>'
    '<WideFieldChannelInfo ContrastingMethodName="FLUO" EmissionWavelength="527"/>'
    '<WideFieldChannelInfo ContrastingMethodName="TL-PH" EmissionWavelength="0"/>'
    "</Configurator></ATLCameraSettingDefinition>"
)
LEICA_SP5 = '<ScannerSettingRecord Identifier="dblPinholeAiry" Variant="1"/>' + "".join(
    '<FilterSettingRecord ObjectName="{}" ClassName="{}" Attribute="{}" Variant="{}" '
    'Description="AOTF (561)"/>'.format(*record)
    for record in (
        ("Turret", "CTurret", "Objective", "HCX PL APO 63.0x1.40 OIL"),
        ("Visible", "CAotf", "Intensity", 15),
        ("PMT 2", "CDetectionUnit", "State", "Active"),
        ("PMT Trans", "CDetectionUnit", "State", "Active"),
        ("SP Mirror Channel 2 (left)", "CSpectrophotometerUnit", "Wavelength", 570),
        ("SP Mirror Channel 2 (right)", "CSpectrophotometerUnit", "Wavelength", 590),
    )
)


@pytest.mark.parametrize(
    ("settings", "first", "second"),
    [
        (
            leica_sequence(leica_step(3, 640, sted=1), leica_step(1, 488)),
            ("sted", 640, 725, 0.8),
            ("confocal", 488, 580, 1),
        ),
        (
            leica_sequence(leica_step(1, 488), leica_step(100, 488)),
            ("confocal", 488, 580, 1),
            ("transmitted",),
        ),
        (
            leica_sequence(leica_step(1, 488)),
            ("confocal", None, None, 1),
            ("confocal", None, None, 1),
        ),
        (LEICA_CAMERA, ("widefield", None, 527), ("transmitted",)),
        (LEICA_SP5, ("confocal", 561, 580, 1), ("transmitted",)),
    ],
    ids=["sequential", "transmitted", "too few detectors", "camera", "SP5"],
)
def test_leica(tmp_path, settings, first, second):
    path = tmp_path / "cell.lif"
    vendor_files.lif(path, PIXELS, attachment=f"<Attachment>{settings}</Attachment>")
    expected = tuple(Optics(modality, 1.4, 1.518, *rest) for modality, *rest in (first, second))
    assert read_header(path).optics == expected


def test_zeiss_takes_the_objective_that_was_used_and_not_the_coverglass():
    xml = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
      <Channel Name="unused"/>
      <Channel Name="GFP"><AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>
        <DetectionWavelength><Ranges>500-550</Ranges></DetectionWavelength>
        <PinholeSizeAiry>1.2</PinholeSizeAiry><Color>#FF00FF33</Color></Channel></Channels>
      <T><Positions><Interval><Increment>2.5</Increment></Interval></Positions></T>
      <S><Scenes><Scene Index="1"><CenterPosition>-10.5,20</CenterPosition></Scene></Scenes></S>
      </Dimensions><Specimen><CoverglassRefractiveIndex>1.52</CoverglassRefractiveIndex></Specimen>
      <ObjectiveSettings><ObjectiveRef Id="b"/></ObjectiveSettings></Image>
      <Instrument><Objectives><Objective Id="a"><LensNA>0.3</LensNA></Objective>
      <Objective Id="b"><LensNA>1.2</LensNA><Immersion>Water</Immersion></Objective>
      </Objectives></Instrument></Information></Metadata></ImageDocument>"""
    fields = zeiss.fields_of(xml, [1], scene=1)
    assert fields["optics"] == (Optics("confocal", 1.2, 1.333, None, 525, 1.2),)
    assert (fields["channel_colours"], fields["frame_interval_s"]) == (("#00FF33",), 2.5)
    assert fields["position_nm"] == {"X": -10500, "Y": 20000}


def test_lsm_gives_each_track_its_own_laser():
    tracks = [
        {"Acquire": on, "DetectionChannels": [{}], "IlluminationChannels": [{"Wavelength": nm}]}
        for on, nm in ((1, 561), (0, 514), (1, 405))
    ]
    record = {
        "ScanInformation": {"Objective": "Apo 63x/1.4 Oil", "Tracks": tracks},
        "ChannelWavelength": np.array([[570, 630], [480, 560]]) * 1e-9,
    }
    found = [(each.excitation_nm, each.emission_nm) for each in lsm.fields_of(record, 2)["optics"]]
    assert found == [(561, 600), (405, 520)]


ZEISS_INFO = """ SizeC = 3
Information|Image|Channel|AcquisitionMode #1 = WideField
Information|Image|Channel|AcquisitionMode #2 = LaserScanningConfocalMicroscopy
Information|Image|Channel|AcquisitionMode #3 = LaserScanningConfocalMicroscopy
Information|Image|Channel|EmissionWavelength #1 = 450
Information|Image|Channel|EmissionWavelength #2 = 600
Information|Image|Channel|PinholeSizeAiry #1 = 1
Information|Image|Channel|PinholeSizeAiry #2 = 1.5
Information|Image|Channel|PinholeSizeAiry #3 = 2
Information|Instrument|Objective|LensNA = 1.2"""
LEICA_INFO = """ SizeC = 2
Image|ATLConfocalSettingDefinition|IsSTEDActive = 1
Image|ATLConfocalSettingDefinition|Laser|Wavelength = 775
Image|ATLConfocalSettingDefinition|NumericalAperture = 1.2
Image|LDM_Block_Sequential|ATLConfocalSettingDefinition|IsSTEDActive = 0"""
OLYMPUS_INFO = """[Channel 1 Parameters] CH Name = "CH1"
[Channel 1 Parameters] EmissionWavelength = 520
ObjectiveLens NAValue = 1.2"""
NIKON_INFO = "Modality = Widefield Fluorescence, Laser Scan Confocal\nNumerical Aperture = 1.2"


@pytest.mark.parametrize(
    ("info", "labels", "expected"),
    [
        (ZEISS_INFO, ["", "", ""], [("widefield",), ("confocal", 450, 1.5), ("confocal", 600, 2)]),
        (ZEISS_INFO, ["c:3/3 - cell"], [("confocal", 600, 2)]),
        (ZEISS_INFO, ["c:2/3", "c:1/3"], [("confocal", 450, 1.5), ("widefield",)]),
        (ZEISS_INFO, [""], [(None,)]),
        (LEICA_INFO, [""], [("sted",)]),
        (OLYMPUS_INFO, [""], [("confocal", 520)]),
        (NIKON_INFO, ["", ""], [("confocal",)] * 2),
    ],
    ids=["whole", "split", "reordered", "split unlabelled", "Leica", "Olympus", "Nikon"],
)
def test_imagej_info(tmp_path, info, labels, expected):
    metadata = {"axes": "CYX", "Info": info, "Labels": labels}
    pixels = np.ones((len(labels), 4, 5), "u2")
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata=metadata)
    optics = tuple(Optics(modality, 1.2, None, None, *rest) for modality, *rest in expected)
    assert read_header(tmp_path / "a.tif").optics == optics


def test_imagej_keeps_its_interval_and_colours(tmp_path):
    tables = [np.outer(top, np.arange(256)).astype("u1") for top in ((1, 0, 1), (0, 1, 0))]
    metadata = {"axes": "TCYX", "finterval": 250, "tunit": "ms", "LUTs": tables}
    tifffile.imwrite(tmp_path / "a.tif", PIXELS.swapaxes(0, 1), imagej=True, metadata=metadata)
    header = read_header(tmp_path / "a.tif")
    assert (header.frame_interval_s, header.channel_colours) == (0.25, ("#FF00FF", "#00FF00"))


def test_ome_xml_of_another_program(tmp_path):
    xml = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="I">
      <Objective ID="O:0" LensNA="0.3"/><Objective ID="O:1" LensNA="1.4" Immersion="Oil"/>
      <Filter ID="F"><TransmittanceRange CutIn="600" CutOut="700"/></Filter></Instrument>
      <Image ID="Image:0"><ObjectiveSettings ID="O:1"/>
      <Pixels DimensionOrder="XYCZT" Type="uint16" SizeX="7" SizeY="6" SizeC="3"
        SizeZ="1" SizeT="2">
      <Channel AcquisitionMode="WideField" EmissionWavelength="0.52" EmissionWavelengthUnit="µm"
        Color="16711935"/>
      <Channel Color="-16776961"><LightPath><EmissionFilterRef ID="F"/></LightPath></Channel>
      <Channel Name="Brightfield"/><TiffData/>
      <Plane TheC="0" TheZ="0" TheT="0" DeltaT="1" DeltaTUnit="min"
        PositionX="2" PositionXUnit="mm"/>
      <Plane TheC="0" TheZ="0" TheT="1" DeltaT="3" DeltaTUnit="min"/></Pixels></Image></OME>"""
    plain = {"metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, description=xml.encode(), **plain)
    header = read_header(tmp_path / "a.tif")
    assert header.optics == (
        Optics("widefield", 1.4, 1.518, None, 520),
        Optics(None, 1.4, 1.518, None, 650),
        Optics("transmitted", 1.4, 1.518),
    )
    assert header.channel_colours == ("#00FF00", "#FF0000", "#FFFFFF")
    assert (header.frame_interval_s, header.position_nm) == (120, {"X": 2e6})


def metamorph(path, planes):
    with tifffile.TiffWriter(path) as file:
        for plane in planes:
            root = ElementTree.Element("MetaData")
            stated = {"spatial-calibration-state": "on", "spatial-calibration-units": "um"}
            stated |= {"spatial-calibration-x": 0.3, "_MagNA_": 0.61, "_MagSetting_": "20X"}
            for key, value in (stated | plane).items():
                ElementTree.SubElement(root, "prop", id=key, type="string", value=str(value))
            text = ElementTree.tostring(root)
            file.write(PIXELS[0, 0], description=text, software="MetaSeries", metadata=None)
    return read_header(path)


def test_metamorph(tmp_path):
    path, disk = tmp_path / "a.tif", {"IXConfocal Module Disk": "IN - 60 um pinhole - Running"}
    stack = metamorph(path, [disk | {"wavelength": 500, "z-position": 2 * z} for z in range(3)])
    assert (stack.axes, stack.pixel_size_nm) == ("ZYX", {"X": 300, "Z": 2000})
    assert stack.optics == (Optics("spinning disk", 0.61, None, None, 500, 3),)
    film = metamorph(path, [{"acquisition-time-local": f"20230221 10:42:0{s}.5"} for s in (1, 4)])
    assert (film.axes, film.frame_interval_s) == ("TYX", 3)
    lasers = metamorph(path, [{"wavelength": nm} for nm in (488, 561)])
    assert lasers.optics == (Optics(None, 0.61, None, 488), Optics(None, 0.61, None, 561))
    assert metamorph(path, [{"spatial-calibration-state": "off"}]).pixel_size_nm == {}


@pytest.mark.parametrize(
    ("um", "axes", "z", "seconds"), [(0.25, "ZYX", 250, None), (0, "TYX", None, 0.5)]
)
def test_metamorph_stack(tmp_path, um, axes, z, seconds):
    vendor_files.stk(tmp_path / "a.stk", PIXELS[0], um)
    header = read_header(tmp_path / "a.stk")
    assert (header.axes, header.frame_interval_s) == (axes, seconds)
    assert (header.pixel_size_nm["X"], header.pixel_size_nm.get("Z")) == (80, z)
    assert header.optics == (Optics(None, 1.4, emission_nm=525),)
