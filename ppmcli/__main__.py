"""`python -m ppmcli` is `ppm`."""

from ppmcli.cli.main import main

if __name__ == "__main__":
    main()
