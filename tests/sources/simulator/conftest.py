import pytest

HEADER = 'array = "ula:4:0.5"\nfrequency = 299792458\nrate = 1000\n'  # a wavelength of 1 m


@pytest.fixture
def scene_file(tmp_path):
    """Write a scene with a small array, and return its name."""

    def write(body, header=HEADER):
        path = tmp_path / "scene.toml"
        path.write_text(header + body, encoding="utf-8")
        return str(path)

    return write
