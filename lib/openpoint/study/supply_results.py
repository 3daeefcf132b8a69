"""The tables and the finding of the chapter on faults."""

from collections.abc import Mapping

import pandas as pd

from openpoint.flow.loadflow import load_flow
from openpoint.model.profiles import Profiles
from openpoint.plot.style import amount
from openpoint.study import limits, wording
from openpoint.study.claims import read_data
from openpoint.supply.reliability import SupplyReliability

HEADERS = {
    "caidi_h": "CAIDI (h)",
    "chosen_from_per_mwh": "Cheapest from (per MWh)",
    "ens_mwh": "Not supplied (MWh)",
    "out_of_reach_kw": "Out of reach (kW)",
    "saidi_h": "SAIDI (h)",
    "saifi": "SAIFI",
    "transformer_h": "Transformer out (h)",
    "unserved_kw": "Unserved (kW)",
}
_NOISE = 1e-6


def against_published(by_transformer_h: Mapping[int, SupplyReliability]) -> pd.DataFrame:
    """Our indices for Bus 2 of the RBTS beside the published ones, to the digits printed."""
    rows = []
    for hours, supply in by_transformer_h.items():
        for index, published in read_data("failures")["published"][hours].items():
            ours = f"{getattr(supply, index):.{len(str(published).partition('.')[2])}f}"
            verdict = "matches" if ours == str(published) else "differs"
            rows.append((hours, HEADERS[index], ours, str(published), verdict))
    return pd.DataFrame(rows, columns=["transformer_h", "index", "ours", "published", "verdict"])


def indices(by_name: Mapping[str, SupplyReliability], day: Profiles) -> pd.DataFrame:
    """A row for each configuration, with its mean loss over `day` and its indices."""
    rows, flows = {}, []
    for name, supply in by_name.items():
        flows.append(load_flow(supply.network, day, supply.open_branches))
        rows[name] = {"loss_kw": flows[-1].loss_kwh / day.duration_h.sum()} | {
            index: getattr(supply, index) for index in ("saifi", "saidi_h", "caidi_h", "ens_mwh")
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("configuration")
    return limits.with_columns(table, within_limits=flows)


def finding(
    shipped: SupplyReliability, front: pd.DataFrame, assumed: bool, caveat: str = ""
) -> tuple[str, str]:
    """Whether the least loss costs reliability, and from what price it pays to give it up."""
    before, after = shipped.ens_mwh, front.ens_mwh.iloc[0]
    effect, change = "leaves reliability as it is", f"stays at {amount(before, 2)}"
    if abs(after - before) > _NOISE:
        effect = "is less reliable" if after > before else "is more reliable"
        change = f"goes from {amount(before, 2)} to {amount(after, 2)}"
    lead = f"On the day studied, the configuration with the least loss {effect}."
    rates = ", with assumed failure rates" if assumed else ""
    text = (
        f"On {wording.network(shipped.network)}{rates}, the energy that faults leave unserved "
        f"{change} MWh a year at that day's loads.{caveat} "
    )
    prices, proven = front.chosen_from_per_mwh.dropna(), front.proven_optimal.all()
    if not front.feasible.all():
        return lead, text + "No feasible configuration was found."
    if len(prices) == 1:
        return lead, text + f"No feasible one {'is' if proven else 'found is'} more reliable."
    return lead, text + (
        f"If a MWh that is not supplied costs more than {amount(prices.iloc[1])} in the tariff's "
        "currency, a configuration with more loss but fewer outages is cheaper overall"
        f"{'' if proven else ' (best found)'}."
    )
