"""How diagnostics are grouped, worded, shortened and stored."""

import json
import pickle
from itertools import product

import numpy as np
import pytest

from levysim.messages import Code, Diagnostic, as_record, from_record, grouped, shortened

UNSTABLE = Diagnostic(Code.UNSTABLE_GRID)
AMPLIFIES = "Along the paths taken, the step amplifies where the equation contracts."


def failed(method, count):
    return Diagnostic.of(Code.FAILED_BENCHMARK_PATHS, count=count, total=2000, method=method)


def test_results_with_one_diagnostic_are_named_together():
    found = [UNSTABLE.at(method=m, k=k, p=p) for m, k, p in product("AB", (3, 2), (1, 2))]
    (merged,) = grouped([*found, UNSTABLE.at(method="C", k=2, p=2)], all_ps=(1, 2))
    assert str(merged).startswith("unstable: A and B at k = 2, 3; C at k = 2 for p = 2. Along")


def test_other_facts_or_details_keep_diagnostics_apart():
    remedy = Diagnostic(Code.STABLE_IF_IMPLICIT)
    found = [failed("A", 1), failed("A", 2), UNSTABLE, UNSTABLE.followed_by(remedy)]
    assert grouped([*found, *found]) == found


def test_quantities_are_named_before_their_methods():
    found = (Diagnostic(Code.BIAS).at(method=m, quantity=q) for m, q in product("MN", "ab"))
    (merged,) = grouped(found)
    assert str(merged).startswith(
        "bias: the estimate of a, b by M and N has not met the tolerance."
    )


def test_causes_come_before_remedies():
    change = Diagnostic.of(Code.CHANGED_MOMENT, moment="mean", name="q", tamed=2, implicit=1)
    law = Diagnostic.of(Code.TAMED_LAW, method="M", count=1, total=9, k=3).followed_by(change, None)
    assert law.codes == (Code.TAMED_LAW, Code.CHANGED_MOMENT)
    assert str(law).endswith("from 2 to 1. More paths will not help. Use step: implicit.")


def test_shortening_keeps_one_warning_of_each_kind():
    notes = [Diagnostic.of(Code.NOTE, text=text) for text in ("One {note}.", "Another.")]
    found = [failed("A", 3), failed("B", 1200), UNSTABLE.at(method="A", k=2), *notes]
    assert [shortest for _, shortest in shortened(found)] == [
        "3 of 2,000 benchmark paths of A overflowed or became undefined. (1 more like it.)",
        f"unstable: A at k = 2. {AMPLIFIES}",
        "One {note}.",
        "Another.",
    ]
    causes = [UNSTABLE.at(method="A", k=2), Diagnostic(Code.UNSTABLE_BENCHMARK).at(method="B", k=2)]
    ((longer, shortest),) = shortened(causes)
    assert shortest == f"unstable: several errors. {AMPLIFIES}" and longer.startswith(shortest)


def test_diagnostics_survive_json_and_pickle():
    found = [failed("A", np.int64(3)).followed_by(UNSTABLE), UNSTABLE.at(method="A", k=2, p=1.5)]
    record = json.loads(json.dumps(as_record(found)))
    assert record["notes"] == list(map(str, found))
    assert from_record(record) == pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    "stored",
    [
        {},
        {"diagnostics": [{"code": "OF_A_LATER_RELEASE"}]},
        {"diagnostics": [{"code": "ONE_PATH"}]},
        {"diagnostics": [{"code": "NO_MATCH"}]},
        {"diagnostics": "damaged"},
    ],
    ids=["none", "other code", "other wording", "other facts", "damaged"],
)
def test_the_notes_of_another_release_are_kept_as_they_are(stored):
    found = from_record({"notes": ["Mind {this}."], **stored})
    assert [(each.code, str(each)) for each in found] == [(Code.NOTE, "Mind {this}.")]
