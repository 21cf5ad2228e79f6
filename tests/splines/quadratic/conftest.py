import pytest


@pytest.fixture(params=["numpy", "cpu"])
def device(request):
    """Every test of the search runs both ways."""
    return request.param
