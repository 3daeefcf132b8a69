"""From the files that people have to a network. `openpoint.importing` checks and writes it."""
