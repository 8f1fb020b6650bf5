"""Hexadecimal and binary literals are exact wherever a number is read."""

import random
from fractions import Fraction

import pytest

import certopt as co
from certopt.cli import run
from certopt.formats.box_files import read_boxes

LITERALS = {
    "0x1.8p-3": Fraction(3, 16),
    "0X.8P+1": 1,
    "0xFF": 255,
    "0x1e": 30,
    "0x0b1": 0xB1,
    "0x1.": 1,
    "0x1.00000000000000001p0": 1 + Fraction(1, 16**17),
    "1b-53": Fraction(1, 2**53),
    "0b1": 0,
    "12B+3": 96,
    "3b2000": 3 * 2**2000,
}


@pytest.mark.parametrize(("text", "value"), LITERALS.items())
def test_in_formulas_ends_and_intervals(text, value):
    assert tuple(co.Interval(text)) == tuple(co.Interval(f"2*{text} - {text}")) == (value, value)
    assert tuple(co.Interval(f"[-{text}, {text}]")) == (-value, value)
    assert tuple(co.enclose("x", (f"-{text}", text), backend="rational")) == (-value, value)


def test_every_double_reads_back_from_its_hex():
    rng = random.Random(1)
    for _ in range(500):
        x = rng.uniform(-1, 1) * 2.0 ** rng.randint(-1074, 1023)
        assert co.Interval(x.hex()).lo == Fraction(x)


def test_a_hexadecimal_digit_is_no_exponent():
    assert co.Interval("0x1e+5") == co.Interval(35)


def test_in_options_and_certificates():
    found = co.minimize("sin(x) + 0x1p-2", ("0x1p2", "5b0"), tol="1b-80", certificate=True)
    assert "-0.75" in found.value and found.value.width <= Fraction(1, 2**80)
    assert co.check(found.certificate).valid


def test_on_the_command_line_and_in_files(tmp_path, capsys):
    assert run(["enclose", "x + 0x1p-1", "x=-0x1p-1:1b-1", "--tol", "1b-20"]) == 0
    assert "[0, 1]" in capsys.readouterr().out
    path = tmp_path / "boxes.csv"
    path.write_text("x_lo,x_hi\n-0x1.8p-3,1b-53\n0.5,0x1.00000000000000001p0\n-1b5000,1b-5000\n")
    expected = [[[-0.1875, 2.0**-53]], [[0.5, 1 + 2.0**-52]], [[-float("inf"), 5e-324]]]
    assert read_boxes(str(path), ["x"]).tolist() == expected


def test_a_slip_for_a_product_is_not_read_as_a_number():
    with pytest.raises(co.InputError, match=r"write 3\*b-2 for the variable"):
        co.enclose("3b-2", {"b": (0, 1)})
    assert co.enclose("b + 1b-2", {"b": (0, 1)}).lo == Fraction(1, 4)


@pytest.mark.parametrize(
    "text", ["1b999999999999", "0x1p-" + "9" * 5000, "0x" + "f" * 300_000], ids=len
)
def test_past_the_limits(text):
    with pytest.raises(co.InputError, match=r"limit|digits"):
        co.Interval(text)
