"""Random numbers inside a kernel, whose whole state is one integer. Importing this loads numba.

References:
    Park, Miller and Stockmeyer, 1993, Technical correspondence on the minimal standard generator.
"""

from submodkit._base.compiling import inlined

MODULUS = 2**31 - 1
_MULTIPLIER = 48271


@inlined
def next_random(state: int) -> int:
    """Return the next state, which is also the random number. Both lie from 1 to `MODULUS` − 1."""
    return state * _MULTIPLIER % MODULUS
