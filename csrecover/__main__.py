"""`python -m csrecover` runs the command."""

from csrecover.cli.app import main

if __name__ == "__main__":
    main()
