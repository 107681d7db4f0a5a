import sys

from jaxconsensus._cli.main import main

sys.exit(main())
