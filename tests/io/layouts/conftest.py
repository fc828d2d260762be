"""Small scenes of molecules, and laboratories that save them in folders of their own invention."""

import random
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
import tifffile

from napari_mfish._core.codebook import Codebook
from napari_mfish._io.tables.barcodes import round_and_colour_names

SIDE = 96
MOLECULES = 80
NO_BIT = 999  # what a stain is stamped with


@cache
def code(rounds, colours, one_per_round):
    rng = np.random.default_rng(0)
    bits = rounds * colours
    if one_per_round:
        heads = rng.permutation(list(product(range(colours), repeat=rounds - 1)))[:40]
        words = np.eye(colours, dtype=bool)[np.c_[heads, heads.sum(axis=1) % colours]].reshape(len(heads), bits)
        bit_names = round_and_colour_names(rounds, colours)
    else:
        kept = []
        for ones in map(set, rng.permutation(list(combinations(range(bits), 4))).tolist()):
            if len(kept) < 40 and all(len(ones & other) <= 2 for other in kept):
                kept.append(ones)
        words = np.array([[bit in ones for bit in range(bits)] for ones in kept])
        bit_names = tuple(f"RS{bit:04}" for bit in range(bits))
    symbols = tuple("ACGT") if one_per_round and colours == 4 else ()
    return Codebook(tuple(f"G{row}" for row in range(len(words))), words, bit_names, ("",) * len(words), (), symbols)


def blobs(yx, heights, width):
    rows, columns = (np.exp(-0.5 * ((np.arange(SIDE) - yx[:, [axis]]) / width) ** 2) for axis in range(2))
    return (rows * np.reshape(heights, (-1, 1))).T @ columns


class Scene:
    """Every plane carries its field, bit and z in its first three pixels."""

    def __init__(self, rounds=4, colours=4, one_per_round=True, seed=0):
        self.rounds, self.colours, self.seed = rounds, colours, seed
        self.codebook = code(rounds, colours, one_per_round)

    def bit(self, fov, round_, colour, z=0):
        bit = round_ * self.colours + colour
        return self._spots(fov, round_, z, lambda words: words[:, bit], bit)

    def extra(self, kind, fov, round_, z=0, colour=0):
        """Nuclei, beads, an anchor that lights every molecule, or one gene's own molecules."""
        rng = np.random.default_rng([self.seed, fov, 1])
        if kind == "anchor":
            return self._spots(fov, round_, z, lambda words: 1, NO_BIT)
        if kind == "gene":
            rng = np.random.default_rng([self.seed, fov, round_, colour, 2])
        yx = rng.uniform(0, SIDE, (4 if kind == "nuclei" else 20, 2)) + self._drift(round_)
        light = 1500 * np.minimum(2 * blobs(yx, 1, 8), 1) if kind == "nuclei" else blobs(yx, 600, 1.3)
        return self._camera(light, fov, NO_BIT, z, round_ * 10 + colour)

    def _drift(self, round_):
        return np.random.default_rng([self.seed, round_, 3]).uniform(-3, 3, 2)

    def _spots(self, fov, round_, z, lit, stamp):
        rng = np.random.default_rng([self.seed, fov])
        words = self.codebook.words[rng.integers(len(self.codebook.words), size=MOLECULES)]
        yx = rng.uniform(4, SIDE - 4, (MOLECULES, 2)) + self._drift(round_)
        heights = (
            500 * rng.lognormal(0, 0.3, MOLECULES) * np.exp(-0.5 * ((z - rng.uniform(0, 2, MOLECULES)) / 1.5) ** 2)
        )
        return self._camera(blobs(yx, heights * lit(words), 1.3), fov, stamp, z, round_)

    def _camera(self, light, fov, stamp, z, exposure):
        noise = np.random.default_rng([self.seed, fov, stamp, z, exposure]).standard_normal(light.shape)
        pixels = (200 + light + noise * np.sqrt(light + 100)).astype(np.uint16)
        pixels[0, :3] = fov, stamp, z
        return pixels

    def check(self, experiment, fields, planes=1, but=()):
        """That each field has its own bits, in order, and its planes; except the fields whose fovs are in `but`."""
        assert len(experiment.origins) == fields
        seen = []
        for fov in set(experiment.origins) - set(but):
            stamps = np.array([volume[:, 0, :3] for volume in experiment.load(fov).images])
            own = stamps[0, 0, 0]
            bits = self.rounds * self.colours
            assert stamps.tolist() == [[[own, bit, z] for z in range(planes)] for bit in range(bits)]
            seen.append(own)
        assert len(set(seen)) == len(seen)


def write_tiff(path, pixels, axes="", names=(), **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"axes": axes} if axes else None
    if names:
        metadata = {"axes": axes, "Channel": {"Name": list(names)}}
    options = {"photometric": "minisblack", "metadata": metadata, "ome": bool(names), **options}
    tifffile.imwrite(path, np.asarray(pixels), **options)


