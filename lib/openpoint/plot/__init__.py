"""Each figure of the book is one function here, which takes results and returns a figure.

The names from `charts` and `style` are the parts that they are made of, for a figure of your own.
"""

from openpoint.plot.charts import (
    calendar,
    case_bars,
    case_dots,
    case_lines,
    case_pairs,
    heat_map,
    label_lines,
    shades,
    timeline,
    trace,
)
from openpoint.plot.configurations import (
    algorithm_moves,
    bound_history,
    branch_currents,
    ranked_configurations,
)
from openpoint.plot.day import (
    daily_losses,
    extremes,
    held_configurations,
    load_and_generation,
    power_flows,
    prediction_ranges,
    renewable_growth,
    voltages_and_currents,
)
from openpoint.plot.explorer import explorer
from openpoint.plot.feeder import draw_feeder
from openpoint.plot.large_grid import feeder_changes
from openpoint.plot.schedule import (
    calendars,
    decision_options,
    open_points,
    strategies,
    switching_curves,
    switching_price,
)
from openpoint.plot.shift import correction_plane, load_curves, shifted_loads, shifted_losses
from openpoint.plot.style import (
    CASES,
    COLOURS,
    amount,
    hour_axis,
    legend_below,
    panels,
    plain_numbers,
    short,
    with_mark,
)
from openpoint.plot.supply import fault_sequence, loss_against_supply, weak_points
from openpoint.plot.uncertainty import (
    branch_correlation,
    correlated_errors,
    daily_uncertainty,
    hourly_uncertainty,
    mean_loss,
    saving_distribution,
)

__all__ = [name for name, value in vars().items() if callable(value)] + ["CASES", "COLOURS"]
