"""The user's own objects in a result, which must pickle and open again even if they cannot."""

import pickle
from typing import Any, Self


class Kept:
    """Is pickled as plain bytes, which are opened only when `recovered` needs them."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return bytes, (pickle.dumps(self.value),)
        except Exception:  # a lambda, or whatever else an object's own pickling may raise
            return bytes, ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


def recovered(kept: Kept | bytes, lack: str, advice: str) -> Any:
    """The object, or an error that begins with `lack` and ends with `advice`."""
    if isinstance(kept, Kept):
        return kept.value
    try:
        return pickle.loads(kept)
    except Exception as error:
        cause = f"cannot be loaded here ({error})" if kept else "could not be pickled"
        raise RuntimeError(f"{lack}, which {cause}. {advice}") from None
