"""Write a scene of the project's own simulator to a folder, with its truth."""

import argparse
from dataclasses import replace
from pathlib import Path

from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate

OVERLAP = 0.1  # of a field's side, as a stage is usually stepped

# Every knob has its unit beside it in `Scene`.
TYPICAL = Scene(density=0.01, stain="none")

# Rounds that only shift, which test crowding and noise.
FLAT = {
    "sparse": replace(TYPICAL, density=0.002),
    "typical": TYPICAL,
    "crowded": replace(TYPICAL, density=0.03),
    "dim": replace(TYPICAL, brightness=40.0, background=120.0),
    "non-specific spots": replace(TYPICAL, density=0.004, off_target=0.006),
}

# The troubles of real slides, as changes to `typical`.
TROUBLES = {
    "rotated": {"rotation": 0.6, "stretch": 0.002},
    "warped": {"warp": 1.5},
    "distorted colours": {"chromatic_shift": (0.6, -0.4), "chromatic_distortion": 1.5},
    "carry-over and cross-talk": {"carry_over": 0.2, "crosstalk": 0.1},
    "uneven staining": {"uneven_staining": 0.25, "fading": 0.05},
    "bubble": {"bubbles": ((3, 150, 150, 80),)},
    "lipofuscin": {"lipofuscin": 8},
    "poor camera": {"vignetting": 0.4, "hot_pixels": 100, "warm_pixels": 100, "dead_pixels": 50},
}
TROUBLES["all troubles"] = {knob: value for changes in TROUBLES.values() for knob, value in changes.items()}

SCENES = FLAT | {name: replace(TYPICAL, **changes) for name, changes in TROUBLES.items()}


def write_scene(name: str, folder: Path, size: int, seed: int, grid: tuple[int, int] = (1, 1), planes: int = 1) -> None:
    """Simulates one of SCENES, as `grid` (rows, columns) of fields with `planes` of `size` x `size` px each."""
    scene = replace(SCENES[name], shape=(size, size), grid=grid, overlap=int(OVERLAP * size), planes=planes)
    write_simulation(simulate(scene, seed), folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", choices=SCENES)
    parser.add_argument("out", type=Path, help="the folder to write")
    parser.add_argument("--size", type=int, required=True, help="a field's side, in pixels")
    parser.add_argument("--grid", type=int, nargs=2, default=(1, 1), metavar=("ROWS", "COLUMNS"), help="of fields")
    parser.add_argument("--planes", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    write_scene(arguments.scene, arguments.out, arguments.size, arguments.seed, tuple(arguments.grid), arguments.planes)


if __name__ == "__main__":
    main()
