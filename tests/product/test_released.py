"""What was released keeps working: stored folders, and programs written against the interface.

The folders format-1* in tests/data were written by commit 0a2d483, release-2-* by 35b3739, and
release-3-* by 8d35470. They must never be written again.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support import GAMMA, ROOT, config, study, tables

import levysim

pytestmark = pytest.mark.usefixtures("no_figures")
RUNS = ["format-1", "format-1-published"]
RELEASED_NAMES = """
    InputError LevysimError Results RunError Simulation Study __version__
    build check example load plot read_results run simulate
"""


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copytree(ROOT / "tests/data" / name, tmp_path / name)


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_whole(stored, invoke, name):
    folder = stored(name)
    results = levysim.read_results(folder)
    for table in ("errors", "differences", "rates", "cost"):
        written = pd.read_csv(folder / f"{table}.csv")
        for column in written.select_dtypes("number").dropna(axis=1, how="all"):
            np.testing.assert_allclose(getattr(results, table)[column], written[column], rtol=1e-12)
    output = invoke("report", folder, "--verbose")
    assert "AR minus DC" in output and "stored without caveats" in output and "ahead" not in output


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_continues_with_its_paths_reused(stored, name):
    """Fails if the fingerprint changes, or the paths of a seed, which would mix two studies."""
    folder = stored(name)
    old = levysim.read_results(folder)
    again = levysim.run(levysim.build(old.config))
    assert again.record["fingerprint"] == old.record["fingerprint"]
    for column in ("error", "se"):
        np.testing.assert_allclose(again.errors[column], old.errors[column], rtol=1e-9)

    longer = levysim.build(old.config, {"monte_carlo.loops": 3})
    continued = levysim.run(longer, out=folder)
    assert (continued.record["paths_reused"], continued.record["paths_simulated"]) == (8, 16)
    fresh = levysim.run(longer)
    np.testing.assert_allclose(continued.errors["error"], fresh.errors["error"], rtol=1e-9)


def test_a_stored_simulation_continues_with_its_paths_reused(stored):
    folder = stored("format-1-simulate")
    old = pd.read_csv(folder / "terminal.csv")
    settings = json.loads((folder / "run.json").read_bytes())["config"]
    longer = levysim.build(settings, {"monte_carlo.loops": 2})
    continued, fresh = levysim.simulate(longer, out=folder), levysim.simulate(longer)
    assert continued.record["paths_reused"] == 8
    for name, rows in old.groupby("method"):
        np.testing.assert_allclose(continued.terminal[name][:8], rows["x"], rtol=1e-13)
        np.testing.assert_allclose(continued.terminal[name], fresh.terminal[name], rtol=1e-9)


def test_values_stored_without_omitting_are_kept_and_not_mixed_in(stored):
    folder = stored("format-1-omit")
    before = tables(folder)
    settings = json.loads((folder / "run.json").read_bytes())["config"]
    with pytest.raises(levysim.InputError, match="other settings"):
        levysim.simulate(levysim.build(settings, {"monte_carlo.loops": 2}), out=folder)
    assert tables(folder) == before


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("[!.]*") if p.is_file()}


def stored_study(folder):
    return levysim.build(json.loads((folder / "run.json").read_bytes())["config"])


@pytest.mark.parametrize(
    "name",
    [
        "2-shared",
        "2-sweep",
        "2-deadline",
        "2-estimate",
        "2-estimate-sweep",
        "3-system",
        "3-controls",
        "3-walls",
    ],
)
def test_a_folder_of_a_later_release_opens_and_redraws(stored, invoke, name):
    folder = stored(f"release-{name}")
    outcome = levysim.read_results(folder)
    for path in folder.glob("*.csv"):
        written = pd.read_csv(path).select_dtypes("number").dropna(axis=1, how="all")
        np.testing.assert_allclose(getattr(outcome, path.stem)[list(written)], written, rtol=1e-12)
    assert "Redrew" in invoke("report", folder)


def test_a_stored_simulation_of_a_system_continues_with_its_paths_reused(stored):
    folder = stored("release-3-system-paths")
    old = pd.read_csv(folder / "terminal.csv")
    longer = levysim.build(stored_study(folder).config, {"monte_carlo.loops": 2})
    assert levysim.simulate(longer, out=folder).record["paths_reused"] == 8
    continued = pd.read_csv(folder / "terminal.csv")
    pd.testing.assert_frame_equal(continued[:8], old)
    levysim.simulate(longer, out=folder / "fresh")
    pd.testing.assert_frame_equal(continued, pd.read_csv(folder / "fresh/terminal.csv"), rtol=1e-9)


@pytest.mark.parametrize("name", ["2-shared", "2-sweep", "3-system"])
def test_a_run_of_a_later_release_keeps_its_paths(stored, name):
    folder = stored(f"release-{name}")
    study = stored_study(folder)
    continued, fresh = levysim.run(study, out=folder), levysim.run(study)
    assert continued.record["paths_simulated"] == 0 and not (folder / "earlier").exists()
    np.testing.assert_allclose(continued.errors["error"], fresh.errors["error"], rtol=1e-9)
    np.testing.assert_allclose(
        continued.weak_errors["value"], fresh.weak_errors["value"], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("2-estimate", "estimate"),
        ("2-estimate-sweep", "estimate"),
        ("2-deadline", "run"),
        ("2-tie", "simulate"),
        ("3-reset", "simulate"),
        ("3-walls", "run"),
    ],
)
def test_results_that_were_corrected_are_kept_and_not_mixed_in(stored, tmp_path, name, command):
    folder, compute = stored(f"release-{name}"), getattr(levysim, command)
    (folder / "notes.txt").write_text("mine")
    before, study = files(folder), stored_study(folder)
    assert compute(study, out=folder).record["paths_reused"] == 0
    compute(study, out=tmp_path / "fresh")
    assert tables(folder) == tables(tmp_path / "fresh") != tables(folder / "earlier")
    after = files(folder)
    for path, content in before.items():
        if path.name != "study.json":  # it only says whose the checkpoints are
            assert content in (after[path], after.get("earlier" / path)), path
    if command != "simulate":
        earlier = levysim.read_results(folder / "earlier")
        assert earlier.record == json.loads(before[Path("run.json")])
    assert compute(study, out=folder).record["paths_simulated"] == 0
    assert files(folder).keys() == after.keys()


def test_values_that_an_overflow_had_spoilt_are_computed_again(stored):
    folder = stored("release-2-overflow")
    assert pd.read_csv(folder / "terminal.csv")["q"].isna().any()
    study = stored_study(folder)
    assert (levysim.simulate(study, out=folder).quantities["Euler"]["q"] >= 0).all()
    assert levysim.simulate(study, out=folder).record["paths_simulated"] == 0


def test_a_program_that_uses_each_public_name_runs(tmp_path):
    assert set(RELEASED_NAMES.split()) <= set(levysim.__all__)
    path = tmp_path / "s.yaml"
    path.write_text(yaml.safe_dump(config(paths=16), sort_keys=False), encoding="utf-8")
    loaded = levysim.load(path=path, overrides={"p": [1, 2]})
    assert loaded == levysim.build(config=loaded.config, overrides=None)
    assert isinstance(levysim.example(name="smoke", overrides={}), levysim.Study)
    assert (loaded.benchmark, loaded.coarse) == (6, (2, 4, 5))
    assert (loaded.p, loaded.loops, loaded.paths, loaded.paths_per_loop) == ((1, 2), 1, 16, 16)
    assert (loaded.protocol, loaded.error, loaded.sde.horizon) == ("coupled", "sup", 1)
    assert {"method", "k", "eps", "h", "expected_jumps"} <= set(levysim.check(study=loaded))

    options = {"engine": "numpy", "workers": 1, "scheduler": None, "force": True}
    results = levysim.run(study=loaded, out=tmp_path / "run", **options)
    assert isinstance(results, levysim.Results) and results.methods == ["AR", "DC"]
    assert levysim.read_results(folder=tmp_path / "run").errors.equals(results.errors)
    tables = results.errors, results.differences, results.rates, results.cost
    rebuilt = levysim.Results(*tables, results.record)
    assert (rebuilt.notes, rebuilt.config) == (results.record["notes"], loaded.config)
    for kind in (None, "errors", "work", "jumps"):
        assert levysim.plot(outcome=rebuilt, kind=kind).axes

    simulated = levysim.simulate(study=loaded, whole_paths=2, out=tmp_path / "paths", **options)
    assert simulated.terminal["DC"].shape == (16,) and simulated.paths["DC"].shape == (2, 65)
    assert isinstance(simulated, levysim.Simulation)
    assert levysim.plot(simulated).axes and simulated.notes == simulated.record["notes"]

    with pytest.raises(levysim.InputError):
        levysim.load(tmp_path / "absent.yaml")
    assert issubclass(levysim.InputError, ValueError) and issubclass(levysim.RunError, RuntimeError)
    assert all(issubclass(e, levysim.LevysimError) for e in (levysim.InputError, levysim.RunError))
    assert levysim.__version__ == results.record["versions"]["levysim"]


def test_a_study_that_has_run_can_be_pickled():
    tested = study(measure=GAMMA, paths=8)
    errors = levysim.run(tested, engine="numpy").errors
    copy = pickle.loads(pickle.dumps(tested))
    assert copy == tested and levysim.run(copy, engine="numpy").errors.equals(errors)
