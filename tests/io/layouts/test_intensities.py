import pickle

import numpy as np
import pytest

from napari_mfish._core.errors import InputError
from napari_mfish._io.layouts import intensities

SPOTS = [[1.5, 2, 3], [4, -5, 6]]


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,3\n4,-5,6\n",
        "1,5;2;3\n4;-5;6\n",
        "# bare numbers\n1.5e0 2.0e0 3.0e0\n4.0e0 -5.0e0 6.0e0\n",
        ",0,1,2\n0,1.5,2,3\n1,4,-5,6\n",
        "spot,a,b,c,remark\n1,1.5,2,3,good\n2,4,-5,6,\n",
        "area,rs2,RS0,RS1\n9,3,1.5,2\n9,6,4,-5\n",
    ],
)
def test_a_table_gives_its_intensities_in_the_order_of_the_bits(save, opened, text):
    field = opened(save(text), 3).load(0)
    assert (field.table.intensities.tolist(), field.images) == (SPOTS, ())
    assert not field.table.zyx.any()


def test_an_array_of_spots_by_bits_is_a_table(tmp_path, opened):
    np.save(tmp_path / "spots.npy", np.fliplr(SPOTS))
    assert opened(tmp_path / "spots.npy", 3, bit_order=(2, 1, 0)).load(0).table.intensities.tolist() == SPOTS


def test_a_long_table_keeps_each_spot_with_its_place_and_field(save, opened, monkeypatch):
    monkeypatch.setattr(intensities, "_ROWS_AT_ONCE", 70)
    path = save("X,Y,fov,a,b\n" + "".join(f"{spot},10,{spot % 2 + 4},{spot},0\n" for spot in range(500)))
    experiment = pickle.loads(pickle.dumps(opened(path, 2)))
    table = experiment.load(5).table
    assert (list(experiment.origins), experiment.shape) == ([4, 5], (1, 11, 500))
    assert table.zyx.tolist() == [[0, 10, spot] for spot in range(1, 500, 2)]
    assert table.intensities[:, 0].tolist() == list(range(1, 500, 2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "3 bits, but .* 2 columns"),
        ("a,b,c\n", "no spots"),
        ("a,b,c\n1,2,3\n4,5", "row 3, column c has no number"),
        ("a,b,c\n1,2,3\n4,x,6", "row 3, column b: 'x' is not a number"),
        ("a,b,c,fov\n1,2,3,0.5", "a field is a whole number"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(save, opened, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(save(text), 3)
