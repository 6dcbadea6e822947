"""``python -m koopman_app`` is the koopman-sos command."""

import sys

from koopman_app.lab.cli import entry_point

if __name__ == "__main__":
    sys.exit(entry_point())
