from tests.support.environment import outside_program


def read_vtu(path):
    reader = outside_program("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def area_by_mfem(path):
    mfem = outside_program("mfem.ser")
    mesh = mfem.Mesh(str(path), 1, 1)
    space = mfem.FiniteElementSpace(mesh, mesh.GetNodes().OwnFEC())
    one, form = mfem.ConstantCoefficient(1.0), mfem.LinearForm(space)
    integrator = mfem.BoundaryLFIntegrator(one)
    integrator.SetIntRule(mfem.IntRules.Get(mfem.Geometry.SQUARE, 21))
    form.AddBoundaryIntegrator(integrator)
    form.Assemble()
    return form.Sum(), mesh.bdr_attributes.ToList()
