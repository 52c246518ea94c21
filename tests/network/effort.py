"""How hard the random-scenario tests try: IOTSIM_TEST_EFFORT times as many scenarios."""

import os

EFFORT = int(os.environ.get("IOTSIM_TEST_EFFORT", "1"))
