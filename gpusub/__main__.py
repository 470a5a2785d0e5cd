"""``python -m gpusub``."""

from gpusub.cli import main

if __name__ == "__main__":
    main(prog_name="gpusub")
