import pytest

from nearflow.schemas.answers import Answer, Result
from nearflow.services.monitoring.precision import share_found


@pytest.mark.parametrize(
    ("tied", "first_found", "share"),
    [(10, 0, 1), (10, 4, 0.6), (12, 4, 0.8), (500, 100, 1), (500, 300, None)],
)
def test_ties_count_as_far_as_they_can_be_seen(tied, first_found, share):
    ranking = [Result(str(n), 1.0 if n < tied else 0.5) for n in range(1000)]

    def top(query):
        first = first_found if query.mode == "fast" else 0
        return Answer(ranking[first : first + query.k], query.mode, 0, False)

    assert share_found(top, "seed") == share
