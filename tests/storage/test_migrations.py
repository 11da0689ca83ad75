"""The files that levysim takes for its own in a folder without a list of them."""

import shutil

import pytest
from support import ROOT

from levysim.storage.migrations import unlisted_files

RECORDS = [*ROOT.glob("tests/data/**/run.json"), *ROOT.glob("results/paper/*/*/run.json")]
FOLDERS = [*(record.parent for record in sorted(RECORDS)), ROOT / "results/paper"]


@pytest.mark.parametrize("stored", FOLDERS, ids=lambda folder: folder.relative_to(ROOT).as_posix())
def test_they_are_all_that_a_release_wrote_and_no_other(stored, tmp_path):
    written = {path.name for path in stored.glob("[!.]*") if path.is_file()}
    folder = shutil.copytree(stored, tmp_path / "copy")
    (folder / "errors.tex").write_text("mine")
    assert {name for name in unlisted_files(folder, {}) if (folder / name).exists()} == written
