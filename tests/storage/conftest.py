import h5py
import numpy as np
import pytest

from nwb_explore.storage.writing import disk, filesystems, locks


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A small HDF5 file, alone in its folder."""
    monkeypatch.setattr(locks, "HDF5_PATIENCE", 0.05)
    (tmp_path / "lab").mkdir()
    with h5py.File(tmp_path / "lab/a.nwb", "w") as file:
        file["raw"] = np.arange(5000)
    return tmp_path / "lab/a.nwb"


@pytest.fixture(params=["ext4", "cifs"])
def means(request, monkeypatch):
    """Write as on a local disk, and as on a share."""
    monkeypatch.setattr(disk, "reflink", lambda source, target: False)
    monkeypatch.setattr(filesystems, "kind_of", lambda path: request.param)
