"""Changing and inspecting the small HDF5 file of the storage tests."""

import h5py
import numpy as np

from nwb_explore.storage.writing.transaction import update


def add(path, name="result", meanwhile=lambda: None):
    def change(file):
        file[name] = np.ones(2000)
        meanwhile()

    update(path, change, lambda file: np.testing.assert_array_equal(file[name], np.ones(2000)))


def names(path):
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["raw"], np.arange(5000))
        return set(file) - {"raw"}


def is_alone(path):
    return list(path.parent.iterdir()) == [path]
