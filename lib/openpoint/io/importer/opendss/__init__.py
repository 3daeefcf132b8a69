"""OpenDSS circuits, compiled by OpenDSS itself."""
