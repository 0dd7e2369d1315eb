"""A fixture that saves named arrays in each container in turn."""

import h5py
import numpy as np
import pytest
import scipy.io

from tests.support.captures import save_mat73


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "a.npz": lambda path, **variables: np.savez(path, **variables),
    "a.mat": lambda path, **variables: scipy.io.savemat(path, variables, do_compression=True),
    "b.mat": save_mat73,
    "a.h5": save_hdf5,
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    def write(**variables):
        SAVERS[request.param](tmp_path / request.param, **variables)
        return tmp_path / request.param

    return write
