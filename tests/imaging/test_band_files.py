import numpy as np
from scipy import ndimage

from csrecover import restore, restore_file


def test_the_bands_of_a_file_are_restored_together(tmp_path, rng):
    maps = ndimage.gaussian_filter(rng.normal(size=(2, 24, 24)), (0, 1, 1))
    cube = rng.normal(np.tensordot(rng.random((12, 2)), maps, 1), 0.1)
    np.save(tmp_path / "cube.npy", cube)
    found = np.load(restore_file(tmp_path / "cube.npy", axes="CYX", workers=1).output)
    assert np.allclose(found, restore(cube, channel_axis=0).image, atol=1e-4)
