"""`python -m pipeline.app` is `arrayloc`."""

from pipeline.app.cli import main

raise SystemExit(main())
