"""The command line's arguments and exit statuses.

`commands` does the work. It is imported inside each command, so that --help need not load NumPy.
"""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from levysim.errors import InputError, RunError
from levysim.version import __version__

_FAILED = 1
_BAD_INPUT = 2  # as for a mistake in the arguments
_INTERRUPTED = 130  # 128 + SIGINT, as a shell reports it

_WHOLE_PATHS = 5  # as in `levysim.simulate`, which cannot be imported here without NumPy
# The imports make millions of lasting objects, and collections would add a second to each run.
_GARBAGE_THRESHOLDS = (200_000, 10, 100)
_RESUMES = "Finished chunks are saved: the same command, without --force, resumes."

app = typer.Typer(
    help="Euler schemes for Lévy-driven SDEs: their errors, their paths and expectations.",
    no_args_is_help=True,
    add_completion=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class EngineName(StrEnum):
    numba = "numba"
    numpy = "numpy"


Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.", readable=False)]
Configs = Annotated[
    list[Path], typer.Argument(metavar="CONFIG...", help="YAML configs.", readable=False)
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The exact output folder.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as monte_carlo.loops=5."),
]
Sweeps = Annotated[
    list[str] | None,
    typer.Option(
        "--sweep", metavar="KEY=VALUES", help="Try each value, as measure.alpha=0.5,1,1.5."
    ),
]
Engine = Annotated[EngineName, typer.Option(case_sensitive=False, help="Compiled, or plain NumPy.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads. By default, one for each usable core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the files that are in the way.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Print every table and finding, as in report.md.")
]


@contextmanager
def _exit_status(after_failure: str = "") -> Iterator[None]:
    """Turn a failure into one message and an exit status, with no traceback."""
    try:
        yield
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(_BAD_INPUT) from None
    except (RunError, OSError) as error:
        typer.echo(f"Error: {error}. {after_failure}".strip(), err=True)
        raise typer.Exit(_FAILED) from None
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {after_failure}".strip(), err=True)
        raise typer.Exit(_INTERRUPTED) from None


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"levysim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None: ...


@app.command()
def run(
    configs: Configs,
    out: Out = None,
    assignments: Assignments = None,
    sweeps: Sweeps = None,
    engine: Engine = EngineName.numba,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Measure each study's errors, into results/<config's stem>/."""
    with _exit_status(_RESUMES):
        from levysim import commands

        changes = commands.Changes(assignments or [], sweeps or [])
        flags = commands.Flags(changes, out, engine.value, workers, scheduler, force, verbose)
        commands.run(configs, flags)


@app.command()
def estimate(
    configs: Configs,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="The root mean square error, as 0.01 or 0.5%."),
    ] = None,
    out: Out = None,
    assignments: Assignments = None,
    sweeps: Sweeps = None,
    engine: Engine = EngineName.numba,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Estimate each quantity's expectation to a tolerance.

    It chooses grids, cutoffs and paths by itself.
    """
    with _exit_status(_RESUMES):
        from levysim import commands

        assignments = list(assignments or [])
        if tolerance is not None:
            assignments.append(f"tolerance={tolerance}")
        changes = commands.Changes(assignments, sweeps or [])
        flags = commands.Flags(changes, out, engine.value, workers, scheduler, force)
        converged = commands.estimate(configs, flags)
    if not converged:
        raise typer.Exit(_FAILED)


@app.command()
def check(config: Config, assignments: Assignments = None, sweeps: Sweeps = None) -> None:
    """Validate a config, and show its cutoffs and its cost."""
    with _exit_status():
        from levysim import commands

        commands.check(config, commands.Changes(assignments or [], sweeps or []))


@app.command()
def simulate(
    config: Config,
    tolerance: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="The standard error of each quantile, as 0.01 or 0.5%."),
    ] = None,
    out: Out = None,
    assignments: Assignments = None,
    engine: Engine = EngineName.numba,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    whole_paths: Annotated[
        int, typer.Option(metavar="N", min=1, help="Paths to write whole.")
    ] = _WHOLE_PATHS,
    every_node: Annotated[
        bool, typer.Option("--every-node", help="Write those at all nodes, jumps included.")
    ] = False,
) -> None:
    """Draw solutions: their law at T and over time, and a few paths.

    Without grids.benchmark, it chooses a grid that resolves the equation.
    """
    with _exit_status(_RESUMES):
        from levysim import commands

        changes = commands.Changes(assignments or [])
        flags = commands.Flags(changes, out, engine.value, workers, scheduler, force)
        converged = commands.simulate(config, flags, whole_paths, every_node, tolerance)
    if not converged:
        raise typer.Exit(_FAILED)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of results.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where the joint report goes. Default: summary/ beside them."
        ),
    ] = None,
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Redraw stored results, or report on several together.

    The paper's three studies give Table 1.
    """
    with _exit_status():
        from levysim import commands

        commands.report(folders, out, force, verbose)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="The config to print.")] = None,
) -> None:
    """List the shipped configs, or print one."""
    from levysim.config.examples import example_path, listing

    with _exit_status():
        if name:
            typer.echo(example_path(name).read_text(encoding="utf-8"), nl=False)
            return
        typer.echo(listing())


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page lacks some signs
    # levysim's threads are the parallelism. Idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = "agg"  # figures go to files, and an inherited backend may be missing
    gc.set_threshold(*_GARBAGE_THRESHOLDS)
    try:
        app(prog_name="levysim")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(_INTERRUPTED)  # Python would wait for a thread that is still compiling
        gc.freeze()  # the imports' objects need not be searched for garbage on the way out
        raise
