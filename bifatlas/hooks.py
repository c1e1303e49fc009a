"""How a result offers a method, such as `plot`, whose work is done in a layer above it.

The result names the service that it needs. Only the package's root, which lies above every layer, knows the module
that provides it. So data classes depend on nothing that searches, draws or saves.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

PROVIDERS: dict[str, str] = {}  # the module of each service, as the root fills it in


def hook(service: str) -> Callable[..., Any]:
    """The provider's function of this name. It is loaded when called, so that only drawing loads matplotlib."""

    def call(*arguments: Any, **options: Any) -> Any:
        return getattr(import_module(PROVIDERS[service]), service)(*arguments, **options)

    return call
