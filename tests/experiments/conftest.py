import pytest

from oeim.experiments import reproduce


@pytest.fixture(scope="session")
def first_figure(tmp_path_factory):
    """A folder with figure 1 in it. Copy it before changing anything."""
    folder = tmp_path_factory.mktemp("reproduction")
    reproduce("fig1", folder, size="quick")
    return folder
