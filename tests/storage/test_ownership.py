"""Nothing that levysim did not write is replaced, and better results never are in silence."""

import json
import shutil
from pathlib import Path

import pytest
from support import GBM, ROOT, config, record_of, tables

import levysim
from levysim.figures import style
from levysim.jobs import run
from levysim.report.document import figure_files
from levysim.storage.ownership import LIST

TABLE = {"tables": {"f": {"at": [0, 1], "values": [0, 1]}}, "drift": "f(t) * x"}
PLAIN = {"sde": GBM, "measure": None, "methods": None}
ASKED = PLAIN | {"quantities": {"q": "x"}, "tolerance": "5%"}
EVERYTHING = ASKED | {"sde": GBM | TABLE, "times": [0.5], "quantiles": [0.5]}


@pytest.fixture(autouse=True)
def empty_figures(monkeypatch):
    """Rendering is most of a small run's time, but the files matter here."""

    def save(_, folder, stem):
        for name in figure_files(stem):
            (folder / name).write_text("a figure")

    monkeypatch.setattr(style, "save", save)


def users_file(path):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text('{"mine": 1}')
    return path


def is_intact(path):
    return Path(path).read_text() == '{"mine": 1}'


def results_in(folder):
    names = {path.relative_to(folder).as_posix() for path in Path(folder).glob("[!.]*.[!x]*")}
    return names | {f"checkpoints/{path.name}" for path in Path(folder).glob("check*/config.json")}


@pytest.mark.parametrize("settings", [ASKED, EVERYTHING], ids=["plain", "everything"])
@pytest.mark.parametrize(
    "command", [["run"], ["simulate"], ["estimate"], ["run", "--sweep", "sde.x0=1"]], ids=" ".join
)
def test_no_file_that_a_job_writes_replaces_a_users(invoke, write_config, command, settings):
    path = write_config(**settings)
    invoke(*command, path, "--out", "o")
    written = results_in("o")
    assert written == {line.split()[0] for line in Path("o", LIST).read_text().splitlines()}
    chunk = "checkpoints/paths-000000000-000000064.npz"
    for number, name in enumerate([*written, "checkpoints/study.json", chunk]):
        mine = users_file(f"{number}/{name}")
        assert f"{name} that levysim did not" in invoke(*command, path, "--out", number, status=2)
        assert is_intact(mine)
    invoke(*command, path, "--out", 0, "--force")
    assert tables("0") == tables("o")


def test_files_that_this_job_does_not_write_stay_even_with_force(invoke, write_config):
    mine = [users_file(name) for name in ("checkpoints/config.json", "weak.png", "values.csv")]
    path = write_config(**PLAIN)
    for options in (["run"], ["run"], ["run", "--force"], ["simulate", "--force"]):
        invoke(*options, path, "--out", ".")
    assert all(map(is_intact, mine))


def test_a_file_that_is_added_later_is_not_levysims(invoke, write_config):
    path = write_config(**PLAIN)
    invoke("simulate", path, "--out", "o")
    mine = users_file("o/quantiles.csv")
    invoke("simulate", path, "--out", "o")
    invoke("simulate", path, "--out", "o", "--set", "quantiles=0.5", status=2)
    assert is_intact(mine)


