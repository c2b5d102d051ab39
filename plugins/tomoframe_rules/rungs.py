"""Where a search for the weight starts, and how far it goes, in rungs of the sweep."""

FIRST_RUNG, HIGHEST_RUNG, LOWEST_RUNG = 4, 16, -24
