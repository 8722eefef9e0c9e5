"""Contact that moves over a body, on FEniCSx. Only the names in `__all__` are public.

They are listed in `__init__.pyi`, and imported on first use so that the command line starts at once.
"""

import lazy_loader

from rollcut.support._installation import load_mpi_before_dolfinx, naming_missing_libraries

load_mpi_before_dolfinx()
_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = naming_missing_libraries()(_import_name)
