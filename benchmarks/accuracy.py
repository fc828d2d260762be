"""Score the decoders against the truth of simulated scenes, and count their calls on real data. Prints Markdown."""

import argparse
import importlib
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import napari_mfish
from napari_mfish._design.codes.construction import constant_weight_code

DECODERS = ("soft", "gmm", "map", "mle", "moffitt")
TABLES = ("scenes", "tissues", "variations", "real")


def random_panel(words):
    rng = np.random.default_rng(0)
    return [f"gene{number}" for number in range(len(words))], words.astype(int), rng.lognormal(0, 1.5, len(words))


def code(length, weight, distance, most):
    words = constant_weight_code(length, weight, distance)
    return random_panel(np.random.default_rng(0).permutation(words)[:most])


def noisy_camera(frames, index):
    return frames / 65535 + np.random.default_rng(index).normal(0, 40 / 65535, frames.shape)


def leaking(frames, index):
    return frames + np.array([0.35, 0.15, 0])[:, None, None] * frames[[1, 0, 2]]


def without_beads(frames, index):
    return frames * np.array([1, 1, 0])[:, None, None]


def colours_apart(frames, index):
    return np.stack([frames[0], ndimage.shift(frames[1], (2.2, -1.4), mode="nearest"), frames[2]])


def beads_astray(frames, index):
    error = np.random.default_rng(index).normal(0, 0.6, 2) * (index > 0) + (index == 3) * 5
    return np.stack([*frames[:2], ndimage.shift(frames[2], error, mode="nearest")])


# Changes to the scene `typical`: of its settings, its codebook, or each round's frames.
VARIATIONS = {
    "unchanged": {},
    "spots of 0.8 px": {"scene": {"sigma": 0.8}},
    "spots of 2.5 px, a quarter as dense": {"scene": {"sigma": 2.5, "density": 0.004}},
    "spots of 2.5 px": {"scene": {"sigma": 2.5}},
    "halos with as much light as the spots": {"scene": {"halo": 1.0}},
    "20 times as bright": {"scene": {"peak": 4000.0, "background": 100.0}},
    "15% drop-out, 0.5 px wander": {"scene": {"dropout": 0.15, "jitter": 0.5}},
    "magnification 0.5% apart": {"scene": {"chromatic": 0.005}},
    "colours 2.6 px apart": {"frames": colours_apart},
    "cross-talk of 35% and 15%": {"frames": leaking},
    "no beads, drift of 12 px": {"frames": without_beads, "scene": {"drift": 12.0}},
    "beads wrong by 0.6 px, one round by 7": {"frames": beads_astray},
    "float pixels from 0 to 1, read noise x 12": {"frames": noisy_camera},
    "24 bits, weight 3, 80 words": {"panel": (24, 3, 4, 80)},
    "22 bits, weight 6, 600 words": {"panel": (22, 6, 4, 600)},
    "32 bits, weight 4, 1,200 words": {"panel": (32, 4, 4, 1200)},
    "80 bits, weight 4, 5,000 words": {"panel": (80, 4, 4, 5000)},
}


