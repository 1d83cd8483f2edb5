import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcdfo.errors import InputError
from hpcdfo.simulator.instructions import load_instructions
from hpcdfo.simulator.locations import Location, LocationReader


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("instructions")

    def read(instructions, output, delimiters="", encoding="utf-8"):
        (folder / "a.ins").write_bytes(f"pif ~\n{instructions}\n".encode(encoding))
        (folder / "a.out").write_bytes(output.encode(encoding))
        series = load_instructions(folder / "a.ins", "a.ins", "a.out", delimiters).read(folder / "a.out")
        return dict(zip(series.index.tolist(), series.values.tolist(), strict=True))

    return read


@pytest.mark.parametrize(
    ("instructions", "output", "expected"),
    [
        ("L2 !A! !dum! !b!", "x\n1.0D+03 text 1.0-100", [1000, 1e-100]),
        ("l1 w !a! w w !b!", " 1 2 3", [1, 3]),
        ("l1 w !a!\n& !b!", "1\t2,3", [2, 3]),
        ("l1 t3 !a!", "12345", [45]),
        ("l1 [a]1:3 [b]4:20", "1.5-2.5", [1.5, -2.5]),
        ("l1 (a)3:4 (b)6:12", "12345    678901", [12345, 678901]),
        ("~head~ ~=~ !a!~%~ !b!", "head\nHEAD = 1\nhead = 21.3% 4", [21.3, 4]),
        ("~x~ !a!\n~x~ !b!", "x 1 x 5\nx 2", [1, 2]),
        ("l1 !a! ~-~ !b!", "1.5-250", [1.5, 250]),
        ("l1 !a! ~-~ !b!", "1e-3 - 2", [1e-3, 2]),
        ("l1 !dum! ~:~ !a!", "name:7", [7]),
        ("l1 [a]4:5", "°C12", [12]),
    ],
)
def test_each_kind_of_instruction(read, instructions, output, expected):
    assert read(instructions, output) == dict(zip("ab", expected, strict=False))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(read, encoding):
    assert read("~m³/s~ !a! !b!\r", "x\r\nm³/s;1;2\r\n", ";", encoding) == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("instructions", "output", "message"),
    [
        ("l1 !a!", "*****", r"a.out, line 1: '\*{5}' stands where the number 'a' should be \(a.ins:2\)"),
        ("l1\nl2 !a!", "1\n2\n", r"it has 2 lines, and line 3 is to be read \(a.ins:3\)"),
        ("l1 !a! !b!", "1  ", "the line ends before 'b'"),
        ("l1 w w !a!", "1 2", "the line ends where 'w'"),
        ("l1 [a]5:9", "1", "columns 5 to 9, of 'a', are blank"),
        ("l1 (a)2:3", "1    2", "are blank"),
        ("l1 ~,~ !a!", "1,,3", "the field of 'a' is empty"),
        ("~x~ ~y~ !a!", "x 1\ny 2", "no line from 1 on has 'x' and then 'y'"),
        ("l1 ~y~ !a!", "x 1\ny 2", "the rest of the line does not have 'y'"),
        ("l1 !a!\nl1 !A!", "", "a.ins:3: 'a' is also read on line 2"),
        ("!a!", "", "a.ins:2: a line starts with"),
        ("l0 !a!", "", "'l0' is not an instruction"),
        ("l1 [a]5:4", "", "must count from 1, and upwards"),
        ("~x !a!", "", "is not closed"),
    ],
)
def test_what_cannot_be_read_is_named(read, instructions, output, message):
    with pytest.raises(InputError, match=message):
        read(instructions, output)


numbers = st.floats(-1e30, 1e30).map(lambda value: float(f"{value:.6e}"))


@given(st.lists(st.tuples(numbers, st.sampled_from("!,([tw"), st.integers(0, 2)), min_size=1, max_size=8))
def test_what_is_written_is_read(read, cells):
    instructions, output = "l1", ""
    for at, (value, kind, down) in enumerate(cells):
        instructions += f"\nl{down}" * bool(down)
        output += "\n" * down
        column = len(output.rpartition("\n")[2])
        output += {",": ",key="}.get(kind, " ") + f"{value:16.6e}".replace("e", "D")
        field = f"{column + 2}:{column + 17}"
        forms = {"(": f"(o{at}){field}", "[": f"[o{at}]{field}", ",": f"~key=~ !o{at}!", "w": f"w !o{at}!"}
        instructions += " " + (forms | {"t": f"t{column + 1} !o{at}!", "!": f"!o{at}!"})[kind]
    assert list(read(instructions, output).values()) == [value for value, _, _ in cells]


@given(
    st.lists(
        st.sampled_from(["l1", "\n", "&", "w", "t3", "!a!", "[b]2:4", "(c)1:9", "~", "~,~", "é"]), max_size=7
    ),
    st.text("1 ,.-e\n\0", max_size=12),
)
def test_anything_gives_numbers_or_a_message(read, words, output):
    with contextlib.suppress(InputError):
        assert set(read(" ".join(words), output)) <= set("abc")


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        (Location(2), 1.5),
        (Location(2, "Total", 0, ":"), 91.28),
        (Location(2, "tal"), None),
        (Location(3, "tal"), 91.28),
        (Location(3, "Total", 1, ","), 1000),
        (Location(2, "Total", 1, ","), None),
        (Location(4, "", 2, ","), None),
        (Location(5, "", 2, ","), None),
        (Location(6, "", 2, ","), None),
        (Location(1, "", 3), None),
        (Location(1, "total"), None),
    ],
)
def test_locations_never_read_text_as_a_number(tmp_path, location, expected):
    (tmp_path / "out").write_text("  x \t1.5\n1: Total : 91.28 m\n7,,1.0d3,2001-03-04,****,1.#QNANx\n")
    reader = LocationReader("out", (location,))
    if expected is None:
        with pytest.raises(InputError, match=r"^out"):
            reader.read(tmp_path / "out")
    else:
        assert reader.read(tmp_path / "out").values.tolist() == [expected]
