from types import SimpleNamespace

import numpy as np
import pytest

from napari_mfish._cli.main import main
from napari_mfish._coding.construction import constant_weight_code
from napari_mfish._core.codebook import Codebook
from napari_mfish._io.codebooks import write_codebook

ODD_NAMES = ("=1+1", "NA", "a$b^$ <b>c</b>", "x, y", "sent")


@pytest.fixture
def small(tmp_path):
    """The files of a panel of 27 genes and 3 blanks on 10 bits."""
    genes = [*ODD_NAMES, *(f"Gene{number}" for number in range(22))]
    codebook = Codebook(
        (*genes, "Blank-1", "Blank-2", "Blank-3"),
        constant_weight_code(10, 4, 4),
        tuple(f"RS{bit}" for bit in range(10)),
        (*(f"ENST{number:05}" for number in range(27)), "", "", ""),
    )
    files = SimpleNamespace(book=codebook, codebook=tmp_path / "codebook.csv", prior=tmp_path / "fpkm.csv")
    write_codebook(codebook, files.codebook)
    abundances = np.random.default_rng(0).lognormal(2, 1.5, 27)
    rows = (f'"{gene}",{id_},{value:.4f}\n' for gene, id_, value in zip(genes, codebook.ids, abundances, strict=False))
    files.prior.write_text("gene,id,fpkm\n" + "".join(rows))
    files.flags = ["--codebook", files.codebook, "--prior", files.prior, "--false-alarm", 0.046, "--fallout", 0.102]
    return files


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        """What the command printed: its output, or its error if it is expected to fail."""
        found = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else out

    return run


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """The result of decoding a small simulated field."""
    import napari_mfish
    from napari_mfish._simulation.sample import write_simulation
    from napari_mfish._simulation.scene import Scene, simulate

    folder = tmp_path_factory.mktemp("run")
    write_simulation(simulate(Scene(shape=(112, 144), density=0.012), seed=1), folder / "images")
    return napari_mfish.decode(folder / "images", folder / "images" / "codebook.csv", out=folder / "result").folder
