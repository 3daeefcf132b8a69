"""Run the chapters that need it, and publish their results and the book."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from openpoint.flow.compiled import default_threads
from openpoint.io.text import print_anywhere
from openpoint.model.errors import Fault, InputError, collecting, listing
from openpoint.publish.assemble import BuildError, render
from openpoint.publish.job import Job, check_case, check_files, make_job
from openpoint.publish.output import Output
from openpoint.publish.results import Results
from openpoint.publish.runner import execute_locally
from openpoint.publish.warm_up import warm_up
from openpoint.study.parameters import checked, defaults_of
from openpoint.study.project import Files, Project, write_files
from openpoint.study.read_once import reading_once


def report_notes(notes: Iterable[str], chapters: Mapping[str, list[str]] | None = None) -> None:
    """Print each note once, with the `chapters` that it is for, where those are given."""
    for note in dict.fromkeys(notes):
        scope = f" ({', '.join(chapters[note])})" if chapters and note in chapters else ""
        print_anywhere((note if note.startswith("Warning:") else f"Note: {note}") + scope)


def _check(check: Callable, notebooks: Mapping[str, Path], shares: Mapping[str, Any]) -> list[str]:
    """Raise every chapter's faults together, or print and return what the chapters will assume."""
    faults, chapters = list[Fault](), dict[str, list[str]]()
    for name, path in notebooks.items():
        with collecting(faults):
            for note in dict.fromkeys(check(path, shares[name]) or ()):
                chapters.setdefault(note, []).append(name)
    if faults:
        raise InputError(faults)
    partly = {note: names for note, names in chapters.items() if len(names) < len(notebooks)}
    report_notes(chapters, partly)
    return list(chapters)


def _shares(
    notebooks: Mapping[str, Path], overrides: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """The overrides that each notebook declares. One that none declares is refused."""
    declared = {name: defaults_of(path) for name, path in notebooks.items()}
    checked(overrides, {key: value for cell in declared.values() for key, value in cell.items()})
    return {name: {k: v for k, v in overrides.items() if k in declared[name]} for name in notebooks}


def _run(jobs: list[Job], output: Output, workers: int | None) -> None:
    started: dict[str, float] = {}

    def on_start(job: Job) -> None:
        started[job.name] = time.monotonic()
        print_anywhere(f"      {job.name}: running")

    with closing(execute_locally(jobs, workers or default_threads(), on_start)) as outcomes:
        for done, (job, outcome) in enumerate(outcomes, start=1):
            if outcome.failure:
                kept = output.private / "failed.ipynb"
                notebook = outcome.files.get("notebook.ipynb", job.notebook)
                write_files({kept.name: notebook}, kept.parent)
                raise BuildError(f"{outcome.failure}\nThe notebook as far as it ran is {kept}.")
            output.store_run(job.key, outcome.files)
            seconds = time.monotonic() - started[job.name]
            print_anywhere(f"[{done}/{len(jobs)}] {job.name}: done in {seconds:.0f} s")


@dataclass(frozen=True)
class Finished:
    """Chapters that have run, and are not yet published. `keys` names each one's stored run."""

    output: Output
    results: Results
    keys: dict[str, str]

    def publish(self, files: Files, areas: tuple[str, ...]) -> None:
        """Write the results and any more `files`, and clear our older files from `areas`."""
        output = self.output
        output.publish(self.results.files() | files, ("results/", "notebooks/", *areas))
        output.write("chapters", self.keys)
        output.forget_runs(but=[*self.keys.values(), *output.read("sweep").values()])


def _report_remarks(results: Results, names: Iterable[str], said: list[str]) -> None:
    for name in names:
        remarks = [text for text in results.records[name].get("remarks", []) if text not in said]
        said += remarks
        for remark in [*remarks, *results.whereabouts(name)]:
            print_anywhere(f"      {name}: {remark}")


@contextmanager
def chapters_run(
    project: Project,
    overrides: Mapping[str, Any],
    folder: Path,
    only: str | None = None,
    workers: int | None = None,
) -> Iterator[Finished]:
    """Run the chapters that are stale, or `only` one notebook. Holds the lock on `folder`."""
    paths = project.chapters().values() if only is None else [project.notebook(only)]
    notebooks = {project.name_of(path): path for path in paths}
    shares = _shares(notebooks, overrides)
    jobs = {name: make_job(project, path, shares[name]) for name, path in notebooks.items()}
    with ExitStack() as stack:
        stack.enter_context(reading_once())
        _check(check_files, notebooks, shares)
        print_anywhere("Checking the inputs (the first time, this compiles the load flow too)")
        if only is None and (workers or default_threads()) > 1:
            warm_up()
        notes = _check(check_case, notebooks, shares)
        output = stack.enter_context(Output(folder))
        planned = ["results/scorecard.csv", *(f"notebooks/{name}.ipynb" for name in jobs)]
        output.require_free(planned if only else [*planned, "html/index.html"])
        waiting = [job for job in jobs.values() if not output.has_run(job.key)]
        for name in [name for name, job in jobs.items() if job not in waiting]:
            print_anywhere(f"      {name}: unchanged, skipped")
        _run(waiting, output, workers)
        # A single run leaves the other chapters' results in place.
        keys = output.read("chapters")
        if only is None:
            if others := sorted(keys.keys() - jobs.keys()):
                print_anywhere(f"Note: _toc.yml lacks {listing(others)}, so its results go.")
            keys = {}
        keys |= {name: job.key for name, job in jobs.items()}
        runs = {name: output.load_run(key) for name, key in keys.items() if output.has_run(key)}
        for name, job in jobs.items():
            runs[name] = job.with_own_prose(runs[name])
            output.store_run(job.key, runs[name])  # so that a later run of another keeps this prose
        results = Results(runs)
        _report_remarks(results, jobs, notes)
        yield Finished(output, results, keys)


def build(
    project: Project,
    overrides: Mapping[str, Any],
    folder: Path,
    only: str | None = None,
    workers: int | None = None,
    pdf: bool = False,
) -> None:
    """Build the whole book into `folder`, or run `only` one notebook and publish its results."""
    began = time.monotonic()
    with chapters_run(project, overrides, folder, only, workers) as done:
        files, scratch = Files(), done.output.scratch
        if only is None:
            print_anywhere("Assembling the book")
            site = render(project, done.results, scratch / "html")
            files = {f"html/{name}": content for name, content in site.items()}
            if pdf:
                from openpoint.publish.pdf import print_book

                print_anywhere("Printing it")
                files["openpoint.pdf"] = print_book(project, done.results, scratch / "pdf")
        done.publish(files, () if only else ("html/", "openpoint.pdf"))
    made = "results" if only else "openpoint.pdf" if pdf else "html/index.html"
    print_anywhere(f"Wrote {folder / made} in {time.monotonic() - began:.0f} s")
