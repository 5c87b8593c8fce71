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


TIMES = [f"{2.2 * i:.1f}" for i in range(6)]


def table(header, row):
    rows = [row.format(i=i, t=TIMES[i], a=LINES[i], c=COMMAS[i]) for i in range(6)]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("file,time_s,angle_deg", "p {i}.tif,{t},{a}"),
        ("time_s,angle_deg,", "{t},{a},"),
        ("time,angle", "{t},{a},ok"),
        ("index,time,angle\n,s,-", "{i},{t},{a}"),
        ("Scan 7\nFrame;Time (s);Angle (°);Note", "{i};{t};{c};"),
        ("# frame time theta", "{i}  {t}  {a}"),
        ("Frame Time (s) Angle (deg)", "{i} {t} {a}°"),
        ("angle_step,time,rotation,tilt", "1.5,{t},{a},0"),
        ("time,x,angle", "{t},,{a}"),
        ('"time","angle"', '"{t}","{c}"'),
        ("| time | angle |\n|---|---|", "| {t} | {a} |"),
    ],
)
def test_the_column_that_the_header_names_wins(tmp_path, header, row):
    np.testing.assert_array_equal(read(tmp_path, table(header, row))[0], ANGLES)


def test_two_plausible_columns_are_shown_and_one_can_be_named(tmp_path):
    with pytest.raises(ValueError, match=r"column 1 \(0.0, 2.2.*column 2 \(-1.5.*--angle-column"):
        read(tmp_path, table("", "{i},{t},{a}"))
    assert read_angle_list(tmp_path / "angles.txt", 6, "2")[0].tolist() == ANGLES
    with pytest.raises(ValueError, match="--angle-column"):
        read(tmp_path, table("angle_set,angle_read", "{t},{a}"))
    assert read_angle_list(tmp_path / "angles.txt", 6, "angle_read")[0].tolist() == ANGLES


def test_an_empty_cell_is_named(tmp_path):
    with pytest.raises(ValueError, match="line 5 has nothing"):
        read(tmp_path, table("i,angle,time", "{i},{a},{t}").replace("3.0", ""))


@pytest.mark.parametrize("separator", ["\n", ","])
def test_a_list_far_longer_than_the_views_is_refused_unread(tmp_path, separator):
    with pytest.raises(ValueError, match="far too long"):
        read(tmp_path, f"1{separator}" * 200_000)


def test_even_degrees_are_never_taken_for_radians():
    from abba._geometry.angles import look_like_degrees

    for arc in (180, 360):
        for count in range(6, 2000):
            for end in (False, True):
                assert look_like_degrees(np.linspace(0, arc, count, endpoint=end)), (arc, count)
    assert not look_like_degrees(np.arange(150) * np.pi * (3 - np.sqrt(5)) / 2)


def logged(tmp_path, title, *columns):
    rows = [",".join(f"{value:g}" for value in row) for row in zip(*columns, strict=True)]
    (path := tmp_path / "log.csv").write_text("\n".join([title, *rows]))
    findings = []
    return read_angle_list(path, len(rows), findings=findings)[0], [f.code for f in findings]


STEPS, SECONDS = np.arange(180), 0.708 * np.arange(180)


@pytest.mark.parametrize("name", ["t", "t (s)", "elapsed", "Zeit", "seconds", "stamp_ms"])
def test_a_column_of_times_is_known_by_any_name(tmp_path, name):
    angles, codes = logged(tmp_path, f"position,{name}", STEPS, SECONDS)
    assert (angles.tolist(), codes) == (STEPS.tolist(), [])
    with pytest.raises(ValueError, match="none of its columns"):
        logged(tmp_path, f"frame,{name}", STEPS, SECONDS)


def test_unnamed_times_are_never_taken_in_silence(tmp_path):
    assert logged(tmp_path, "", STEPS, SECONDS)[1] == ["angle-column-guessed"]
    assert logged(tmp_path, "", STEPS, 2 * STEPS)[1] == []
    with pytest.raises(ValueError, match="--angle-column"):
        logged(tmp_path, "", STEPS + 1, STEPS, SECONDS)
    with pytest.raises(ValueError, match="which is a time"):
        logged(tmp_path, "Time (s)", SECONDS)
