"""``python -m eegtorch`` is the ``eegtorch`` command."""

import sys

from eegtorch.cli import main

if __name__ == "__main__":
    sys.exit(main())
