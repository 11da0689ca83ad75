"""Stored tables keep the user's names, open after another program saved them, and are whole."""

import csv
import io
import re
import shutil

import pandas as pd
import pytest
from support import ROOT

import levysim
from levysim.figures import style

COLUMNS = ["converged", "quantity", "ahead", "log10_h", "p"]
VALUES = ["1e3", "true", "=a", "'b", "c,d;e"]
MISSING = ["NA", "null"]


def model(methods=("M",), quantities=("q",)):
    return {
        "sde": {"drift": "-x", "diffusion": 1, "x0": 1},
        "methods": {name: {"step": "euler"} for name in methods},
        "quantities": dict.fromkeys(quantities, "x"),
        "grids": {"benchmark": 3, "coarse": [1, 2]},
        "monte_carlo": {"paths": 16},
        "tolerance": 0.5,
    }


@pytest.fixture(scope="module", params=[levysim.run, levysim.estimate], ids=["run", "estimate"])
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(style, "save", lambda *_: None)
        outcome = request.param(model(["1e3", "0.10"], ["true"]), out=folder)
    return outcome, folder


@pytest.fixture
def stored(written, tmp_path):
    """An outcome, and a copy of its folder."""
    outcome, folder = written
    return outcome, shutil.copytree(folder, tmp_path / "copy")


def by_pandas(path):
    pd.read_csv(path).to_csv(path)


def by_a_spreadsheet(path, delimiter=",", decimal_mark="."):
    def cell(text):
        is_a_number = re.fullmatch(r"[-\d.e]+", text)
        text = text.replace(".", decimal_mark) if is_a_number else text
        return text.upper() if is_a_number or text in ("true", "false") else text

    rows = csv.reader(path.read_text().splitlines())
    saved = io.StringIO()
    csv.writer(saved, delimiter=delimiter).writerows([map(cell, row) for row in rows])
    path.write_bytes(saved.getvalue().removesuffix("\r\n").encode("utf-8-sig"))


def by_a_german_spreadsheet(path):
    by_a_spreadsheet(path, ";", ",")


@pytest.mark.parametrize("save_again", [by_pandas, by_a_spreadsheet, by_a_german_spreadsheet])
def test_tables_that_were_saved_again_read_the_same(stored, save_again):
    outcome, folder = stored
    for path in folder.glob("*.csv"):
        save_again(path)
    reopened = levysim.read_results(folder)
    for path in folder.glob("*.csv"):  # pandas may round the last digit
        pd.testing.assert_frame_equal(getattr(reopened, path.stem), getattr(outcome, path.stem))


def test_a_table_that_is_cut_short_is_refused(stored):
    _, folder = stored
    for path in folder.glob("*.csv"):
        whole = path.read_bytes()
        without_a_row = b"".join(whole.splitlines(keepends=True)[:-1])
        without_a_cell = whole.rpartition(b",")[0] + b"\n"
        for cut in (b"", whole[:-2], without_a_cell, without_a_row):
            path.write_bytes(cut)
            with pytest.raises(levysim.InputError, match=path.name):
                levysim.read_results(folder)
        path.write_bytes(whole)


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("levels.csv", lambda text: "".join(text.splitlines(keepends=True)[:-1])),
        ("levels.csv", lambda text: text.partition("\n")[0] + "\n"),
        ("levels.csv", lambda text: text.replace("2048", "20.48")),
        ("estimates.csv", lambda text: text.replace("true", "WAHR")),
        ("estimates.csv", lambda text: text.replace("Euler", "")),
        ("estimates.csv", lambda text: text.replace("bias", "other")),
    ],
)
def test_damage_to_a_released_estimate_is_refused(tmp_path, name, damaged):
    folder = shutil.copytree(ROOT / "tests/data/release-2-estimate", tmp_path / "copy")
    assert levysim.read_results(folder).converged
    (folder / name).write_text(damaged((folder / name).read_text()))
    with pytest.raises(levysim.InputError, match=name):
        levysim.read_results(folder)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("job", [levysim.run, levysim.estimate])
@pytest.mark.parametrize("kind", ["methods", "quantities"])
def test_any_name_is_read_back(job, kind, tmp_path):
    names = ["converged", *VALUES, *MISSING]
    outcome = job(model(**{kind: names}), out=tmp_path)
    assert levysim.read_results(tmp_path) == outcome


@pytest.mark.usefixtures("no_figures")
def test_a_quantity_may_be_named_as_a_column_of_another_table(tmp_path):
    levysim.simulate(model(quantities=COLUMNS), engine="numpy", out=tmp_path)
    terminal = pd.read_csv(tmp_path / "terminal.csv")
    for name in COLUMNS:
        assert terminal[name].equals(terminal["x"]), name


@pytest.mark.parametrize("name", ["type", "compensate", "between"])
def test_a_quantity_named_as_a_key_uses_its_parameters(name):
    study = levysim.build(model(), {"sde.parameters.k": 1, f"quantities.{name}": "k * x"})
    assert not study.warnings


@pytest.mark.parametrize("name", ["null", "inf", "nan"])
def test_a_parameter_is_its_number_whatever_its_name(name, tmp_path):
    sde = f"{{x0: {name}, bounds: [0, {name}], parameters: {{{name}: 2}}}}"
    (tmp_path / "s.yaml").write_text(f"sde: {sde}\ngrids: {{benchmark: 2}}")
    (state,) = levysim.load(tmp_path / "s.yaml").sde.states
    assert (state.x0, state.bounds) == (2, (0, 2))


@pytest.mark.parametrize("names", [["nan", "infinity"], ["S", "E"], ["S", "null"]], ids=" ".join)
def test_a_sweep_over_states_keeps_their_names(names, tmp_path):
    states = ", ".join(f"{name}: {{diffusion: 1}}" for name in names)
    (tmp_path / "s.yaml").write_text(
        f"sde: {{states: {{{states}}}}}\ngrids: {{benchmark: 2}}\n"
        f"sweep: {{observe: [{', '.join(names)}]}}"
    )
    study = levysim.load(tmp_path / "s.yaml")
    assert levysim.check(study)["observe"].tolist() == study.config["sweep"]["observe"] == names


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    "written_as", [str, "{:_}".format, lambda seed: "1e20" if seed == 10**20 else seed]
)
def test_a_sweep_keeps_every_digit_of_long_seeds(written_as, tmp_path):
    seeds = [2**127 + 1, 2**127 + 2, 10**20]
    sweep = {"monte_carlo.seed": map(written_as, seeds)}
    swept = levysim.run(model(), sweep=sweep, engine="numpy", out=tmp_path)
    assert swept.rates["monte_carlo.seed"].tolist() == seeds
    cells = pd.read_csv(tmp_path / "rates.csv", dtype=str)["monte_carlo.seed"]
    assert list(map(int, cells[:2])) == seeds[:2]
    assert levysim.plot(swept).axes[0].get_xticks().tolist() == [0, 1, 2]
