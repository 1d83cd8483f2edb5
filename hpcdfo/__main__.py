import sys

from hpcdfo.cli import main

sys.exit(main())