class Bench:
    def __init__(self, arguments):
        self.arguments = arguments
        sys.dont_write_bytecode = True  # the folder is not ours
        sys.path.append(str(arguments.shared / "bench"))
        self.maker, self.scorer = importlib.import_module("make_scene"), importlib.import_module("score")

    def scores(self, scene, size, seed, decoders, panel=None, frames=None):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "scene"
            self.maker.write_scene(folder, scene, size, 1, seed, code(*panel) if panel else self.maker.u2os_panel())
            for index, path in enumerate(sorted(folder.glob("*.tif")) if frames else ()):
                changed = frames(tifffile.imread(path).astype(float), index)
                tifffile.imwrite(path, changed.astype(np.float32), photometric="minisblack")
            for decoder in decoders:
                out = Path(scratch) / decoder
                result = napari_mfish.decode(folder, folder / "codebook.csv", out=out, decoder=decoder)
                calls = result.transcripts().astype({"gene": str})
                yield self.scorer.score(folder, calls) | {"warnings": len(result.warnings)}

    def scenes(self):
        header("Scene", "Decoder", *FIGURES)
        for name, scene in self.maker.SCENES.items():
            runs = [list(self.scores(scene, 1024, seed, self.arguments.decoders)) for seed in self.arguments.seeds]
            for decoder, scores in zip(self.arguments.decoders, zip(*runs, strict=True), strict=True):
                row(name, f"`{decoder}`", *figures(scores))

    def tissues(self):
        maker, scorer = importlib.import_module("make_tissue"), importlib.import_module("score_tissue")
        troubles = {"rotation": 0.6, "drift": 12, "warp": 1.8, "lipofuscin": 0.5, "hot_pixels": 0.001}
        tissues = maker.TISSUES | {"all troubles": replace(maker.TISSUES["stained"], **troubles)}
        header("Tissue", *FIGURES)
        for name, tissue in tissues.items():
            scores = []
            for seed in self.arguments.seeds:
                with tempfile.TemporaryDirectory() as folder:
                    maker.write_tissue(Path(folder), tissue, 512, seed, maker.u2os_panel())
                    result = napari_mfish.decode(folder)
                    calls = result.transcripts().astype({"gene": str})
                    scores.append(scorer.score(Path(folder), calls) | {"warnings": len(result.warnings)})
            row(name, *figures(scores))

    def variations(self):
        header("Change to `typical`", *FIGURES)
        for name, change in VARIATIONS.items():
            if self.arguments.only in name:
                scene = replace(self.maker.SCENES["typical"], **change.get("scene", {}))
                seed, others = self.arguments.seeds[-1], (change.get("panel"), change.get("frames"))
                row(name, *figures(list(self.scores(scene, self.arguments.size, seed, ["soft"], *others))))

    def real(self):
        header("Data", "Decoder", "Gene calls", "Blank calls", "Expected FDR", "Leading genes", "Warnings")
        data = self.arguments.shared / "data"
        inputs = {
            "merfish-crop": (data / "merfish-crop", data / "merfish-crop" / "test_codebook.csv"),
            "iss-spacetx": (data / "iss-spacetx" / "experiment.json", None),
        }
        for name, (images, codebook) in inputs.items():
            for decoder in self.arguments.decoders:
                with tempfile.TemporaryDirectory() as out:
                    result = napari_mfish.decode(images, codebook, out=out, decoder=decoder)
                    calls, warnings = result.transcripts(), len(result.warnings)
                genes = calls[~calls["gene"].str.lower().str.contains("blank")]
                leading = ", ".join(f"{gene} {count}" for gene, count in genes["gene"].value_counts().head(5).items())
                expected = f"{1 - genes['posterior'].mean():.3f}"
                row(name, f"`{decoder}`", len(genes), len(calls) - len(genes), expected, leading, warnings)


FIGURES = {"F1": "f1", "Precision": "precision", "Recall": "recall", "Rare-gene FDR": "rare_fdr",
           "Calibration error": "calibration_error", "Warnings": "warnings"}  # fmt: skip


def figures(scores):
    """Each figure, or its range over the seeds."""
    for key in FIGURES.values():
        values = [np.nan if score.get(key) is None else score[key] for score in scores]
        digits = 0 if key == "warnings" else 3
        yield " to ".join(dict.fromkeys(f"{end:.{digits}f}" for end in (min(values), max(values))))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=TABLES, help=", ".join(TABLES))
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared",
                        help="the folder that holds bench/ and data/")  # fmt: skip
    parser.add_argument("--seeds", type=int, nargs="+", default=[1], help="the variations use the last")
    parser.add_argument("--decoders", nargs="+", choices=DECODERS, default=DECODERS)
    parser.add_argument("--size", type=int, default=768, help="the side of the variations")
    parser.add_argument("--only", default="", help="run the variations whose name holds this text")
    arguments = parser.parse_args()
    bench = Bench(arguments)
    for table in arguments.tables:
        getattr(bench, table)()


if __name__ == "__main__":
    main()
