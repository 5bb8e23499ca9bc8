"""The four interfaces and the values that cross them: all that a plugin imports, beside the registry."""

from typing import TYPE_CHECKING

from fieldfit._lazy import lazy_exports

if TYPE_CHECKING:
    from fieldfit.core.values import Array as Array
    from fieldfit.core.values import Failure as Failure

__getattr__ = lazy_exports(
    __name__,
    {
        "fieldfit.core.values": ["Array", "Failure"],
    },
)
