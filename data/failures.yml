# What the chapter on faults assumes where a network gives no data. The engine assumes none of it.

# The rates of the test system of Allan, Billinton, Sjarief, Goel and So (1991),
# doi:10.1109/59.76730, as in networks/rbts2: an 11 kV overhead line, and a transformer that is
# replaced and not repaired.
line: {failures_per_km_year: 0.065, repair_h: 5}
transformer: {failures_per_year: 0.015, repair_h: 10}
switching_h: 1

# Made up. Where the tables hold no length_km, a line's is guessed from its impedance.
ohm_per_km: 0.5
# Made up. Where a network states no limit at all, restoration must keep this voltage.
v_min_pu: 0.85

# That paper's results for its Bus 2, quoted at second hand, by the hours that a transformer is out.
published:
  200: {saifi: 0.2482, saidi_h: 3.6126, ens_mwh: 37.746}
  10: {saifi: 0.2482, saidi_h: 0.7656, ens_mwh: 8.844}
