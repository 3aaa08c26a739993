"""A host finds the details that a palette serves worst, and the entries to spare for them."""

from typing import NamedTuple, Protocol

from gpumvq.color import Array, Points


class DetailRules(NamedTuple):
    visible: int  # So large a squared error shows.
    hue_weight: int  # An error of hue counts so many times as much as one of chroma.
    least_pixels: int  # A detail has so many within a visible error of its middle.
    most: int


class DetailFinder(Protocol):
    def worst_served(
        self, places: Points, shown: Points, pixels: Array, rules: DetailRules
    ) -> Points:
        """Returns the middle of each badly served cluster, the worst first.

        Each is ranked as if those before it had got an entry. `shown` has each place's entry.
        """

    def least_missed(
        self, centres: Points, weights: Array, movable: Array, details: Points, opaque_alpha: int
    ) -> Array:
        """Returns for each detail an entry with little weight and a close neighbour.

        The last opaque entry is never one of them.
        """
