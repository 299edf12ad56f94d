"""The laws of a block's cells. Each file without an underscore is one, and defines `FAMILY`.

Only the names are here, which the command line reads without importing Numba.
"""

import pkgutil

FAMILY_NAMES = tuple(
    sorted(
        module.name.replace("_", "-")
        for module in pkgutil.iter_modules(__path__)
        if not module.name.startswith("_")
    )
)
