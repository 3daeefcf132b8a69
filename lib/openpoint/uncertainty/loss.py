"""The public call for the uncertainty of losses, voltages and flows, and its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from openpoint.flow.demand import check_horizon
from openpoint.flow.loadflow import LoadFlow, masks_by_step
from openpoint.flow.radial import TOLERANCE_PU
from openpoint.model.arguments import check_choice, check_number, limits_from_network
from openpoint.model.errors import InputError
from openpoint.model.immutable import Immutable
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.uncertainty.forecast import STATES, Forecast, interval_factor
from openpoint.uncertainty.monte_carlo import monte_carlo, sampling_errors

MAX_SAMPLES = 10_000_000


@dataclass(frozen=True, repr=False, eq=False)
class LossUncertainty(Immutable):
    """Means and standard deviations under forecast errors.

    Attributes:
        method: "moments" or "monte_carlo".
        forecast_kwh: The energy lost over the horizon if the forecast is right.
        mean_kwh: Its mean.
        std_kwh: Its standard deviation.
        interval_percent: The half-width of its interval at `confidence`, over the mean.
        mean_error_kwh: The standard error of `mean_kwh` from sampling; None for the moments.
        std_error_kwh: Likewise for `std_kwh`.
        by_step: `mean_kwh`, `std_kwh` and `interval_percent` for each step.
        by_day: The same for each calendar day.
        flow: The load flow of the forecast.
    """

    method: str
    confidence: float
    forecast_kwh: float
    mean_kwh: float
    std_kwh: float
    interval_percent: float
    mean_error_kwh: float | None
    std_error_kwh: float | None
    by_step: pd.DataFrame
    by_day: pd.DataFrame
    flow: LoadFlow
    _states: Mapping[str, np.ndarray]

    def mean(self, quantity: str) -> pd.DataFrame:
        """The mean of each voltage, current or flow.

        Args:
            quantity: One of "voltage_pu", "current_a", "p_kw" and "q_kvar".

        Returns:
            A table with a row for each step, and a column for each bus or branch.

        Raises:
            InputError: If the result was made with `states=False`.
        """
        return self._state(quantity, 0)

    def std(self, quantity: str) -> pd.DataFrame:
        """The standard deviation of each voltage, current or flow.

        Args:
            quantity: One of "voltage_pu", "current_a", "p_kw" and "q_kvar".

        Returns:
            A table with a row for each step, and a column for each bus or branch.

        Raises:
            InputError: If the result was made with `states=False`.
        """
        return self._state(quantity, 1)

    def _state(self, quantity: str, moment: int) -> pd.DataFrame:
        check_choice("quantity", quantity, STATES)
        if not self._states:
            raise InputError(f"{quantity} was not kept. Call loss_uncertainty with states=True")
        like = getattr(self.flow, quantity)
        return pd.DataFrame(self._states[quantity][moment], like.index, like.columns).mask(
            like.isna()
        )

    def _summary(self) -> dict[str, str]:
        mean, std = (
            "" if error is None else f" (sampling error {error:.3f})"
            for error in (self.mean_error_kwh, self.std_error_kwh)
        )
        return {
            "method": self.method,
            "loss as forecast": f"{self.forecast_kwh:,.3f} kWh",
            "mean": f"{self.mean_kwh:,.3f} kWh{mean}",
            "standard deviation": f"{self.std_kwh:,.3f} kWh{std}",
            f"{self.confidence:.0%} interval": f"± {self.interval_percent:.2f} %",
        }


def check_sampling(samples: int, seed: int) -> None:
    """Refuse a number of samples or a seed that cannot be used."""
    check_number("samples", samples, 2, MAX_SAMPLES, whole=True)
    check_number("seed", seed, 0, whole=True)


@limits_from_network
def loss_uncertainty(
    net: Network,
    profiles: Profiles,
    plan: Any = None,
    error: float = 0.2,
    method: str = "moments",
    *,
    confidence: float = 0.95,
    node_correlation: float = 0.0,
    hour_correlation: float = 0.0,
    second_order: bool = True,
    states: bool = True,
    independent_branches: bool = False,
    samples: int = 20_000,
    seed: int = 0,
) -> LossUncertainty:
    """The spread that forecast errors give the losses, voltages and flows.

    Args:
        net: The network.
        profiles: The forecast.
        plan: The open branches, or one such list for each step, or a result that has them. By
            default, the base case.
        error: The share of its forecast within which each load and generator lies, from 0 to 1.
        method: "moments" for the method of moments, or "monte_carlo".
        confidence: The probability with which it does so. At 0.95, sigma is error / 1.96.
        node_correlation: The correlation of any two errors in one step, from 0 to 1.
        hour_correlation: The correlation of one error with itself an hour later, from 0 to 1.
        second_order: Whether the moments' mean loss has its second-order term. Without it, the mean
            is the paper's: the loss of the forecast.
        states: Whether to work out the voltages and flows too, which takes longer.
        independent_branches: Whether to leave out the covariances between the losses of branches.
            That understates the spread, and is there to compare with work that does so.
        samples: How many horizons Monte Carlo draws.
        seed: The seed of the random numbers. The same seed gives the same answer.

    Returns:
        The mean and the standard deviation of the loss in kWh, in all and by step.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> net, day = op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
    >>> risk = op.loss_uncertainty(net, day, error=0.2)
    >>> round(risk.forecast_kwh), round(risk.mean_kwh), round(risk.std_kwh)
    (1191, 1196, 21)
    """
    check_horizon(net, profiles)
    check_choice("method", method, ("moments", "monte_carlo"))
    check_sampling(samples, seed)
    if independent_branches and method != "moments":
        raise InputError('independent_branches is a shortcut of method="moments" alone')
    forecast = Forecast.of(profiles, error, confidence, node_correlation, hour_correlation)
    closed = masks_by_step(net, profiles, plan)
    flow = LoadFlow(net, profiles, closed, TOLERANCE_PU)
    errors: tuple[float | None, float | None] = None, None
    if method == "moments":
        from openpoint.uncertainty.moments import moments  # it needs scipy, slow to import

        estimate = moments(flow, closed, forecast, second_order, states, independent_branches)
    else:
        estimate, totals = monte_carlo(flow, closed, forecast, samples, seed, states)
        errors = sampling_errors(totals)

    def percent(mean: Any, std: Any) -> Any:
        return 100 * interval_factor(confidence) * std / np.where(mean == 0, np.inf, mean)

    def table(kwh: np.ndarray, index: pd.Index) -> pd.DataFrame:
        columns = {"mean_kwh": kwh[0], "std_kwh": kwh[1], "interval_percent": percent(*kwh)}
        return pd.DataFrame(columns, index=index)

    return LossUncertainty(
        method=method,
        confidence=confidence,
        forecast_kwh=flow.loss_kwh,
        mean_kwh=float(estimate.total_kwh[0]),
        std_kwh=float(estimate.total_kwh[1]),
        interval_percent=float(percent(*estimate.total_kwh)),
        mean_error_kwh=errors[0],
        std_error_kwh=errors[1],
        by_step=table(estimate.step_kw * profiles.duration_h, profiles.time),
        by_day=table(
            estimate.day_kwh, profiles.time[np.unique(profiles.day, return_index=True)[1]]
        ),
        flow=flow,
        _states=estimate.states,
    )
