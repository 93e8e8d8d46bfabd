"""Print a pin at the declared lower bound of each package that users install."""

import sys
from configparser import ConfigParser
from pathlib import Path

config = ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
bounds = config["options"]["install_requires"] + config["options.extras_require"]["plot"]
sys.stdout.write(bounds.replace(">=", "=="))
