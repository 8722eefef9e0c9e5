"""Mesh and CAD files. Others take `read_solid`, `read_grid` and `mesh_cad`."""
