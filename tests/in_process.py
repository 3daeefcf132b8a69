"""The `openpoint` command without its processes, each of which takes seconds to start.

`make book` and the tests whose point is the kernel start the real ones.
"""

import ast
import contextlib
import gc
import io
import os
import subprocess
import warnings
from types import SimpleNamespace
from unittest import mock

import nbformat

from openpoint import InputError
from openpoint.publish import assemble, runner
from openpoint.publish.cli import main
from openpoint.study.images import images_of
from openpoint.study.kernel import NOTEBOOK_VARIABLE
from openpoint.study.project import write_files


def _sketch(figure):
    """All of a figure is drawn, but small and with no layout, which takes most of the time."""
    figure.set_layout_engine(None)
    with mock.patch("openpoint.study.images._DPI", 30):
        return images_of(figure)


def _run_cell(cell, names):
    """Keep what Jupyter would: all that is displayed, the last value, and any warning."""
    from IPython.core.formatters import DisplayFormatter

    def display(value):
        forms, _ = DisplayFormatter().format(value)
        cell.outputs.append(nbformat.v4.new_output("display_data", forms))

    code = ast.parse(cell.source)
    last = code.body.pop().value if code.body and isinstance(code.body[-1], ast.Expr) else None
    with (
        mock.patch.multiple("openpoint.study.chapter", display=display, images_of=_sketch),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("ignore", DeprecationWarning)
        exec(compile(code, "cell", "exec"), names)
        value = last and eval(compile(ast.Expression(last), "cell", "eval"), names)
        if value is not None:
            display(value)
    for warning in caught:
        text = str(warning.message)
        cell.outputs.append(nbformat.v4.new_output("stream", name="stderr", text=text))


def _run_cells(job, folder, private):
    from papermill.iorw import load_notebook_node
    from papermill.parameterize import parameterize_notebook

    write_files({f"{job.name}.ipynb": job.notebook}, private)
    source = str(private / f"{job.name}.ipynb")
    notebook = parameterize_notebook(
        load_notebook_node(source), job.parameters, kernel_name="python3", language="python"
    )
    notebook.metadata["language_info"] = {"name": "python"}
    history = [""]
    names = {"In": history, "_ih": history, "_dh": [folder]}
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(None),
        mock.patch.dict(os.environ, {NOTEBOOK_VARIABLE: source}),
    ):
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            history.append(cell.source)
            try:
                _run_cell(cell, names)
            except InputError as error:
                return str(error)
    nbformat.write(notebook, private / "notebook.ipynb")
    return ""


def jupyter_book(*arguments, cwd):
    from click.testing import CliRunner
    from jupyter_book.cli.main import main

    gc.freeze()  # one of its extensions searches every object that the collector knows
    with contextlib.chdir(cwd), mock.patch.dict(os.environ):
        done = CliRunner().invoke(main, list(map(str, arguments)))
    gc.unfreeze()
    return subprocess.CompletedProcess(arguments, done.exit_code, done.stdout, done.output)


def _assemble(command, cwd, **_):
    return jupyter_book(*command[command.index("build") :], cwd=cwd)


def openpoint(*arguments, cwd, processes=False):
    """Run the command here. Unless it is to start its `processes`, cells and Sphinx do too."""
    name, *rest = map(str, arguments)
    if name in ("build", "run", "sweep"):
        # The cells change the working directory, so one runs at a time, and the path is absolute.
        rest = ["--jobs", "1", "--out", str(cwd / "_build"), *rest]
    run_notebook = runner._run_papermill if processes else _run_cells
    run_sphinx = subprocess.run if processes else _assemble
    with (
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(io.StringIO()) as stdout,
        contextlib.redirect_stderr(io.StringIO()) as stderr,
        mock.patch.dict(os.environ),
        mock.patch("signal.signal"),
        mock.patch.object(assemble, "subprocess", SimpleNamespace(run=run_sphinx)),
        mock.patch.object(runner, "_run_papermill", run_notebook),
    ):
        status = main([name, *rest])
    return subprocess.CompletedProcess(arguments, status, stdout.getvalue(), stderr.getvalue())


def succeeded(done):
    assert done.returncode == 0, done.stderr
    return done.stdout
