"""``python -m censar``."""

from censar.cli import main

if __name__ == "__main__":
    main()
