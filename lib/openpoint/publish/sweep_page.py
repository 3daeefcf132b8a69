"""The page that compares the runs of a sweep. It is one file, and opens from disk."""

import pandas as pd

from openpoint.plot.style import COLOURS
from openpoint.study import markup

_STYLE = f"""
:root {{ color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif; }}
body {{ max-width: 70em; margin: 2em auto; padding: 0 1em; }}
table {{ border-collapse: collapse; }}
th, td {{ padding: .25em .7em; border-bottom: 1px solid #8886; text-align: left; }}
.number {{ text-align: right; font-variant-numeric: tabular-nums; }}
.bar {{ height: .9em; background: {COLOURS["blue"]}; }}
.bar.negative {{ background: {COLOURS["red"]}; }}
.bars td:last-child {{ width: 45%; }}
.bars {{ width: 100%; }}
pre {{ white-space: pre-wrap; }}
"""


def _bars(name: str, labels: list[str], values: pd.Series) -> str:
    values = values[abs(values) < float("inf")]
    longest = abs(values).max() or 1
    rows = "".join(
        f'<tr><td>{labels[row]}</td><td class="number">{value:,.6g}</td><td>'
        f'<div class="{"bar negative" if value < 0 else "bar"}" '
        f'style="width:{abs(value) / longest:.1%}"></div></td></tr>'
        for row, value in values.items()
    )
    return f'<h3>{markup.escaped(name)}</h3><table class="bars">{rows}</table>'


def comparison_page(notebook: str, given: pd.DataFrame, found: pd.DataFrame) -> str:
    """`given` has each run's number and parameters; `found` its status, failure and results."""
    varied = [name for name in given.columns[1:] if given[name].astype(str).nunique() > 1]
    names = [
        ", ".join([f"run {row['run']}", *(f"{name} {row[name]}" for name in varied)])
        for row in given.to_dict("records")
    ]
    links = [
        markup.link(f"runs/{run:04}/notebook.ipynb", name)
        for run, name in zip(given.run, names, strict=True)
    ]
    failed = found[found.status == "failed"]
    overview = given.join(found.drop(columns="failure"), rsuffix="_result")
    title = markup.escaped(f"Sweep of {notebook}")
    parts = [
        f"<h1>{title}</h1><p>{len(given)} runs, of which {len(failed)} failed. "
        f"{markup.link('sweep.csv', 'Download the table')}.</p>",
        markup.table(overview, "", 3, len(overview)),
        "<h2>Failures</h2>" if len(failed) else "",
        *(
            f"<h3>{markup.escaped(names[i])}</h3><pre>{markup.escaped(why)}</pre>"
            for i, why in failed.failure.items()
        ),
        "<h2>Each result, run by run</h2>",
        *(_bars(name, links, found[name]) for name in found.columns[2:]),
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>{title}</title>'
    )
    return f'<!doctype html><html lang="en">{head}<style>{_STYLE}</style>{"".join(parts)}</html>'
