"""`python -m station`, for where the command is not on the PATH."""

from station.cli import main

if __name__ == "__main__":
    main()
