format: jb-book
root: index
parts:
  - caption: The paper, reproduced
    chapters:
      - file: notebooks/algorithm
        title: The algorithm
      - file: notebooks/hourly
        title: Hourly reconfiguration
      - file: notebooks/dsm
        title: Shifting demand
      - file: notebooks/uncertainty
        title: Forecast errors
      - file: notebooks/plain
        title: The paper in plain Python
  - caption: Beyond the paper
    chapters:
      - file: notebooks/switching
        title: Switching plans
      - file: notebooks/year
        title: A whole year
      - file: notebooks/supply
        title: Faults and restoration
      - file: notebooks/decision
        title: What should be switched?
  - caption: The evidence
    chapters:
      - file: scorecard
      - file: data
      - file: provenance
      - file: bibliography
  - caption: Manual
    chapters:
      - file: reference/own-feeder
      - file: reference/own-method
      - file: reference/import
      - file: reference/commands
      - file: reference/formats
      - file: reference/methods
      - file: reference/proof
      - file: reference/api
      - file: reference/performance
      - file: reference/contributing
