"""What a plan saves over a baseline when both meet the same forecast errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from openpoint.flow.demand import check_horizon
from openpoint.flow.grid import BASE_KVA
from openpoint.flow.loadflow import LoadFlow, masks_by_step
from openpoint.flow.radial import TOLERANCE_PU
from openpoint.model.arguments import check_number, limits_from_network
from openpoint.model.immutable import Immutable, read_only
from openpoint.model.network import Network
from openpoint.model.profiles import Profiles
from openpoint.uncertainty.forecast import Forecast
from openpoint.uncertainty.loss import check_sampling
from openpoint.uncertainty.monte_carlo import chance, sample_flows, sampling_errors


@dataclass(frozen=True, repr=False, eq=False)
class SavingUncertainty(Immutable):
    """The distribution of a saving. Each `_error` twin is a standard error from sampling.

    Attributes:
        forecast_kwh: The saving over the horizon if the forecast is right.
        mean_kwh: Its mean.
        std_kwh: Its standard deviation.
        chance_pays: The chance that it exceeds the threshold.
        chance_violation: The chance that the plan breaks a limit in some step.
        baseline_chance_violation: The same for the baseline.
        samples_kwh: The saving in each sample.
        network: The network that was studied.
    """

    forecast_kwh: float
    mean_kwh: float
    mean_error_kwh: float
    std_kwh: float
    std_error_kwh: float
    chance_pays: float
    chance_pays_error: float
    chance_violation: float
    chance_violation_error: float
    baseline_chance_violation: float
    baseline_chance_violation_error: float
    samples_kwh: np.ndarray
    network: Network | None = None

    def _summary(self) -> dict[str, str]:
        return {
            "saving as forecast": f"{self.forecast_kwh:,.3f} kWh",
            "mean": f"{self.mean_kwh:,.3f} kWh (sampling error {self.mean_error_kwh:.3f})",
            "standard deviation": f"{self.std_kwh:,.3f} kWh",
            "chance that it pays": f"{self.chance_pays:.2%} ± {self.chance_pays_error:.2%}",
            "chance of a broken limit": f"{self.chance_violation:.2%} "
            f"± {self.chance_violation_error:.2%}, against {self.baseline_chance_violation:.2%}",
        }


@limits_from_network
def saving_uncertainty(
    net: Network,
    profiles: Profiles,
    plan: Any,
    baseline: Any = None,
    error: float = 0.2,
    *,
    threshold_kwh: float = 0.0,
    confidence: float = 0.95,
    node_correlation: float = 0.0,
    hour_correlation: float = 0.0,
    samples: int = 20_000,
    seed: int = 0,
) -> SavingUncertainty:
    """Sample the energy that a plan saves over a baseline, when both meet the same errors.

    Args:
        net: The network.
        profiles: The forecast.
        plan: A plan, or the open branches, or one such list for each step.
        baseline: The same for what the plan is compared with. By default, the base case.
        error: The share of its forecast within which each load and generator lies, from 0 to 1.
        threshold_kwh: The saving above which the plan pays, such as the cost of its switching.
        confidence: The probability with which it does so. At 0.95, sigma is error / 1.96.
        node_correlation: The correlation of any two errors in one step, from 0 to 1.
        hour_correlation: The correlation of one error with itself an hour later, from 0 to 1.
        samples: How many horizons Monte Carlo draws.
        seed: The seed of the random numbers. The same seed gives the same answer.

    Returns:
        The saving's mean and spread in kWh, the chance that it pays, and the chances that a limit
        of the network breaks.

    Raises:
        InputError: If an argument is wrong, or does not fit the network.
        ConvergenceError: If a load flow that is needed has no solution.

    >>> net, day = op.read_network("baranwu33_day"), op.read_profiles("baranwu33_day")
    >>> op.saving_uncertainty(net, day, op.reconfigure(net, day), samples=1000).chance_pays
    1.0
    """
    check_horizon(net, profiles)
    check_sampling(samples, seed)
    check_number("threshold_kwh", threshold_kwh)
    forecast = Forecast.of(profiles, error, confidence, node_correlation, hour_correlation)
    plans = [masks_by_step(net, profiles, given) for given in (plan, baseline)]
    planned, base = (LoadFlow(net, profiles, closed, TOLERANCE_PU).loss_kwh for closed in plans)
    saving, broken = np.zeros(samples), np.zeros((2, samples), dtype=bool)
    for batch, step, (new, old) in sample_flows(net, profiles, plans, forecast, samples, seed):
        saving[batch] += (old.loss[0] - new.loss[0]) * BASE_KVA * profiles.duration_h[step]
        broken[:, batch] |= np.concatenate([new.violation, old.violation]) > 0
    mean_error, std_error = sampling_errors(saving)
    return SavingUncertainty(
        base - planned,
        float(saving.mean()),
        mean_error,
        float(saving.std(ddof=1)),
        std_error,
        *chance(saving > threshold_kwh),
        *chance(broken[0]),
        *chance(broken[1]),
        read_only(saving),
        net,
    )
