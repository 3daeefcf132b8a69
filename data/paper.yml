# The claims of Golub, Voitov, Boloev and Semenova (2018), doi:10.25729/esr.2018.01.0009.
# They serve for comparison; the two of kind "calibrated" are also what the stand-in day is fitted
# to. A claim with no number is one that the paper makes in words.
#
# label: what a chapter calls the result, on any feeder; by default the claim itself.
# other_reading: what would explain a difference, if the result under that reading comes close.

# What the paper sets or names, in its Sections III to V.
settings:
  hour: 11  # of its Figure 5
  best_hours: {both: [15], reconfigured: [3, 4, 5, 6, 7, 13, 14, 15, 16]}
  buses: &buses [23, 24]
  hours: &hours [8, 9, 10, 11, 12, 13, 14, 15, 16, 17]
  reduction: &reduction 0.26
  error: &error 0.2

# A claim is scored only while each parameter named under "when" has one of the values listed.
when:
  algorithm: &unchanged
    network: [zhang118]
    generators: [null, []]
    locked: [[]]
    v_min_pu: [null]
    v_max_pu: [null]
  hourly: &stand_in
    <<: *unchanged
    network: [golub33]
    profiles: [null]
    day: [null]
    load_profiles: [null]
    generator_profiles: [null]
    method: [paper]
  dsm:
    <<: *stand_in
    buses: [null, *buses, [24, 23]]
    hours: [null, *hours]
    tariff: [null]
    increase: [null]
    source_max_kw: [null]
  uncertainty:
    <<: *stand_in
    error: [*error]
    node_correlation: [0]
    hour_correlation: [0]

