import numpy as np
import pytest

from abba._formats.angle_list import read_angle_list

ANGLES = [-1.5, 0.0, 1.5, 3.0, 4.5, 6.0]
LINES = [str(angle) for angle in ANGLES]
COMMAS = [line.replace(".", ",") for line in LINES]


def read(tmp_path, text, encoding="utf-8", views=6):
    (path := tmp_path / "angles.txt").write_bytes(text.encode(encoding))
    return read_angle_list(path, views)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "\n".join(LINES),
        "\r\n".join(LINES) + "\r\n\r\n",
        "\r".join(LINES),
        " ".join(LINES),
        ",".join(LINES),
        ", ".join(LINES),
        str(ANGLES),
        "\n".join(COMMAS),
        ";".join(COMMAS),
        "\t".join(COMMAS),
        ", ".join(COMMAS),
        "Winkel in °\n" + "\n".join(COMMAS),
        "# 6 views\nScan 12 of 2024\nangle\n" + "\n".join(LINES),
        "°\n".join(LINES) + "°",
        "\n".join(f'"{c}"' for c in COMMAS),
        "-1.5 0 1.5\n3 4.5 6",
        "-1.5 0 1.5 3\n4.5 6",
        "index,angle\n" + "\n".join(f"{i},{a}" for i, a in enumerate(LINES)),
        "\n".join(f"{i + 1};{a}" for i, a in enumerate(COMMAS)),
        "\n".join(f"proj_{i}.tif {a}" for i, a in enumerate(LINES)),
        "time\ttheta\n" + "\n".join(f"{7 * i}\t{a}" for i, a in enumerate(LINES)),
        "```csv\nangle\n-----\n" + "\n".join(LINES) + "\n```",
        "angles: " + " ".join(LINES),
    ],
)
def test_typed_lists_give_the_clean_angles(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding)[0], ANGLES)


def test_commas_between_whole_numbers(tmp_path):
    assert read(tmp_path, "0,30,60,90,120,150")[0].tolist() == [0, 30, 60, 90, 120, 150]
    assert read(tmp_path, "0,0\n1,0\n2,0\n3,0\n4,0\n5,0")[0].tolist() == [0, 1, 2, 3, 4, 5]
    assert read(tmp_path, "0,0\n1,2\n2,4\n3,6\n4,8\n5,10")[0].tolist() == [0, 2, 4, 6, 8, 10]


def test_a_header_can_name_the_unit(tmp_path):
    assert read(tmp_path, "theta (rad)\n" + "\n".join(LINES))[1] == "rad"
    assert read(tmp_path, "angle_deg\n" + "\n".join(LINES))[1] == "deg"
    assert read(tmp_path, "radiograph\n" + "\n".join(LINES))[1] is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("0\n1\n2o\n3", "line 3 is '2o'"),
        ("0\nnan\n2", "line 2"),
        ("angle\n#N/A?\nnan\n1", "line 3"),
        ("index\n0\n1\n2", "only column is 'index'"),
        ("(7.5)\n0\n7.5", "line 1"),
        ("index,angle\n0,\n1,", "line 2"),
    ],
)
def test_a_bad_list_names_the_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
