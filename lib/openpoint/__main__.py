"""`python -m openpoint` is the `openpoint` command."""

from openpoint.publish.cli import main

raise SystemExit(main())
