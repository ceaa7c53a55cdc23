"""`bgo.read_specfile`."""

import codecs
import dataclasses
import io
import math
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgo
from bgo.galahad.keywords import KEYWORDS

CLASSES = {"BGO": bgo.Options, "TRB": bgo.TRBOptions, "UGO": bgo.UGOOptions, "LHS": bgo.LHSOptions}
SAMPLE = """\
! Réglages\x85 du café
BEGIN RUNBGO SPECIFICATIONS
  print-level 9
  write-solution yes
END RUNBGO SPECIFICATIONS
print-level 8
BEGIN BGO SPECIFICATIONS
  maximum-number-of-evaluations 500   ! très peu
* print-level 7

  maximum-clock-time-limit 60*a minute
  random-multistart
END BGO SPECIFICATIONS
BEGIN TRB
  exact-GCP-used .TRUE.
  infinity-value 1.0D+15
END
BEGIN UGO
  maximum-number-of-iterations 7
END
BEGIN LHS
  duplication-factor 3
END
"""
EXPECTED = bgo.Options(
    max_evals=500,
    clock_time_limit=60.0,
    random_multistart=True,
    trb={"exact_gcp": True, "infinity": 1e15},
    ugo={"maxit": 7},
    lhs={"duplication": 3},
)


def read(*lines, block="BGO"):
    options = bgo.read_specfile(io.StringIO("\n".join([f"BEGIN {block}", *lines, "END"])))
    return options if block == "BGO" else getattr(options, block.lower())


