"""Variational data assimilation with JEDI's methods, YAML and numbers, on toy models.

The names in `__all__` are the stable Python interface. The subpackages are internal.
"""

from pathlib import Path as _Path

__version__ = "0.1.0"

# In a checkout, models/, obs/, covariance/ and biascorr/ stand beside this folder.
_here = _Path(__file__).resolve().parent
if not (_here / "models").is_dir():
    __path__.append(str(_here.parent))

from toyvar.apps.result import Result  # noqa: E402
from toyvar.apps.runner import run  # noqa: E402
from toyvar.core.errors import InputError, RunError, ToyvarError  # noqa: E402

__all__ = ["InputError", "Result", "RunError", "ToyvarError", "__version__", "run"]
