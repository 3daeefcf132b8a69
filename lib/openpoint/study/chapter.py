"""What a notebook uses to check its parameters, and to show and record its results."""

import base64
import math
import os
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from openpoint.flow.loadflow import LoadFlow
from openpoint.io.bundled import DATA_VARIABLE
from openpoint.io.tables.write import csv_bytes
from openpoint.model.configurations import several_in
from openpoint.model.errors import InputError, listing
from openpoint.model.labels import Label
from openpoint.optimize.enumeration import count_configurations
from openpoint.optimize.reconfigure import Reconfiguration
from openpoint.plot.style import amount, case_name
from openpoint.schedule.plan import Plan
from openpoint.study import claims, decision_results, limits, markup, summary, wording
from openpoint.study.case import Case
from openpoint.study.images import Images, images_of
from openpoint.study.kernel import NOTEBOOK_VARIABLE, Kernel
from openpoint.study.parameters import found_in
from openpoint.study.project import Project
from openpoint.study.shelf import Shelf

_NO_FONT = (
    "No font on this machine holds every character of the labels, so the PNG files show boxes for "
    "some. The pages and the SVG files leave the text to the browser. To repair the PNG files, "
    "install a font for that script, such as Noto Sans CJK, and build into a new folder."
)
_NO_CHOICE = (
    "The network has only one radial configuration, since it has no tie whose loop holds another "
    "switch. There is no open point to move, and every method returns that configuration."
)
_EVERY_LINE = "Set every_line_switchable to let lines open that have no switch."
_show_warning = warnings.showwarning


class _Output:
    """One output of a cell, in every form that Jupyter, nbconvert or a terminal may want."""

    def __init__(self, html: str, text: str, png: bytes = b"") -> None:
        self._forms = {"text/html": html, "text/plain": text}
        if png:
            self._forms["image/png"] = base64.b64encode(png).decode()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return self._forms

    def __repr__(self) -> str:
        return self._forms["text/plain"]


