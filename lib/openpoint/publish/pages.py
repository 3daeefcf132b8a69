"""The computed parts of the prose pages, as HTML fragments that those pages include."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from openpoint.publish.results import Results
from openpoint.study import carried, markup, wording
from openpoint.study.claims import read_data
from openpoint.study.parameters import is_tagged

_SUBJECTS = {
    "algorithm": "the algorithm",
    "hourly": "hourly reconfiguration",
    "dsm": "shifting demand",
    "uncertainty": "forecast errors",
}
_NO_ADVICE = "The other chapters each study one question. None of them is advice on what to switch."


def _leading(results: Results) -> str | None:
    """The chapter with which an owner's book leads."""
    leads = (name for name, record in results.records.items() if "lead" in record)
    return next((name for name in leads if not results.stands_apart(name)), None)


def _findings(results: Results) -> str:
    items = [
        f"{markup.link(f'notebooks/{chapter}.html', lead)} {markup.escaped(text)}"
        for chapter, record in results.records.items()
        for lead, text in record.get("findings", [])
        if chapter != _leading(results)
    ]
    preface = markup.paragraph(_NO_ADVICE) if _leading(results) else ""
    return preface + markup.bullets(items, "findings")


def _answer(results: Results) -> str:
    if (name := _leading(results)) is None:
        return ""
    record = results.records[name]
    (moves, verdict), *others = record["findings"]
    table = pd.DataFrame(record["lead"]["table"]).rename(columns=wording.header)
    parts = [markup.paragraph(moves, "finding"), markup.paragraph(verdict), markup.table(table, "")]
    parts += [markup.paragraph(" ".join(finding)) for finding in others]
    more = markup.link(f"notebooks/{name}.html", "The crew's sheet, and plans with fewer moves")
    return f"{''.join(parts)}<p>{more}</p>"


def _cover(results: Results) -> str:
    leading = _leading(results)
    for name, record in results.records.items():
        figure = record["lead"]["figure"] if name == leading else None if leading else "cover"
        if not results.stands_apart(name) and (cover := record.get("figures", {}).get(figure)):
            alt, path = markup.escaped(cover["alt"]), f"results/figures/{figure}.svg"
            image = f'<a href="{path}"><img class="dark-light" src="{path}" alt="{alt}"></a>'
            return f'<div class="cover">{image}{markup.paragraph(cover["caption"], "legend")}</div>'
    return ""


def _tally(card: pd.DataFrame) -> str:
    if card.empty:
        return "This build's inputs are not the paper's, so none of its claims is scored."
    counts = card.verdict.value_counts()
    text = (
        f"Of {len(card)} claims of the paper, this build agrees with {counts.get('agrees', 0)} and "
        f"differs on {counts.get('differs', 0)}."
    )
    if explained := (card.cause.ne("") & ~card.cause.str.startswith("Unexplained")).sum():
        text = f"{text[:-1]}, with a cause or a likely one for {explained} of those."
    if fitted := counts.get("fitted", 0):
        text += (
            f" The other {fitted} do not count: the paper's daily profiles are not public, and we "
            "fitted a substitute day to match them."
        )
    if dropped := len(read_data("paper")["claims"]) - len(card):
        text += f" Another {dropped} do not apply to these parameters."
    return text


def _claim_cells(row: Any) -> str:
    def quantity(value: Any, text: str) -> str:
        return value if isinstance(value, str) else f"{text} {row.unit.replace('switchings', '')}"

    def rounded(value: Any) -> str:
        return value if isinstance(value, str) else f"{round(value, 2):,.7g}"

    def cell(text: str, below: str = "", kind: str = "", link: str = "") -> str:
        small = f"<small>{markup.escaped(below)}</small>" if below else ""
        words = markup.link(link, text) if link else markup.escaped(text)
        return f'<td class="{kind}">{words}{small}</td>'

    days = within = ""
    if pd.notna(row.lowest):
        days = f"{row.lowest:,.4g} to {row.highest:,.4g}"
        if row.highest >= 1000:
            days = f"{row.lowest:,.0f} to {row.highest:,.0f}"
        within = "paper within" if row.paper_in_range else "paper outside"
    difference = "" if pd.isna(row.difference_percent) else f"{row.difference_percent:+.2f}%"
    paper = row.paper if isinstance(row.paper, str) else f"{row.paper:,g}"
    return "".join(
        [
            cell(
                f"{row.claim} ({row.evidence})" if row.evidence else row.claim,
                row.cause,
                link=row.link,
            ),
            cell(quantity(row.paper, paper), kind="number"),
            cell(
                quantity(row.ours, rounded(row.ours)),
                "" if row.verdict == "fitted" else difference,
                "number",
            ),
            cell(days, within, "number"),
            cell(row.verdict, row.kind, row.verdict),
        ]
    )


def _scorecard(card: pd.DataFrame) -> str:
    numbers = (f'<th class="number">{name}</th>' for name in ("Paper", "Ours", "Eligible days"))
    head = ["<th>Claim</th>", *numbers, "<th>Verdict</th>"]
    tables = [
        markup.grid(
            head,
            map(_claim_cells, rows.itertuples()),
            f"From the chapter on {_SUBJECTS.get(chapter, chapter)}.",
            "results scorecard",
        )
        for chapter, rows in card.groupby("chapter", sort=False)
    ]
    return markup.paragraph(_tally(card)) + "".join(tables)


