"""Configs as people write and save them."""

import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import config

import levysim
from levysim.config.document import to_python
from levysim.config.examples import shipped
from levysim.config.from_yaml import read_file, read_text
from levysim.study import read_study

CLEAN = """\
# Lévy
sde: {drift: -x, jump: cos(x) * z, x0: -0.5, T: 1}
measure: {type: truncated-stable, alpha: 1.5}
methods:
  AR: {cutting: fixed, eps: 0.01}
  DC: {cutting: dynamic, eps: 0.1, h: 1.0e-13}
grids: {benchmark: 8, coarse: [3, 4, 5]}
p: [2]
monte_carlo:
  loops: 2
  paths: 1000
  seed: 10
protocol: coupled
"""


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "c.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return levysim.load(path)

    return read


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0e-13", "1e-13"),
        ("1.0e-13", "1E−13"),
        ("1.0e-13", "10^-13"),
        *(("1000", new) for new in ("1e3", "'1000'", "1_000", "1000.0", "1000\t# a tab")),
        ("seed: 10", "seed: 010"),
        *(("1.5", new) for new in ('"1.5"', "3/2", "“1.5”", "{plus: 1.5, minus: 1.5}")),
        ("-0.5", "−0.5"),
        ("cutting: fixed", "Cutting: FIXED"),
        ("T: 1", "t: 1"),
        ("truncated-stable", "Truncated_Stable"),
        ("monte_carlo", "Monte-Carlo"),
        ("[2]", "2"),
        ("[3, 4, 5]", "[5, 3, 4, 3]"),
        ("  loops: 2", "\u00a0\u00a0loops:\u00a02"),
        (
            "AR: {cutting: fixed, eps: 0.01}\n  DC: {",
            "AR: &a {cutting: fixed, eps: 0.01}\n  DC: {<<: *a, ",
        ),
        ("coarse: [", "coarse:["),
        ("alpha: 1.5}", "alpha:{plus: 1.5, minus: 1.5}}  # it's even"),
        ("  loops: 2\n", "  loops:\t2\t\n\t\n"),
        ("# Lévy", "---"),
        ("coupled\n", "coupled\n---\n"),
        ("coupled\n", "coupled\ntitle: null\nreference: ~\n"),
        ("T: 1", "T: 1, parameters: null"),
        ("# Lévy", "# \x0c \x93"),
        ("eps: 0.01", "eps: pi/pi/100"),
    ],
)
def test_other_spellings_give_the_same_study(load, old, new):
    assert load(changed(old, new)) == load(CLEAN)


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"# Lévy’s “test” … ±\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if name == "best-eps" else name
        for name in shipped()
    ],
)
def test_shipped_configs_in_the_forms_that_editors_save(load, name, tmp_path):
    text = shipped()[name].read_text(encoding="utf-8")
    clean = load(text)
    assert not clean.warnings
    for form, save in SAVED_AS.items():
        (tmp_path / "saved.yaml").write_bytes(save(text))
        assert to_python(read_file(tmp_path / "saved.yaml")) == to_python(read_text(text, "")), form
    assert levysim.build(clean.config) == clean


@pytest.mark.parametrize("name", ["NO", "1", "null", "1.50", "~"])
def test_a_methods_name_stays_text(load, name):
    assert load(changed("AR:", f"{name}:")).settings.methods[0].name == name


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("alpha:", "alpah:", 3, "measure.alpah: unknown key. Did you mean 'alpha'?"),
        (
            "  seed: 10",
            "  seed: 10\n  Seed: 11",
            13,
            "monte_carlo.seed: duplicate key (first on line 12)",
        ),
        ("  DC:", "  AR:", 6, "methods.AR: duplicate key"),
        ("  loops", "\tloops", 10, "this line has a tab"),
        (
            "1.5",
            "1,5",
            3,
            "measure.alpha: the comma in 1,5 ends the value. Write decimals with a point, as 1.5",
        ),
        ("1000", "1,000", 11, "monte_carlo.paths: 1,000 is not a number. Write 1000"),
        ("1000", "1.000", 11, "monte_carlo.paths: 1.000 is ambiguous"),
        ("1000", "2.5", 11, "monte_carlo.paths: 2.5 is not a whole number"),
        ("1000", "1e12", 11, "monte_carlo.paths: 1e12 is out of range"),
        (
            "-x",
            "max(x, 0)",
            2,
            "sde.drift: the comma in max(x,0) ends the value. Put the whole value in quotes",
        ),
        ("1.5", "2", 3, "measure.alpha: 2 is out of range"),
        ("1.5", ".nan", 3, "measure.alpha: .nan is not allowed"),
        ("1.5", "1.5, lambda: 2", 3, "measure.lambda: type truncated-stable has no lambda"),
        ("alpha: 1.5", "alpha: {plus: 1}", 3, "measure.alpha.minus: this is missing"),
        ("benchmark: 8", "benchmark: 131072", 7, "For 131072 steps write 17"),
        ("benchmark: 8", "benchmark: 2^4", 7, "For 16 steps write 4"),
        ("  seed: 10", "seed: 10", 12, "It belongs under monte_carlo"),
        ("  seed: 10", "  controls: false", 12, "It belongs under the top level"),
        ("1.5", "1.5, <<: {c: 2, c: 3}", 3, "measure.c: duplicate key"),
        ("benchmark: 8", "benchmark: 5", 7, "grids.coarse: k = 5 is not below"),
        ("eps: 0.01", "eps: 0", 5, "methods.AR.eps: 0 is out of range"),
        ("eps: 0.01", "eps: 0.01, h: 0.1", 5, "methods.AR.h: a fixed cutting has no h"),
        ("eps: 0.01", "eps: 1e-9", 5, "methods.AR.eps: a benchmark path would have 4.22e+13"),
        ("eps: 0.1,", "eps: 1,", 6, "methods.DC.eps: 1 is out of range"),
        ("1.0e-13", "1e13", 6, "methods.DC.h: 1e13 is out of range"),
        ("1.0e-13", "1e-999", 6, "below the smallest number"),
        ("1.0e-13", "match-varianse", 6, "Did you mean 'match-variance'?"),
        ("[2]", "0.5", 8, "p: 0.5 is out of range"),
        ("[2]", "[]", 8, "p: the list is empty"),
        ("1.0e-13", '"\\UFFFFFFFF"', 6, "invalid Unicode character escape"),
        ("-x", "2x", 2, "sde.drift: an operator is missing"),
        ("seed: 10", "seed: null", 12, "monte_carlo.seed: this has no value"),
        ("-x", "~", 2, "sde.drift: this has no value"),
        ("seed: 10", "seed:", 12, "monte_carlo.seed: this has no value"),
        ("coupled", "!!python/object/apply:os.getcwd []", 13, "a config is plain data"),
    ],
)
def test_a_mistake_is_told_once_with_its_place(load, old, new, line, message):
    with pytest.raises(levysim.InputError) as caught:
        load(changed(old, new))
    text = str(caught.value)
    assert f"c.yaml:{line}: " in text and message in text
    assert text.count("c.yaml") == 1


