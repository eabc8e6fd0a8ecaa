import sys

from mmtr._cli import main

if __name__ == "__main__":
    sys.exit(main())
