"""``python -m kinso3`` is the ``kinso3`` command."""

from kinso3.cli import main

if __name__ == "__main__":
    main()
