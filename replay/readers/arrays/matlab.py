"""MATLAB files of every version, and HDF5: a program's export, or else a user's own variables."""

from pathlib import Path

from replay.readers.arrays.tree import Tree, load_hdf5, load_mat
from replay.readers.arrays.variables import open_variables
from replay.readers.common.file_source import FileSource
from replay.readers.common.options import ReadOptions, choose_recording
from replay.readers.psychophysiology.biopac_mat import BIOPAC_VARIABLES, open_biopac_mat
from replay.readers.psychophysiology.labchart_mat import is_labchart, open_labchart_mat
from replay.readers.psychophysiology.opensignals_h5 import open_opensignals_h5, opensignals_devices


def open_matlab(path: Path, options: ReadOptions) -> FileSource:
    return _open_tree("MATLAB", load_mat(path), options)


def open_hdf5(path: Path, options: ReadOptions) -> FileSource:
    tree = load_hdf5(path)
    if opensignals_devices(tree):
        return open_opensignals_h5(tree, options)
    with path.open("rb") as file:
        return _open_tree("MATLAB" if file.read(6) == b"MATLAB" else "HDF5", tree, options)


def _open_tree(kind: str, tree: Tree, options: ReadOptions) -> FileSource:
    if is_labchart(tree):
        return open_labchart_mat(tree, options)
    if set(tree) >= BIOPAC_VARIABLES:
        choose_recording(["data"], options.ecg)
        return open_biopac_mat(tree, options)
    return open_variables(kind, tree, options)