class Chapter:
    """Made in the cell after the parameters, as `Chapter("hourly", globals())`.

    It refuses bad parameters, writes the good ones back in their proper types, and reads the case.
    Figures, tables and a record of the findings go to `results/` in the folder in which the kernel
    was started. What this notebook wrote there before is cleared.
    """

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        kernel = Kernel(name, namespace)
        os.environ.setdefault(DATA_VARIABLE, str(Project.find(kernel.folder).root / "data"))
        self.name, self.parameters = name, kernel.parameters()
        # After a change of directory, a file may still be meant from where the kernel began.
        located = {key: found_in(kernel.folder, key, v) for key, v in self.parameters.items()}
        namespace.update(located)
        self.case = Case(located)
        self.case.check()
        self._shelf = Shelf(kernel.folder / "results", name, kernel.notebook)
        self._claims = claims.applicable_claims(name, self.parameters)
        self._record: dict[str, Any] = {
            "parameters": self.parameters,
            "network": self.case.net.name,
            "notes": self.case.notes,
            "remarks": [],
            "claims": {},
            "findings": [],
            "headline": {},
        }
        self._images: dict[str, Images] = {}
        self._save()
        if self._shelf.folder != kernel.folder / "results":
            self.say(f"This is a copy of a chapter. Its files go to results/{self._shelf.owner}.")
        if kernel.notebook and kernel.lookalikes:
            self.say(
                f"This is taken to be {kernel.notebook.name}, though "
                f"{listing(path.name for path in kernel.lookalikes)} begins with the same cells. "
                f"To keep their results apart, name it in the variable {NOTEBOOK_VARIABLE}."
            )
        if "In" in namespace:
            warnings.showwarning = self._warn  # type: ignore[assignment]

    def _save(self) -> None:
        self._shelf.save(self._record)

    def _write(self, name: str, content: bytes) -> None:
        self._shelf.write(name, content)
        self._save()

    def _warn(self, message: Warning | str, category: type[Warning], *place: Any) -> None:
        """Show the engine's warnings as notes, with no path of this machine in them."""
        if not issubclass(category, UserWarning):
            _show_warning(message, category, *place)
        elif not any(str(message) in note for note in self.case.notes):
            self.note(f"Warning: {str(message).rstrip('.')}.")

    def say(self, *sentences: str | bool | None) -> None:
        """Show a paragraph of plain text. Sentences that are false or None are left out."""
        if text := " ".join(sentence for sentence in sentences if isinstance(sentence, str)):
            self.show(markup.paragraph(text))

    def show(self, html: str) -> None:
        """Show HTML, with its text for where HTML cannot be shown."""
        display(_Output(html, markup.as_text(html)))

    def assumptions(self) -> None:
        """Show what was assumed about the inputs, and say if they leave nothing to choose."""
        if self.case.notes:
            self.show(markup.paragraph(" ".join(self.case.notes), "assumed"))
        if count_configurations(net := self.case.net) == 1:
            cure = "" if net.origin is None else _EVERY_LINE
            self.note(f"{_NO_CHOICE} {cure}".strip())

    def note(self, text: str) -> None:
        """Tell the reader of something assumed or left out, once however often it happens."""
        if text not in self._record["remarks"]:
            self._record["remarks"].append(text)
            self._save()
            self.show(markup.paragraph(text, "assumed"))

    def broken_limits(self, plans: Mapping[str, Plan]) -> None:
        """Name a broken limit for each case whose plan has one."""
        for case, plan in plans.items():
            if not plan.feasible:
                self.note(
                    f"{case_name(case).capitalize()}, a limit stays broken: {plan.violations[0]}."
                )

    def verify(self, open_branches: list[Label]) -> None:
        """Show what the owner's own model makes of a configuration, where that is at hand."""
        try:
            table = self.case.verified(open_branches)
        except InputError as error:
            self.note(f"The answer could not be verified in the original model: {error}")
            return
        if table is None:
            self.say("This network came as tables, so there is no other model to verify it in.")
            return
        simulator = table.attrs["simulator"]
        words = {name: table[name].map("; ".join) for name in ("violations", "new_violations")}
        self.table("verified", table.assign(**words))
        caption = f"The base case and that configuration, in {simulator} and here."
        self.show(markup.table(summary.verification(table), caption))
        if self.parameters.get("generators"):
            self.note(f"The generators that were added are in our model, and not in {simulator}'s.")
        if not table.does_no_harm.iloc[-1]:
            self.note(f"Warning: the best at nominal power does not hold in {simulator}.")
        elif table.saving_kw.iloc[-1] < -1e-3:
            self.note(f"In {simulator}, the best at nominal power loses more than the base case.")

    def finding(self, lead: str, text: str) -> None:
        """Show a result with its day or its year, and put it on the book's first page."""
        if self.case.takes_year:
            text += f" That is for {wording.span(self.case.year)}."
        elif self.case.takes_day:
            text += f" That is for {wording.span(self.case.day)} alone."
        self._record["findings"].append([lead, text])
        self._save()
        self.show(markup.paragraph(f"{lead} {text}", "finding"))

    def one_day_only(self, result: Any) -> str:
        """A warning for a configuration or a plan that was made for the day: how it would fare if
        it were used on every day of the horizon."""
        case, (opened, is_plan) = self.case, several_in(result)
        text = f"It is made for {wording.span(case.day)} alone."
        if not limits.are_stated(case.net):
            return f"{text} The chapter on the decision takes all of {case.horizon_name}."
        if is_plan:  # each step takes what the plan has at that time of day
            order = np.argsort(case.day.clock_h, kind="stable")
            places = case.day.clock_h[order].searchsorted(case.horizon.clock_h + 1e-6) - 1
            opened = [opened[step] for step in order[places]]
        hours, today = (
            limits.hours_held_outside(case.net, case.horizon, x) for x in (opened, None)
        )
        return (
            f"{text} Used on every day of {case.horizon_name}, it would break a limit for "
            f"{hours:,g} h, where the base case does for {today:,g} h."
        )

    def lead_with(self, table: pd.DataFrame, figure: str) -> None:
        """On the user's own network, lead the book's first page with this chapter's finding, a
        table of text, and a figure that has been saved."""
        if not self.case.fit:
            self._record["lead"] = {"table": table.reset_index().to_dict("list"), "figure": figure}
            self._save()

    def answer(self, before: LoadFlow, best: Reconfiguration) -> None:
        """For older notebooks, which have no decision: name the moves, as those of one moment."""
        if not self.compares():
            lead = "These moves are for nominal power alone, and may break limits at other times."
            self.finding(lead, decision_results.moves(best.flow))

    def headline(self, **values: Any) -> None:
        """Record results, named with their units, for `headline.csv` and for sweeps."""
        self._record["headline"] |= {name: float(value) for name, value in values.items()}
        self._save()

    def within_limits(self, *results: Any) -> None:
        """Record beside the headline whether the results behind it keep any stated limits."""
        if limits.are_stated(self.case.net):
            self.headline(within_limits=limits.keep_limits(*results))

    def compares(self) -> bool:
        """Whether any of the paper's claims applies to these parameters."""
        return bool(self._claims)

    def paper(self, claim: str) -> float | None:
        """The paper's number, or None if these parameters are not the paper's."""
        return self._claims.get(claim, {}).get("paper")

    def paper_by_case(self, name: str) -> dict[str, float | None]:
        """The paper's number for each case, such as its "loss"."""
        return {case: self.paper(claims.of_case(name, case)) for case in self.case.networks}

    def versus(self, claim: str, ours: float | bool, evidence: str = "") -> str:
        """Enter a result in the scorecard, and return a remark such as " (paper: 819.67)".

        Where the claim does not apply, nothing is entered and the remark is empty.
        """
        if claim not in self._claims:
            return ""
        row = self._record["claims"][claim] = claims.judge(self._claims[claim], ours, evidence)
        self._save()
        if self.paper(claim) is None:
            return f" (the paper {'agrees' if ours else 'says otherwise'})"
        if row["kind"] == "calibrated":
            return " (fitted to the paper's)"
        return f" (paper: {claims.paper_value(self._claims[claim])})"

    def compare(self, caveat: str = "", **results: Any) -> None:
        """Show results beside the paper's, by the names in data/paper.yml, and score them.

        A result is a number, a truth, a truth and its evidence in words, or a mapping by case:
        `loss={"both": 645}` is `loss_both=645`. On other inputs than the paper's, ours stand alone.
        A `caveat` stands above the table.
        """
        rows = {}
        for key, result in claims.by_claim(results).items():
            ours, evidence = result if isinstance(result, tuple) else (result, "")
            claim = claims.read_data("paper")["claims"][key]
            name = claims.label(claim, as_claimed=key in self._claims)
            if claim["kind"] == "calibrated" and self._is_fitted(ours) and key not in self._claims:
                evidence = f"fitted to the paper's; {evidence}".rstrip("; ")
            row = {"Result": f"{name} ({evidence})" if evidence else name, "Ours": ours}
            if isinstance(ours, float):
                row["Ours"] = amount(ours, 2) if math.isfinite(ours) else "no answer"
            if self.versus(key, ours, evidence):
                row["Paper"] = claims.paper_value(claim)
                row["Verdict"] = self._record["claims"][key]["verdict"]
                self._record["claims"][key]["link"] = f"notebooks/{self.name}.html#claim-{key}"
            rows[f"claim-{key}"] = row
        self._save()
        table = pd.DataFrame([*rows.values()], dtype=object)
        self.show(markup.table(table, caveat.strip(), anchors=rows))

    def _is_fitted(self, kwh: float) -> bool:
        targets = map(claims.stated, ("loss_shipped", "loss_renewables"))
        return bool(self.case.fit) and any(math.isclose(kwh, x, rel_tol=1e-7) for x in targets)

    def fitted(self, *flows: LoadFlow) -> str:
        """A sentence for a caption, if the day was fitted to the loss of any of these."""
        losses = [amount(flow.loss_kwh, 2) for flow in flows if self._is_fitted(flow.loss_kwh)]
        sentence = f" Fitted, and so no result: the loss of {' and of '.join(losses)} kWh."
        return sentence if losses else ""

    def other_reading(self, **results: float) -> None:
        """Add to scored claims what the `other_reading` in data/paper.yml gives for them."""
        for key in results.keys() & self._record["claims"].keys():
            self._record["claims"][key]["other_reading"] = float(results[key])
        self._save()

    def ranges(self, days: pd.DataFrame) -> pd.DataFrame:
        """Enter each prediction's range over `days` in the scorecard, and return the ranges."""
        self._record["ranges"] = claims.spans(days)
        self._save()
        return claims.ranges(days)

    def figure(
        self, name: str, figure: Figure, caption: str, alt: str = "", show: bool = True
    ) -> None:
        """Save a figure as PNG and SVG, and show it. The name fig06 is the paper's Figure 6.

        `alt` is for a reader who cannot see it. The functions of `plot` bring their own.
        """
        images, alt = images_of(figure), alt or figure.get_label() or caption
        self._record.setdefault("figures", {})[name] = {"caption": caption, "alt": alt}
        self._write_images(name, images)
        if show:
            number = re.fullmatch(r"fig(\d\d)", name)
            title = f"Figure {int(number[1])}." if number else "Beyond the paper."
            image = (images.svg, "svg+xml") if images.lacks_font else (images.png, "png")
            html = markup.figure(*image, title, caption, alt, figure.get_figwidth(), name)
            display(_Output(html, f"[{alt}]", images.png))
            # The HTML has its caption. This one is for formats that take the image in its place.
            display(_Output(markup.NOTHING, f"{title} {caption}"))
        if images.lacks_font:
            self.note(_NO_FONT)

    def cover(self, name: str) -> None:
        """Put a figure that has been saved on the book's first page."""
        self._record["figures"]["cover"] = self._record["figures"][name]
        self._write_images("cover", self._images[name])

    def _write_images(self, name: str, images: Images) -> None:
        self._images[name] = images
        self._write(f"figures/{name}.png", images.png)
        self._write(f"figures/{name}.svg", images.svg)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str = "",
        digits: markup.Digits = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        """Save a table as CSV, with its index if that has a name. With a caption, show it too.

        It is shown with its headers in words, and with decimals that suit each column. `headers`
        and `digits` overrule those, by the names of the columns. A column of whole plans, as a
        curve has, is too long for a cell and is left out.
        """
        if "open_branches" in table and all(several_in(row)[1] for row in table.open_branches):
            table = table.drop(columns="open_branches")
        of_labels = table.columns.name is not None  # the user's own, which stay as they are
        table = table.reset_index() if table.index.names[0] else table
        self._write(f"tables/{name}.csv", csv_bytes(table, float_format="%.10g"))
        if caption:
            words = {c: c if of_labels else wording.header(str(c)) for c in table.columns}
            words |= headers or {}
            if isinstance(digits, Mapping):
                digits = {words.get(column, column): places for column, places in digits.items()}
            self.show(markup.table(wording.in_words(table).rename(columns=words), caption, digits))
