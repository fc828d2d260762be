"""Writes the smallest ND2 and LIF files that `nd2` and `liffile` read, since no library writes them."""

import itertools
import struct
import zlib
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np

UPSIDE_DOWN = (-1.0, 0.0, 0.0, -1.0)  # how Nikon's cameras are most often mounted


def _variant(name, value):
    """An item of Nikon's binary metadata."""
    label = (name + "\0").encode("utf-16-le")
    if isinstance(value, list):
        body = b"".join(_variant("", item) for item in value)
    elif isinstance(value, dict):
        body = b"".join(_variant(*item) for item in value.items())
    else:
        kind, form = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d"), str: (8, "")}[type(value)]
        data = struct.pack(form, value) if form else (value + "\0").encode("utf-16-le")
        return bytes([kind, len(label) // 2]) + label + data
    head = bytes([11, len(label) // 2]) + label
    return head + struct.pack("<IQ", len(value), len(head) + 12 + len(body)) + body + bytes(8 * len(value))


def _nd2_loops(loops, counts, points):
    nested = {}
    for letter, count in reversed(list(zip(loops, counts, strict=True))):
        kind, parameters = {
            "T": (1, {"uiCount": count, "dStart": 0.0, "dPeriod": 1.0, "dDuration": 0.0}),
            "P": (2, {"Points": [{"dPosName": name, "dPosX": x, "dPosY": y} for name, x, y in points]}),
            "Z": (4, {"uiCount": count, "dZStep": 0.75}),
        }[letter]
        nested = {"eType": kind, "uLoopPars": parameters} | ({"ppNextLevelEx": [nested]} if nested else {})
    return nested


def write_nd2(
    path,
    pixels,
    loops="",
    *,
    names=("A", "C"),
    points=(),
    camera=UPSIDE_DOWN,
    stage_signs=None,
    recorded=None,
    compression=2,
    frames=None,
    pixel=0.25,
):
    """`pixels` has an axis for each of `loops`, and then y, x and the samples. Compression 0 is lossless, 2 none."""
    *counts, height, width, samples = pixels.shape
    row_bytes = -(-width * samples * pixels.itemsize // 4) * 4
    bits = 8 * pixels.itemsize
    attributes = {"uiWidth": width, "uiWidthBytes": row_bytes, "uiHeight": height, "uiComp": samples}
    attributes |= {"uiBpcInMemory": bits, "uiBpcSignificant": bits, "eCompression": compression}
    attributes["uiSequenceCount"] = frames or int(np.prod(counts))
    spectra = {"pFluorescentProbe": {"m_sName": "dye"}}
    planes = {
        f"a{index}": {"sDescription": name, "uiCompCount": samples // len(names), **spectra}
        for index, name in enumerate(names)
    }
    picture = {"bCalibrated": bool(pixel), "dCalibration": pixel, "dXPos": 7.0, "dYPos": 9.0}
    picture |= dict(zip(("dStgLgCT11", "dStgLgCT12", "dStgLgCT21", "dStgLgCT22"), camera, strict=True))
    picture["sPicturePlanes"] = {"uiCount": len(names), "sPlaneNew": planes}
    if stage_signs:
        device = {"m_iXYUse0": 1, "m_iXOrientation0": stage_signs[0], "m_iYOrientation0": stage_signs[1]}
        picture["sPicturePlanes"]["sSampleSetting"] = {"a0": {"pDeviceSetting": device}}

    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"CustomData|AcqTimesCache!": bytes(8 * attributes["uiSequenceCount"]),
    }
    if loops:
        chunks[b"ImageMetadataLV!"] = _variant("SLxExperiment", _nd2_loops(loops, counts, points))
    if recorded:
        chunks |= {b"CustomData|X!": struct.pack("<d", recorded[0]), b"CustomData|Y!": struct.pack("<d", recorded[1])}
    for number, frame in enumerate(pixels.reshape(-1, height, width * samples)[:frames]):
        data = b"".join(row.tobytes().ljust(row_bytes, b"\xff") for row in frame)
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + (data if compression else zlib.compress(data))

    def chunk(name, data, name_bytes=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, name_bytes, len(data)) + name.ljust(name_bytes, b"\0") + data

    with path.open("wb") as file:
        file.write(chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32))
        entries = b""
        for name, data in chunks.items():
            entries += name + struct.pack("<QQ", file.tell(), len(data))
            file.write(chunk(name, data))
        end = b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", file.tell())
        file.write(chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", entries + end, 32))
    return path


def lif_series(name, pixels, axes, *attachments, dyes=(), kept=None):
    """An element and its bytes. `axes` names those of `pixels`, as stored; S is a picture's blue, green and red."""
    pixels = np.ascontiguousarray(pixels)
    element = Element("Element", Name=name)
    image = SubElement(SubElement(element, "Data"), "Image")
    description = SubElement(image, "ImageDescription")
    channels = SubElement(description, "Channels")
    dimensions = SubElement(description, "Dimensions")
    sizes = dict(zip(axes, pixels.shape, strict=True))
    strides = dict(zip(axes, pixels.strides, strict=True))
    for colour, sample in itertools.product(range(sizes.get("C", 1)), range(sizes.get("S", 1))):
        values = {"DataType": 0, "ChannelTag": 3 - sample if "S" in axes else 0, "Resolution": 8 * pixels.itemsize}
        values |= {"NameOfMeasuredQuantity": "", "Min": 0, "Max": 255, "Unit": "", "LUTName": "Green", "BitInc": 0}
        values |= {"IsLUTInverted": 0, "BytesInc": colour * strides.get("C", 0) + sample * strides.get("S", 0)}
        channel = SubElement(channels, "ChannelDescription", {key: str(value) for key, value in values.items()})
        if dyes:
            channel.append(
                fromstring(f"<ChannelProperty><Key>DyeName</Key><Value>{dyes[colour]}</Value></ChannelProperty>")
            )
    for letter, number, step in (("X", 1, 2e-7), ("Y", 2, 2e-7), ("Z", 3, -5e-7), ("T", 4, 1), ("M", 10, 1)):
        if letter in axes:
            values = {"DimID": number, "NumberOfElements": sizes[letter], "BytesInc": strides[letter], "BitInc": 0}
            values |= {"Origin": 0, "Length": step * (sizes[letter] - 1), "Unit": "m" if letter in "XYZ" else ""}
            SubElement(dimensions, "DimensionDescription", {key: str(value) for key, value in values.items()})
    image.extend(map(fromstring, attachments))
    return element, pixels.tobytes()[:kept]


def write_lif(path, *series):
    """A slash in a series' name puts it in a folder."""
    header = Element("LMSDataContainerHeader", Version="2")
    project = SubElement(SubElement(header, "Element", Name="project"), "Children")
    blocks = b""
    for number, (element, data) in enumerate(series):
        *folders, name = element.get("Name").split("/")
        parent = project
        for folder in folders:
            parent = SubElement(SubElement(parent, "Element", Name=folder), "Children")
        element.set("Name", name)
        block = f"MemBlock_{number}"
        SubElement(element, "Memory", Size=str(len(data)), MemoryBlockID=block)
        parent.append(element)
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(block), 0x2A, len(data), 0x2A, len(block))
        blocks += block.encode("utf-16-le") + data
    xml = tostring(header, "unicode").encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + blocks)
    return path
