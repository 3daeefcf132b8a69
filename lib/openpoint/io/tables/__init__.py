"""Our own format for networks, and the reading of cells from CSV files and workbooks."""
