"""Choose between NumPy and XLA for the quadratic search of one font, family or drawing.

Only the job's size counts, never a cache, the machine's load or the other jobs of a command: the
two can choose different points, and a file must convert to the same bytes every time.
"""

from jaxbez.batching.devices import Devices
from jaxbez.splines.quadratic.launch import uses_numpy

# In cubics. On a font of 2.4 million, XLA takes about half NumPy's time with its kernels in the
# cache, and nearly twice without. A lower limit slows more first runs; a higher, more later ones.
LARGE_JOB = 1_000_000


def device_for(cubics: int, asked: Devices) -> Devices:
    """The device to fit on. A variable font's `cubics` count once for each master or vertex."""
    return "numpy" if asked is None and cubics < LARGE_JOB else asked


def backend_of(device: Devices) -> str:
    """What the reports call the way in which `device` runs the search."""
    return "numpy" if uses_numpy(device) else "xla"
