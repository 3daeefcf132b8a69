"""Looking for good multipliers, tangents and splits. A fault here costs time, and never truth."""