WORDS = {
    "well": ["", "Well", "well_", "W"],
    "fov": ["fov", "Pos", "Tile", "site", "xy", "s", "F", "Region", "m", "Stelle", "", ""],
    "round": ["Round", "cycle", "hyb", "R", "t", "Base", "Runde", "seq", "", ""],
    "colour": ["ch", "Channel", "c", "w", "Kanal", "", ""],
    "z": ["z", "Z", "plane", "slice", "Ebene", ""],
}
DYES = [["405", "488", "561", "640", "750", "810"], ["AF488", "Atto550", "Cy3", "Cy5", "FAM", "Texas Red"]]
CODES = [(4, 4, True), (5, 4, True), (5, 3, True), (8, 2, False), (6, 3, False), (4, 4, False)]
FILLERS = ["", "", "img", "Exp 7", "20x", "2024-03-01", "scan_v2", "Maus1"]


@dataclass
class Laboratory:
    """A way of naming and nesting files, drawn at random."""

    rng: random.Random
    scene: Scene = field(init=False)

    def __post_init__(self):
        rng = self.rng
        rounds, colours, one_per_round = rng.choice(CODES)
        self.scene = Scene(rounds, colours, one_per_round, rng.randrange(1000))
        self.sizes = {
            "well": rng.choice([1, 1, 1, 2]),
            "fov": rng.choice([1, 2, 3, 4]),
            "z": rng.choice([1, 1, 1, 2, 3]),
        }
        self.stain = rng.choice([None, None, "nuclei", "nuclei", "beads", "anchor"])
        self.stain_place = rng.randrange(colours + 1)
        self.stain_once = rng.random() < 0.3
        self.rounds_after = rng.choice([0, 0, 0, 0, 2])
        self.in_file = rng.choice([(), (), (), ("colour",), ("z",), ("z", "colour"), ("colour", "z")])
        self.states_axes = rng.random() < 0.6
        self.sizes |= {"round": rounds + self.rounds_after, "colour": colours + bool(self.stain)}
        self.values = {role: self._values(role, size) for role, size in self.sizes.items()}
        shown = [
            role for role in self.sizes if role not in self.in_file and (self.sizes[role] > 1 or rng.random() < 0.4)
        ]
        rng.shuffle(shown)
        self.template = rng.choice(FILLERS)
        for role in shown:
            word = "" if role == "colour" and not self.values[role][0].isdecimal() else rng.choice(WORDS[role])
            word += rng.choice(["", "", "_", " ", "-"]) if word.isalpha() else ""
            self.template += rng.choice(["_", "_", "-", " ", "/", "/"]) * bool(self.template) + f"{word}{{{role}}}"
        self.template += rng.choice(["", "", "_raw", "_{time}"]) + rng.choice([".tif", ".tiff", ".TIF"])
        self.fields = self.sizes["well"] * self.sizes["fov"]
        self.pattern = self.template.replace("{time}", "*")

    def _values(self, role, size):
        if role == "well":
            return self.rng.choice([["A1", "A2"], ["B03", "C03"], ["A12", "B1"]])[:size]
        if role == "colour" and self.rng.random() < 0.3:
            names = self.rng.choice(DYES)[:size]
            if self.stain == "nuclei" and self.rng.random() < 0.7:
                names[self.stain_place] = "DAPI"
            return names
        first, width = self.rng.choice([0, 1, 1, 8]), self.rng.choice([1, 1, 2, 3])
        return [f"{first + index:0{width}}" for index in range(size)]

    def save(self, folder):
        """Gives the files that hold bits."""
        files = {}
        for place in product(*map(range, self.sizes.values())):
            at = dict(zip(self.sizes, place, strict=True))
            if (plane := self._plane(at)) is not None:
                name = self.template.format(time="{}", **{role: self.values[role][at[role]] for role in at})
                files.setdefault(name, {})[tuple(at[role] for role in self.in_file)] = plane
        with_bits = []
        for index, (name, planes) in enumerate(files.items()):
            path = folder / name.format(1700000000 + 7 * index)
            sizes = [len(set(axis)) for axis in zip(*planes, strict=True)]
            pixels = np.reshape([planes[key] for key in sorted(planes)], (*sizes, SIDE, SIDE))
            axes = "".join(role[0].upper() for role in self.in_file) + "YX"
            write_tiff(path, pixels if self.states_axes else pixels.reshape(-1, SIDE, SIDE), axes * self.states_axes)
            with_bits += [path] * bool((pixels[..., 0, 1] != NO_BIT).any())
        return with_bits

    def _plane(self, at):
        fov = at["well"] * self.sizes["fov"] + at["fov"]
        colour = at["colour"] - (bool(self.stain) and at["colour"] > self.stain_place)
        if self.stain and at["colour"] == self.stain_place:
            return None if self.stain_once and at["round"] else self.scene.extra(self.stain, fov, at["round"], at["z"])
        if at["round"] >= self.scene.rounds:
            return self.scene.extra("gene", fov, at["round"], at["z"], colour)
        return self.scene.bit(fov, at["round"], colour, at["z"])


@pytest.fixture(scope="session")
def scene_of():
    return Scene


@pytest.fixture(scope="session")
def write():
    return write_tiff


@pytest.fixture(scope="session")
def laboratory():
    return lambda seed: Laboratory(random.Random(seed))
