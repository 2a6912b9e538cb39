"""`python -m fitkit` is the `fitkit` command."""

from fitkit.cli import main

if __name__ == "__main__":
    main(prog_name="fitkit")