claims:
  ties_open:
    claim: Loss of the 119-node network with its ties open
    label: Loss in the base case
    chapter: algorithm
    kind: reproduced
    paper: 1298.5
    unit: kW
  all_closed:
    claim: Its loss with all switches closed
    label: Loss with every switch closed that may close
    chapter: algorithm
    kind: reproduced
    paper: 819.67
    unit: kW
  reconfigured:
    claim: Its loss after reconfiguration
    label: Loss after the paper's algorithm
    chapter: algorithm
    kind: reproduced
    paper: 870.12
    unit: kW
    when: {variant: [I]}
  mesh_is_lower:
    claim: The closed network loses less than the radial one
    chapter: algorithm
    kind: qualitative
    note: usual, but no theorem
    when: {variant: [I]}
  dip:
    claim: With renewables, the loss in Figure 5 falls after three openings
    chapter: hourly
    kind: qualitative
  loss_shipped:
    claim: Daily loss without renewables or reconfiguration
    label: Daily loss in the base case
    chapter: hourly
    kind: calibrated
    paper: 1513.97
    unit: kWh
  loss_reconfigured:
    claim: Daily loss with hourly reconfiguration
    label: Daily loss, reconfigured
    chapter: hourly
    kind: predicted
    paper: 1055.95
    unit: kWh
  loss_renewables:
    claim: Daily loss with renewables
    label: Daily loss with renewables
    chapter: hourly
    kind: calibrated
    paper: 829.37
    unit: kWh
  loss_both:
    claim: Daily loss with renewables and hourly reconfiguration
    label: Daily loss with renewables, reconfigured
    chapter: hourly
    kind: predicted
    paper: 636.98
    unit: kWh
  switchings_reconfigured:
    claim: Switchings in the day without renewables
    label: Switchings without renewables
    chapter: hourly
    kind: predicted
    paper: 16
    unit: switchings
  switchings_both:
    claim: Switchings in the day with renewables
    label: Switchings with renewables
    chapter: hourly
    kind: predicted
    paper: 76
    unit: switchings
  constant_extra_reconfigured:
    claim: Extra loss of the best constant configuration, without renewables
    label: Extra loss if held, without renewables
    chapter: hourly
    kind: predicted
    paper: 10.5
    unit: kWh
  constant_extra_both:
    claim: Extra loss of the best constant configuration, with renewables
    label: Extra loss if held, with renewables
    chapter: hourly
    kind: predicted
    paper: 36.7
    unit: kWh
  constant_both:
    claim: Daily loss of the best constant configuration, with renewables
    label: Daily loss if held, with renewables
    chapter: hourly
    kind: predicted
    paper: 673.6
    unit: kWh
  best_hours:
    claim: The best configuration to hold is that of hour 15 with renewables, and of hours 3 to 7 and 13 to 16 without
    chapter: hourly
    kind: qualitative
  renewables_beat_reconfiguration:
    claim: Renewables cut losses more than reconfiguration does
    chapter: hourly
    kind: qualitative
    note: one side of this is fitted
  halved:
    claim: Together they more than halve the loss
    label: Renewables and reconfiguration together more than halve the loss
    chapter: hourly
    kind: qualitative
  more_switchings:
    claim: Renewables raise the number of switchings
    chapter: hourly
    kind: qualitative
  saving_is_import:
    claim: The loss saved equals the fall in energy drawn from the grid
    chapter: hourly
    kind: qualitative
    note: true of any load flow with constant-power loads
  voltages_rise:
    claim: Reconfiguration and renewables each raise the mean voltage
    chapter: hourly
    kind: qualitative
  currents_fall:
    claim: Each of them cuts the mean and the largest current
    label: Each cuts the mean and the largest current
    chapter: hourly
    kind: qualitative
  renewables_stronger:
    claim: Renewables do more for mean voltage and mean current than reconfiguration
    chapter: hourly
    kind: qualitative
  both_best:
    claim: Both together give the highest minimum voltage and the lowest peak current
    chapter: hourly
    kind: qualitative
  flexible_energy:
    claim: Daily energy of nodes 23 and 24
    label: Daily energy of the flexible consumers
    chapter: dsm
    kind: predicted
    paper: 10844.4
    unit: kWh
  loss_shifted:
    claim: Daily loss with renewables, reconfiguration and a 26% shift
    label: Daily loss, reconfigured and shifted
    chapter: dsm
    kind: predicted
    paper: 613.91
    unit: kWh
    when: {reduction: [*reduction]}
  shift_saving:
    claim: Loss saved by that shift
    label: Loss saved by shifting
    chapter: dsm
    kind: predicted
    paper: 23.07
    unit: kWh
    when: {reduction: [*reduction]}
  peak_renewables:
    claim: Peak current with renewables, before shifting
    label: Peak current with renewables
    chapter: dsm
    kind: predicted
    paper: 145.34
    unit: A
  peak_renewables_shifted:
    claim: Peak current with renewables, after shifting
    label: Peak current with renewables, shifted
    chapter: dsm
    kind: predicted
    paper: 134.78
    unit: A
    when: {reduction: [*reduction]}
  peak_both:
    claim: Peak current with renewables and reconfiguration, before shifting
    label: Peak current with renewables, reconfigured
    chapter: dsm
    kind: predicted
    paper: 144.275
    unit: A
  peak_both_shifted:
    claim: Peak current with renewables and reconfiguration, after shifting
    label: Peak current with renewables, reconfigured, shifted
    chapter: dsm
    kind: predicted
    paper: 133.716
    unit: A
    when: {reduction: [*reduction]}
  shifting_least:
    claim: Shifting saves less loss than renewables or reconfiguration
    chapter: dsm
    kind: qualitative
    when: {reduction: [*reduction]}
  voltage_barely_moves:
    claim: Shifting changes the lowest voltage little
    chapter: dsm
    kind: qualitative
    when: {reduction: [*reduction]}
  hourly_std:
    claim: Upper bound on the standard deviation of hourly losses at 20% error
    label: Standard deviation of a step's loss
    chapter: uncertainty
    kind: predicted
    paper: 2
    unit: kWh
    at_most: true
    other_reading: &no_covariances a sum of the branch losses' variances that leaves out their covariances
  hourly_interval:
    claim: Upper bound on their 95% interval
    label: Interval of a step's loss
    chapter: uncertainty
    kind: predicted
    paper: 8
    unit: "%"
    at_most: true
    other_reading: *no_covariances
  daily_std:
    claim: Upper bound on the standard deviation of the daily loss at 20% error
    label: Standard deviation of the day's loss
    chapter: uncertainty
    kind: predicted
    paper: 6
    unit: kWh
    at_most: true
    other_reading: *no_covariances
  daily_interval:
    claim: Upper bound on its 95% interval
    label: Interval of the day's loss
    chapter: uncertainty
    kind: predicted
    paper: 1.5
    unit: "%"
    at_most: true
    other_reading: *no_covariances
  mean_rises:
    claim: The mean loss rises with uncertainty
    chapter: uncertainty
    kind: qualitative
  gain_survives:
    claim: Uncertainty does not undo the gain from reconfiguration
    chapter: uncertainty
    kind: qualitative
