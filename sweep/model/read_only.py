"""A model's tables. Its graphs are built once, so an edit would be recorded in results but not computed."""

from typing import Any, NoReturn


class ReadOnlyDict(dict[str, Any]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "A Model cannot be edited. Give other values to run, or make a changed copy with "
            "dataclasses.replace(model, parameters={**model.parameters, ...})."
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
