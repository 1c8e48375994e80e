"""The offers of functions that are not submodular, by which `auto` finds their own algorithms."""

from collections.abc import Sequence

from submodkit._model.offers import Offers
from submodkit._model.oracle import SetFunction, offers_of


class Parts(Offers):
    """A function of several others' values."""

    def __init__(self, functions: Sequence[SetFunction]) -> None:
        self.functions = functions
        offers = [offers_of(function) for function in functions]
        self.checked = all(offer.checked for offer in offers)
        self.swap_share = max(offer.swap_share for offer in offers)
        self.loss_share = max(offer.loss_share for offer in offers)


class Worst(Parts):
    """The lowest of them."""
