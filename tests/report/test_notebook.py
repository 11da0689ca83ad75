"""What a notebook shows."""

import pytest
from support import config


@pytest.fixture
def cell(tmp_path):
    """Runs code in a real kernel, and gives what a notebook would show."""
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(cwd=tmp_path)

    def run(code):
        shown = []
        reply = client.execute_interactive(code, timeout=200, output_hook=shown.append)
        assert reply["content"]["status"] == "ok", reply["content"]
        contents = (message["content"] for message in shown)
        return [content.get("data") or {"text": content.get("text", "")} for content in contents]

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_a_notebook_shows_progress_tables_warnings_and_pictures(cell):
    def html(code):
        return "".join(output.get("text/html", "") for output in cell(code))

    heavy = config(measure={"type": "stable", "alpha": 1.2}, sde={"jump": "z"})
    cell(f"import levysim, sys; study = levysim.build({heavy}); levysim.terminal._PATIENCE = 0")
    running = str(cell("results = levysim.run(study)"))
    assert "of 64 paths" in running and "LevysimWarning" in running
    assert "<table>" in html("results") and "<b>Warning.</b>" in html("results")
    assert any(
        output.get("image/png", "").startswith("iVBOR") for output in cell("levysim.plot(results)")
    )
    cell("assert 'matplotlib.pyplot' not in sys.modules")
    for code in (
        "levysim.simulate(study)",
        "levysim.estimate(levysim.example('ruin'), '2%')",
        "levysim.run(study, sweep={'sde.x0': [0, 1]})",
    ):
        assert "<table>" in html(code)