def test_all_mistakes_are_told_at_once(load):
    text = changed("1.5", "7").replace("-x", "y").replace("loops", "lops").replace("fixed", "fxed")
    with pytest.raises(levysim.InputError) as caught:
        load(text)
    lines = [line.split(":")[1] for line in str(caught.value).splitlines() if "c.yaml" in line]
    assert lines == ["2", "3", "5", "10"]


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("[1, 2]", "must be a mapping"),
        ("a: [1", "not valid YAML"),
        (CLEAN + "---\np: 2", "c.yaml:15: a second YAML document"),
        (changed("{type:", "{<<: {c: 1}, <<: {c: 2}, type:"), "c.yaml:3: duplicate key <<"),
        (b"\x89PNG\x01", "control character"),
        (changed("AR:", "Lévy:").encode("cp1252"), "Save the file as UTF-8"),
        (CLEAN + "title: " + "a" * 200_000, "limit of 100,000 characters"),
        (BOMB, "limit"),
        ("a: &a [*a]", "limit"),
        ("[" * 100, "limit of 20 levels"),
        ("[" * 5000, "limit|maximum nesting depth"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_files_that_are_no_config(load, content, message):
    with pytest.raises(levysim.InputError, match=message):
        load(content)


def outcome(make):
    try:
        return make()
    except levysim.InputError as error:
        return str(error)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.text(":,-{}[]&*!#'\"\\\n\t .0189exz∞é", max_size=5) | st.text(max_size=4),
)
def test_any_edit_gives_a_study_or_a_clean_error(start, length, inserted):
    text = CLEAN[:start] + inserted + CLEAN[start + length :]
    result = outcome(lambda: read_study(read_text(text, "c.yaml")))
    assert isinstance(result, levysim.Study) or result.startswith("c.yaml")


KEYS = [
    *(
        "sde",
        "measure",
        "methods",
        "grids",
        "p",
        "theory.zeta",
        "title",
        "methods.AR",
        "sde.parameters",
    ),
    *("sde.jump", "sde.drift", "sde.T", "sde.x0", "measure.alpha", "measure.c", "measure.radius"),
    *(
        "methods.AR.eps",
        "methods.DC.eps",
        "methods.DC.h",
        "grids.benchmark",
        "grids.coarse",
        "monte_carlo.seed",
    ),
]
WORDS = [
    "theory",
    "match-jumps",
    "match-variance",
    "1/z",
    "log(z)",
    "z/t",
    "x^z",
    "exp(1/t)*z",
    "sin(1/z)*z",
]
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 40)
    | st.floats()
    | st.floats(0, 2)
    | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["plus", "minus", "a"]), inner)
    ),
    max_leaves=3,
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2))
def test_any_values_give_a_study_or_a_clean_error(changes):
    result = outcome(lambda: levysim.build(config(), changes))
    assert isinstance(result, levysim.Study) or result.startswith(("config", "overrides"))


def test_overriding_a_merged_method_keeps_the_order(load):
    text = changed(
        "  AR: {",
        "  <<:\n    AR: {cutting: fixed, eps: 1}\n    B: {cutting: fixed, eps: 1}\n  AR: {",
    )
    methods = load(text).settings.methods
    assert [method.name for method in methods] == ["AR", "B", "DC"] and methods[0].cutoff == 0.01


def test_a_parameter_with_a_typeset_power_is_used(load):
    assert not load(changed("drift: -x", "drift: σ² * x, parameters: {σ: 2}")).warnings


def test_a_colon_inside_quotes_is_kept(load):
    assert load(CLEAN + 'title: "x:[0, 1]"').config["title"] == "x:[0, 1]"


def test_typeset_quotes_inside_a_title_are_kept(load):
    assert load(CLEAN + 'title: "A “big” run"').config["title"] == "A “big” run"
