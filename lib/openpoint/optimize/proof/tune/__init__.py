"""Looking for good prices, tangents and splits. A fault here costs time, and never truth."""
