"""Recompute the expectations of validation.yaml, and write each beside its known value."""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

import levysim
from levysim.report.document import Heading, Paragraph, TextTable, markdown, with_error
from levysim.storage.tables import write_csv

ROWS = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())["rows"]
ALLOWED = 3  # tolerances, beside the known value's own accuracy


def study_of(row: dict[str, Any], changes: dict[str, Any] | None = None) -> levysim.Study:
    changes = row.get("set", {}) | (changes or {})
    return (
        levysim.example(row["example"], changes) if "example" in row else levysim.build({}, changes)
    )


def recomputed(row: dict[str, Any], changes: dict[str, Any] | None = None) -> dict[str, Any]:
    study = study_of(row, changes)
    outcome = levysim.estimate(study)
    found = outcome.estimates.iloc[0]
    tolerance, gap = study.tolerance.around(row["value"]), found["value"] - row["value"]
    allowed = ALLOWED * tolerance + row.get("accuracy", 0) * row["value"]
    return {
        "name": row["name"],
        "known": row["value"],
        **found[["value", "se", "bias"]],
        "tolerance": tolerance,
        "gap_in_tolerances": gap / tolerance,
        "agrees": bool(found["converged"] and abs(gap) <= allowed),
        "seconds": outcome.record["seconds"],
        "source": row["source"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/validation"))
    folder, rows = parser.parse_args().out, []
    for row in ROWS:
        rows.append(recomputed(row))
        print("{name}: {value:.6g}, known {known}, {seconds:.0f} s".format(**rows[-1]), flush=True)
    table = pd.DataFrame(rows)
    cells = [
        [
            row.name,
            row.source,
            f"{row.known:.8g}",
            with_error(row.value, row.se),
            *(f"{size:.2g}" for size in (row.bias, row.tolerance)),
            f"{row.gap_in_tolerances:+.1f}",
            f"{row.seconds:.0f}",
        ]
        for row in table.itertuples()
    ]
    header = ["quantity", "source", "known", "levysim", "bias", "tolerance", "gap", "seconds"]
    summary = (
        f"{table['agrees'].sum()} of {len(table)} estimates converged, and lie within {ALLOWED} "
        "tolerances of the known value, beyond its own accuracy. The models are in "
        "benchmarks/validation.yaml."
    )
    caption = "A ± is one standard error. The bias is estimated, and the gap is in tolerances."
    blocks = [Heading("Expectations with known values", 1), Paragraph(summary)]
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(folder / "validation.csv", table)
    report = markdown([*blocks, TextTable(caption, header, cells, labels=2)])
    (folder / "report.md").write_text(report, encoding="utf-8")
    sys.exit(0 if table["agrees"].all() else "Some estimates disagree with the known values.")


if __name__ == "__main__":
    main()
