"""Small studies whose estimator is `hold` times a gain, which an edit turns from 1 to 0.

An estimate of zero has an NMSE of exactly 1, so the right samples are known after the edit.
"""

import sys
import textwrap

SWEEP = """\
import functools, importlib
from mcc_ray import Hold, Sweep
{top}

class Mine:
    {decorator}
    def estimate(self, observed, subbands, noise_var, link):
        {inside}
        return ({gain}) * Hold().estimate(observed, subbands, noise_var, link)

sweep = Sweep(patterns="3gpp", k=4, tones=16, estimator=Mine(), snr_db=[20], realizations=2)
"""
ON, OFF = "1.00", "0.00"  # Of one length, so that Python's cache of bytecode would miss the edit.
CONSTANT = "GAIN = 1.00\n"
FUNCTION = "def gain():\n    return 1.00\n"


def study(gain, top="", inside="", decorator="", files=None):
    text = SWEEP.format(gain=gain, top=textwrap.dedent(top), inside=inside, decorator=decorator)
    return {"s.py": text, **(files or {})}


STUDIES = {
    "folder without __init__": study(
        "lib.filt.gain()", "import lib.filt", files={"lib/filt.py": FUNCTION}
    ),
    "module as an argument": study(
        "gain(config)",
        "import config\ndef gain(module): return module.GAIN",
        files={"config.py": CONSTANT},
    ),
    "submodule imported in a method": study(
        "sub.GAIN",
        inside="from pkg import sub",
        files={"pkg/__init__.py": "", "pkg/sub.py": CONSTANT},
    ),
    "library imported in a method": study(
        "gainlib.GAIN",
        inside="import gainlib",
        files={"../site-packages/gainlib/__init__.py": CONSTANT},
    ),
    "method under wraps": study("1.00", decorator="@functools.wraps(Hold.estimate)"),
    "partial under update_wrapper": study(
        "scaled()",
        """
        def f(gain): return gain
        scaled = functools.update_wrapper(functools.partial(f, 1.00), f)
        """,
    ),
    "computed name": study(
        "importlib.import_module('sniag'[::-1]).GAIN", files={"gains.py": CONSTANT}
    ),
    "computed name in a folder": study(
        "importlib.import_module(f'filters.f{link.k}').GAIN", files={"filters/f4.py": CONSTANT}
    ),
    "helper of a helper": study(
        "sub.gain()",
        inside="from pkg import sub",
        files={
            "pkg/__init__.py": "",
            "pkg/sub.py": "def gain():\n    from .deep import GAIN\n    return GAIN\n",
            "pkg/deep.py": CONSTANT,
        },
    ),
    "constant set from outside": study(
        "config.gain()",
        "import config as c\nc.GAIN = 1.00",
        inside="import config",
        files={"config.py": "GAIN = 5\ndef gain(): return GAIN\n"},
    ),
    "helper that holds a lock": study(
        "gain()",
        "from locked import gain",
        files={
            "locked.py": "import threading\nL = threading.Lock()\n"
            "def gain():\n    with L: return 1.00\n"
        },
    ),
    "package that holds a lock": study(
        "(locked.gain() if locked.is_a(Kind.A) else 5)",
        "import config\nfrom pkg import Kind, locked\nconfig.GAINS[0] = 1.00",
        files={
            "config.py": "GAINS = [5]\n",
            "pkg/__init__.py": "import enum\nclass Kind(enum.Enum):\n    A = 1\n",
            "pkg/locked.py": "import threading, config\nfrom . import Kind\nL = threading.Lock()\n"
            "def gain(): return config.GAINS[0]\ndef is_a(kind): return kind is Kind.A\n",
        },
    ),
    "class without a plain method": study(
        "Lazy().gain",
        "from lazy import Lazy",
        files={
            "lazy.py": "from functools import cached_property\n"
            "class Lazy:\n    gain = cached_property(lambda self: 1.00)\n"
        },
    ),
    "data read on import": study(
        "table.GAIN",
        "import table",
        files={"table.py": "GAIN = float(open('gain.txt').read())", "gain.txt": ON},
    ),
    "data read in a method": study(
        "float(open(__file__[:-4] + 'gain.csv').read())", files={"gain.csv": ON}
    ),
    "numba": study("gain()", "import numba\nGAIN = 1.00\n@numba.njit\ndef gain(): return GAIN"),
    "a clock and a generator that nothing uses": study(
        "helper.gain()",
        "import helper",
        files={
            "helper.py": "import time, numpy as np\nSTART, RNG = time.time(), "
            f"np.random.default_rng()\n{FUNCTION}"
        },
    ),
    "a jitclass, and numba with a signature and a cache": study(
        "scaled(Box(1.).gain)",
        "from helper import Box, scaled",
        files={
            "helper.py": "import numba.experimental\n"
            "@numba.experimental.jitclass([('gain', numba.f8)])\n"
            "class Box:\n    def __init__(self, gain): self.gain = gain\n"
            "@numba.njit('f8(f8)', cache=True)\ndef scaled(x): return 1.00 * x\n"
        },
    ),
    "a text file in the working folder": study(
        "np.loadtxt(f'{HERE.name}/w.txt')",
        "import numpy as np, pathlib\nHERE = pathlib.Path(__file__).parent",
        files={"w.txt": ON},
    ),
    "a path put together in a helper": study(
        "helper.gain(link.k)",
        "import helper",
        files={
            "helper.py": "import pathlib\nHERE = pathlib.Path(__file__).parent\n"
            "def gain(k): return float((HERE / 'data' / f'w{k}').read_text())\n",
            "data/w4": ON,
        },
    ),
    "an enum with __init__, globals() and resources": study(
        "pkg.gain()",
        "import pkg",
        files={
            "pkg/__init__.py": "import enum, importlib.resources\n"
            "class Mode(enum.Enum):\n    A = 2, 3\n    def __init__(self, a, b): self.one = b - a\n"
            "def read(): return float((importlib.resources.files('pkg') / 'w').read_text())\n"
            "def gain(): return Mode.A.one * globals()['daer'[::-1]]()\n",
            "pkg/w": ON,
        },
    ),
    "errstate and singledispatch in the sweep file": study(
        "gain(0.5) / (1 + 1 / (1 / np.float64(0)))",
        """
        import numpy as np, warnings
        @functools.singledispatch
        def gain(x): return 5
        @gain.register
        def _(x: float): return 1.00
        """,
        inside="warnings.simplefilter('error')",
        decorator="@np.errstate(divide='ignore')",
    ),
    "a variable that is set from outside and found by a computed name": study(
        "getattr(config, f'GAIN_{link.k}') * config.Limits.most",
        "import config\nconfig.GAIN_4, config.Limits.most = 1.00, 1",
        files={"config.py": "GAIN_4 = 5\nclass Limits:\n    most = 7\n"},
    ),
    "an import that changes a library": study(
        "np.get_printoptions()['precision']",
        "import numpy as np\nfrom setup import DONE",
        files={"setup.py": "import numpy as np\nDONE = np.set_printoptions(precision=int(1.00))"},
    ),
}
if sys.version_info >= (3, 12):
    STUDIES["a type statement"] = study(
        "gain(1.00)", "type Vec = list[float]\ndef gain(x: Vec | float) -> Vec: return x"
    )


def write(folder, files, old=ON, new=ON):
    """Write a study with `old` replaced by `new`, and return its sweep file."""
    for name, text in files.items():
        path = (folder / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text.replace(old, new))
    return folder / "s.py"