def _assumptions(results: Results) -> str:
    chapters: dict[str, list[str]] = {}
    for name, record in results.records.items():
        for note in record.get("notes", []):
            chapters.setdefault(note, []).append(markup.link(f"notebooks/{name}.html", name))
    notes = [f"In {', '.join(links)}: {markup.escaped(note)}" for note, links in chapters.items()]
    tariff = pd.Series(read_data("assumptions")["tariff_per_mwh"], range(1, 25))
    blocks = tariff.groupby((tariff.diff() != 0).cumsum())
    rows = [(f"{hours.index[0]} to {hours.index[-1]}", hours.iloc[0]) for _, hours in blocks]
    caption = "The tariff that is assumed where no prices are given. It is made up."
    table = markup.table(pd.DataFrame(rows, columns=["Hours", "Price per MWh"]), caption)
    return markup.bullets(notes or ["Nothing had to be assumed."], "notes") + table


def _figures(results: Results) -> str:
    """The paper's figures, each with a link to ours."""
    items = {
        name: markup.link(f"notebooks/{chapter}.html#{name}", f"Figure {int(name[3:])}.")
        + f" {markup.escaped(figure['caption'])}"
        for chapter, record in results.records.items()
        for name, figure in record.get("figures", {}).items()
        if re.fullmatch(r"fig\d\d", name) and not results.stands_apart(chapter)
    }
    return markup.bullets((items[name] for name in sorted(items)), "figures")


def _provenance(results: Results) -> dict[str, str]:
    facts = {chapter: json.loads(run["run.json"]) for chapter, run in results.runs.items()}
    settings: dict[tuple[str, str], list[str]] = {}
    for chapter, record in results.records.items():
        for name, value in record.get("parameters", {}).items():
            settings.setdefault((name, json.dumps(value, ensure_ascii=False)), []).append(chapter)
    software, inputs = dict[str, str](), dict[str, str]()
    for run in facts.values():
        software |= run["versions"] | {"engine code (SHA-256)": run["engine"]}
        inputs |= run["inputs"]
    tables: dict[str, tuple[list[Any], list[str]]] = {
        "parameters": (
            [(*setting, ", ".join(chapters)) for setting, chapters in sorted(settings.items())],
            ["Parameter", "Value", "Chapters"],
        ),
        "times": (
            [(chapter, run["seconds"]) for chapter, run in facts.items()],
            ["Notebook", "Seconds"],
        ),
        "versions": (list(software.items()), ["Software", "Version"]),
        "inputs": (list(inputs.items()), ["File", "SHA-256"]),
    }
    return {
        name: markup.table(pd.DataFrame(rows, columns=columns), "", 1, len(rows))
        for name, (rows, columns) in tables.items()
    }


def _downloads(chapter: str, run: Mapping[str, bytes]) -> str:
    """Links from a page one folder down."""
    groups = {"Executed notebook": [f"notebooks/{chapter}.ipynb"]}
    groups["Tables"] = [name for name in run if name.endswith(".csv")]
    groups["Figures, as vectors"] = [name for name in run if name.endswith(".svg")]
    items = [
        f"{title}: " + ", ".join(markup.link(f"../{name}", Path(name).name, True) for name in names)
        for title, names in groups.items()
        if names
    ]
    return markup.bullets(items, "downloads")


def fragments(results: Results) -> dict[str, str]:
    """By name, what a page may include from `generated/NAME.html`."""
    card = results.scorecard()
    return {
        "answer": _answer(results),
        "cover": _cover(results),
        "findings": _findings(results),
        "tally": markup.paragraph(_tally(card)),
        "scorecard": _scorecard(card),
        "figures": _figures(results),
        "assumptions": _assumptions(results),
        **_provenance(results),
    }


def _is_for_other_formats(output: Mapping[str, Any]) -> bool:
    return "".join(output.get("data", {}).get("text/html", "")) == markup.NOTHING


def _with_link_to_figure(html: str, run: Mapping[str, bytes]) -> str:
    """A figure is small on a phone, so a tap opens its file."""
    found = re.match(r'<figure id="(.*?)"', html)
    for file in (name for name in run if found and name.endswith(f"/figures/{found[1]}.svg")):
        before, image, after = re.split("(<img [^>]*>)", html, maxsplit=1)
        return f'{before}<a href="../{markup.escaped(file)}">{image}</a>{after}'
    return html


def chapter_page(chapter: str, run: Mapping[str, bytes]) -> bytes:
    """An executed notebook as the book shows it: with downloads, and overrides folded away."""
    notebook = json.loads(run["notebook.ipynb"])
    notebook["cells"] = [cell for cell in notebook["cells"] if not is_tagged(cell, carried.TAG)]
    for cell in notebook["cells"]:
        if outputs := cell.get("outputs"):
            cell["outputs"] = [output for output in outputs if not _is_for_other_formats(output)]
        for forms in (output.get("data", {}) for output in outputs or ()):
            if "text/html" in forms:
                forms["text/html"] = _with_link_to_figure("".join(forms["text/html"]), run)
        if is_tagged(cell, "injected-parameters"):
            cell["metadata"]["tags"].append("hide-input")
            cell["metadata"]["mystnb"] = {
                "code_prompt_show": "Show the parameters given to this build"
            }
    source = f"## Downloads\n\n{_downloads(chapter, run)}"
    notebook["cells"].append(
        {"cell_type": "markdown", "id": "downloads", "metadata": {}, "source": source}
    )
    return json.dumps(notebook).encode()