SAVED = {
    "plain": SAMPLE.encode(),
    "upper": SAMPLE.upper().encode(),
    "lower": SAMPLE.lower().encode(),
    "tabs": SAMPLE.replace(" ", "\t").encode(),
    "no-break spaces": SAMPLE.replace(" ", "\xa0").encode(),
    "crlf": SAMPLE.replace("\n", "\r\n").encode(),
    "cr": SAMPLE.replace("\n", "\r").encode(),
    "long lines": SAMPLE.replace(" ", " " * 500).encode(),
    "dos end": SAMPLE.rstrip().encode() + b"\x1a",
    "mark before begin": SAMPLE[SAMPLE.index("BEGIN BGO") :].encode("utf-8-sig"),
    "big-endian mark": codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
    **{
        name: SAMPLE.encode(name)
        for name in ["latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_however_the_file_is_saved_and_opened(form, tmp_path):
    path = tmp_path / "RUN.SPC"
    path.write_bytes(SAVED[form])
    assert bgo.read_specfile(path) == bgo.read_specfile(str(path)) == EXPECTED
    for mode, encoding in (("rb", None), ("r", "utf-8"), ("r", "latin-1")):
        with path.open(mode, encoding=encoding) as file:
            assert bgo.read_specfile(file) == bgo.read_specfile(file) == EXPECTED
            assert not file.closed


@pytest.mark.parametrize(
    ("word", "value"),
    [
        *{"60": 60, "1D19": 1e19, "1.5+3": 1500, "-1.5-3": -0.0015, ".5": 0.5, "+5.": 5}.items(),
        *{"1.0d-2": 0.01, "2E3": 2000, "1Q2": 100, "\u22122": -2, "-Inf": -math.inf}.items(),
    ],
)
def test_fortran_reals(word, value):
    assert read(f"minimum-objective-before-unbounded {word}").obj_unbounded == value


@pytest.mark.parametrize("word", ["10000", "+10000", "1.0D+4", "10000.0"])
def test_whole_numbers(word):
    assert read(f"maximum-number-of-evaluations {word}").max_evals == 10_000


def test_logicals():
    for word in ("ON", "true", ".True.", "T", "yes", "Y", "", "! no"):
        assert read(f"random-multistart {word}").random_multistart is True
    for word in ("OFF", "false", ".False.", "F", "no", "N"):
        assert read(f"random-multistart {word}").random_multistart is False


def test_strings_keep_their_case_and_may_be_quoted():
    options = read("alive-filename Stop.Me", "output-line-prefix '* it''s! ' ! comment")
    assert (options.alive_file, options.prefix) == ("Stop.Me", "* it's! ")


@pytest.mark.parametrize(
    ("block", "keyword", "option"),
    [
        ("TRB", "minimum-relative-step-allowed", "stop_s"),
        ("TRB", "preconditioner-used", "norm"),
        ("UGO", "reliability-parameter", "reliability_parameter"),
        ("UGO", "max-interval-length-required", "stop_length"),
        ("UGO", "try-newton-tolerence", "small_g_for_newton"),
        ("UGO", "sufficient-gradient-tolerence", "small_g"),
        ("UGO", "obj_sufficient", "obj_sufficient"),
    ],
)
def test_published_spellings(block, keyword, option):
    assert read(f"{keyword} 2", block=block) == CLASSES[block](**{option: 2})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("print-level", "missing"),
        ("print-level high", "not a number"),
        ("print-level 1.5", "not a whole number"),
        ("print-level 1_0", "not a number"),
        ("print-level " + "9" * 5000, "not a number"),
        ("maximum-number-of-evaluations 10.000", "ambiguous"),
        ("maximum-number-of-evaluations 10 000", "ambiguous"),
        ("maximum-number-of-evaluations 0", "at least 1"),
        ("infinity-value 1,5", "ambiguous"),
        ("infinity-value 1.0 D+19", "ambiguous"),
        ("infinity-value NaN", "not a number"),
        ("infinity-value 1D999", "too large"),
        ("random-multistart maybe", "not one of"),
        ("alive-filename my file", "ambiguous"),
        ('output-line-prefix "open', "closing quote"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_value_is_an_error_with_its_line(line, cause):
    with pytest.raises(ValueError, match=f"line 3: {line.split()[0]}: .*{cause}"):
        read("", line)


def test_refused_and_inconsistent_values():
    with pytest.raises(ValueError, match=r"line 2: .*sparse secant.*L-BFGS"):
        read("model-used 4", block="TRB")
    with pytest.raises(ValueError, match=r"line 1: .*eta_successful"):
        read("successful-iteration-tolerance 0.95", block="TRB")


def test_a_value_in_an_unknown_code_page_is_not_guessed():
    content = "BEGIN BGO\nalive-filename arrêt\nEND".encode("latin-1")
    with pytest.raises(ValueError, match=r"line 2: .*UTF-8"):
        bgo.read_specfile(io.BytesIO(content))
    declared = io.TextIOWrapper(io.BytesIO(content), "latin-1")
    assert bgo.read_specfile(declared).alive_file == "arrêt"


@pytest.mark.parametrize("tail", ["", "BEGIN TRB\nEND"])
def test_missing_end(tail):
    with pytest.raises(ValueError, match="line 2: BEGIN BGO has no END"):
        bgo.read_specfile(io.StringIO(f"\nBEGIN BGO\nprint-level 1\n{tail}"))


@pytest.mark.parametrize(
    ("text", "warning", "level"),
    [
        ("BEGIN BGO\nprint-levle 2\nprint-level 1\nEND", "line 2: .*levle.*'print-level'", 1),
        ("BEGIN BGO\nmodel-used 2\nEND", "line 2: .*TRB block", 0),
        ("BEGIN BGO\nprint-level 1 please\nEND", "line 2: 'please' is ignored", 1),
        ("BEGIN BGO\nEND\nBEGIN BGO\nprint-level 1\nEND", "line 3: only the first", 0),
        ("BEGN BGO\nprint-level 1\nEND BGO", "line 3: END BGO has no BEGIN", 0),
        ("! no block\nprint-level 1", "line 2: nothing was read", 0),
    ],
)
def test_what_is_skipped_warns_at_the_callers_line(text, warning, level):
    with pytest.warns(UserWarning, match=warning) as caught:
        assert bgo.read_specfile(io.StringIO(text)).print_level == level
    assert [w.filename for w in caught] == [__file__]


def test_the_last_duplicate_wins():
    assert read("print-level 1", "print-level 2").print_level == 2


@pytest.mark.parametrize("text", ["", "! print-level 1", "BEGIN BGOX\nprint-level 1\nEND"])
def test_a_file_with_nothing_for_us_gives_the_defaults(text):
    assert bgo.read_specfile(io.StringIO(text)) == bgo.Options()


def test_what_is_no_specfile_is_refused(tmp_path):
    class Endless:
        def read(self, size):
            return b"!" * size

    with pytest.raises(ValueError, match="too large"):
        bgo.read_specfile(Endless())
    with pytest.raises(ValueError, match="not a text file"):
        bgo.read_specfile(io.BytesIO(bytes(range(256))))
    with pytest.raises(ValueError, match="lines not understood"):
        read(*["nonsense"] * 10_000)
    with pytest.raises(TypeError, match="path or an open file"):
        bgo.read_specfile(5)
    with pytest.raises(FileNotFoundError):
        bgo.read_specfile(tmp_path / "absent")


def test_every_control_of_the_specification_has_a_keyword():
    ours = {
        "trb",
        "ugo",
        "lhs",
        "patience",
        "max_initial_failures",
        "moves",
        "gradual",
        "feasibility_tolerance",
    }
    for block, kind in CLASSES.items():
        assert set(KEYWORDS[block].values()) == set(kind.__dataclass_fields__) - ours


def test_reading_does_not_import_the_drop_in():
    script = "import bgo, sys; bgo.read_specfile; print(*sys.modules)"
    root = Path(bgo.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root).split()
    assert "bgo.galahad.specfile" in loaded
    assert not {f"bgo.galahad.{name}" for name in ("bgo", "trb", "ugo")} & set(loaded)


VALUES = {
    "bool": st.booleans(),
    "int": st.integers(-3, 6) | st.integers(0, 2**62),
    "float": st.floats(0, 1) | st.floats(allow_nan=False),
    "str": st.text("aZ é!*'\".-", max_size=8),
}


def written(value):
    """The ways to write a value."""
    if isinstance(value, bool):
        return ["", "on", ".TRUE.", "y"] if value else ["off", ".false.", "N"]
    if isinstance(value, float):
        return [repr(value), *(f"{value:.17e}".replace("e", mark) for mark in ("D", ""))]
    if isinstance(value, str):
        return [quote + value.replace(quote, 2 * quote) + quote for quote in "'\""]
    return [str(value), f"{value:+}"]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.data())
def test_round_trip(data):
    def one_of(choices):
        return data.draw(st.sampled_from(choices))

    lines, blocks = [], {}
    for block in data.draw(st.permutations(list(CLASSES))):
        options = CLASSES[block]()
        lines.append(f"BEGIN {block}")
        for keyword in data.draw(st.lists(st.sampled_from(list(KEYWORDS[block])), max_size=8)):
            name = KEYWORDS[block][keyword]
            annotation = str(options.__dataclass_fields__[name].type)
            value = data.draw(next(VALUES[kind] for kind in VALUES if kind in annotation))
            try:
                options = dataclasses.replace(options, **{name: value})
            except ValueError:  # outside this option's range
                continue
            words = [one_of([keyword, keyword.upper()]), one_of(written(value))]
            lines.append(one_of([" ", "\t"]).join(words) + one_of(["", " ! 'x", "*"]))
        lines.append("END")
        blocks[block.lower()] = options
    content = one_of(["\n", "\r\n"]).join(lines).encode(one_of(["utf-8", "utf-8-sig", "utf-16"]))
    expected = dataclasses.replace(blocks.pop("bgo"), **blocks)
    assert bgo.read_specfile(io.BytesIO(content)) == expected
