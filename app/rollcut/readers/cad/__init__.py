"""STEP, IGES and BREP parts, meshed by gmsh. Others take `mesh_cad`."""
