"""`python -m emcompare`."""

from emcompare.cli import main

main(prog_name="emcompare")
