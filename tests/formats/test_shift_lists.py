"""Lists of shifts, as people save them."""

import pytest

from abba._formats.shift_list import read_shift_list


def read(folder, text):
    (path := folder / "s.txt").write_text(text, "utf-8")
    return read_shift_list(path).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0.5 2\n-1 0\n",
        "dx;dy\r\n0,5;2\r\n-1;0\r\n;\r\n",
        "shift_y,shift_x\n2,0.5\n0,-1\n",
        "row,col\n2,0.5\n0,-1\n",
        "Scan of a rod\n\n# shifts: vertical, horizontal\n2\t0.5\n0\t-1\n",
        "view,vert,horiz\n0,2,0.5\n1,0,-1\n",
        "horizontal,vertical,note\n0.5,2,checked\n-1,0,\n",
    ],
)
def test_the_header_gives_the_order(tmp_path, text):
    assert read(tmp_path, text) == [[0.5, 2], [-1, 0]]


def test_a_lone_column_is_the_one_that_its_header_names(tmp_path):
    assert read(tmp_path, "vertical\n2.0\n-1\n") == [[0, 2], [0, -1]]
    assert read(tmp_path, "horizontal\n0,3\n1,2\n") == [[0.3, 0], [1.2, 0]]
    assert read(tmp_path, "1,3\n1,2\n") == [[1, 3], [1, 2]]


@pytest.mark.parametrize("text", ["1 2\n3 x\n", "1 2\n3\n", "1 2\n1 2 3 4\n"])
def test_a_line_that_does_not_fit_is_named(tmp_path, text):
    with pytest.raises(ValueError, match="line 2 of"):
        read(tmp_path, text)
