import re

import pytest

from wgf_fenics import InputError
from wgf_fenics._cli.casefile import MAX_BYTES, CaseFile

CASE = """\
# Température
[mesh]
shape = "interval"
n = 10

[[energy]]
kind = "porous_medium"
exponent = 2

[[energy]]
kind = "potential"
expression = "-x"

[initial]
expression = "1 + x"

[time]
end = 0.5
dt = 0.125
"""

SAME_CASE = {
    **{name: CASE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "stray byte": CASE.encode() + b"# \xe9",
    "windows line ends": CASE.replace("\n", "\r\n").encode(),
    "old mac line ends": CASE.replace("\n", "\r").encode(),
    "capitals": CASE.title().replace("X", "x").encode(),
    "spaces": CASE.replace('"porous_medium"', '" porous medium "').replace("\n", " \n\t").encode(),
    "word processor": re.sub('"(.*)"', "“\\1”", CASE).replace(" = ", "\u00a0= ").encode(),
    "numbers as text": CASE.replace("0.125", '"1/8"').replace("10", "1e1").encode(),
    "shorthand": ('initial = "1 + x"\n' + re.sub(r"\[initial\]\n.*", "", CASE)).encode(),
}


@pytest.mark.parametrize("data", SAME_CASE.values(), ids=SAME_CASE)
def test_a_case_reads_the_same_however_it_was_saved(data):
    file = CaseFile(data, "case.toml")
    assert repr(file.case) == repr(CaseFile(CASE.encode(), "case.toml").case)
    assert file.case.time.given() == {"end": 0.5, "dt": 0.125}
    assert not file.warning


def test_a_code_page_gets_a_warning_only_if_it_reaches_a_value():
    file = CaseFile((CASE + '[output]\ndirectory = "été"').encode("cp1252"), "case.toml")
    assert file.case.output.directory == "été"
    assert "seems to say 'été'. The file is not UTF-8" in file.warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "exponent",
            "exponant",
            "line 8, energy[1].exponant: Unknown key. Did you mean 'exponent'",
        ),
        ('"potential"', '"potental"', "line 11, energy[2].kind: Unknown value 'potental'. Did you"),
        ("[time]", "[Tim]", "line 17, Tim: Unknown key. Did you mean 'time'"),
        ("dt = 0.125", 'Scheme = "evbdf"', "line 19, time.Scheme: Unknown value 'evbdf'. Did you"),
        ('"interval"', '"intervall"', "line 3, mesh.shape: Unknown value 'intervall'. Did you"),
        ("shape =", "shap =", "line 3, mesh.shap: Unknown key. Did you mean 'shape'"),
        ("n = 10", 'file = "a.msh"', "line 2, mesh: Give a 'file' or a 'shape', not both"),
        ("n = 10", "n = 2.5", "line 4, mesh.n: Expected a whole number"),
        ("n = 10", "n = 2\nbounds = 1", "line 5, mesh.bounds: Expected a list, not 1"),
        ('"1 + x"', '"1 + q"', "line 15, initial.expression: Unknown name 'q'"),
        ('"1 + x"', '"9**9**9"', "line 15, initial.expression: '9**9**9' is not a finite"),
        ('"1 + x"', '"x"\nvalue = 1', "line 14, initial: Give exactly one of"),
        (
            '"1 + x"',
            '"x"\ncolumn = "a"',
            "line 16, initial.column: This key only goes with 'table'",
        ),
        ("end = 0.5", "", "case.toml, time.end: This is needed, but missing"),
        ("end = 0.5", "end = -1", "line 18, time.end: The end must come after the start"),
        ("end = 0.5", "end = inf", "line 18, time.end: Expected a finite number"),
        ("end = 0.5", "end = true", "line 18, time.end: Expected a number, not true"),
        ("end = 0.5", "end = 1\nEND = 2", "line 19, time.END: This key is given twice"),
        ("end = 0.5", "end = 1\ntol = 0.1", "line 19, time.tol: Give 'dt' for fixed steps or"),
        ("0.125", "0", "line 19, time.dt: Expected a number above zero"),
        ("0.125", "0,125", "The line is 'dt = 0,125'. Write decimals with a point"),
        ("0.125", ".125", "Put a digit on both sides"),
        ('"-x"', "-x", "Put text and expressions in quotes"),
        ('expression = "-x"', r'table = "C:\data.csv"', "Write paths with '/'"),
        ('expression = "-x"', r'table = "in\new.csv"', "Write paths with '/'"),
        ("[time]", "[gravity]\nacceleration = 1\n[time]", "only goes with [[phase]]"),
        ("[time]", '[[phase]]\nname = "oil"\n[time]', "the energy comes from [capillary]"),
        ('[initial]\nexpression = "1 + x"', "", "[initial] is missing"),
        (CASE, "", "case.toml, mesh: This is needed"),
        ("0.125", "[" * 5000 + "]" * 5000, "too deeply"),
        ("0.125", "1" * 5000, "not valid TOML"),
        ("# T", "#" * MAX_BYTES, "the limit for a case file"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        CaseFile(CASE.replace(old, new).encode(), "case.toml")
