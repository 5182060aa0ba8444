"""`python -m volparam`."""

from volparam.cli import main

main()
