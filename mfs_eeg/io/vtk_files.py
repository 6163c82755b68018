"""Reading VTK's files, whose readers log a fault and go on."""

from pathlib import Path
from typing import Any

from mfs_eeg.base.errors import InputError


def read_vtk(path: Path) -> Any:
    """Return a file's cells as a `pyvista.UnstructuredGrid`, or refuse a damaged file."""
    import pyvista

    reader = _reader(path)
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
        reader.Update()
    data: Any = None if catcher.events else pyvista.wrap(reader.GetOutputDataObject(0))
    # A filter would crash the process on cells that were read in part.
    if data is None or not data.n_points or not _has_whole_cells(data):
        raise InputError(f"{path.name} is cut short or damaged: VTK cannot read it. Save it again.")
    return data if isinstance(data, pyvista.UnstructuredGrid) else data.cast_to_unstructured_grid()


def _reader(path: Path) -> Any:
    """Return VTK's own reader: pyvista's would send the faults to the root logger."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

    xml_readers = {".vtp": vtkXMLPolyDataReader, ".vtu": vtkXMLUnstructuredGridReader}
    reader: Any = xml_readers.get(path.suffix.lower(), vtkDataSetReader)()
    if isinstance(reader, vtkDataSetReader):
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()  # VTK writes bytes as colours
        reader.ReadAllFieldsOn()
    reader.SetFileName(str(path))
    return reader


def _has_whole_cells(data: Any) -> bool:
    from pyvista import PolyData, UnstructuredGrid, convert_array

    if isinstance(data, PolyData):
        groups = [data.GetVerts(), data.GetLines(), data.GetPolys(), data.GetStrips()]
    elif isinstance(data, UnstructuredGrid):
        groups = [data.GetCells()]
    else:  # a regular grid, whose cells are not stored
        groups = []
    for cells in groups:
        if cells is None or not cells.IsValid():
            return False
        corners = convert_array(cells.GetConnectivityArray())
        if ((corners < 0) | (corners >= data.n_points)).any():
            return False
    return True
