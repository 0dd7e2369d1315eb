"""`python -m arrayloc`, which is the `arrayloc` command."""

import sys

from arrayloc._imports import check_not_hidden, leave_current_folder

if __name__ == "__main__":
    leave_current_folder()
    try:
        check_not_hidden()
    except ImportError as error:
        sys.exit(f"error: {error}")

    from pipeline.app.cli import main

    sys.exit(main())
