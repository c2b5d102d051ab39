"""Strategies for hypothesis, which the extra `testing` installs."""

from collections.abc import Sequence

from hypothesis import strategies as st

from tomoframe.testing.linear_cases import PROBLEM_CLASSES, LinearCase, ProblemClass

__all__ = ["linear_cases", "places"]


def linear_cases(
    classes: Sequence[ProblemClass] = PROBLEM_CLASSES,
    max_size: int = 6,
    max_condition: float = 5.0,
    min_condition: float = 1.0,
) -> st.SearchStrategy[LinearCase]:
    """Draw least-squares problems with a bounded condition number, dense or sparse."""
    return st.builds(
        LinearCase.draw,
        st.sampled_from(classes),
        st.integers(2, max_size),
        st.floats(min_condition, max_condition),
        st.integers(0, 2**32 - 1),
        st.booleans(),
        st.booleans(),
    )


def places() -> st.SearchStrategy[tuple[float, float]]:
    """Draw (latitude, longitude), often on a pole, the equator, the date line or a round degree."""

    def degrees(limit: int) -> st.SearchStrategy[float]:
        round_ones = st.integers(-limit // 10, limit // 10).map(lambda tens: 10.0 * tens)
        return round_ones | st.floats(-limit, limit).map(lambda value: round(value, 4))

    return st.tuples(degrees(90), degrees(180))
