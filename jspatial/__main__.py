import sys

from jspatial.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