def test_nor_is_one_that_is_added_during_the_job(invoke, write_config, monkeypatch):
    all_paths = run.all_paths

    def add_a_file_and_draw(*arguments):
        users_file("o/report.md")
        return all_paths(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(run, "all_paths", add_a_file_and_draw)
        invoke("run", write_config(**PLAIN), "--out", "o", status=2)
    invoke("run", write_config(**PLAIN), "--out", "o", status=2)
    Path("o/report.md").rename("mine.md")
    assert "Resuming" in invoke("run", write_config(**PLAIN), "--out", "o")
    assert is_intact("mine.md")


@pytest.mark.parametrize("again", [["report", "o"], ["run", "s.yaml", "--out", "o"]])
def test_a_result_that_was_edited_is_kept(invoke, write_config, again):
    invoke("run", write_config(**PLAIN), "--out", "o")
    invoke(*again)
    assert not Path("o/earlier").exists()
    users_file("o/report.md")
    assert "report.md that was changed" in invoke(*again)
    Path("o/report.md").write_text("other notes")
    invoke(*again)
    assert is_intact("o/earlier/report.md")
    assert Path("o/earlier-2/report.md").read_text() == "other notes"


def test_a_folder_without_a_list_owns_what_its_job_writes(invoke):
    folder = shutil.copytree(ROOT / "tests/data/format-1", Path("o"))
    Path("s.json").write_text(json.dumps(record_of(folder)["config"]))
    mine = [users_file(folder / name) for name in ("checkpoints/config.json", "report.md")]
    invoke("report", folder, status=2)
    invoke("run", "s.json", "--out", folder, status=2)
    mine.pop().unlink()
    assert "Resuming" in invoke("run", "s.json", "--out", folder)
    assert is_intact(mine[0]) and not (folder / "earlier").exists()


def test_an_unfinished_folder_without_a_list_resumes(invoke, write_config):
    invoke("run", write_config(**EVERYTHING), "--out", "o")
    for name in (LIST, "run.json"):
        Path("o", name).unlink()
    assert "Resuming" in invoke("run", "s.yaml", "--out", "o")


def test_a_joint_report_replaces_only_its_own_files(invoke, write_config):
    for name in "ab":
        invoke("run", write_config(**PLAIN), "--out", name)
    users_file("summary/report.md")
    invoke("report", "a", "b", status=2)
    assert is_intact("summary/report.md")
    invoke("report", "a", "b", "--force")
    invoke("report", "a", "b")
    Path("summary", LIST).unlink()
    invoke("report", "a", "b")


@pytest.mark.parametrize(
    ("command", "more", "less", "message"),
    [
        ("estimate", ["--tolerance", "0.5%"], ["--tolerance", "10%"], "tolerance of 0.5%"),
        ("estimate", ["--tolerance", "0.5%"], ["--tolerance", "0.1"], "tolerance of 0.5%"),
        ("run", ["--set", "p=[2, 4]"], [], "p = 4"),
        ("simulate", ["--set", "quantiles=0.5"], [], "quantiles = 0.5"),
        ("simulate", ["--whole-paths", 9], [], "more whole paths"),
        ("simulate", ["--every-node"], [], "more of their nodes"),
        ("run", ["--sweep", "sde.x0=1,2"], ["--sweep", "sde.x0=2,3"], "sde.x0 = 1"),
        ("estimate", ["--sweep", "sde.x0=1,2"], ["--sweep", "sde.x0=3"], "sde.x0 = 1"),
    ],
)
def test_a_repeat_that_gives_less_keeps_the_better_results(
    invoke, write_config, command, more, less, message
):
    job = command, write_config(**ASKED), "--out"
    invoke(*job, "o", *more)
    better = tables("o")
    output = " ".join(invoke(*job, "o", *less).split())
    assert message in output and f"kept in {Path('o/earlier')}" in output
    assert tables("o/earlier") == better
    invoke(*job, "fresh", *less)
    assert tables("o") == tables("fresh")
    if command != "simulate":
        invoke("report", "o/earlier")


def test_a_repeat_that_gives_more_keeps_nothing(invoke, write_config):
    path = write_config(**ASKED)
    for tolerance in ("10%", "10%", "2%"):
        invoke("estimate", path, "--tolerance", tolerance)
    for values in ("sde.x0=1", "sde.x0=2,1"):
        invoke("run", path, "--sweep", values, "--sweep", "sde.T=1")
    invoke("run", path, "--sweep", "sde.T=1", "--sweep", "sde.x0=1,2")
    assert not list(Path().rglob("earlier"))


@pytest.mark.parametrize("sweep", [None, {"sde.x0": [1]}])
@pytest.mark.parametrize("tolerance", ["10%", "1e-9%"])
def test_python_warns_of_a_looser_or_an_unmet_tolerance(tmp_path, tolerance, sweep):
    better = levysim.estimate(config(**ASKED), "1%", sweep=sweep, out=tmp_path)
    with pytest.warns(levysim.LevysimWarning, match="A copy is kept"):
        levysim.estimate(config(**ASKED), tolerance, sweep=sweep, out=tmp_path)
    (kept,) = tmp_path.rglob("earlier")
    assert levysim.read_results(kept) == (better.points[0] if sweep else better)
