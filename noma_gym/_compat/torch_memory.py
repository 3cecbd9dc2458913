"""PyTorch's ways to run out of memory, as Python's own."""

from collections.abc import Iterator
from contextlib import contextmanager

# Only CUDA has an exception of its own. The CPU and MPS raise RuntimeError, with these words.
_WORDS = "can't allocate memory", "not enough memory", "out of memory"


@contextmanager
def memory_errors() -> Iterator[None]:
    """Raise MemoryError, with advice, where training cannot allocate a tensor."""
    try:
        yield
    except RuntimeError as error:
        if not any(words in str(error) for words in _WORDS):
            raise
        raise MemoryError(
            "a tensor did not fit; lower nodes, ppo.batch_nodes, ppo.group_size or the size of the "
            "layers"
        ) from error
