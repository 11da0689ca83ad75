"""The committed results, and the direction of imports."""

import ast

import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT, SCORE, with_slow

import levysim
from levysim.paper import table1

STUDIES = {0.5: "alpha05", 1.0: "alpha10", 1.5: "alpha15"}
PROTOCOLS = ("published", "coupled")
LAYERS = """
    version errors messages arrays files simd numerics expressions measures sde functionals scheme
    kernel plan execution storage diagnostics convergence mlmc simulation outcomes report figures
    paper config study terminal jobs api commands cli
"""
LAZY_IMPORTS = """
if TYPE_CHECKING:
    from levysim.runs.chunks import gaps

class Lazy:
    def method(self):
        import levysim.report.style
        from levysim import jobs
        import_module("levysim.api")
        importlib.import_module("levysim.cli")
"""


def full_imported_names(path):
    """Wherever the import stands, so also the lazy ones inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        match node:
            case ast.Import(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases, level=level):
                assert not level, path
                yield from (f"{module}.{alias.name}" for alias in aliases)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith("import_module"):
                    yield name


def imported_names(path, package):
    """What a file imports from a package: the first name below it, for each import."""
    for name in full_imported_names(path):
        if name.startswith(f"{package}."):
            yield name.removeprefix(f"{package}.").split(".")[0]


def test_lazy_imports_are_seen(tmp_path):
    path = tmp_path / "lazy.py"
    path.write_text(LAZY_IMPORTS, encoding="utf-8")
    assert set(imported_names(path, "levysim")) == {"runs", "report", "jobs", "api", "cli"}


def test_imports_point_one_way():
    layers = ["__init__", *LAYERS.split(), "__main__"]
    exceptions = {"simd": ["arrays", "files", "simd"], "__init__": ["errors", "version", "api"]}
    for path in (ROOT / "levysim").rglob("*.py"):
        layer = path.relative_to(ROOT / "levysim").parts[0].removesuffix(".py")
        allowed = exceptions.get(layer, layers[: layers.index(layer) + 1])
        assert set(imported_names(path, "levysim")) <= set(allowed), path


def committed(protocol):
    return {
        a: levysim.read_results(ROOT / "results/paper" / protocol / name)
        for a, name in STUDIES.items()
    }


def scores_against_the_prototype(results, protocol, alpha):
    prototype = pd.read_csv(
        ROOT / "tests/data/prototype_errors.csv", comment="#", dtype={"p": float}
    )
    prototype = prototype[(prototype["protocol"] == protocol) & (prototype["alpha"] == alpha)]
    both = results.errors.merge(prototype, on=["method", "k", "p"], suffixes=("", "_prototype"))
    assert len(both) >= 16
    return (both["error"] - both["error_prototype"]) / np.hypot(both["se"], both["se_prototype"])


def test_the_stored_results_of_the_paper_are_those_of_the_shipped_configs():
    for protocol in PROTOCOLS:
        for alpha, results in committed(protocol).items():
            assert results.config == levysim.example(STUDIES[alpha], {"protocol": protocol}).config
            assert scores_against_the_prototype(results, protocol, alpha).abs().max() < SCORE


def recomputed(protocol, alpha):
    """Run the paper's study on its own grids, with a few of its loops."""
    changes = {"protocol": protocol, "monte_carlo.loops": 2, "p": 2}
    return levysim.run(levysim.example(STUDIES[alpha], changes))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("alpha", with_slow(STUDIES, 0.5, 1.5))
def test_a_fresh_run_on_the_papers_grids_agrees_with_the_prototype(protocol, alpha):
    scores = scores_against_the_prototype(recomputed(protocol, alpha), protocol, alpha)
    assert scores.abs().max() < SCORE


@pytest.mark.slow
def test_a_fresh_table_1_agrees_with_the_printed_one():
    changes = {"protocol": "published", "monte_carlo.loops": 10}
    studies = {
        alpha: levysim.run(levysim.example(name, changes)) for alpha, name in STUDIES.items()
    }
    scores = table1.comparison(studies)["score"]
    assert len(scores) == 120 and scores.abs().max() < SCORE and (scores**2).mean() < 2**2


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    assert citation["version"] == levysim.__version__
