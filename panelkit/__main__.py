"""`python -m panelkit`."""

from panelkit.cli import main

main()
