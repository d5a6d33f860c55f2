"""``python -m pymanopt_psd`` is the ``pymanopt-psd`` command."""

import sys

from pymanopt_psd.cli import main

if __name__ == "__main__":
    sys.exit(main())
