"""What a series of a Leica LIF file says of its channels' names and of the stage."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from napari_mfish._io.images.readers.vendors import place_of

_MICRONS_PER_METRE = 1e6
_HARDWARE = "Data/Image/Attachment[@Name='HardwareSetting']"


def stage_positions(series: Element, tiles: int) -> list[tuple[float, float] | None]:
    """Each tile's (x, y) in micrometres, along the image's columns and rows."""
    scan = series.find("Data/Image/Attachment[@Name='TileScanInfo']")
    if scan is not None and len(listed := scan.findall("Tile")) >= tiles:
        return [_turned(place_of(tile.get("PosX"), tile.get("PosY")), scan) for tile in listed[:tiles]]
    setting = series.find(f"{_HARDWARE}/*[@StagePosX]")
    if setting is not None and tiles == 1:
        return [_turned(place_of(setting.get("StagePosX"), setting.get("StagePosY")), setting)]
    return [None] * tiles


def _turned(metres: tuple[float, float] | None, flags: Element) -> tuple[float, float] | None:
    """Swapped and then flipped, as in the reader that Leica wrote for Bio-Formats."""
    if metres is None:
        return None
    x, y = metres[::-1] if flags.get("SwapXY") == "1" else metres
    x = -x if flags.get("FlipX") == "1" else x
    y = -y if flags.get("FlipY") == "1" else y
    return x * _MICRONS_PER_METRE, y * _MICRONS_PER_METRE


def channel_names(series: Element, channels: list[Element]) -> tuple[str, ...]:
    """The first list of names that tells every channel apart. A channel's display colour is no name."""
    for candidates in _name_lists(series, channels):
        names = tuple(name.removeprefix("Leica/") for name in candidates)
        if all(names) and len(names) == len(set(names)) == len(channels):
            return names
    return ()


def _name_lists(series: Element, channels: list[Element]) -> Iterator[list[str]]:
    camera = series.findall(f"{_HARDWARE}/ATLCameraSettingDefinition/WideFieldChannelConfigurator/WideFieldChannelInfo")
    yield [channel.get("UserDefName", "") for channel in camera]
    yield [channel.findtext("ChannelProperty[Key='DyeName']/Value", "") for channel in channels]
    yield [channel.get("FluoCubeName", "") for channel in camera]
    # A confocal records the active detectors of each step of its sequence.
    main = series.findall(f"{_HARDWARE}/ATLConfocalSettingDefinition")
    sequence = series.findall(f"{_HARDWARE}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    yield [dye for step in sequence or main for dye in _active_dyes(step)]


def _active_dyes(step: Element) -> list[str]:
    dyes = {band.get("Channel"): band.get("DyeName", "") for band in step.iter("MultiBand")}
    return [dyes.get(detector.get("Channel"), "") for detector in step.iterfind(".//Detector[@IsActive='1']")]
