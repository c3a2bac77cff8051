import pytest

from oeim.errors import InputError
from oeim.formats import read_problem


@pytest.fixture
def save(tmp_path):
    """Writes text (as UTF-8, line ends untouched) or bytes to a file, and returns its path."""

    def write(content, name="problem.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, name="problem.txt", **options: read_problem(save(content, name), **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused. It must be one line, and name the file."""

    def message(content, name="problem.txt", **options):
        with pytest.raises(InputError) as caught:
            read(content, name, **options)
        assert name in str(caught.value)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message
