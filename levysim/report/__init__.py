"""Tables and sentences from results. Nothing here simulates."""

import os
from importlib.util import find_spec

# A notebook hands its backend down to the commands that it starts. Where that backend is not
# installed, matplotlib then refuses to load, although these figures need none.
if "inline" in os.environ.get("MPLBACKEND", "") and not find_spec("matplotlib_inline"):
    del os.environ["MPLBACKEND"]
