# What the book assumes where the paper is silent. book/data.md gives the reasons.

stand_in:
  network: golub33
  year: simbench2016
  full_loads: [commercial]           # at their nominal peak
  fitted_loads: [rural, suburban]    # times the first fitted factor
  generation: [pv, wind]             # times the second
  # Eligible days are the weekdays that need no larger second factor than this. The book's own day
  # is the first of them in this period.
  first_day: "2016-04-01"
  last_day: "2016-09-30"
  most_generation_factor: 1.5
  hour: 11                           # the hour that the paper's Figure 5 shows

# Made up, for hours 1 to 24. The paper says only that load is reduced in hours 8 to 17.
tariff_per_mwh: [60, 60, 60, 60, 60, 60, 90, 140, 140, 140, 140, 140,
                 140, 140, 140, 140, 140, 100, 100, 100, 100, 70, 70, 70]
